import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import faiss
import nomiss.faiss
import numpy as np
import pytest


def same(ours, theirs):
    for own, other in zip(ours, theirs, strict=True):
        assert own.dtype == other.dtype
        np.testing.assert_array_equal(own, other)


# Whole numbers, so that FAISS does not round, and many hits lie exactly on the threshold.
@pytest.mark.parametrize(
    ("name", "d", "thresholds"),
    [
        ("IndexFlatL2", 8, (0, 50, 1e30)),
        ("IndexFlatIP", 8, (-1, 60)),
        ("IndexBinaryFlat", 64, (0, 1, 14)),
    ],
)
def test_it_agrees_with_faiss(name, d, thresholds, random):
    rows = random.integers(7, size=(400, 8)).astype(np.uint8 if d == 64 else np.float32)
    ours, theirs = getattr(nomiss.faiss, name)(d), getattr(faiss, name)(d)
    queries = rows[:30]
    same(ours.search(queries, 2), theirs.search(queries, 2))
    for part in (rows[:3], rows[3:]):
        ours.add(part)
        theirs.add(part)
        (scores, ids), expected = ours.search(queries, 5), theirs.search(queries, 5)
        same([scores, ids == -1], [expected[0], expected[1] == -1])
        # FAISS's order among ties is its heap's.
        untied = np.diff(theirs.search(queries, 6)[0].astype(float), prepend=np.nan) != 0
        untied = untied[:, :-1] & untied[:, 1:]
        same([ids[untied]], [expected[1][untied]])
        for threshold in thresholds:
            same(ours.range_search(queries, threshold), theirs.range_search(queries, threshold))

    gone = np.array([0, 7, 999])
    assert ours.remove_ids(gone) == theirs.remove_ids(faiss.IDSelectorBatch(gone))
    assert ours.remove_ids(faiss.IDSelectorRange(1, 3)) == theirs.remove_ids(np.array([1, 2])) == 2
    ours = pickle.loads(pickle.dumps(ours))
    same(
        [ours.reconstruct(7), ours.reconstruct_n(0, 9)],
        [theirs.reconstruct(7), theirs.reconstruct_n(0, 9)],
    )
    for part in ("d", "ntotal", "code_size", "is_trained", "metric_type"):
        assert getattr(ours, part) == getattr(theirs, part)


def test_cosines_of_real_numbers_agree(random):
    rows = random.normal(size=(500, 32)).astype(np.float32)
    rows[9] = 0
    answers = []
    for module in (nomiss.faiss, faiss):
        own, index = rows.copy(), module.IndexFlatIP(32)
        module.normalize_L2(own)
        index.add(own)
        answers.append(index.search(own[:9], 10))
    np.testing.assert_allclose(answers[0][0], answers[1][0], atol=1e-6)
    np.testing.assert_array_equal(answers[0][1], answers[1][1])


def outcome(call):
    """What a call returns, or the built-in kinds of its error."""
    try:
        return call()
    except Exception as error:
        kinds = AssertionError, RuntimeError, TypeError, ValueError
        return {kind for kind in kinds if isinstance(error, kind)}


def draw_selector(random, depth=2):
    """A function that makes the same selector from either module."""
    ids, (low, high) = random.integers(-2, 90, 20), sorted(random.integers(-2, 90, 2).tolist())
    bitmap = random.integers(256, size=7, dtype=np.uint8)
    plain = [
        lambda m: m.IDSelectorBatch(ids),
        lambda m: m.IDSelectorBatch(5, m.swig_ptr(ids)),
        lambda m: m.IDSelectorRange(low, high),
        lambda m: m.IDSelectorBitmap(bitmap),
        lambda m: m.IDSelectorAll(),
    ]
    if depth == 0 or random.random() < 0.5:
        return plain[random.integers(len(plain))]
    one, other = draw_selector(random, depth - 1), draw_selector(random, depth - 1)
    name = random.choice(["IDSelectorNot", "IDSelectorAnd", "IDSelectorOr", "IDSelectorXOr"])
    return lambda m: getattr(m, name)(one(m), *([] if name == "IDSelectorNot" else [other(m)]))


class Side:
    """An index of one module, and the calls that take more than a method."""

    def __init__(self, module, description, metric):
        self.module, self.is_binary = module, "BFlat" in description
        self.make = lambda: (
            module.index_binary_factory(64, description)
            if self.is_binary
            else module.index_factory(8, description, metric)
        )
        self.index = self.make()

    def file_call(self, name, argument):
        return getattr(self.module, name + "_binary" * self.is_binary)(argument)

    def search(self, queries, k, selector):
        """FAISS's order among ties is its heap's, so those ids are left out."""
        params = selector and self.module.SearchParameters(sel=selector(self.module))
        scores, ids = self.index.search(queries, k, params=params)
        steps = np.diff(
            self.index.search(queries, k + 1, params=params)[0].astype(float), prepend=np.nan
        )
        return scores, ids == -1, ids[(steps[:, :-1] != 0) & (steps[:, 1:] != 0)]

    def merge(self, rows, ids):
        other = self.make()
        other.add(rows) if ids is None else other.add_with_ids(rows, ids)
        self.index.merge_from(other, 0 if ids is None else 7)
        return other.ntotal


