import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import nomiss
import nomiss.ray
import numpy as np
import pytest
import ray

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
