"""Sets of ids, to search among or to remove."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from nomiss._results import Flags, Integers
from nomiss.faiss._errors import DtypeError


def as_ids(ids: Any) -> Integers:
    """Converts ids to int64, unless that would change one."""
    given = np.asarray(
        list(ids) if isinstance(ids, Iterable) and not hasattr(ids, "shape") else ids
    )
    with np.errstate(invalid="ignore"):
        converted = given.astype(np.int64)
    if given.dtype != np.int64 and not np.array_equal(given, converted):
        raise DtypeError(
            f"ids are whole numbers that fit an int64, and these {given.dtype} are not"
        )
    return converted


def members(selector: Any, ids: Integers) -> Flags:
    """Which ids a selector holds. It may be any object with `is_member`, such as FAISS's own."""
    if isinstance(selector, IDSelector):
        return selector._members(ids)
    return np.fromiter(map(selector.is_member, ids.tolist()), bool, len(ids))


class IDSelector:
    """A set of ids. A subclass of your own defines `is_member`."""

    def is_member(self, id: int) -> bool:
        """Whether the set holds this id."""
        if type(self)._members is IDSelector._members:
            raise NotImplementedError("a selector must define is_member")
        return bool(self._members(np.array([id], np.int64))[0])

    def _members(self, ids: Integers) -> Flags:
        return np.fromiter(map(self.is_member, ids.tolist()), bool, len(ids))


class PyCallbackIDSelector(IDSelector):
    """The ids for which a function is true."""

    def __init__(self, callback: Callable[[int], bool]) -> None:
        self.callback = callback

    def is_member(self, id: int) -> bool:
        """Whether the function is true for this id."""
        return bool(self.callback(id))


class IDSelectorAll(IDSelector):
    """Every id."""

    def _members(self, ids: Integers) -> Flags:
        return np.ones(len(ids), bool)


class IDSelectorRange(IDSelector):
    """The ids from `imin` up to, and without, `imax`."""

    def __init__(self, imin: int, imax: int, assume_sorted: bool = False) -> None:
        self.imin, self.imax, self.assume_sorted = imin, imax, assume_sorted

    def _members(self, ids: Integers) -> Flags:
        return (self.imin <= ids) & (ids < self.imax)


def _counted(arguments: tuple[Any, ...]) -> Any:
    """An array that was given alone, or after the number of its elements that count."""
    *count, array = arguments
    return np.ravel(array)[: count[0]] if count else array


class IDSelectorBatch(IDSelector):
    """The ids of an array, which may come after their count."""

    def __init__(self, *ids: Any) -> None:
        self._ids = as_ids(_counted(ids))

    def _members(self, ids: Integers) -> Flags:
        return np.isin(ids, self._ids)


class IDSelectorArray(IDSelectorBatch):
    """The same as `IDSelectorBatch`."""


class IDSelectorBitmap(IDSelector):
    """The ids whose bit is set, with the lowest bit of each byte first. It is not copied."""

    def __init__(self, *bitmap: Any) -> None:
        self._bytes = np.asarray(_counted(bitmap))
        if self._bytes.dtype != np.uint8:
            raise DtypeError(f"a bitmap is packed as uint8, not {self._bytes.dtype}")

    def _members(self, ids: Integers) -> Flags:
        bits = np.unpackbits(self._bytes, bitorder="little").view(bool)
        found = (ids >= 0) & (ids < len(bits))
        found[found] = bits[ids[found]]
        return found


class IDSelectorNot(IDSelector):
    """The ids that another selector lacks."""

    def __init__(self, sel: Any) -> None:
        self.sel = sel

    def _members(self, ids: Integers) -> Flags:
        return ~members(self.sel, ids)


class _Joined(IDSelector):
    _join: np.ufunc

    def __init__(self, lhs: Any, rhs: Any) -> None:
        self.lhs, self.rhs = lhs, rhs

    def _members(self, ids: Integers) -> Flags:
        joined: Flags = self._join(members(self.lhs, ids), members(self.rhs, ids))
        return joined


class IDSelectorAnd(_Joined):
    """The ids of both selectors."""

    _join = np.logical_and


class IDSelectorOr(_Joined):
    """The ids of either selector."""

    _join = np.logical_or


class IDSelectorXOr(_Joined):
    """The ids of just one of two selectors."""

    _join = np.logical_xor


class SearchParameters:
    """The options of one search. With `sel`, only the ids that it holds are hits."""

    __slots__ = ("sel",)

    def __init__(self, *, sel: Any = None) -> None:
        self.sel = sel
