import nomiss.sklearn
import numpy as np
import pytest
from nomiss.sklearn import KNeighborsTransformer, RadiusNeighborsTransformer
from sklearn import neighbors
from sklearn.cluster import DBSCAN
from sklearn.datasets import make_blobs
from sklearn.manifold import TSNE
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks


@parametrize_with_checks([getattr(nomiss.sklearn, name)() for name in nomiss.sklearn.__all__])
def test_estimator(estimator, check):
    check(estimator)


@pytest.mark.parametrize("mode", ["distance", "connectivity"])
@pytest.mark.parametrize(
    ("metric", "radius"),
    [("euclidean", 5.5), ("cosine", 0.7), ("hamming", 9 / 22), ("jaccard", 0.55)],
)
def test_graphs_are_those_of_scikit_learn(metric, radius, mode, random):
    rows = random.normal(size=(90, 22))
    rows = rows > 0 if metric in ("hamming", "jaccard") else rows

    def graphs(ours, **options):
        pair = ours, getattr(neighbors, ours.__name__)
        return [
            it(mode=mode, metric=metric, **options).fit(rows[:70]).transform(rows[70:])
            for it in pair
        ]

    ours, theirs = graphs(RadiusNeighborsTransformer, radius=radius)
    assert ours.nnz == theirs.nnz > 0
    np.testing.assert_allclose(ours.toarray(), theirs.toarray())
    ours, theirs = graphs(KNeighborsTransformer, n_neighbors=4)
    np.testing.assert_allclose(ours.data, theirs.data)
    if rows.dtype != bool:
        np.testing.assert_array_equal(ours.indices, theirs.indices)


def test_dbscan_runs_on_it():
    rows, _ = make_blobs(300, random_state=1)
    pipeline = make_pipeline(
        RadiusNeighborsTransformer(radius=0.8), DBSCAN(0.8, metric="precomputed")
    )
    np.testing.assert_array_equal(pipeline.fit_predict(rows), DBSCAN(0.8).fit_predict(rows))


def test_t_sne_runs_on_it(random):
    graph = KNeighborsTransformer(n_neighbors=20)
    embedding = TSNE(perplexity=5, metric="precomputed", init="random", max_iter=250)
    assert make_pipeline(graph, embedding).fit_transform(random.normal(size=(40, 5))).shape == (
        40,
        2,
    )


def outcome(call):
    try:
        return call()
    except (TypeError, ValueError) as error:
        return TypeError if isinstance(error, TypeError) else ValueError


def assert_alike(own, expected):
    if isinstance(expected, type):
        assert own is expected
    elif isinstance(expected, tuple) or expected.dtype == object:
        for parts in zip(own, expected, strict=True):
            assert_alike(*parts)
    else:
        assert (type(own), own.shape, own.dtype) == (type(expected), expected.shape, expected.dtype)
        own, expected = (it.toarray() if hasattr(it, "toarray") else it for it in (own, expected))
        np.testing.assert_allclose(own, expected, 1e-4, 1e-5)


def draw_call(random, dtype):
    queries = random.normal(size=(7, 4 if random.random() < 0.9 else 3)).astype(dtype)
    X, k = random.choice(np.array([None, queries], object)), int(random.choice([0, 1, 4, 50, 51]))
    radius, flag = random.choice([0.3, 1.5]), bool(random.integers(2))
    mode = random.choice(["connectivity", "distance"])
    calls = [
        lambda it: it.kneighbors(X, k, flag),
        lambda it: it.kneighbors_graph(X, k, mode),
        lambda it: it.radius_neighbors(X, radius, sort_results=flag),
        lambda it: it.radius_neighbors(X, radius, False),
        lambda it: it.radius_neighbors_graph(X, radius, mode),
    ]
    return calls[random.integers(len(calls))]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("metric", ["minkowski", "cosine"])
def test_random_calls_do_what_they_do_in_scikit_learn(metric, dtype, random):
    rows = random.normal(size=(50, 4)).astype(dtype)
    options = {"metric": metric, "algorithm": "brute", "n_jobs": 1}
    ours, theirs = (it.NearestNeighbors(**options).fit(rows) for it in (nomiss.sklearn, neighbors))
    for _ in range(60):
        call = draw_call(random, dtype)
        assert_alike(outcome(lambda: call(ours)), outcome(lambda: call(theirs)))  # noqa: B023

    labels = random.integers(3, size=50)
    for name in ("KNeighborsClassifier", "KNeighborsRegressor", "RadiusNeighborsRegressor"):
        for weights in ("uniform", "distance"):
            own = {"radius": 9} if name.startswith("Radius") else {}
            pair = (
                getattr(it, name)(weights=weights, **own, **options)
                for it in (nomiss.sklearn, neighbors)
            )
            assert_alike(*(it.fit(rows[:40], labels[:40]).predict(rows[40:]) for it in pair))


def test_a_row_of_zeros_is_at_a_cosine_distance_of_one():
    rows = np.array([[1.0, 0], [0, 0], [0, 3], [-1, 0.1], [0, 0], [2, 0.5]])
    ours, theirs = (
        it.NearestNeighbors(metric="cosine").fit(rows) for it in (nomiss.sklearn, neighbors)
    )
    for X in (rows.copy(), None):
        assert_alike(ours.kneighbors(X, 4)[0], theirs.kneighbors(X, 4)[0])
        for radius in (0.5, 1.0):
            assert_alike(ours.radius_neighbors(X, radius), theirs.radius_neighbors(X, radius))


def test_wider_queries_are_not_rounded_and_other_metrics_are_refused():
    rows = np.array([[0], [1]], np.float32)
    found = nomiss.sklearn.NearestNeighbors().fit(rows).kneighbors([[0.5 + 1e-12]], 1, False)
    assert found.tolist() == [[1]]
    with pytest.raises(ValueError, match="use sklearn.neighbors"):
        nomiss.sklearn.NearestNeighbors(p=1).fit(rows)


def test_a_transformer_that_the_first_release_pickled_still_works():
    fitted = {"_fit_X": np.array([[0.0], [3.0]]), "effective_metric_": "euclidean"}
    sizes = {"n_features_in_": 1, "n_samples_fit_": 2, "_n_features_out": 2}
    old = KNeighborsTransformer.__new__(KNeighborsTransformer)
    old.__setstate__(
        {"mode": "distance", "n_neighbors": 1, "metric": "euclidean", **fitted, **sizes}
    )
    assert old.transform([[1.0]]).toarray().tolist() == [[1, 2]]
