"""Plots of estimates with their intervals: the forest plot and the sensitivity sweep."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from paircal.models.errors import InputError
from paircal.models.estimate import critical_value
from paircal.pipelines.plots.style import (
    MARKS,
    analyses,
    canvas,
    effect_label,
    finish,
    label,
    zero_line,
)
from paircal.pipelines.results.display import extremes
from paircal.pipelines.results.result import Result
from paircal.pipelines.results.tables import Row
from paircal.pipelines.sensitivity.run import prior_sweep

_MOST_LABELLED = 30
_ROW_INCHES = 0.24


def _draw(
    ax: Axes, rows: list[Row], heights: Any, analysis: str, size: float = 5, **line: Any
) -> None:
    estimate, lower, upper = (
        np.array([row[field] for row in rows], dtype=float)
        for field in ("estimate", "lower", "upper")
    )
    marks = MARKS[analysis]
    ax.hlines(heights, lower, upper, **{"color": marks["color"], "linewidth": 1.4} | line)
    ax.plot(estimate, heights, linestyle="", markersize=size, markeredgewidth=size / 5, **marks)


def _label_rows(ax: Axes, labels: dict[float, str], bold: list[str]) -> None:
    ax.set_yticks(list(labels), list(labels.values()))
    ax.tick_params(axis="y", length=0)
    for tick in ax.get_yticklabels():
        tick.set_fontweight("bold" if tick.get_text() in bold else "normal")
    ax.spines["left"].set_visible(False)


def plot_forest(result: Result, ax: Axes | None = None, *, pairs: bool = True) -> Figure:
    """Each pair's difference, crude beside calibrated, above the pooled rows that have intervals.

    Past 30 pairs, the pairs are sorted by their difference and not labelled.

    Parameters
    ----------
    result : Result
    ax : matplotlib.axes.Axes, optional
    pairs : bool, default True
        False shows only the pooled rows, on the primary result's scale, which may be a ratio.

    Returns
    -------
    matplotlib.figure.Figure
    """
    names, content = analyses(result), result._content
    scale = "difference" if pairs else content["primary"]["scale"]
    pooled = [
        row
        for row in content["estimates"]
        if row["scale"] == scale and None not in (row["lower"], row["upper"])
    ]
    if not pairs and not pooled:
        raise InputError("No pooled row has an interval to plot.")
    methods = list(dict.fromkeys(row["method"] for row in pooled))
    count = content["design"]["pairs"] * pairs
    block = count if count <= _MOST_LABELLED else 16
    ax = canvas(ax, 1.3 + _ROW_INCHES * (block + len(methods) + 1))
    offsets = dict(zip(names, [0.0] if len(names) == 1 else [-0.19, 0.19], strict=True))
    labels = _draw_pairs(ax, result, offsets, block) if pairs else {}
    first = block + 0.7 * pairs
    for name in names:
        rows = [row for row in pooled if row["analysis"] == name]
        heights = [first + methods.index(row["method"]) + offsets[name] for row in rows]
        _draw(ax, rows, heights, name, 5 if block == count else 2.5)
        ax.plot([], [], markersize=5, label=name, **MARKS[name])
    if pairs and methods:
        ax.axhline(first - 0.85, color="black", linewidth=0.5, linestyle=":")
    _label_rows(ax, labels | {first + at: name for at, name in enumerate(methods)}, ["mean"])
    ax.set_ylim(first + len(methods) - 0.3, -0.8)
    if scale != "difference":
        _log_axis(ax)
    zero_line(ax, scale != "difference")
    ax.set_xlabel(effect_label(result, scale))
    return finish(ax, 2 * (len(names) > 1))


def _log_axis(ax: Axes) -> None:
    ax.set_xscale("log")
    ax.update_datalim([(1, 0)], updatey=False)
    ax.autoscale_view(scaley=False)
    low, high = ax.get_xlim()
    decades = LogLocator(subs=(1,) if high > 300 * low else (1, 2, 5))
    ax.xaxis.set_major_locator(decades if high > 6 * low else MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())


def _draw_pairs(
    ax: Axes, result: Result, offsets: dict[str, float], block: int
) -> dict[float, str]:
    main = result.differences[list(offsets)[-1]]
    count, z = len(main.pairs), critical_value(result._content["estimand"]["level"])
    labelled = count == block
    place = np.arange(count) if labelled else np.argsort(np.argsort(main.values))
    for name, offset in offsets.items():
        part = result.differences[name]
        rows = [
            {"estimate": value, "lower": value - half, "upper": value + half}
            for value, half in zip(part.values, z * np.sqrt(part.variances), strict=True)
        ]
        heights = (place + offset) * (block - 1) / (count - 1)
        if labelled:
            _draw(ax, rows, heights, name)
        else:
            size = float(np.clip(250 / count, 1.6, 3.5))
            _draw(ax, rows, heights, name, size, linewidth=size / 4, alpha=0.45)
    if labelled:
        return {float(at): f"pair {label(pair)}" for at, pair in enumerate(main.pairs)}
    return {block / 2: f"{count:,} pairs,\nin order of\ndifference"}


def plot_sensitivity(result: Result, ax: Axes | None = None) -> Figure:
    """The effect and its interval under each prior on τ, and under every other variation.

    For a result that is not from `sensitivity`, the default priors are tried by quadrature. Of
    more than 12 pairs left out, the three that move the effect most each way are shown.

    Parameters
    ----------
    result : Result
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    analysis, content = analyses(result)[-1], prior_sweep(result)
    groups = {"Prior on τ": content["sensitivity"]}
    for title, kinds in {
        "Other models": ("effect_prior", "second_level"),
        "Covariates": ("without_covariate",),
        "Pairs": ("without_pair",),
    }.items():
        groups[title] = extremes([row for row in content["variations"] if row["kind"] in kinds])
    lines: list[tuple[str, Row | None]] = []
    for title, rows in groups.items():
        lines += [(title, None)] * bool(rows)
        lines += [(label(row.get("prior") or row["label"], 34), row) for row in rows]
    ax = canvas(ax, 1 + 0.2 * len(lines))
    drawn = {at: row for at, (_, row) in enumerate(lines) if row}
    _draw(ax, list(drawn.values()), list(drawn), analysis, 4)
    _label_rows(ax, {float(at): text for at, (text, _) in enumerate(lines)}, list(groups))
    ax.set_ylim(len(lines) - 0.3, -0.7)
    zero_line(ax)
    if threshold := content["conclusion"]["threshold"]:
        ax.axvline(threshold, color="black", linewidth=0.8, linestyle="--", label="threshold")
    ax.set_xlabel(effect_label(result))
    return finish(ax, int(bool(threshold)))
