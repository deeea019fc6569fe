"""Which file systems may hold shards, and the lock of a sharded index's one writer."""

import os
import re
import sys
import weakref
from pathlib import Path

from nomiss.errors import LockedError, StorageError

MOUNTS = Path("/proc/self/mounts")
# A rename is a copy there, so a crash could leave half an index.
_OBJECT_STORE = re.compile(r"s3fs|gcsfuse|mountpoint-s3|rclone|blobfuse|goofys|geesefs")
# A node may not see another's latest write there, and may lose a mapped file that another removes.
_INCOHERENT = re.compile(r"nfs\d?|cifs|smb\d?|smbfs|9p|afs|fuse(\.(?!ceph).*)?")


def _mount(path: Path) -> tuple[str, str]:
    """The source and the type of the file system that holds a path. Only Linux tells them."""
    found, depth, real = ("", ""), 0, Path(os.path.realpath(path))
    for line in MOUNTS.read_text(errors="replace").splitlines() if MOUNTS.exists() else ():
        source, point, kind, *_ = line.split(" ")
        folder = Path(re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), point))
        if real.is_relative_to(folder) and len(folder.parts) >= depth:
            found, depth = (source, kind), len(folder.parts)
    return found


def check_build(path: Path) -> None:
    source, kind = _mount(path)
    if kind.startswith("fuse") and _OBJECT_STORE.search(f"{source} {kind}"):
        raise StorageError(
            f"{path} is on a mounted object store ({kind}), which cannot rename a file in one "
            "step; build on a file system, and copy the finished folder"
        )


def check_write(path: Path) -> None:
    _, kind = _mount(path)
    if sys.platform == "win32" or _INCOHERENT.fullmatch(kind):
        raise StorageError(
            f"{path} is on {kind or 'Windows'}, where shards can be built and read, but not "
            "changed safely; build the index again, or move it to a local or cluster file system"
        )


class WriterLock:
    """`flock` on the index's folder. It is given up when released or collected."""

    def __init__(self, path: Path) -> None:
        import fcntl

        folder = os.open(path, os.O_RDONLY)
        self.release = weakref.finalize(self, os.close, folder)
        try:
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.release()
            raise LockedError(f"{path} already has a writer, until that is closed") from None


def lock_for_build(path: Path) -> WriterLock | None:
    """Keeps writers out of an index that is being replaced, where it can have any."""
    try:
        check_write(path)
    except StorageError:
        return None
    return WriterLock(path)
