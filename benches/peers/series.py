"""Compares ways to compress series at equal bytes, with both sides of each pair compressed.

Arguments: the nomiss binary, and optionally a file for the plot.
"""

import io
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import ucr
from datasets import Array

COEFFICIENTS = (4, 8, 16, 32)
NEAREST, CLUSTERS, STARTS = 10, 8, 10
MEASURES = ("width of the bounds", "10 nearest found", "agreement with k-means")


@dataclass(frozen=True)
class Compressed:
    """Bounds for each pair, which are equal where there is only an estimate, and a k-means."""

    lower: Array
    upper: Array
    cluster: Callable[[Array], Array]


def size(coefficients: int) -> int:
    """In bytes: the dropped energy, and a position and a complex value for each."""
    return 4 + 10 * coefficients


def squared_distances(left: Array, right: Array) -> Array:
    energies = (left**2).sum(axis=1)[:, None] + (right**2).sum(axis=1)
    return np.asarray(np.maximum(energies - 2 * left @ right.T, 0))


def lloyd(points: Array, starts: Array) -> Array:
    centres, labels = points[starts], np.full(len(points), -1)
    for _ in range(100):
        before, labels = labels, squared_distances(points, centres).argmin(axis=1)
        if (before == labels).all():
            break
        for label in np.unique(labels):
            centres[label] = points[labels == label].mean(axis=0)
    return labels


def adjusted_rand_index(one: Array, other: Array) -> float:
    def pairs(labels: Array) -> float:
        counts = np.bincount(labels)
        return float((counts * (counts - 1)).sum())

    by_chance = pairs(one) * pairs(other) / (len(one) * (len(one) - 1))
    most = (pairs(one) + pairs(other)) / 2
    return (pairs(one * CLUSTERS + other) - by_chance) / (most - by_chance)


