"""Each of these is an `InputError`, and also what FAISS raises for the same mistake."""

from nomiss.errors import DamagedError, InputError, StorageError


class ArgumentError(InputError, AssertionError):
    """An array has the wrong shape, or k is not positive."""


class CallError(InputError, RuntimeError):
    """The index cannot do what was asked."""


class DtypeError(InputError, TypeError):
    """An array cannot be converted without changing a value."""


class FileError(StorageError, RuntimeError):
    """A file could not be opened."""


class FormatError(DamagedError, RuntimeError):
    """The bytes are not a whole index."""
