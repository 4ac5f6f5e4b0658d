"""What the plots share: a canvas, marks that survive greyscale, and labels that stay text."""

import textwrap
from typing import Any, cast

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from paircal.models.support.errors import InputError
from paircal.models.trial.scales import DIFFERENCE, Scale
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.phrases import contrast_words, scale_name
from paircal.pipelines.results.variable_labels import labelled
from paircal.pipelines.wording import listed, printable

Canvas = Axes | Figure | None
WIDTH = 6.2
BLUE, GREY, PALE = "#00508f", "#8a8a8a", "#d5e2ee"
# Shape and fill tell the analyses apart, so colour is never needed.
_MAIN: dict[str, Any] = {"color": BLUE, "marker": "s", "markerfacecolor": BLUE}
MARKS: dict[str, dict[str, Any]] = {
    "crude": {"color": GREY, "marker": "o", "markerfacecolor": "white"},
    "calibrated": _MAIN,
    "pooled": _MAIN,
    "adjusted": {"color": "#a84400", "marker": "D", "markerfacecolor": "#a84400"},
    "shrunken": {"color": "#007a5a", "marker": "^", "markerfacecolor": "#007a5a"},
}


def canvas(ax: Canvas, height: float) -> Axes:
    """The axis to draw on: the user's, one filling an empty figure, or one in a pyplot figure."""
    if isinstance(ax, Axes):
        return ax
    if not isinstance(ax, Figure | None):
        raise InputError(f"ax must be one Matplotlib axis, not {type(ax).__name__}.")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure()
    ax.set_size_inches(WIDTH, height)
    ax.set_layout_engine("constrained")
    axis = ax.add_subplot()
    axis.spines[["top", "right"]].set_visible(False)
    return axis


def finish(ax: Axes, columns: int = 0) -> Figure:
    """Put a legend of so many columns above the axis, and return the figure."""
    if columns:
        ax.legend(
            loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, frameon=False, columnspacing=1
        )
    return cast(Figure, ax.figure)


def label(text: str, width: int = 26, lines: int = 1) -> str:
    """A user's text, never read as mathematics. If too long it loses its middle."""
    text, most = printable(text), width * lines - 6 * (lines - 1)
    while True:
        short = text if len(text) <= most else f"{text[: most // 2]}…{text[-(most // 2 - 1) :]}"
        if len(wrapped := textwrap.wrap(short, width)) <= lines:
            return "\n".join(wrapped).replace("$", r"\$")
        most -= 2


def effect_label(content: Content, scale: str = DIFFERENCE.name) -> str:
    """The title of an axis of effects."""
    design, what = content.design, "Difference"
    if design.outcome:
        what = f"{scale_name(design, scale).capitalize()}: "
        what += label(labelled(design, design.outcome), max(44 - len(what), 16))
    return f"{what}\n({contrast_words(content.estimand, scale)})"


def zero_line(ax: Axes, at: float = 0.0) -> None:
    """Mark no effect."""
    ax.axvline(at, color="black", linewidth=0.7, zorder=0)


def log_axis(ax: Axes, which: str = "x") -> None:
    """Make an axis of ratios logarithmic, with 1 in view and plain numbers on it."""
    across, axis = which == "x", ax.xaxis if which == "x" else ax.yaxis
    ax.set(**{f"{which}scale": "log"})
    ax.update_datalim([(1, 1)], updatex=across, updatey=not across)
    ax.autoscale_view(scalex=across, scaley=not across)
    low, high = axis.get_view_interval()
    if high > 1000 * low:
        axis.set_major_locator(LogLocator())
    elif high > 15 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    elif high > 3 * low:
        axis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
    else:
        axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 2.5, 5, 10], min_n_ticks=4))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def working_label(content: Content, scale: Scale) -> str:
    """The title of an axis of effects on a working scale, where a ratio is its logarithm."""
    title = effect_label(content, scale.name)
    return f"Log of the {title[0].lower()}{title[1:]}" if scale.is_ratio else title


def choose(name: str | None, among: list[str], what: str) -> str:
    """`name` if it is there, and by default the last."""
    if not among or name not in (None, *among):
        wanted = what if name is None else f"{what} '{name}'"
        raise InputError(f"This result has no {wanted}. It has: {listed(among, 30) or 'none'}.")
    return name or among[-1]


def series_name(analysis: str) -> str:
    """For a legend. `pool` names its one analysis "pooled", which a pair's own value is not."""
    return "observed" if analysis == "pooled" else analysis
