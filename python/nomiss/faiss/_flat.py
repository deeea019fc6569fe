"""The flat indexes, whose ids are their rows' numbers."""

import operator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nomiss._rows import Rows
from nomiss.faiss import _metrics
from nomiss.faiss._errors import CallError
from nomiss.faiss._index import AnyIndex, Index, IndexBinary
from nomiss.faiss._metrics import METRIC_INNER_PRODUCT, METRIC_L2


class _Flat(AnyIndex):
    def reset(self) -> None:
        """Removes all rows."""
        self._rows = Rows(self._rows.metric, self.d, self._rows.dtype)

    @property
    def codes(self) -> NDArray[np.uint8]:
        """A copy of the rows' bytes, end to end."""
        return self._all_rows().view(np.uint8).ravel()

    def _arguments(self) -> tuple[int, ...]:
        return (self.d,)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments(), (self._all_rows(), self.metric_type)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        # The first release saved the rows alone.
        rows, self.metric_type = (*state, self.metric_type)[:2]
        self.add(rows)


def _length(d: int) -> int:
    if operator.index(d) <= 0:
        raise CallError(f"d must be at least 1, not {d}")
    return int(d)


class IndexFlat(_Flat, Index):
    """Vectors of `d` dimensions, under `METRIC_L2` or `METRIC_INNER_PRODUCT`."""

    def __init__(self, d: int, metric: int = METRIC_L2) -> None:
        is_l2 = _metrics.check(metric) == METRIC_L2
        self._rows = Rows("l2" if is_l2 else "dot", _length(int(d)), np.float32)

    def get_xb(self) -> NDArray[np.float32]:
        """A copy of the rows' numbers, end to end."""
        return self._all_rows().ravel()

    def _arguments(self) -> tuple[int, ...]:
        return (
            (self.d,) if isinstance(self, IndexFlatL2 | IndexFlatIP) else (self.d, self.metric_type)
        )


class IndexFlatL2(IndexFlat):
    """Squared Euclidean distance between vectors of `d` dimensions."""

    def __init__(self, d: int) -> None:
        super().__init__(d, METRIC_L2)


class IndexFlatIP(IndexFlat):
    """The inner product of vectors of `d` dimensions. The largest is the best."""

    def __init__(self, d: int) -> None:
        super().__init__(d, METRIC_INNER_PRODUCT)


class IndexBinaryFlat(_Flat, IndexBinary):
    """Hamming distance between `d` bits, packed as uint8."""

    def __init__(self, d: int) -> None:
        if d % 8:
            raise CallError(f"d must be a multiple of 8, not {d}")
        self._rows = Rows("hamming", _length(int(d)), np.uint8)

    @property
    def xb(self) -> NDArray[np.uint8]:
        """A copy of the rows' bytes, end to end."""
        return self.codes
