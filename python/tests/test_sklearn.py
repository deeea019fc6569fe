import numpy as np
import pytest
from nomiss.sklearn import KNeighborsTransformer, RadiusNeighborsTransformer
from sklearn import neighbors
from sklearn.cluster import DBSCAN
from sklearn.datasets import make_blobs
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks


@parametrize_with_checks([KNeighborsTransformer(), RadiusNeighborsTransformer()])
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
