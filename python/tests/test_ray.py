import json
import os
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from operator import methodcaller

import nomiss
import nomiss.ray
import numpy as np
import pytest
import ray
from nomiss.ray import _shard
from nomiss.ray._manifest import Write

pytestmark = pytest.mark.usefixtures("cluster")


def same(ours, theirs, parts=("offsets", "ids", "distances", "fields")):
    assert len(ours.distances) > 0
    for part in parts:
        np.testing.assert_array_equal(getattr(ours, part), getattr(theirs, part))


def agree(sharded, single, queries, radius):
    for where in (None, {"odd": True}):
        for options in ({"k": 9}, {"k": 10**6}, {"radius": radius}, {"k": 3, "radius": radius}):
            options |= {"where": where, "with_fields": True}
            same(sharded.search(queries, **options), single.search(queries, **options))
        pairs = sharded.pairs(radius, where=where), single.pairs(radius, where=where)
        same(*pairs, ("a", "b", "distances"))


@pytest.mark.parametrize("are_bits", [False, True])
def test_shards_of_an_array_answer_as_one_index_with_its_ties(are_bits, random, tmp_path):
    items = random.random((500, 11)) < 0.5 if are_bits else random.integers(3, size=(500, 5))
    fields = {"odd": np.arange(500) % 2 == 1}
    with nomiss.ray.build(items, tmp_path, shards=3, fields=fields) as sharded:
        agree(sharded, nomiss.build(items, fields=fields), items[:20], 1)
        nodes = [
            actor.__ray_call__.remote(lambda _: ray.get_runtime_context().get_node_id())
            for actor in sharded.actors
        ]
        assert len(set(ray.get(nodes))) == 2
        with pytest.raises(nomiss.InputError, match="needs k"):
            sharded.search(items[:1])


def test_shards_of_a_dataset_keep_its_order_ids_and_fields(random, tmp_path):
    items = random.integers(1, 4, size=(300, 4)).astype(np.float32)
    ids, fields = (
        [f"item {n}" for n in random.permutation(300)],
        [{"odd": n % 2 == 1} for n in range(300)],
    )
    rows = [
        {"id": id, "embedding": item, **own}
        for id, item, own in zip(ids, items, fields, strict=True)
    ]
    dataset = ray.data.from_items(rows, override_num_blocks=7).map_batches(lambda batch: batch)
    with nomiss.ray.build(dataset, tmp_path, shards=2, metric="cosine") as sharded:
        agree(
            sharded, nomiss.build(items, ids=ids, fields=fields, metric="cosine"), items[:9], 0.01
        )


def test_an_export_and_texts_keep_their_kind(command, random, tmp_path):
    items, fields = random.random((40, 13)) < 0.5, [{"odd": True}, {"odd": 0}] * 20
    single = nomiss.build(items, tmp_path / "one", fields=fields)
    subprocess.check_call([command, "export", tmp_path / "one", tmp_path / "a.parquet"])
    dataset = ray.data.read_parquet(str(tmp_path / "a.parquet"))
    with pytest.raises(nomiss.InputError, match="bits or blobs"):
        nomiss.ray.build(dataset, tmp_path / "bits")
    with nomiss.ray.build(dataset, tmp_path / "bits", 2, metric="hamming", length=13) as sharded:
        agree(sharded, single, items[:5], 4)
    with nomiss.ray.build(["acca", "ac0a", "acca", "aaaa"], tmp_path / "hex", shards=2) as sharded:
        assert sharded.search(["acca"], radius=0).ids.tolist() == ["0", "2"]


def test_a_shard_killed_in_a_query_is_restarted_and_a_lost_one_fails_it(random, tmp_path):
    items = random.integers(256, size=(5000, 32), dtype=np.uint8)
    queries = items[::500]
    expected = nomiss.build(items, metric="hamming").search(queries, k=2)
    with nomiss.ray.build(items, tmp_path, shards=2, metric="hamming") as sharded:
        victim, started = sharded.actors[1], tmp_path / "started"

        def stall_search(holder):
            holder._index.search = lambda *_, **__: (started.touch(), time.sleep(100))

        ray.get(victim.__ray_call__.remote(stall_search))
        with ThreadPoolExecutor() as pool:
            answer = pool.submit(sharded.search, queries, k=2)
            while not started.exists() and not answer.done():
                time.sleep(0.01)
            assert not answer.done()
            ray.kill(victim, no_restart=False)
            same(answer.result(), expected)

        shutil.rmtree(next(tmp_path.glob("shard-*-1")))
        ray.get(victim.__ray_call__.remote(stall_search))
        with pytest.raises(nomiss.ShardError):
            sharded.search(queries[:1], k=1, timeout=0.2)
        ray.kill(victim, no_restart=False)
        with pytest.raises(nomiss.ShardError, match="no index"):
            sharded.search(queries[:1], k=1)


