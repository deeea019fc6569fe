"""The actors that hold the shards, and the writes that go through them.

A write is first recorded in `shards.json`, then carried out by every shard, and then struck out. So
one that a failure cuts short is finished later, and no answer comes from shards that disagree.
"""

import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import cycle
from pathlib import Path
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from nomiss.errors import LockedError, ShardError
from nomiss.ray import _manifest, _storage
from nomiss.ray._gather import gather
from nomiss.ray._manifest import Manifest, Shard, Write
from nomiss.ray._shard import Holder

# How long to wait for another writer to finish a write, and for the actors to stop writing.
_PATIENCE_SECONDS = 30
# The folders of items that wait to be added end in this.
STAGED = "-new"


def _placements() -> Iterator[dict[str, Any]]:
    """Places actors on the nodes in turn. Ray's own spreading skips actors that hold no CPU."""
    nodes = [node for node in ray.nodes() if node["Alive"]]  # type: ignore[no-untyped-call]
    for node in cycle([node for node in nodes if node["Resources"].get("CPU")] or nodes):
        preferred = NodeAffinitySchedulingStrategy(node["NodeID"], soft=True)
        yield {"max_restarts": -1, "max_task_retries": 3, "scheduling_strategy": preferred}


class Actors:
    def __init__(self, path: Path, options: dict[str, Any]) -> None:
        self.path, self.manifest = path, _manifest.read(path)
        holder: Any = ray.remote(Holder)
        if not ray.is_initialized():
            ray.init()
        self.handles: list[Any] = [
            holder.options(**usual | options).remote(path, shard)
            for shard, usual in zip(self.manifest.shards, _placements(), strict=False)
        ]
        # Held through a write, and while a call that reads is sent. An actor takes calls in order.
        self.turn = threading.RLock()
        self._writer: _storage.WriterLock | None = None

    def shards(self, timeout: float | None = None) -> list[Shard]:
        """The state to answer for, once no write is unfinished."""
        with self.turn:
            if len(self.handles) != len(self.manifest.shards):
                raise ShardError("the sharded index has been closed")
            if self.manifest.pending:
                self._finish(timeout) if self._writer else self.refresh(timeout)
            return self.manifest.shards

    def ask(self, method: str, *arguments: Any, timeout: float | None = None) -> list[Any]:
        """Each shard's answer to a call of `Holder` that reads."""
        with self.turn:
            pairs = zip(self.handles, self.shards(timeout), strict=True)
            calls = [getattr(actor, method).remote(shard, *arguments) for actor, shard in pairs]
        return gather(calls, timeout)

    def refresh(self, timeout: float | None = None) -> None:
        """Takes in another writer's work, and finishes what one that has died left undone."""
        deadline = time.monotonic() + (_PATIENCE_SECONDS if timeout is None else timeout)
        with self.turn:
            while not self._writer and not self._catch_up(timeout):
                if time.monotonic() > deadline:
                    raise ShardError(f"{self.path} is being written without a pause")
                time.sleep(0.05)

    def _catch_up(self, timeout: float | None) -> bool:
        """Brings the actors to the state on disk, unless a writer gets in the way."""
        if self._reread().pending:
            try:
                with self.writing(timeout):
                    pass
            except LockedError:
                return False
            finally:
                self._stop_writing()
        try:
            self.ask("info", timeout=timeout)
        except ShardError:
            if _manifest.read(self.path) == self.manifest:
                raise
            return False
        return True

    def __getstate__(self) -> dict[str, Any]:
        """A copy in another process shares the actors, and is not the writer."""
        return {"path": self.path, "manifest": self.manifest, "handles": self.handles}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, turn=threading.RLock(), _writer=None)

    def _reread(self) -> Manifest:
        now = _manifest.read(self.path)
        if [it.folder for it in now.shards] != [it.folder for it in self.manifest.shards]:
            raise ShardError(f"{self.path} has been built again, so open it again")
        self.manifest = now
        return now

    @contextmanager
    def writing(self, timeout: float | None) -> Iterator[None]:
        """Keeps all other calls out. The first use locks out other writers, until `close`."""
        with self.turn:
            if not self._writer and self.handles:
                _storage.check_write(self.path)
                lock = _storage.WriterLock(self.path)
                self._reread()
                self._writer = lock
            self.shards(timeout)
            if self.manifest.next_id is None:
                # Version 1 never changed, so its default ids are all from 0 up, or none.
                count = sum(shard.items for shard in self.manifest.shards)
                ends = {"0", str(count - 1)}
                has_ends = ends == set().union(*self.ask("present", list(ends), timeout=timeout))
                self.manifest = self.manifest._replace(next_id=count if has_ends else 0)
            yield

    def write(self, write: Write, timeout: float | None, next_id: int | None = None) -> None:
        """Decides a write and carries it out, within `writing`."""
        decided = Manifest(self.manifest.shards, next_id or self.manifest.next_id, write)
        try:
            _manifest.write(self.path, decided)
        finally:
            # What is on disk counts, however far that got.
            self._reread()
        self._finish(timeout)

    def _finish(self, timeout: float | None) -> None:
        shards, next_id, pending = self.manifest
        calls = [
            actor.carry_out.remote(shard, pending, shard is shards[-1])
            for actor, shard in zip(self.handles, shards, strict=True)
        ]
        try:
            done = Manifest(gather(calls, timeout), next_id)
        except ShardError as error:
            raise ShardError(f"{error}; the next call will finish the write") from error.__cause__
        _manifest.write(self.path, done)
        self.manifest = done
        for staged in self.path.glob(f"shard-*{STAGED}"):
            shutil.rmtree(staged, ignore_errors=True)

    def _stop_writing(self) -> None:
        if self._writer:
            calls = [actor.stop_writing.remote() for actor in self.handles]
            with suppress(ShardError):
                gather(calls, _PATIENCE_SECONDS)
            self._writer.release()
            self._writer = None

    def close(self) -> None:
        with self.turn:
            self._stop_writing()
            while self.handles:
                ray.kill(self.handles.pop())
