"""`shards.json`, which names the shards in order. It is replaced last, and all at once."""

import json
import os
from pathlib import Path
from typing import NamedTuple

from nomiss.errors import DamagedError, NotFoundError, StorageError

NAME, VERSION = "shards.json", 1


class Shard(NamedTuple):
    """A shard's entry in `shards.json`."""

    folder: str
    items: int
    snapshot: str


def read(path: Path) -> list[Shard]:
    try:
        manifest = json.loads((path / NAME).read_bytes())
        if manifest["version"] != VERSION:
            raise StorageError(f"{path} has version {manifest['version']}: upgrade nomiss")
        shards = [Shard(**shard) for shard in manifest["shards"]]
        is_whole = sum(shard.items for shard in shards) == manifest["items"]
        if not (shards and is_whole and all(_is_ours(shard.folder) for shard in shards)):
            raise ValueError("its shards are not those that were built")
    except (FileNotFoundError, NotADirectoryError):
        raise NotFoundError(f"there is no sharded index at {path}") from None
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise DamagedError(f"{path / NAME} is damaged: {error}") from None
    return shards


def _is_ours(folder: str) -> bool:
    return folder.startswith("shard-") and Path(folder).name == folder


def write(path: Path, shards: list[Shard]) -> None:
    items, listed = sum(shard.items for shard in shards), [shard._asdict() for shard in shards]
    draft = path / f"{shards[0].folder}.json"
    with draft.open("w") as out:
        json.dump({"version": VERSION, "items": items, "shards": listed}, out, indent=1)
        out.flush()
        os.fsync(out.fileno())
    draft.replace(path / NAME)
    if os.name == "posix":
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
