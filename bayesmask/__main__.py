"""``python -m bayesmask``."""

from bayesmask.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
