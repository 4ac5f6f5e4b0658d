"""The primary effect as one arm's missing outcomes are shifted."""

import numpy as np
from matplotlib.figure import Figure

from paircal.models.support.errors import InputError
from paircal.models.trial.scales import SCALES
from paircal.pipelines.output.plots.style import BLUE, GREY, Canvas, canvas, effect_label, finish
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.numbers import percent
from paircal.pipelines.results.tables import MissingShift, MissingTipping

_LINES = {"control": (GREY, "--", "o"), "intervention": (BLUE, "-", "s")}


def draw_missing(content: Content, ax: Canvas) -> Figure:
    """Each arm's curve with its interval, and a mark where the interval ends at no effect."""
    if not content.tables[MissingShift]:
        raise InputError(
            "This result has no tipping point. It needs missing outcomes in the clusters analysed, "
            "and paircal.sensitivity."
        )
    ax, scale = canvas(ax, 3.8), content.mean.scale
    no_effect = SCALES[scale].no_effect
    for tipping in content.tables[MissingTipping]:
        colour, line, marker = _LINES[tipping.arm]
        own = [each for each in content.tables[MissingShift] if each.arm == tipping.arm]
        if not own:
            continue
        points = [(each.shift, each.estimate, each.lower, each.upper) for each in own]
        shift, estimate, lower, upper = np.array(points, dtype=float).T
        ax.fill_between(shift, lower, upper, color=colour, alpha=0.18, linewidth=0)
        ax.plot(shift, estimate, line, color=colour, label=f"{tipping.arm} shifted")
        if (
            tipping.shift is not None
            and tipping.possible
            and shift[0] <= tipping.shift <= shift[-1]
        ):
            ax.plot(
                tipping.shift, no_effect, marker, color=colour, markeredgecolor="black", zorder=3
            )
    ax.axhline(no_effect, color="black", linewidth=0.7)
    ax.axvline(0, color="black", linewidth=0.5, linestyle=":")
    ax.set_xlabel(
        f"Shift in the {content.design.measure} of the missing outcomes\n"
        f"(bands: {percent(content.estimand.level)} intervals; marks: tipping points)"
    )
    ax.set_ylabel(effect_label(content, scale), size=9)
    return finish(ax, 2)
