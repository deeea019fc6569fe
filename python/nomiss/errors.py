"""The exceptions. An answer is whole, or it is one of these."""


class Error(Exception):
    """The base of all of nomiss's exceptions."""


class InputError(Error, ValueError):
    """Items, queries or options are at fault."""


class StorageError(Error, OSError):
    """Files could not be read or written."""


class NotFoundError(StorageError, FileNotFoundError):
    """There is no such index or file."""


class ExistsError(StorageError, FileExistsError):
    """Something is already at the path."""


class DamagedError(StorageError):
    """A file of the index fails its checks."""


class LockedError(StorageError):
    """The index already has a writer."""


class StaleSnapshotError(Error):
    """The index is not at the snapshot that was asked for."""


class LimitError(Error):
    """The request or its answer is past a limit."""


class ServerError(Error):
    """The server could not be reached, refused the key, or failed."""


class ShardError(Error):
    """A shard could not answer, so there is no answer."""