def test_a_failed_build_leaves_the_old_index(tmp_path):
    nomiss.ray.build([[1.0], [2.0]], tmp_path, shards=1).close()
    before = sorted(tmp_path.iterdir())
    with pytest.raises(nomiss.ExistsError):
        nomiss.ray.build([[3.0]], tmp_path)
    with pytest.raises(nomiss.InputError, match="same id"):
        nomiss.ray.build([[3.0], [4.0]], tmp_path, ids=["a", "a"], force=True)
    with pytest.raises(nomiss.InputError, match="from row 1"):
        nomiss.ray.build([[3.0], [np.nan]], tmp_path, force=True)
    assert sorted(tmp_path.iterdir()) == before
    with nomiss.ray.open(tmp_path) as sharded:
        assert list(sharded.search([[2.0]], k=1)[0]) == [("1", 0)]
    nomiss.open(next(tmp_path.glob("shard-*"))).delete("1")
    with pytest.raises(nomiss.ShardError, match="changed"):
        nomiss.ray.open(tmp_path)


def check_candidates(sharded, single, queries, options):
    exact, found = (
        single.search(queries, **options),
        sharded.search(queries, mode="candidates", **options),
    )
    for hits, own in zip(exact, found, strict=True):
        bounds = dict(zip(own.ids, zip(own.distances, own.upper, strict=True), strict=True))
        assert all(bounds[id][0] <= distance <= bounds[id][1] for id, distance in hits)
        assert set(own.ids[own.yes]) <= set(hits.ids)
    return found


