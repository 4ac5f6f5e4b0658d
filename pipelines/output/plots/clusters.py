"""The forest plot without pairs: the clusters' means by arm, within their strata."""

from collections import defaultdict

import numpy as np
from matplotlib.figure import Figure

from paircal.models.trial.assignment import ARMS
from paircal.pipelines.output.plots.style import MARKS, PALE, Canvas, canvas, finish, label
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.tables import ClusterMean
from paircal.pipelines.results.variable_labels import labelled

_MOST_STRATA = 15


def draw_clusters(content: Content, ax: Canvas) -> Figure:
    """A line for each arm of each stratum, with a mark for each cluster and a bar at their mean.

    Many strata are drawn as one, with each cluster measured from its stratum's average.
    """
    design, names = content.design, content.analyses_with_pairs
    together = design.pairs > _MOST_STRATA
    strata = (
        [""] if together else list(dict.fromkeys(e.stratum for e in content.tables[ClusterMean]))
    )
    lines = {(s, arm): 2.4 * at + a for at, s in enumerate(strata) for a, arm in enumerate(ARMS)}
    ax = canvas(ax, 1.3 + (0.5 if len(strata) < 3 else 0.28) * 2.4 * len(strata))
    for at, analysis in enumerate(names):
        entries = [each for each in content.tables[ClusterMean] if each.analysis == analysis]
        means = np.array([each.mean for each in entries])
        if together:
            means -= _stratum_averages(entries)
        heights = np.array([lines["" if together else e.stratum, e.arm] for e in entries])
        heights += 0.4 * (at - (len(names) - 1) / 2)
        marks, size = MARKS[analysis], float(np.clip(40 / len(entries) ** 0.5, 1.8, 5))
        ax.plot(means, heights, linestyle="", markersize=size, alpha=0.75, label=analysis, **marks)
        for height in np.unique(heights):
            ax.vlines(means[heights == height].mean(), height - 0.2, height + 0.2, color="black")
    ax.plot(
        [], [], "|", color="black", markersize=9, markeredgewidth=1.5, label="clusters' average"
    )
    for at in range(0, len(strata), 2) if len(strata) > 1 else ():
        ax.axhspan(2.4 * at - 0.7, 2.4 * at + 1.7, color=PALE, alpha=0.45, linewidth=0, zorder=0)
    named = len(strata) > 1
    ticks = [f"stratum {label(stratum, 18)}: {arm}" if named else arm for stratum, arm in lines]
    ax.set_yticks(list(lines.values()), ticks, size=9)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.set_ylim(max(lines.values()) + 0.7, -0.7)
    title = f"Each cluster's {design.measure}: {label(labelled(design, str(design.outcome)), 30)}"
    ax.set_xlabel(f"{title},\nless the average of its stratum" if together else title)
    return finish(ax, len(names) + 1)


def _stratum_averages(entries: list[ClusterMean]) -> list[float]:
    """For each cluster, the midpoint of its stratum's two arms."""
    grouped = defaultdict(list)
    for each in entries:
        grouped[each.stratum, each.arm].append(each.mean)
    means = {place: np.mean(values) for place, values in grouped.items()}
    return [float(sum(means[each.stratum, arm] for arm in ARMS) / 2) for each in entries]
