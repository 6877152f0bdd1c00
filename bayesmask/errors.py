"""The package's exceptions and warnings."""


class DataError(ValueError):
    """The data cannot be read, or cannot have come from the model. The message names the rows."""


class SamplingError(RuntimeError):
    """No posterior could be drawn. The message names what to try instead."""


class DataWarning(UserWarning):
    """The data were read, but perhaps not as meant. The message names the column, and the argument that settles it."""


class FitWarning(UserWarning):
    """A result, or part of it, should not be trusted as it stands. The message names the remedy."""
