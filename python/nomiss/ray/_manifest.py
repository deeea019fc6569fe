"""`shards.json`, which names the shards in order. It is replaced last, and all at once."""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

from nomiss.errors import DamagedError, NotFoundError, StorageError

NAME, VERSION = "shards.json", 2


class Shard(NamedTuple):
    """A shard's entry in `shards.json`."""

    folder: str
    items: int
    snapshot: str


class Write(NamedTuple):
    """A write that every shard must carry out. Doing so twice changes nothing more."""

    add: str | None = None
    """The folder of an index that holds the new items."""
    ids: list[str] | None = None
    """The ids to delete."""
    where: dict[str, Any] | None = None
    """The filter of the items to delete."""


class Manifest(NamedTuple):
    shards: list[Shard]
    next_id: int | None
    """Where the counter of default ids stands. Version 1 does not say."""
    pending: Write | None = None
    """A write that is decided, and that some shards may lack. Their entries are from before."""


def read(path: Path) -> Manifest:
    try:
        manifest = json.loads((path / NAME).read_bytes())
        if manifest["version"] not in (1, VERSION):
            raise StorageError(f"{path} has version {manifest['version']}: upgrade nomiss")
        shards = [Shard(**shard) for shard in manifest["shards"]]
        pending = Write(**manifest["pending"]) if manifest.get("pending") else None
        folders = [shard.folder for shard in shards] + (
            [pending.add] if pending and pending.add else []
        )
        is_whole = sum(shard.items for shard in shards) == manifest["items"]
        if not (shards and is_whole and all(map(_is_ours, folders))):
            raise ValueError("its shards are not those that were built")
    except (FileNotFoundError, NotADirectoryError):
        raise NotFoundError(f"there is no sharded index at {path}") from None
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise DamagedError(f"{path / NAME} is damaged: {error}") from None
    return Manifest(shards, manifest.get("next_id"), pending)


def _is_ours(folder: str) -> bool:
    return folder.startswith("shard-") and Path(folder).name == folder


def write(path: Path, manifest: Manifest) -> None:
    shards, next_id, pending = manifest
    content = {
        "version": VERSION,
        "items": sum(shard.items for shard in shards),
        "next_id": next_id,
        "shards": [shard._asdict() for shard in shards],
        "pending": pending and pending._asdict(),
    }
    draft = path / f"{shards[0].folder}.json"
    with draft.open("w") as out:
        json.dump(content, out, indent=1)
        out.flush()
        os.fsync(out.fileno())
    draft.replace(path / NAME)
    if os.name == "posix":
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
