"""The command line. Nothing heavy is imported until a command runs, so that help is instant."""

import warnings
from collections.abc import Sequence

from bayesmask.cli.arguments import parser
from bayesmask.cli.console import BAD_INPUT, INTERRUPTED, NO_RESULT
from bayesmask.errors import DataWarning, FitWarning, SamplingError
from bayesmask.progress import say


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the ``bayesmask`` command, and return its exit code."""
    args = parser().parse_args(arguments)
    try:
        with warnings.catch_warnings(action="ignore", category=FitWarning):  # printed later, without a traceback
            _say_data_warnings()
            return args.run(args)
    except (ValueError, OSError, SamplingError) as error:
        say(f"bayesmask: {error}")
        return NO_RESULT if isinstance(error, SamplingError) else BAD_INPUT
    except KeyboardInterrupt:
        say("bayesmask: interrupted.")
        return INTERRUPTED


def _say_data_warnings() -> None:
    """Print each `DataWarning` once as it arises, and on one line, so that a flag can be copied whole."""
    show_other, said = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *source: object) -> None:
        if not issubclass(category, DataWarning):
            show_other(message, category, *source)  # type: ignore[arg-type]
        elif str(message) not in said:
            said.add(str(message))
            say(f"Warning: {message}")

    warnings.simplefilter("always", DataWarning)
    warnings.showwarning = show  # type: ignore[assignment]
