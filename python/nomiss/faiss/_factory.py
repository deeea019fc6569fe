"""Makes indexes from descriptions, and from other indexes."""

import copy
from typing import Any, TypeVar

from nomiss.faiss._approximate import refusal
from nomiss.faiss._flat import IndexBinaryFlat, IndexFlat
from nomiss.faiss._id_map import IndexBinaryIDMap, IndexBinaryIDMap2, IndexIDMap, IndexIDMap2
from nomiss.faiss._index import AnyIndex
from nomiss.faiss._metrics import METRIC_L2

_Index = TypeVar("_Index", bound=AnyIndex)


def _described(description: str, name: str, flat: AnyIndex, id_maps: dict[str, Any]) -> Any:
    match sorted(description.replace(" ", "").split(","), key=lambda part: part != name):
        case [only] if only == name:
            return flat
        case [first, id_map] if first == name and id_map in id_maps:
            return id_maps[id_map](flat)
        case _:
            raise refusal(description)


def index_factory(d: int, description: str, metric: int = METRIC_L2) -> Any:
    """Makes "Flat", "IDMap,Flat" or "IDMap2,Flat"."""
    id_maps = {"IDMap": IndexIDMap, "IDMap2": IndexIDMap2}
    return _described(description, "Flat", IndexFlat(d, metric), id_maps)


def index_binary_factory(d: int, description: str) -> Any:
    """Makes "BFlat", "IDMap,BFlat" or "IDMap2,BFlat"."""
    id_maps = {"IDMap": IndexBinaryIDMap, "IDMap2": IndexBinaryIDMap2}
    return _described(description, "BFlat", IndexBinaryFlat(d), id_maps)


def clone_index(index: _Index) -> _Index:
    """A copy that shares nothing with the index."""
    return copy.copy(index)


def downcast_index(index: _Index) -> _Index:
    """The index itself, which has its own class already."""
    return index


clone_binary_index, downcast_IndexBinary = clone_index, downcast_index
