"""FAISS's own file format, for flat indexes and id maps.

An index is four letters and a header. Then a flat one has its rows, and an id map has the index
that it wraps and its ids. Each list comes after its length.
"""

import io
import os
import shutil
import struct
import uuid
from contextlib import suppress
from typing import Any, BinaryIO, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nomiss.faiss._approximate import refusal
from nomiss.faiss._errors import CallError, FileError, FormatError
from nomiss.faiss._flat import IndexBinaryFlat, IndexFlat, IndexFlatIP, IndexFlatL2
from nomiss.faiss._id_map import IndexBinaryIDMap, IndexBinaryIDMap2, IndexIDMap, IndexIDMap2
from nomiss.faiss._index import AnyIndex, Index, IndexBinary
from nomiss.faiss._metrics import METRIC_L2, check

_Path: TypeAlias = str | os.PathLike[str]

# A file is always read whole, so these change nothing.
IO_FLAG_READ_ONLY, IO_FLAG_MMAP = 2, 0x646F0008

# d, ntotal, two fillers, whether it is trained, and the metric. Bits have a row's bytes after d.
_HEADER, _BINARY_HEADER = struct.Struct("<iqqq?i"), struct.Struct("<iiq?i")
_FILLER, _LENGTH = 1 << 20, struct.Struct("<Q")
# A subclass comes before its base.
_ID_MAPS: dict[bytes, Any] = {
    b"IxM2": IndexIDMap2,
    b"IxMp": IndexIDMap,
    b"IBM2": IndexBinaryIDMap2,
    b"IBMp": IndexBinaryIDMap,
}
_BLOCK_ROWS = 1 << 14


