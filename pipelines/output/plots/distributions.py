"""The plot of a permutation test's distribution."""

import numpy as np
from matplotlib.figure import Figure

from paircal.models.trial.scales import DIFFERENCE, SCALES
from paircal.pipelines.output.plots.style import (
    BLUE,
    GREY,
    PALE,
    Canvas,
    canvas,
    finish,
    working_label,
)
from paircal.pipelines.output.sections.presenters import presenter
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.exhibits import FlippedMeans


def draw_permutation(content: Content, flips: FlippedMeans, ax: Canvas) -> Figure:
    """The statistic under each sign flip or reassignment, with the observed one."""
    edges, counts = flips.edges, [flips.as_extreme, flips.less_extreme]
    ax = canvas(ax, 2.9)
    names = ["as extreme", "less extreme"]
    ax.hist(
        [edges[:-1], edges[:-1]],
        edges.tolist(),
        weights=counts,
        stacked=True,
        color=[BLUE, PALE],
        edgecolor=GREY,
        linewidth=0.4,
        label=names,
    )
    which = flips.analysis + (", not adjusted" if content.design.adjusted_for else "")
    ax.axvline(flips.observed, color="black", linestyle="--", label=f"observed, {which}")
    scale = SCALES[content.estimand.scale] if flips.logarithmic else DIFFERENCE
    ax.set_xlabel(presenter(content).permuted.format(working_label(content, scale)))
    counted = presenter(content).permutations
    ax.set_ylabel(f"{np.sum(counts):,.0f} {'random ' if flips.sampled else ''}{counted}")
    return finish(ax, 3)
