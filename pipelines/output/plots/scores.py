"""The scores of a constrained randomization."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from paircal.pipelines.output.plots.style import BLUE, PALE, Canvas, canvas, finish


def draw_scores(facts: Mapping[str, Any], ax: Canvas) -> Figure:
    """A histogram of the allocations' scores, with the cut-off and the one that was drawn."""
    ax = canvas(ax, 3.4)
    edges, passing, failing = (facts["histogram"][key] for key in ("edges", "passing", "failing"))
    bars: dict[str, Any] = {"x": edges[:-1], "width": np.diff(edges), "align": "edge"}
    ax.bar(**bars, height=passing, color=BLUE, label="pass")
    ax.bar(**bars, height=failing, bottom=passing, color=PALE, label="fail")
    cutoff, score = facts["cutoff"], facts["score"]
    ax.axvline(cutoff, color="black", linestyle="--", linewidth=1, label=f"cut-off {cutoff:.3g}")
    ax.plot(score, 0, "^", color="black", mfc="white", clip_on=False, label=f"drawn {score:.3g}")
    which = "random allocations" if facts["sampled"] else "allocations"
    ax.set(xlabel="Score (lower is better balanced)", ylabel=f"Of {facts['scored']:,} {which}")
    ax.set_xlim(0, edges[-1])
    ax.set_ylim(0, 1.05 * np.add(passing, failing).max())
    return finish(ax, 4)
