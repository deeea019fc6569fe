"""Draws each row's speed-up over its fastest peer."""

from matplotlib import pyplot, ticker


def draw(speedups: dict[str, float], path: str) -> None:
    """Draws one bar for each title."""
    titles, ratios = zip(*reversed(speedups.items()), strict=True)
    pyplot.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "nomiss"})
    figure, axes = pyplot.subplots(figsize=(8, 1 + 0.3 * len(titles)), layout="constrained")
    colours = ["#1f6f5c" if ratio >= 1 else "#c98a2b" for ratio in ratios]
    axes.barh(titles, [ratio - 1 for ratio in ratios], left=1, color=colours)
    for place, ratio in enumerate(ratios):
        label = f"{ratio:.1f}×" if ratio >= 1 else f"{ratio:.2f}×"
        axes.text(0.93 * min(1, ratio), place, label, va="center", ha="right")
    axes.set_xscale("log")
    axes.set_xlim(0.55 * min(1, *ratios), 1.5 * max(ratios))
    axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}×"))
    axes.set_xlabel("times faster than the fastest exact peer")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, metadata={"Date": None})
