"""Builds shards in parallel. Each is a run of the rows, so that their order settles ties."""

import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np
import ray
import ray.data
from numpy.typing import NDArray

from nomiss import _items
from nomiss._build import Builder, BuildOptions
from nomiss._fields import Fields, field_rows
from nomiss._form import Batch, Bits, Form
from nomiss._items import File, Values, read
from nomiss._options import Ids, count, id_texts
from nomiss.errors import ExistsError, InputError, StorageError
from nomiss.ray import _manifest, _storage
from nomiss.ray._gather import gather
from nomiss.ray._index import ShardedIndex, open

_SCHEMA = ("kind", "metric", "length", "dtype", "alphabet", "bit_order")


def _unpacked(fields: Mapping[str, Any]) -> Mapping[str, Any]:
    """Flattens a column "fields" that holds an object of fields. An export has that as JSON."""
    nested = fields.get("fields")
    if isinstance(nested, str) and nested.startswith("{"):
        nested = json.loads(nested)
    if not isinstance(nested, dict):
        return fields
    return {name: value for name, value in fields.items() if name != "fields"} | nested


class _Columns(NamedTuple):
    """The names of a dataset's columns that hold the items, their ids and their fields."""

    value: str
    id: str | None
    fields: list[str]

    def batch(self, block: Any, options: BuildOptions) -> Batch | File:
        accessor = ray.data.block.BlockAccessor.for_block(block)
        values: Any = accessor.to_numpy(self.value)
        if isinstance(values[0], bytes) and not {"kind", "metric"} & options.keys():
            raise InputError("a column of bytes could be bits or blobs; pass metric=")
        # These go through Arrow, since numpy would turn integers with a gap into floats.
        table = accessor.to_arrow() if self.fields or self.id else None
        return read(
            values[:, None] if values.ndim == 1 and values.dtype.kind in "biuf" else values,
            Form.of(options),
            id_texts(table[self.id]) if table is not None and self.id else None,
            map(_unpacked, field_rows(table.select(self.fields)))
            if table is not None and self.fields
            else None,
        )


def _rows(batch: Batch) -> Any:
    return batch.values.packed if isinstance(batch.values, Bits) else batch.values


def _build_shard(
    folder: Path, first: int, blocks: list[Any], columns: _Columns | None, options: BuildOptions
) -> tuple[dict[str, Any], NDArray[Any]]:
    """Returns the shard's info, and a digest of each id that was given."""
    digests, row = bytearray(), first
    # A task that Ray runs again may find what it built before.
    options["force"] = True
    with Builder(folder, **options) as builder:
        for stored in map(ray.get, blocks):
            if columns and len(stored) == 0:
                continue
            try:
                batch = columns.batch(stored, options) if columns else stored
                assert isinstance(batch, Batch)
                end = row + len(_rows(batch))
                builder._push(batch._replace(ids=batch.ids or id_texts(range(row, end))))
            except InputError as error:
                raise InputError(f"counting from row {row}, {error}") from None
            for id in filter(None, batch.ids or ()):
                digests += hashlib.blake2b(id.encode(), digest_size=16).digest()
            row = end
        return builder.finish().info(), np.frombuffer(digests, "S16")


