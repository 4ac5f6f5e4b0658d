"""Plots that check the design: covariate balance and dependence."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from paircal.models.errors import InputError
from paircal.pipelines.plots.style import (
    BLUE,
    MARKS,
    PALE,
    analyses,
    canvas,
    effect_label,
    finish,
    label,
    zero_line,
)
from paircal.pipelines.results.balance import Imbalance, imbalances
from paircal.pipelines.results.headline import difference_words
from paircal.pipelines.results.result import Result

_MOST_COVARIATES = 30


def plot_balance(result: Result, ax: Axes | None = None) -> Figure:
    """Each covariate's imbalance within each pair (the paper's Table 3).

    A number's is its difference over the pooled sd. A category's is its log odds ratio times
    √3/π, which puts it on the same scale. Each row's most imbalanced pair is named. Of more
    than 30 rows, the most imbalanced are shown.

    Parameters
    ----------
    result : Result
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    pairs = result.differences[analyses(result)[0]].pairs
    every = [row for row in imbalances(result._content) if np.isfinite(row.values).any()]
    if not every:
        raise InputError("This result has no covariates whose balance can be plotted.")
    largest = sorted(every, key=lambda row: -np.nanmean(np.abs(_in_sds(row))))[:_MOST_COVARIATES]
    rows = [row for row in every if row in largest]
    ax = canvas(ax, 1.3 + 0.38 * len(rows))
    spread = np.linspace(-0.28, 0.28, len(pairs))
    size = float(np.clip(30 / len(pairs) ** 0.5, 1.8, 5))
    for at, row in enumerate(rows):
        values = _in_sds(row)
        ax.axhspan(at - 0.42, at + 0.42, color=PALE, alpha=0.45, linewidth=0, zorder=0)
        ax.plot(
            values, at + spread, "o", color=BLUE, markersize=size, markeredgewidth=0, alpha=0.75
        )
        worst = int(np.nanargmax(np.abs(values)))
        side = 1 if values[worst] >= 0 else -1
        ax.annotate(
            label(pairs[worst], 7),
            (values[worst], at + spread[worst]),
            xytext=(5 * side, 0),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            va="center",
            size=8,
        )
    ax.margins(x=0.08 + 0.025 * min(max(map(len, pairs)), 7))
    ax.set_yticks(range(len(rows)), [label(row.name, 26, 2) for row in rows], size=9)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    zero_line(ax)
    direction = difference_words(result._content)
    ax.set_xlabel(f"Imbalance within each pair, in sds\n({direction})")
    if len(rows) < len(every):
        ax.set_title(f"The {len(rows)} most imbalanced of {len(every)}", size=10)
    return finish(ax)


def _in_sds(row: Imbalance) -> np.ndarray:
    return row.values if row.numeric else np.log(row.values) * np.sqrt(3) / np.pi


def plot_dependence(result: Result, ax: Axes | None = None) -> Figure:
    """Each pair's standard error against its difference (the paper's Figure 3).

    A trend means that rows which weigh pairs by their precision are biased.

    Parameters
    ----------
    result : Result
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    names = analyses(result)
    ax = canvas(ax, 3.6)
    for name, check in zip(names, result._content["dependence"], strict=True):
        values, se = result.differences[name].values, result.differences[name].variances ** 0.5
        legend = name if check["r_squared"] is None else f"{name}, R² {check['r_squared']:.2f}"
        size = float(np.clip(45 / len(se) ** 0.5, 2.5, 6))
        ax.plot(values, se, linestyle="", markersize=size, label=legend, alpha=0.8, **MARKS[name])
        if check["r_squared"] is not None:
            ends = np.array([values.min(), values.max()])
            line = np.polynomial.Polynomial.fit(values, se, 1)(ends)
            ax.plot(ends, line, "--" if name == "crude" else "-", color=MARKS[name]["color"])
    ax.set_xlabel(effect_label(result))
    ax.set_ylabel("The pair's standard error")
    return finish(ax, len(names))
