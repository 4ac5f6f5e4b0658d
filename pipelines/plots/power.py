"""The power curve."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from paircal.models.errors import InputError
from paircal.pipelines.planning.result import PlanningResult
from paircal.pipelines.plots.style import MARKS, canvas, finish
from paircal.pipelines.results.numbers import percent


def plot_power(
    result: PlanningResult, ax: Axes | None = None, *, detectable: bool = False
) -> Figure:
    """Power by number of pairs, crude against calibrated.

    Parameters
    ----------
    result : PlanningResult
        From `power`.
    ax : matplotlib.axes.Axes, optional
    detectable : bool, default False
        Plot the smallest detectable effect, as is done anyway when no effect was given.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(result, PlanningResult) or "detectable" not in result.table:
        raise InputError("plot_power needs the result of paircal.power.")
    inputs, ax = result.inputs, canvas(ax, 3.6)
    column = "detectable" if detectable or inputs["effect"] is None else "power"
    for analysis, rows in result.table.groupby("analysis", sort=False):
        line = "--" if analysis == "crude" else "-"
        ax.plot(
            rows["pairs"],
            rows[column],
            linestyle=line,
            markersize=5,
            label=analysis,
            **MARKS[analysis],
        )
    what = inputs["scale"].replace("-", " ")
    if column == "power":
        ax.axhline(inputs["power"], color="black", linewidth=0.7, linestyle=":")
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        ax.set(ylim=(0, 1.03), ylabel=f"Power for a {what} of {inputs['effect']:g}")
    else:
        ax.set_ylabel(f"Smallest {what} with {percent(inputs['power'])} power")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_xlabel("Pairs")
    return finish(ax, 2)
