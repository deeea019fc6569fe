"""Makes indexes."""

import json
import os
from typing import Literal, Self, TypedDict, Unpack

from nomiss import _native
from nomiss._fields import Fields
from nomiss._form import Batch, Form
from nomiss._index import Index
from nomiss._items import File, Path, Values, Written, read
from nomiss._options import Backend, Ids, tell, to_json


class BuildOptions(TypedDict, total=False):
    """The flags of `nomiss build`. The first items settle whatever is left open."""

    metric: Literal["l2", "cosine", "dot", "hamming", "tanimoto", "exact"]
    kind: Literal["vector", "bits", "sequence", "blob"]
    length: int
    dtype: Literal["f32", "f64"]
    alphabet: str
    bit_order: Literal["highest-first", "lowest-first"]
    whole_files: bool
    z_normalize: bool
    signature: str
    signature_bits: int
    side_info: str
    basis: str
    coefficients: int
    energy: float
    sketch_rows: int
    seed: int
    force: bool


class Builder:
    """Builds an index from batches, which together may be larger than memory.

    Unless it is finished it leaves nothing behind, and a push that fails ends it.
    """

    def __init__(self, path: Path | None = None, **options: Unpack[BuildOptions]) -> None:
        self._path = None if path is None else os.path.abspath(path)
        force = bool(options.pop("force", False))
        self._native, self._options = _native.Builder(self._path, to_json(options), force), options

    @property
    def schema(self) -> BuildOptions | None:
        """The options that the first items have settled, once there are some."""
        schema: BuildOptions | None = json.loads(self._native.schema() or "null")
        return schema

    def push(self, items: Values, *, ids: Ids | None = None, fields: Fields | None = None) -> None:
        """Appends items. No two of a build may share an id."""
        try:
            form = Form.of({**self._options, **(self.schema or {})})
            form = form._replace(conventions=json.loads(self._native.conventions() or "null"))
            self._push(read(items, form, ids, fields))
        except BaseException:
            self._native.abandon()
            raise

    def _push(self, batch: Batch | File) -> None:
        tell(self._native.push(*Written.of(batch)))

    def finish(self, *, backend: Backend = "auto") -> Index:
        """Trains the model, encodes the items, and commits the index."""
        return Index(self._native.finish(backend), self._path, backend)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._native.abandon()


def build(
    items: Values,
    path: Path | None = None,
    *,
    ids: Ids | None = None,
    fields: Fields | None = None,
    backend: Backend = "auto",
    **options: Unpack[BuildOptions],
) -> Index:
    """Indexes an array, a list, a data frame or a file, in the folder `path` or else in memory.

    Ids are text, and count up from "0" unless given. `fields` has a mapping for each item, or a
    list for each name.
    """
    with Builder(path, **options) as builder:
        builder.push(items, ids=ids, fields=fields)
        return builder.finish(backend=backend)


def create(
    path: Path | None = None, *, backend: Backend = "auto", **options: Unpack[BuildOptions]
) -> Index:
    """Makes an empty index. Every kind of item but blobs needs a `length`."""
    return Builder(path, **options).finish(backend=backend)
