"""An index in shards on a Ray cluster, with the answers of one. It needs `nomiss[ray]`."""

from nomiss.ray._build import build
from nomiss.ray._index import ShardedIndex, open

__all__ = ["ShardedIndex", "build", "open"]