def spectrum(series: Array) -> Array:
    """Half of it, weighted so that it keeps distances."""
    half = np.fft.rfft(series, norm="ortho")
    half[:, 1 : (series.shape[1] + 1) // 2] *= np.sqrt(2)
    return half


def with_rest(series: Array, kept: Array) -> Compressed:
    """The same axes for every item, and the norm of the rest."""
    rest = np.sqrt(np.maximum((series**2).sum(axis=1) - (kept**2).sum(axis=1), 0))
    known = squared_distances(kept, kept)
    lower, upper = (np.sqrt(known + (rest[:, None] + sign * rest) ** 2) for sign in (-1, 1))
    return Compressed(lower, upper, partial(lloyd, kept))


def first_coefficients(series: Array, count: int) -> Compressed:
    # The mean is 0, so it takes no room.
    return with_rest(series, spectrum(series).view(np.float64)[:, 2 : 1 + size(count) // 4])


def pca(series: Array, count: int) -> Compressed:
    centred = series - series.mean(axis=0)
    axes = np.linalg.svd(centred, full_matrices=False)[2]
    return with_rest(centred, centred @ axes[: size(count) // 4 - 1].T)


def best_coefficients(series: Array, count: int) -> Compressed:
    """What `spectral` stores, bounded by Cauchy-Schwarz in the place of waterfilling."""
    whole = spectrum(series)
    is_kept = (-abs(whole)).argsort(axis=1).argsort(axis=1) < count
    kept, energy = whole * is_kept, (series**2).sum(axis=1)
    dropped = (abs(whole - kept) ** 2).sum(axis=1)
    alone = abs(kept) ** 2 @ ~is_kept.T
    by_parts = np.sqrt(alone * dropped) + np.sqrt(alone * dropped).T
    at_once = np.sqrt((alone + dropped[:, None]) * (alone + dropped[:, None]).T)
    unknown = np.minimum(by_parts + np.sqrt(np.outer(dropped, dropped)), at_once)
    middle = energy[:, None] + energy - 2 * (kept @ kept.conj().T).real
    lower, upper = (np.sqrt(np.maximum(middle + sign * 2 * unknown, 0)) for sign in (-1, 1))
    return Compressed(lower, upper, partial(lloyd, kept.view(np.float64)))


def random_projections(series: Array, count: int) -> Compressed:
    rows = size(count) // 4
    signs = np.random.default_rng(1).choice([-1, 1], (series.shape[1], rows))
    points = series @ signs / np.sqrt(rows)
    estimate = np.sqrt(squared_distances(points, points))
    return Compressed(estimate, estimate, partial(lloyd, points))


def ours(nomiss: str, folder: Path, signature: str, series: Array, count: int) -> Compressed:
    def table(*arguments: str, columns: tuple[int, ...]) -> Array:
        out = subprocess.run([nomiss, *arguments], check=True, capture_output=True).stdout
        return np.loadtxt(io.BytesIO(out), skiprows=1, usecols=columns, ndmin=2)

    source, index = folder / "series.npy", str(folder / "index")
    np.save(source, series)
    flags = ["--signature", signature, "--signature-bits", str(8 * size(count)), "--force"]
    subprocess.run([nomiss, "build", index, str(source), *flags], check=True, capture_output=True)
    mode, ends = ("estimate", (2, 2)) if signature == "sketch" else ("candidates", (2, 3))
    pairs = table("pairs", index, "--radius", "1e9", "--mode", mode, columns=(0, 1, *ends))
    a, b = pairs[:, :2].astype(int).T
    bounds = np.zeros((2, len(series), len(series)))
    bounds[:, a, b] = bounds[:, b, a] = pairs[:, 2:].T

    def cluster(starts: Array) -> Array:
        flags = [f"--start={row}" for row in starts]
        return table("cluster", index, f"-k{CLUSTERS}", *flags, columns=(1,))[:, 0].astype(int)

    return Compressed(bounds[0], bounds[1], cluster)


def measure(series: Array, compressed: Compressed) -> list[float]:
    def nearest(distances: Array) -> Array:
        ranks = np.where(others, distances, np.inf).argsort(axis=1).argsort(axis=1)
        return np.asarray(ranks < NEAREST)

    others = ~np.eye(len(series), dtype=bool)
    truth = np.sqrt(squared_distances(series, series))
    lower, upper, width = compressed.lower, compressed.upper, np.nan
    if (lower != upper).any():
        if ((lower > truth + 1e-5) | (upper < truth - 1e-5))[others].any():
            raise RuntimeError("a distance is outside its bounds")
        width = (upper - lower)[others].mean() / truth[others].mean()
    found = (nearest(truth) & nearest(lower + upper)).sum(axis=1).mean() / NEAREST
    random = np.random.default_rng(1)
    starts = [random.choice(len(series), CLUSTERS, replace=False) for _ in range(STARTS)]
    agreement = [adjusted_rand_index(lloyd(series, at), compressed.cluster(at)) for at in starts]
    return [width, found, float(np.mean(agreement))]


def plot(results: dict[str, Array], path: str) -> None:
    import matplotlib.pyplot as plt

    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "nomiss", "font.size": 9})
    figure, grid = plt.subplots(3, len(ucr.SETS), figsize=(11, 6.5), sharex=True, sharey="row")
    sizes = [size(count) for count in COEFFICIENTS]
    for (row, column), axes in np.ndenumerate(grid):
        for method, values in results.items():
            width = 2.5 if method == "spectral" else 1.2
            axes.plot(sizes, values[column, :, row], label=method, linewidth=width)
        axes.set(xscale="log", yscale="log" if row == 0 else "linear")
        axes.set_xticks(sizes, map(str, sizes))
        axes.minorticks_off()
        axes.set_title(list(ucr.SETS)[column] if row == 0 else "")
        axes.set_ylabel(MEASURES[row] if column == 0 else "")
        axes.set_xlabel("bytes an item" if row == 2 else "")
    figure.legend(*grid[1, 0].get_legend_handles_labels(), loc="lower center", ncols=len(results))
    figure.tight_layout(rect=(0, 0.05, 1, 1))
    figure.savefig(path, metadata={"Date": None} if path.endswith(".svg") else None)


def main(nomiss: str, path: str | None = None) -> None:
    with tempfile.TemporaryDirectory() as temporary:
        methods: dict[str, Callable[[Array, int], Compressed]] = {
            "spectral": partial(ours, nomiss, Path(temporary), "spectral"),
            "best coefficients": best_coefficients,
            "first coefficients": first_coefficients,
            "PCA": pca,
            "random projections": random_projections,
            "sketch": partial(ours, nomiss, Path(temporary), "sketch"),
        }
        sets = [ucr.load(name) for name in ucr.SETS]
        results = {
            name: np.array([[measure(it, method(it, k)) for k in COEFFICIENTS] for it in sets])
            for name, method in methods.items()
        }
    for place, count in enumerate(COEFFICIENTS):
        print(f"\n| {size(count)} bytes | {' | '.join(ucr.SETS)} |\n|---|" + "--:|" * len(sets))
        for name, values in results.items():
            cells = (" / ".join(f"{value:.2f}" for value in three) for three in values[:, place])
            print(f"| {name} | {' | '.join(cells).replace('nan', '–')} |")
    gain = 1 - results["spectral"][..., 0] / results["best coefficients"][..., 0]
    print(f"\nWaterfilling narrows the bounds by {gain.min():.0%} to {gain.max():.0%}.")
    if path:
        plot(results, path)


if __name__ == "__main__":
    main(*sys.argv[1:])
