"""The power curve."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from paircal.pipelines.output.plots.style import MARKS, Canvas, canvas, finish
from paircal.pipelines.results.numbers import percent


def draw_power(table: Any, inputs: Mapping[str, Any], ax: Canvas, *, detectable: bool) -> Figure:
    """Power by number of pairs, from a power calculation's table and inputs."""
    ax = canvas(ax, 3.6)
    column = "detectable" if detectable or inputs["effect"] is None else "power"
    for analysis, rows in table.groupby("analysis", sort=False):
        line = {"crude": "--", "adjusted": "-."}.get(analysis, "-")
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
    return finish(ax, 3)