def draw_call(random, side):
    count, columns = random.choice([0, 1, 3, 40]), 8 if random.random() < 0.95 else 4
    rows = random.integers(9, size=(count, columns)).astype(np.uint8 if side.is_binary else float)
    ids, has_ids = random.integers(90, size=count), hasattr(side.index, "id_map")
    k, key, limit = (int(random.integers(end)) for end in (9, 60, 140))
    selector = draw_selector(random)
    some = selector if random.random() < 0.5 else None

    def within(it):
        params = some and it.module.SearchParameters(sel=some(it.module))
        return it.index.range_search(rows, limit // 8 if it.is_binary else limit, params=params)

    calls = [
        lambda it: it.index.add(rows),
        lambda it: it.index.add_with_ids(rows, ids),
        lambda it: it.search(rows, k, some),
        # Without queries, FAISS's ids have the wrong dtype.
        within if count else lambda it: it.index.d,
        lambda it: it.index.reconstruct(key),
        lambda it: it.index.remove_ids(it.module.IDSelectorBatch(ids[:9])),
        lambda it: it.index.remove_ids(selector(it.module)) if k == 0 else it.index.ntotal,
        lambda it: it.file_call("serialize_index", it.index),
    ]
    if not side.is_binary:
        calls.append(lambda it: it.merge(rows, ids if has_ids else None))
        calls.append(lambda it: setattr(it, "index", it.module.clone_index(it.index)))
    if not side.is_binary and not has_ids:
        calls.append(lambda it: it.index.reconstruct_n(key, k))
        calls.append(lambda it: it.index.reconstruct_batch(ids[:3]))
    return calls[random.integers(len(calls))]


@pytest.mark.parametrize("metric", [faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT])
@pytest.mark.parametrize("id_map", ["", "IDMap,", "IDMap2,"])
@pytest.mark.parametrize("flat", ["Flat", "BFlat"])
def test_random_calls_do_what_they_do_in_faiss(flat, id_map, metric):
    random = np.random.default_rng([metric, len(id_map)])
    ours, theirs = (Side(module, id_map + flat, metric) for module in (nomiss.faiss, faiss))
    for step in range(300):
        call = draw_call(random, theirs)
        own, expected = outcome(lambda: call(ours)), outcome(lambda: call(theirs))  # noqa: B023
        if isinstance(expected, set):
            assert isinstance(own, set) and expected <= own, step
        elif isinstance(expected, tuple | np.ndarray):
            same(*((it if isinstance(it, tuple) else [it]) for it in (own, expected)))
        else:
            assert own == expected, step
        if step % 100 == 50:
            saved = [it.file_call("serialize_index", it.index) for it in (theirs, ours)]
            for side, data in zip((ours, theirs), saved, strict=True):
                side.index = side.file_call("deserialize_index", data)
                side.make = partial(emptied, side, data)
    assert theirs.index.ntotal > 0


def emptied(side, data):
    """FAISS merges only indexes of one class, and reading a file changes that."""
    index = side.file_call("deserialize_index", data)
    index.reset()
    return index


def test_the_functions_agree(random):
    rows = (1000 + random.normal(size=(30, 8))).astype(np.float32)
    exact = np.square(rows[:5, None].astype(float) - rows).sum(axis=2)
    np.testing.assert_allclose(nomiss.faiss.pairwise_distances(rows[:5], rows), exact, 1e-6)
    rows, bits = random.permutation(240).reshape(30, 8), np.tril(np.ones((16, 16), bool))

    def calls(m):
        index = m.IndexIDMap2(m.IndexFlatIP(8))
        index.add_with_ids(rows, np.arange(30) * 3)
        packed = np.packbits(bits, axis=1)
        return (
            *m.knn(rows[:3], rows, 40),
            *m.knn(rows[:3], rows, 2, m.METRIC_INNER_PRODUCT),
            *m.knn_hamming(packed[:1], packed, 3),
            m.pairwise_distances(rows[:3], rows, m.METRIC_INNER_PRODUCT),
            *index.search_and_reconstruct(rows[:2], 31),
            m.vector_to_array(index.id_map),
            m.rev_swig_ptr(m.downcast_index(index.index).get_xb(), 16).copy(),
        )

    same(calls(nomiss.faiss), calls(faiss))


@pytest.mark.parametrize("description", ["Flat", "IDMap,Flat", "BFlat", "IDMap2,BFlat"])
def test_a_file_of_faiss_is_read_and_is_built_from(description, random, tmp_path):
    side, path = Side(faiss, description, faiss.METRIC_INNER_PRODUCT), str(tmp_path / "saved")
    rows, ids = random.integers(2, size=(1500, 8), dtype=np.uint8), np.arange(1500)
    side.index.add_with_ids(rows, ids := ids * 3 - 5) if "," in description else side.index.add(
        rows
    )
    suffix = "_binary" * side.is_binary
    getattr(faiss, f"write_index{suffix}")(side.index, path)
    ours = getattr(nomiss.faiss, f"read_index{suffix}")(path)
    getattr(nomiss.faiss, f"write_index{suffix}")(pickle.loads(pickle.dumps(ours)), path + "2")
    whole = (tmp_path / "saved").read_bytes()
    assert (tmp_path / "saved2").read_bytes() == whole

    built = nomiss.build(path)
    assert built.info()["metric"] == ("hamming" if side.is_binary else "dot")
    assert [item.id for item in built.items()] == list(map(str, ids))
    np.testing.assert_array_equal([item.value for item in built.items()], rows)
    for size in (40, len(whole) // 2, len(whole) - 1):
        (tmp_path / "saved").write_bytes(whole[:size])
        with pytest.raises(nomiss.InputError, match="truncated"):
            nomiss.build(path)
        with pytest.raises(RuntimeError, match="truncated"):
            getattr(nomiss.faiss, f"read_index{suffix}")(path)


def test_what_is_not_exact_is_refused_with_advice(tmp_path):
    faiss.write_index(faiss.IndexHNSWFlat(4, 8), path := str(tmp_path / "graph"))
    for call in (
        lambda: nomiss.faiss.IndexHNSWFlat(4, 32),
        lambda: nomiss.faiss.index_factory(4, "IVF100,Flat"),
        lambda: nomiss.faiss.read_index(path),
    ):
        with pytest.raises(RuntimeError, match="use IndexFlatL2"):
            call()
    with pytest.raises(nomiss.InputError, match="not flat"):
        nomiss.build(path)
    assert not isinstance(nomiss.faiss.IndexFlatL2(4), nomiss.faiss.IndexIVF)
    assert not hasattr(nomiss.faiss, "StandardGpuResources")


def test_a_row_that_would_change_is_refused_and_loses_no_other():
    bits, vectors = nomiss.faiss.IndexBinaryFlat(8), nomiss.faiss.IndexFlatL2(1)
    bits.add([[255]])
    for wrong in ([[256]], [[0.5]], [[-1]], [[True]]):
        with pytest.raises(TypeError, match="packbits"):
            bits.add(wrong)
    vectors.add([[1]])
    for count in (1, 5000):
        with pytest.raises(nomiss.InputError):
            vectors.add(np.append(np.ones(count), np.nan)[:, None])
    vectors.add([[2]])
    assert (bits.ntotal, vectors.reconstruct_n().tolist()) == (1, [[1], [2]])


def test_the_threads_can_be_limited(monkeypatch, random):
    monkeypatch.setattr(nomiss.faiss._threads, "limit", 0)
    rows = random.normal(size=(3000, 8))
    expected = nomiss.faiss.knn(rows[:500], rows, 3)
    nomiss.faiss.omp_set_num_threads(1)
    assert nomiss.faiss.omp_get_max_threads() == 1
    same(nomiss.faiss.knn(rows[:500], rows, 3), expected)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_store_of_langchain_runs_unchanged(monkeypatch, tmp_path):
    from langchain_community.vectorstores import FAISS
    from langchain_core.embeddings import DeterministicFakeEmbedding

    monkeypatch.setitem(sys.modules, "faiss", nomiss.faiss)
    embed = DeterministicFakeEmbedding(size=16)
    store = FAISS.from_texts(["a", "b"], embed, [{"n": 1}, {"n": 2}], ["A", "B"], normalize_L2=True)
    store.add_texts(["c"], [{"n": 2}], ["C"])
    store.merge_from(FAISS.from_texts(["d"], embed, ids=["D"], normalize_L2=True))
    store.delete(["A"])
    store.save_local(tmp_path)
    trusted = {"allow_dangerous_deserialization": True, "normalize_L2": True}
    copies = (
        FAISS.load_local(tmp_path, embed, **trusted),
        FAISS.deserialize_from_bytes(store.serialize_to_bytes(), embed, **trusted),
    )
    for it in (store, *copies):
        assert isinstance(it.index, nomiss.faiss.IndexFlatL2)
        assert [it.similarity_search(text, 1)[0].id for text in "bcd"] == ["B", "C", "D"]
        assert {doc.id for doc in it.similarity_search("d", 9, filter={"n": 2})} == {"B", "C"}
        assert len(it.max_marginal_relevance_search("b", 2)) == 2


def test_rows_keep_their_ids_under_threads_and_interrupts(monkeypatch):
    index = nomiss.faiss.IndexIDMap2(nomiss.faiss.IndexFlatL2(1))

    def add(first):
        for id in range(first, first + 300):
            index.add_with_ids([[id]], [id])
            index.index.search([[0]], 1)

    with ThreadPoolExecutor() as pool:
        list(pool.map(add, (0, 300, 600)))
    engine = index.index._rows._index

    def interrupted(*arguments, real=engine.delete):
        real(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(engine, "delete", interrupted)
    with pytest.raises(KeyboardInterrupt):
        index.remove_ids(id for id in range(100))
    assert index.search(np.arange(100, 900)[:, None], 1)[1].ravel().tolist() == [*range(100, 900)]
    index.metric_type = faiss.METRIC_INNER_PRODUCT
    assert nomiss.faiss.clone_index(index).search([[1]], 1)[1] == 899
