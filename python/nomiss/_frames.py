"""Data frames, which are read as a Parquet file of the same table would be."""

import base64
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, Literal

import numpy as np

from nomiss import _native
from nomiss._fields import cells, column_names, is_missing, lacks_arrow, scalar
from nomiss._form import Batch, Form, read_table
from nomiss._objects import as_text
from nomiss._warn import warn
from nomiss.errors import InputError

_NUMBERS = re.compile(r"((u?int|float)\d*|double|halffloat|bool(ean)?)(\[pyarrow\])?")


@dataclass(frozen=True)
class Frame:
    """A data frame or a list of dicts, with what settles its columns, as `File` has for a file.

    A bare frame stands for `Frame(frame)`.
    """

    data: Any
    _: KW_ONLY
    id_column: str | None = None
    value_columns: Sequence[str] = ()
    label_columns: Sequence[str] = ()
    integers: bool | None = None
    signed_bytes: Literal["offset", "twos-complement"] | None = None
    skip_bad: bool = False


def is_table(values: Any) -> bool:
    is_rows = (
        isinstance(values, list | tuple) and len(values) > 0 and isinstance(values[0], Mapping)
    )
    return is_rows or column_names(values) is not None


def as_row(values: Any, form: Form) -> Frame | None:
    """Makes a one-row frame of a Series labelled by the index's columns, as `frame.iloc[0]` is."""
    columns = (form.conventions or {}).get("columns")
    if not (columns and hasattr(values, "to_frame") and _labels(values) is not None):
        return None
    if not set(columns) <= set(map(str, values.index)):
        return None
    return Frame(values.to_frame().T.infer_objects().reset_index(drop=True))


def warn_of_unused_labels(values: Any) -> None:
    """Warns if a pandas Series of whole items has labels, since they do not become ids."""
    if hasattr(values, "to_frame") and _labels(values) is not None:
        warn("the series' index is not used, and its items are numbered; ids= settles that")


def read_frame(
    frame: Frame, form: Form, has_ids: bool, read_array: Callable[[Any], Batch]
) -> Batch:
    """Reads a frame. `has_ids` says that the caller brings ids, which replace the frame's own."""
    data = frame.data
    options = {it.name: getattr(frame, it.name) for it in fields(frame) if it.name != "data"}
    if not is_table(data):
        raise InputError(f"{type(data).__name__} is neither a data frame nor a list of dicts")
    if not any(value not in (None, (), False) for value in options.values()) and (
        batch := _of_plain_numbers(data, form, has_ids, read_array)
    ):
        return batch
    if has_ids and frame.id_column is None:
        options["id_column"] = "none"
    if hasattr(data, "__arrow_c_stream__"):
        try:
            return read_table(data, "", form, options)
        except Exception as error:
            if not lacks_arrow(error):
                raise
    lines = "".join(f"{json.dumps(_plain(row, form))}\n" for row in _rows(data))
    return read_table(lines.encode(), "the table.jsonl", form, options)


def _of_plain_numbers(
    data: Any, form: Form, has_ids: bool, read_array: Callable[[Any], Batch]
) -> Batch | None:
    """Reads a frame whose every column is a coordinate as an array, which is far quicker."""
    names = [str(name) for name in column_names(data) or ()]
    dtypes = (
        data.dtypes
        if hasattr(data, "dtypes")
        else getattr(getattr(data, "schema", None), "types", ())
    )
    are_numbers = all(_NUMBERS.fullmatch(str(dtype).lower()) for dtype in set(dtypes))
    if not (names and are_numbers and len(dtypes) > 0 and hasattr(data, "__array__")):
        return None
    if (plain := _native.plain_order(names, form.json())) is None:
        return None
    (order, warning), array = plain, np.asarray(data)
    if (
        form.wants_bits
        and len(names) > 1
        and array.itemsize == 8
        and np.abs(array).max(initial=0) > 255
    ):
        return None
    warn(*filter(None, [warning]))
    batch = read_array(array if order == sorted(order) else array[:, order])
    recorded = {"columns": names} if len(set(names)) == len(names) else {}
    ids = None if has_ids or form.are_queries else _ids_of_index(data, form)
    return batch._replace(ids=ids, conventions={**(batch.conventions or {}), **recorded})


def _labels(data: Any) -> Any:
    """Returns the pandas index of `data`, if it says more than the rows' own numbers."""
    index: Any = getattr(data, "index", None)
    if not hasattr(index, "is_unique"):
        return None
    is_default = index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))
    return None if is_default and index.name is None else index


def _ids_of_index(data: Any, form: Form) -> list[str] | None:
    if (index := _labels(data)) is None:
        return None
    is_usable = index.is_unique and all(isinstance(it, str | int | np.integer) for it in index)
    # Labels that a filter or a shuffle left behind must replace no item.
    if not is_usable or (index.name is None and form.conventions is not None):
        warn("the data frame's index is not used, and its rows are numbered; ids= settles that")
        return None
    if index.name is None:
        warn("the ids are the labels of the data frame's index, not row numbers; ids= settles that")
    return [str(label) for label in index]


def _rows(data: Any) -> Iterator[Mapping[str, Any]]:
    if (names := column_names(data)) is None:
        return (row for row in data)
    if len(set(names)) < len(names):
        raise InputError("two columns of the data frame have the same name")
    columns = {str(name): cells(f"the column {name!r}", data[name]) for name in names}
    if (index := _labels(data)) is not None and index.nlevels == 1:
        # An unnamed first column is how a file says that it names the rows.
        has_id = any(name.lower() == "id" for name in columns)
        columns = {str(index.name) if has_id and index.name else "": list(index)} | columns
    return (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))


def _plain(value: Any, form: Form) -> Any:
    """Converts a cell to a JSON value. The numbers of a vector keep their exact values."""
    if isinstance(value, Mapping):
        return {str(key): _plain(it, form) for key, it in value.items() if not is_missing(it)}
    if isinstance(value, bytes):
        return value.hex() if form.wants_bits else {"base64": base64.b64encode(value).decode()}
    if (plain := scalar(value)) is not None:
        return plain
    if (text := as_text(value)) is not None:
        return text
    if hasattr(value, "__array__") and (array := np.asarray(value)).dtype.kind in "biuf":
        return array.ravel().tolist()
    if isinstance(value, list | tuple | set | frozenset | np.ndarray):
        return [
            None if it is None else _plain(it.item() if isinstance(it, np.number) else it, form)
            for it in value
        ]
    # The reader leaves a list of lists out, with a warning that names its column.
    return None if is_missing(value) else [[repr(value)]]
