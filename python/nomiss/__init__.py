"""Batch similarity search that never misses a match.

>>> index = build([[3.0, 4.0], [6.0, 8.0], [0.0, 1.0]])
>>> hits = index.search([[0.0, 0.0]], radius=5)
>>> hits.ids.tolist(), hits.distances.tolist()
(['2', '0'], [1.0, 5.0])
"""

from importlib.metadata import version

from nomiss._build import Builder, BuildOptions, build, create
from nomiss._client import Client
from nomiss._frames import Frame
from nomiss._index import Index, open, remove
from nomiss._items import File
from nomiss._jobs import Duplicates, Graph, Miss, Recall
from nomiss._results import Added, Clusters, Deleted, Hits, Item, Pairs, QueryHits
from nomiss._texts import Estimates, Sites, Stream, locate
from nomiss.errors import (
    DamagedError,
    Error,
    ExistsError,
    InputError,
    LimitError,
    LockedError,
    NotFoundError,
    ServerError,
    ShardError,
    StaleSnapshotError,
    StorageError,
)

__version__ = version("nomiss")
__all__ = [
    "Added",
    "BuildOptions",
    "Builder",
    "Client",
    "Clusters",
    "DamagedError",
    "Deleted",
    "Duplicates",
    "Error",
    "Estimates",
    "ExistsError",
    "File",
    "Frame",
    "Graph",
    "Hits",
    "Index",
    "InputError",
    "Item",
    "LimitError",
    "LockedError",
    "Miss",
    "NotFoundError",
    "Pairs",
    "QueryHits",
    "Recall",
    "ServerError",
    "ShardError",
    "Sites",
    "StaleSnapshotError",
    "StorageError",
    "Stream",
    "build",
    "create",
    "locate",
    "open",
    "remove",
]