def _bounds(rows: int, shards: int) -> list[int]:
    if rows == 0 or count("shards", shards) == 0:
        raise InputError(f"{rows} items cannot be put in {shards} shards")
    shards = min(shards, rows)
    return [rows * shard // shards for shard in range(shards + 1)]


def _of_array(
    items: Values, shards: int, ids: Ids | None, fields: Fields | None, options: BuildOptions
) -> Iterator[tuple[int, list[Any]]]:
    batch = read(items, Form.of(options), ids, fields)
    if isinstance(batch, File):
        raise InputError("shards are built from an array, or from a file as a Ray Dataset")
    if batch.ids is not None and None in batch.ids:
        raise InputError("each item of a sharded index needs an id, if any has one")
    if isinstance(batch.values, list):
        # Each shard would guess the kind and the alphabet from its own texts alone.
        with Builder(**options) as probe:
            probe.push(batch.values)
            options.update(probe.schema or {})
    rows = _rows(batch)
    if any(given is not None and len(given) != len(rows) for given in (batch.ids, batch.fields)):
        raise InputError(f"there are {len(rows)} items, but not as many ids or fields")
    for first, end in pairwise(_bounds(len(rows), shards)):
        own = rows[first:end]
        share = batch._replace(
            values=Bits(own, batch.values.width) if isinstance(batch.values, Bits) else own,
            ids=batch.ids and batch.ids[first:end],
            fields=batch.fields and batch.fields[first:end],
        )
        yield first, [ray.put(share)]


def _of_dataset(dataset: ray.data.Dataset, shards: int) -> Iterator[tuple[int, list[Any]]]:
    bounds = _bounds(dataset.count(), shards)
    parts = dataset.split_at_indices(bounds[1:-1]) if bounds[1:-1] else [dataset]
    for first, part in zip(bounds, parts, strict=False):
        bundles = part.iter_internal_ref_bundles()
        yield first, [block for bundle in bundles for block in bundle.block_refs]


def _in_order(dataset: ray.data.Dataset) -> ray.data.Dataset:
    ordered = ray.data.Dataset.copy(dataset, _deep_copy=True)
    ordered.context.execution_options.preserve_order = True
    materialized: ray.data.Dataset = ordered.materialize()
    return materialized


def _columns(
    names: list[str], value: str | None, id: str | None, fields: Sequence[str] | None
) -> _Columns:
    id = id or ("id" if "id" in names and value != "id" else None)
    others = [name for name in names if name != id]
    usual = [name for name in others if name in ("value", "vector", "embedding", "data")]
    if value is None and len(usual or others) != 1:
        raise InputError(f"any of {others} could hold the items; pick one with value_column")
    value = value or (usual or others)[0]
    fields = [name for name in others if name != value] if fields is None else list(fields)
    if missing := {value, id or value, *fields} - {*names}:
        raise InputError(f"the dataset has no column {missing.pop()!r}, only {names}")
    return _Columns(value, id, fields)


def _check(built: list[tuple[dict[str, Any], NDArray[Any]]]) -> None:
    for name in _SCHEMA:
        if len(found := {info.get(name) for info, _ in built}) > 1:
            raise InputError(f"the shards differ in their {name}, {found}; pass {name}=")
    digests = np.sort(np.concatenate([digests for _, digests in built]))
    if (digests[1:] == digests[:-1]).any():
        raise InputError("two of the items, in different shards, have the same id")


def build(
    items: Values | ray.data.Dataset,
    path: _items.Path,
    shards: int = 4,
    *,
    ids: Ids | None = None,
    fields: Fields | None = None,
    value_column: str | None = None,
    id_column: str | None = None,
    field_columns: Sequence[str] | None = None,
    actor_options: dict[str, Any] | None = None,
    **options: Unpack[BuildOptions],
) -> ShardedIndex:
    """Builds `shards` indexes under `path`, which every node must see, and opens them.

    An array takes `ids` and `fields`. A dataset has them as columns: by default the ids are in
    "id", and all but the items are fields. Without ids, an item's is its row number.
    """
    root, columns = Path(os.path.abspath(path)), None
    _storage.check_build(root)
    old = _manifest.read(root).shards if (root / _manifest.NAME).exists() else []
    if old and not options.get("force"):
        raise ExistsError(f"{root} already holds a sharded index; pass force=True to replace it")
    if not old and root.exists() and (root.is_file() or any(root.iterdir())):
        raise ExistsError(f"{root} exists and is not a sharded index; choose another path")
    if not isinstance(items, ray.data.Dataset):
        parts = list(_of_array(items, shards, ids, fields, options))
    elif ids is not None or fields is not None:
        raise InputError("a dataset has its ids and fields as columns")
    else:
        dataset = _in_order(items)
        parts = list(_of_dataset(dataset, shards))
        columns = _columns(dataset.columns() or [], value_column, id_column, field_columns)

    root.mkdir(parents=True, exist_ok=True)
    lock = _storage.lock_for_build(root)
    try:
        shard_list = _build_shards(root, parts, columns, options)
        has_ids = bool(columns.id) if columns else ray.get(parts[0][1][0]).ids is not None
        next_id = 0 if has_ids else sum(shard.items for shard in shard_list)
        _manifest.write(root, _manifest.Manifest(shard_list, next_id))
        _remove(root, [shard.folder for shard in old])
    finally:
        if lock:
            lock.release()
    return open(root, actor_options=actor_options)


def _build_shards(
    root: Path, parts: list[tuple[int, list[Any]]], columns: _Columns | None, options: BuildOptions
) -> list[_manifest.Shard]:
    token = uuid.uuid4().hex[:8]
    task = ray.remote(_build_shard).options(scheduling_strategy="SPREAD")
    folders = [f"shard-{token}-{number}" for number in range(len(parts))]
    calls = [
        task.remote(root / folder, first, blocks, columns, options)
        for folder, (first, blocks) in zip(folders, parts, strict=True)
    ]
    try:
        built = gather(calls)
        _check(built)
        # Listing the folder makes NFS look again.
        if not set(folders) <= set(os.listdir(root)):
            raise StorageError(f"some nodes have a {root} of their own; it must be shared by all")
    except BaseException:
        _remove(root, folders)
        raise
    return [
        _manifest.Shard(folder, info["items"], info["snapshot"])
        for folder, (info, _) in zip(folders, built, strict=True)
    ]


def _remove(root: Path, folders: list[str]) -> None:
    for folder in folders:
        shutil.rmtree(root / folder, ignore_errors=True)
