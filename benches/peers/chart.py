"""Draws each row's lead over its fastest peer."""

from matplotlib import pyplot, ticker


def draw(rows: list[tuple[str, float, float]], path: str) -> None:
    """Each row is a title, its lead and its goal."""
    titles, leads, goals = zip(*reversed(rows), strict=True)
    pyplot.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "nomiss"})
    figure, axes = pyplot.subplots(figsize=(8, 1 + 0.3 * len(rows)), layout="constrained")
    colours = ["#1f6f5c" if lead >= goal else "#c98a2b" for _, lead, goal in reversed(rows)]
    axes.barh(titles, [lead - 1 for lead in leads], left=1, color=colours)
    axes.scatter(goals, titles, marker="|", s=200, color="black", label="goal", zorder=3)
    for place, lead in enumerate(leads):
        axes.text(0.93 * min(1, lead), place, f"{lead:.1f}×", va="center", ha="right")
    axes.set_xscale("log")
    axes.set_xlim(0.55 * min(1, *leads), 1.5 * max(*leads, *goals))
    axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}×"))
    axes.set_xlabel("times faster than the fastest exact peer")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower right", frameon=False)
    figure.savefig(path, metadata={"Date": None})
