"""The power curve."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from paircal.models.trial.scales import SCALES
from paircal.pipelines.output.plots.style import MARKS, Canvas, canvas, finish
from paircal.pipelines.results.numbers import percent


def draw_power(table: Any, inputs: Mapping[str, Any], ax: Canvas, *, detectable: bool) -> Figure:
    """From a power calculation's rows and inputs."""
    ax = canvas(ax, 3.6)
    column = "detectable" if detectable or table["power"].isna().all() else "power"
    across, title = ("pairs", "Pairs") if "pairs" in table else ("clusters", "Clusters in all")
    designs = table["pairs" if "pairs" in table else "strata"]
    lines = table["analysis"]
    if inputs["solve"] == "cluster-size":
        across, title = "cluster_size", "Person-time" if "person_time" in inputs else "Cluster size"
        if designs.nunique() > 1:
            lines = lines + ", " + designs.astype(str) + (" pairs" if "pairs" in table else "")
    for name, rows in table.groupby(lines, sort=False):
        analysis = rows["analysis"].iloc[0]
        line = {"crude": "--", "adjusted": "-."}.get(analysis, "-")
        ax.plot(
            rows[across],
            rows[column].astype(float),
            linestyle=line,
            markersize=5,
            label=analysis if analysis not in ax.get_legend_handles_labels()[1] else None,
            **MARKS[analysis],
        )
        if name != analysis and analysis == table["analysis"].iloc[0]:
            end = rows[across].iloc[-1], rows[column].iloc[-1] or 0
            text = name.removeprefix(f"{analysis}, ")
            ax.annotate(text, end, (0, -12), textcoords="offset points", ha="right", fontsize=8)
    what = inputs["scale"].replace("-", " ")
    if column == "power":
        ax.axhline(inputs["power"], color="black", linewidth=0.7, linestyle=":")
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        if inputs["margin"] is None:
            aim = f"for {SCALES[inputs['scale']].comparison} of {inputs['effect']:g}"
        else:
            aim = f"for non-inferiority, margin {inputs['margin']:g}"
        ax.set(ylim=(0, 1.03), ylabel=f"Power {aim}")
    else:
        ax.set_ylabel(f"Smallest {what} with {percent(inputs['power'])} power")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_xlabel(title)
    return finish(ax, 3)
