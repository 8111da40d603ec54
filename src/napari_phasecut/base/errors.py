"""What the package raises and warns. Every message names a cause and a remedy."""

import warnings


class InputError(ValueError):
    """An array, a setting or a file that cannot be used as it is.

    It is a `ValueError`, and its message names the cause and a remedy. Files that cannot be read
    and work that would not fit in memory raise subclasses of it.
    """


class FileFormatError(InputError):
    """A file that is missing, damaged or of a kind that we do not read."""


class TooLargeError(InputError):
    """Work that is past a stated limit or would not fit in memory."""


class InputWarning(UserWarning):
    """Input that was used, but perhaps not in the way its author meant."""


def warn(message: str) -> None:
    """Give an `InputWarning` that points at the caller of the function that warns."""
    warnings.warn(message, InputWarning, stacklevel=3)
