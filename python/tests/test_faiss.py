import pickle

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
