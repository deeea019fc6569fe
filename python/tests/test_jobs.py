"""Whole jobs, in this process and through a server."""

import nomiss
import numpy as np
import pytest
from sklearn.neighbors import kneighbors_graph

IDS = ["a 1", 'b,"2', "c", "d"]
FIELDS = {"doc": ["x", "x", "y", "y"], "year": [2, 3, 1, 1]}


@pytest.fixture(params=["index", "client"])
def chain(request, tmp_path, serve):
    index = nomiss.build([[0.0], [1.0], [2.0], [9.0]], tmp_path / "chain", ids=IDS, fields=FIELDS)
    if request.param == "index":
        return index
    index.close()
    return nomiss.Client(serve(), "chain", key="secret")


def ids_of(hits):
    return [own.ids.tolist() for own in hits]


def test_dedup_lists_and_deletes(chain):
    found = chain.dedup(1)
    assert list(found) == [(IDS[1], IDS[0], 1.0)] and found.kept.tolist() == ["a 1", "c", "d"]
    assert len(chain.dedup(1, where={"doc": "y"})) == 0
    with pytest.raises(nomiss.InputError, match="max:FIELD"):
        chain.dedup(1, keep="best")
    applied = chain.dedup(1, keep="max:year", apply=True)
    assert applied.ids.tolist() == ["a 1", "c"]
    assert (chain.info()["items"], chain.info()["snapshot"]) == (2, applied.snapshot)


def test_a_graph_and_a_search_by_id(chain):
    graph = chain.graph(1, with_fields=True)
    assert graph.nodes.tolist() == IDS and graph.indices.tolist() == [1, 0, 1, 2]
    assert graph.fields[3] == {"doc": "y", "year": 1}
    assert chain.graph(radius=1, mode="candidates").upper is not None
    assert ids_of(chain.search(ids=["d", "a 1"], k=2, group_by="doc")) == [["c", IDS[1]], IDS[1:3]]
    with pytest.raises(nomiss.NotFoundError, match='"e"'):
        chain.search(ids="e", k=1)
    with pytest.raises(nomiss.InputError, match="one of queries and ids"):
        chain.search(k=1)


def test_each_query_has_its_filter_and_a_filter_deletes(chain):
    many = {"$id": {"$in": ["d", *range(20_000)]}}
    hits = chain.search(np.zeros((3, 1), np.float32), 1, where=[{"doc": "y"}, None, many])
    assert ids_of(hits) == [["c"], ["a 1"], ["d"]]
    with pytest.raises(nomiss.InputError, match="1 queries and 0 filters"):
        chain.search([[0.0]], 1, where=[])
    with pytest.warns(UserWarning, match="yaer"):
        assert chain.delete(where={"$or": [{"yaer": 1}, {"year": {"gt": 1}}]}).deleted == 2
    with pytest.raises(nomiss.InputError, match="every item"):
        chain.delete(where={})


def test_recall_lists_what_was_missed(chain):
    found = chain.recall([[0.0], [9.0]], [["a 1", "c", -1], ["c", "d"]], 2)
    assert found == (2, 2, 0.75, 0.5, [(0, IDS[1], 1.0)], [])


def test_only_the_key_that_writes_applies_a_dedup(tmp_path, serve, monkeypatch):
    nomiss.build([[0.0], [0.0]], tmp_path / "twins").close()
    monkeypatch.setenv("NOMISS_READ_KEY", "reader")
    client = nomiss.Client(serve(), "twins", key="reader")
    with pytest.raises(nomiss.ServerError, match="only reads"):
        client.dedup(0, apply=True)
    assert len(client.dedup(0)) == 1


def test_a_sparse_graph_is_that_of_scikit_learn(random):
    points = random.normal(size=(60, 3))
    graph = nomiss.build(points, ids=[f"p{row}" for row in range(60)]).graph(4)
    expected = kneighbors_graph(points, 5, mode="distance", include_self=True)
    found = graph.to_sparse(include_self=True)
    assert found.indices.tolist() == expected.indices.tolist()
    assert np.allclose(found.data, expected.data)
    assert (graph.to_sparse(connectivity=True) != kneighbors_graph(points, 4)).nnz == 0


@pytest.mark.parametrize("name", ["truth.ivecs", "truth.ibin"])
def test_ground_truth_is_saved_and_read_back(random, tmp_path, name):
    points = random.normal(size=(50, 3))
    index = nomiss.build(points)
    hits = index.search(points[:5], 4)
    hits.save_truth(tmp_path / name, 6)
    assert index.recall(points[:5], tmp_path / name, 8).recall == 0.5
    assert index.recall(points[:5], hits.to_array(5).astype(np.uint64), 5).recall == 0.8
    assert index.recall(points[:5], hits, 4).misses == []
