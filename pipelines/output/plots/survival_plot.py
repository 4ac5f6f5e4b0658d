"""The arms' Kaplan–Meier curves, with their numbers at risk."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from paircal.models.support.errors import InputError
from paircal.models.trial.assignment import ARMS
from paircal.pipelines.output.plots.style import BLUE, GREY, Canvas, canvas, finish, label
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.numbers import ABSENT
from paircal.pipelines.results.tables import SurvivalPoint, marked_points
from paircal.pipelines.results.variable_labels import labelled

_LINES = {"control": (GREY, "--"), "intervention": (BLUE, "-")}
# In points below the axis: the heading of the numbers at risk, and the step to each arm's line.
_TABLE_TOP, _LINE_HEIGHT = 46, 13


def draw_survival(content: Content, ax: Canvas) -> Figure:
    """The share who have had the event or, for a restricted mean, the share still free of it."""
    design, points = content.design, content.tables[SurvivalPoint]
    if not points:
        raise InputError("This result has no times to an event. They need follow_up and horizon.")
    ax = canvas(ax, 4.2)
    for line, arm in enumerate(ARMS, start=1):
        own = [each for each in points if each.arm == arm]
        known = [(each.time, each.survival) for each in own if each.survival is not None]
        time, survival = np.array([(0, 1), *known]).T
        shares, (colour, style) = survival if design.restricted_mean else 1 - survival, _LINES[arm]
        name = label(design.arm_labels.get(arm, arm), 24)
        ax.step(time, shares, style, where="post", color=colour, label=name)
        marked = marked_points(own)
        _write_below(ax, name, line)
        for each in marked:
            _write_below(
                ax, ABSENT if each.at_risk is None else f"{each.at_risk:,}", line, each.time
            )
    _write_below(ax, "At risk", 0)
    ax.set_xticks([each.time for each in marked], [f"{each.time:.4g}" for each in marked])
    ax.margins(x=0.01)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    what = "Free of" if design.restricted_mean else "Cumulative risk of"
    ax.set_ylabel(label(f"{what} {labelled(design, str(design.outcome))}", 32, 2))
    ax.set_xlabel(f"Time ({label(labelled(design, str(design.follow_up)), 50)})")
    return finish(ax, len(ARMS))


def _write_below(ax: Axes, text: str, line: int, time: float | None = None) -> None:
    """A cell of the table under the axis: at a time, or else in the left margin."""
    ax.annotate(
        text,
        (time or 0, 0),
        (-28 if time is None else 0, -_TABLE_TOP - _LINE_HEIGHT * line),
        xycoords=("data", "axes fraction"),
        textcoords="offset points",
        ha="right" if time is None else "center",
        size=9,
        weight="normal" if line else "bold",
        annotation_clip=False,
    )
