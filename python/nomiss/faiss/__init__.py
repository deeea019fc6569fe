"""FAISS's exact indexes, with its conventions: `import nomiss.faiss as faiss`.

L2 distances are squared, a radius is strict, ids are integers, and missing hits are -1.
"""

from typing import Any

from nomiss.faiss import _approximate
from nomiss.faiss._factory import (
    clone_binary_index,
    clone_index,
    downcast_index,
    downcast_IndexBinary,
    index_binary_factory,
    index_factory,
)
from nomiss.faiss._files import (
    IO_FLAG_MMAP,
    IO_FLAG_READ_ONLY,
    deserialize_index,
    deserialize_index_binary,
    read_index,
    read_index_binary,
    serialize_index,
    serialize_index_binary,
    write_index,
    write_index_binary,
)
from nomiss.faiss._flat import IndexBinaryFlat, IndexFlat, IndexFlatIP, IndexFlatL2
from nomiss.faiss._functions import (
    knn,
    knn_hamming,
    normalize_L2,
    pairwise_distances,
    rev_swig_ptr,
    swig_ptr,
    vector_to_array,
)
from nomiss.faiss._id_map import IndexBinaryIDMap, IndexBinaryIDMap2, IndexIDMap, IndexIDMap2
from nomiss.faiss._index import Index, IndexBinary
from nomiss.faiss._metrics import (
    METRIC_INNER_PRODUCT,
    METRIC_L1,
    METRIC_L2,
    METRIC_BrayCurtis,
    METRIC_Canberra,
    METRIC_Jaccard,
    METRIC_JensenShannon,
    METRIC_Linf,
    METRIC_Lp,
)
from nomiss.faiss._selectors import (
    IDSelector,
    IDSelectorAll,
    IDSelectorAnd,
    IDSelectorArray,
    IDSelectorBatch,
    IDSelectorBitmap,
    IDSelectorNot,
    IDSelectorOr,
    IDSelectorRange,
    IDSelectorXOr,
    PyCallbackIDSelector,
    SearchParameters,
)
from nomiss.faiss._threads import get_num_gpus, omp_get_max_threads, omp_set_num_threads

# The release of FAISS whose behaviour this follows. Some programs choose their calls by it.
__version__ = "1.16.1"
__all__ = [
    "IDSelector",
    "IDSelectorAll",
    "IDSelectorAnd",
    "IDSelectorArray",
    "IDSelectorBatch",
    "IDSelectorBitmap",
    "IDSelectorNot",
    "IDSelectorOr",
    "IDSelectorRange",
    "IDSelectorXOr",
    "IO_FLAG_MMAP",
    "IO_FLAG_READ_ONLY",
    "Index",
    "IndexBinary",
    "IndexBinaryFlat",
    "IndexBinaryIDMap",
    "IndexBinaryIDMap2",
    "IndexFlat",
    "IndexFlatIP",
    "IndexFlatL2",
    "IndexIDMap",
    "IndexIDMap2",
    "METRIC_BrayCurtis",
    "METRIC_Canberra",
    "METRIC_INNER_PRODUCT",
    "METRIC_Jaccard",
    "METRIC_JensenShannon",
    "METRIC_L1",
    "METRIC_L2",
    "METRIC_Linf",
    "METRIC_Lp",
    "PyCallbackIDSelector",
    "SearchParameters",
    "clone_binary_index",
    "clone_index",
    "deserialize_index",
    "deserialize_index_binary",
    "downcast_IndexBinary",
    "downcast_index",
    "get_num_gpus",
    "index_binary_factory",
    "index_factory",
    "knn",
    "knn_hamming",
    "normalize_L2",
    "omp_get_max_threads",
    "omp_set_num_threads",
    "pairwise_distances",
    "read_index",
    "read_index_binary",
    "rev_swig_ptr",
    "serialize_index",
    "serialize_index_binary",
    "swig_ptr",
    "vector_to_array",
    "write_index",
    "write_index_binary",
]


def __getattr__(name: str) -> Any:
    return _approximate.stand_in(name)
