"""Progress on standard error, for work that turns out to take a while."""

import sys
import time
from typing import Self

QUIET_SECONDS = 2.0  # work that ends sooner says nothing


def say(message: str, show: bool = True) -> None:
    """One line of progress."""
    if show:
        print(message, file=sys.stderr, flush=True)


class Progress:
    """A line that is rewritten in a terminal or a notebook, and repeated now and then in a log."""

    def __init__(self, label: str, show: bool = True) -> None:
        self._label, self._show, self._shown = label, show, False
        self._live = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._start = time.monotonic()
        self._next = self._start + QUIET_SECONDS

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        if self._shown:
            self._write("stopped" if kind else "done", "\n")

    def update(self, done: float, total: float) -> None:
        if self._show and time.monotonic() >= self._next:
            self._shown, self._next = True, time.monotonic() + (0.5 if self._live else 15)
            self._write(f"{done / total:.0%}", "" if self._live else "\n")

    def _write(self, state: str, end: str) -> None:
        line = f"{self._label}: {state} ({time.monotonic() - self._start:.0f} s)"
        print(f"\r{line}" if self._live else line, end=end, file=sys.stderr, flush=True)
