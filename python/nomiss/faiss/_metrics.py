"""FAISS's numbers for metrics."""

from nomiss.faiss._errors import CallError

METRIC_INNER_PRODUCT, METRIC_L2, METRIC_L1, METRIC_Linf, METRIC_Lp = range(5)
METRIC_Canberra, METRIC_BrayCurtis, METRIC_JensenShannon, METRIC_Jaccard = range(20, 24)


def check(metric: int) -> int:
    if metric not in (METRIC_INNER_PRODUCT, METRIC_L2):
        raise CallError(
            f"nomiss has METRIC_L2 and METRIC_INNER_PRODUCT, and not the metric {metric}"
        )
    return int(metric)