def _write(index: Any, out: BinaryIO) -> None:
    id_map = next((name for name, kind in _ID_MAPS.items() if isinstance(index, kind)), None)
    d, count, metric = index.d, index.ntotal, index.metric_type
    if isinstance(index, IndexBinary):
        out.write((id_map or b"IBxF") + _BINARY_HEADER.pack(d, d // 8, count, True, metric))
    else:
        letters = id_map or (b"IxF2" if metric == METRIC_L2 else b"IxFI")
        out.write(letters + _HEADER.pack(d, count, _FILLER, _FILLER, True, metric))
    if id_map:
        _write(index.index, out)
        out.write(_LENGTH.pack(count) + np.array(index.id_map, "<i8").tobytes())
        return
    out.write(_LENGTH.pack(count * index._rows.columns))
    for start in range(0, count, _BLOCK_ROWS):
        rows = index.reconstruct_n(start, min(_BLOCK_ROWS, count - start))
        out.write(rows.astype(rows.dtype.newbyteorder("<"), copy=False).tobytes())


def _take(source: BinaryIO, size: int) -> bytes:
    start, end = source.tell(), source.seek(0, os.SEEK_END)
    if not 0 <= size <= end - source.seek(start):
        raise FormatError("read error: the index is truncated")
    return source.read(size)


def _list(source: BinaryIO, dtype: str, count: int) -> NDArray[Any]:
    if _LENGTH.unpack(_take(source, _LENGTH.size)) != (count,):
        raise FormatError("read error: the index's lengths contradict each other")
    return np.frombuffer(_take(source, count * np.dtype(dtype).itemsize), dtype)


def _read(source: BinaryIO, is_binary: bool, may_wrap: bool = True) -> Any:
    letters = _take(source, 4)
    if letters not in (b"IxF2", b"IxFI", b"IxFl", b"IBxF", *(_ID_MAPS if may_wrap else ())):
        if not letters.startswith(b"I") or not letters.isalnum():
            raise FormatError(f"index type {letters!r} not recognized: this is no index of FAISS's")
        raise refusal(f"{'Binary ' * is_binary}index of the type {letters.decode()}")
    if letters.startswith(b"IB") != is_binary:
        raise CallError(f"this index is for read_index{'' if is_binary else '_binary'}")
    if is_binary:
        d, _, count, _, metric = _BINARY_HEADER.unpack(_take(source, _BINARY_HEADER.size))
    else:
        d, count, _, _, _, metric = _HEADER.unpack(_take(source, _HEADER.size))
        check(metric)
    if letters in _ID_MAPS:
        flat = _read(source, is_binary, may_wrap=False)
        index = _ID_MAPS[letters](type(flat)(flat.d))
        index.id_map.frombytes(_list(source, "<i8", flat.ntotal).astype(np.int64).tobytes())
        index.index = flat
        return index
    flat = (IndexBinaryFlat if is_binary else IndexFlatL2 if metric == METRIC_L2 else IndexFlatIP)(
        d
    )
    columns = flat._rows.columns
    flat.add(_list(source, "u1" if is_binary else "<f4", count * columns).reshape(count, columns))
    return flat


def _checked(index: AnyIndex) -> AnyIndex:
    if not isinstance(index, (IndexFlat, IndexBinaryFlat, *_ID_MAPS.values())):
        raise TypeError(f"{index!r} is not an index of nomiss.faiss")
    return index


def _save(index: AnyIndex, path: _Path) -> None:
    """The file is replaced only once it is whole."""
    target = os.path.realpath(path)
    is_special = os.path.exists(target) and not os.path.isfile(target)
    draft = target if is_special else f"{target}.{uuid.uuid4().hex[:8]}.partial"
    try:
        with open(draft, "wb") as out:
            _write(_checked(index), out)
            out.flush()
            if not is_special:
                os.fsync(out.fileno())
        if not is_special:
            with suppress(FileNotFoundError):
                shutil.copymode(target, draft)
            os.replace(draft, target)
    except OSError as error:
        raise FileError(f"could not open {os.fspath(path)} for writing: {error.strerror}") from None
    finally:
        if not is_special:
            with suppress(OSError):
                os.remove(draft)


def _load(path: _Path, is_binary: bool) -> Any:
    try:
        source = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise FileError(f"could not open {os.fspath(path)} for reading: {error.strerror}") from None
    with source:
        return _read(source, is_binary)


def _serialized(index: AnyIndex) -> NDArray[np.uint8]:
    out = io.BytesIO()
    _write(_checked(index), out)
    return np.frombuffer(out.getbuffer(), np.uint8)


def _stream(data: ArrayLike | bytes) -> BinaryIO:
    return io.BytesIO(data if isinstance(data, bytes) else np.asarray(data).tobytes())


def write_index(index: Index, fname: _Path, io_flags: int = 0) -> None:
    """Saves an index of vectors, in a file that FAISS reads too."""
    _save(index, fname)


def write_index_binary(index: IndexBinary, fname: _Path) -> None:
    """Saves an index of bits, in a file that FAISS reads too."""
    _save(index, fname)


def read_index(fname: _Path, io_flags: int = 0) -> Any:
    """Reads a flat index of vectors, or an id map of one."""
    return _load(fname, is_binary=False)


def read_index_binary(fname: _Path, io_flags: int = 0) -> Any:
    """Reads a flat index of bits, or an id map of one."""
    return _load(fname, is_binary=True)


def serialize_index(index: Index, io_flags: int = 0) -> NDArray[np.uint8]:
    """The bytes that `write_index` saves."""
    return _serialized(index)


def serialize_index_binary(index: IndexBinary) -> NDArray[np.uint8]:
    """The bytes that `write_index_binary` saves."""
    return _serialized(index)


def deserialize_index(data: ArrayLike | bytes, io_flags: int = 0) -> Any:
    """The index of vectors that has these bytes."""
    return _read(_stream(data), is_binary=False)


def deserialize_index_binary(data: ArrayLike | bytes) -> Any:
    """The index of bits that has these bytes."""
    return _read(_stream(data), is_binary=True)