@pytest.mark.parametrize("are_bits", [False, True])
def test_writes_and_jobs_are_those_of_one_index(are_bits, random, tmp_path):
    def draw(count):
        items = (
            random.random((count, 11)) < 0.5 if are_bits else random.integers(4, size=(count, 4))
        )
        return items, {"odd": random.random(count) < 0.5, "score": random.integers(5, size=count)}

    (items, fields), queries = draw(200), draw(9)[0]
    single = nomiss.build(items, fields=fields)
    with nomiss.ray.build(items, tmp_path, shards=3, fields=fields) as sharded:
        for step in range(12):
            (items, fields), ids = draw(6), random.choice(240, 6, replace=False)
            write = [
                methodcaller("add", items, fields=fields),
                methodcaller("add", items, ids=ids, fields=fields),
                methodcaller("delete", range(70) if step == 6 else ids),
                methodcaller("delete", where={"score": step // 4, "odd": False}),
            ][step % 4]
            assert write(sharded)[:-1] == write(single)[:-1] and len(sharded) == len(single)
        with pytest.raises(nomiss.InputError, match="every item"):
            sharded.delete(where={"score": {"ne": "3"}})
        with pytest.raises(nomiss.InputError, match="two of the items"):
            sharded.add(items[:2], ids=["a", "a"])
        agree(sharded, single, queries, 1)
        for options in ({"k": 5}, {"radius": 1}):
            found = check_candidates(sharded, single, queries, options)
            assert len(sharded.search(queries, mode="estimate", **options).ids) > 0
            if are_bits:
                same(found, single.search(queries, mode="candidates", **options), ("ids", "yes"))
        options = {"where": {"odd": True}, "with_fields": True}
        same(
            sharded.graph(4, **options),
            single.graph(4, **options),
            ("nodes", "offsets", "ids", "fields"),
        )
        for keep, apply in (("first", False), ("last", False), ("max:score", True)):
            found = (it.dedup(1, keep=keep, apply=apply) for it in (sharded, single))
            same(*found, ("ids", "duplicate_of", "distances", "kept"))
        assert len(sharded) == len(single) and len(list(tmp_path.iterdir())) == 4


def test_a_shard_killed_in_a_write_or_a_join_loses_nothing(tmp_path):
    def held(index):
        return dict(index.search([[0.0]], k=9)[0])

    nomiss.ray.build([[1.0], [2.0]], tmp_path, shards=2).close()
    manifest = json.loads((tmp_path / "shards.json").read_text())
    first_release = {"version": 1, "items": 2, "shards": manifest["shards"]}
    (tmp_path / "shards.json").write_text(json.dumps(first_release))

    def die_once_after(name):
        def patch(holder):
            real = getattr(holder._index, name)
            setattr(
                holder._index,
                name,
                lambda *a, **k: (real(*a, **k), len(a[0]) == 0 or os._exit(1))[0],
            )

        return patch

    with nomiss.ray.open(tmp_path) as sharded:
        ray.get(sharded.actors[0].__ray_call__.remote(die_once_after("delete")))
        assert sharded.add([[5.0], [6.0]], ids=["0", "x"]).replaced == 1
        assert sharded.add([[7.0]]).ids == ["2"]
        ray.get(sharded.actors[1].__ray_call__.remote(die_once_after("search")))
        assert sharded.dedup(1).kept.tolist() == ["1", "0", "2"]
        with pytest.raises(nomiss.LockedError):
            nomiss.ray.build([[1.0]], tmp_path, force=True)

        ray.kill(sharded.actors[1])
        with pytest.raises(nomiss.ShardError):
            sharded.delete("x")
        # The shard dies for good between the checks and the write.
        with pytest.raises(nomiss.ShardError), sharded._actors.writing(None):
            sharded._actors.write(Write(ids=["1", "x"]), None)
        with pytest.raises(nomiss.ShardError, match="will finish the write"):
            held(sharded)
    with nomiss.ray.open(tmp_path) as sharded:
        assert held(sharded) == {"0": 5, "2": 7}


def test_a_task_killed_in_pairs_or_a_graph_is_run_again(random, tmp_path, monkeypatch):
    def dying_once(real, has_died):
        def task(*arguments):
            if not has_died.exists():
                has_died.touch()
                os._exit(1)
            return real(*arguments)

        return task

    items = random.integers(3, size=(100, 5))
    single = nomiss.build(items)
    with nomiss.ray.build(items, tmp_path / "index", shards=2) as sharded:
        monkeypatch.setattr(_shard, "pairs", dying_once(_shard.pairs, tmp_path / "pairs"))
        same(sharded.pairs(1), single.pairs(1), ("a", "b", "distances"))
        monkeypatch.setattr(_shard, "neighbours", dying_once(_shard.neighbours, tmp_path / "graph"))
        same(sharded.graph(3), single.graph(3), ("offsets", "ids", "distances"))
    assert (tmp_path / "pairs").exists() and (tmp_path / "graph").exists()


def test_work_ends_with_its_call_and_each_actor_has_its_own_gpu(random, tmp_path):
    items, outcome = (
        random.integers(256, size=(1_000_000, 32), dtype=np.uint8),
        tmp_path / "outcome",
    )

    def record(holder):
        def search(*arguments, real=holder._index.search, **options):
            outcome.write_text("started")
            try:
                return real(*arguments, **options)
            except nomiss.Error as error:
                outcome.write_text(str(error))
                raise

        holder._index.search = search
        return os.environ["NOMISS_ADAPTER"]

    options = {"metric": "hamming", "actor_options": {"num_gpus": 1, "num_cpus": 0}}
    with nomiss.ray.build(items, tmp_path / "shards", shards=2, **options) as sharded:
        assert sorted(ray.get([it.__ray_call__.remote(record) for it in sharded.actors])) == [
            "#0",
            "#1",
        ]
        with pytest.raises(nomiss.ShardError, match="within 2 seconds"):
            sharded.search(items, k=3, timeout=2)
        assert len(sharded.info()) == 2 and "cancelled" in outcome.read_text()

        outcome.unlink()
        task = ray.remote(lambda index, queries: index.search(queries, k=3)).remote(sharded, items)
        while not (outcome.exists() or ray.wait([task], timeout=0.05)[0]):
            pass
        ray.cancel(task)
        with pytest.raises(ray.exceptions.RayError):
            ray.get(task)
        assert len(sharded.info()) == 2 and "cancelled" in outcome.read_text()


def test_a_file_system_that_could_lose_data_is_refused(tmp_path, monkeypatch):
    mounts, root = tmp_path / "mounts", tmp_path / "a b"
    point = str(root).replace(" ", "\\040")
    monkeypatch.setattr(nomiss.ray._storage, "MOUNTS", mounts)
    mounts.write_text(f"disk / ext4 rw 0 0\ns3fs {point} fuse.s3fs rw 0 0\n")
    with pytest.raises(nomiss.StorageError, match="object store"):
        nomiss.ray.build([[1.0]], root / "shards")
    mounts.write_text(f"server:/data {point} nfs4 rw 0 0\ndisk / ext4 rw 0 0\n")
    with (
        nomiss.ray.build([[1.0]], root / "shards") as sharded,
        pytest.raises(nomiss.StorageError, match="on nfs4"),
    ):
        sharded.delete("0")
