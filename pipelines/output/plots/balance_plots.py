"""Plots that check the design: covariate balance and dependence."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from paircal.models.support.errors import InputError
from paircal.pipelines.output.plots.style import (
    BLUE,
    MARKS,
    PALE,
    Canvas,
    canvas,
    finish,
    label,
    series_name,
    working_label,
    zero_line,
)
from paircal.pipelines.output.sections.balance_text import Imbalance, imbalances
from paircal.pipelines.output.sections.pair_values import shown_scale, shown_values
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.phrases import difference_words
from paircal.pipelines.results.tables import (
    Dependence,
    Pair,
)
from paircal.pipelines.results.variable_labels import category_label, labelled

_MOST_COVARIATES = 30
_POINTS: dict[str, Any] = {"linestyle": "", "markeredgewidth": 0, "alpha": 0.75}
_PARTICIPANTS: dict[str, Any] = _POINTS | {"marker": "o", "color": BLUE}
_CLUSTERS = _POINTS | MARKS["adjusted"]


def draw_balance(content: Content, ax: Canvas) -> Figure:
    """Each covariate's imbalance within each pair (the paper's Table 3)."""
    content.require_pairs()
    scheme, first = content.design.scheme, content.analyses[0]
    pairs = [entry.pair for entry in content.tables[Pair] if entry.analysis == first]
    every = [each for each in imbalances(content) if np.isfinite(each.values).any()]
    if not every:
        raise InputError("This result has no covariates whose balance can be plotted.")
    largest = sorted(every, key=lambda each: -np.nanmean(np.abs(_in_sds(each))))[:_MOST_COVARIATES]
    shown = [each for each in every if each in largest]
    ax = canvas(ax, 1.3 + 0.38 * len(shown))
    spread = np.linspace(-0.28, 0.28, len(pairs)) if len(pairs) > 1 else np.zeros(1)
    size = float(np.clip(30 / len(pairs) ** 0.5, 1.8, 5))
    for at, each in enumerate(shown):
        values = _in_sds(each)
        ax.axhspan(at - 0.42, at + 0.42, color=PALE, alpha=0.45, linewidth=0, zorder=0)
        marks = _CLUSTERS if each.of_clusters else _PARTICIPANTS
        ax.plot(values, at + spread, markersize=size, **marks)
        worst = int(np.nanargmax(np.abs(values)))
        side = 1 if values[worst] >= 0 else -1
        ax.annotate(
            label(pairs[worst], 7) if len(pairs) > 1 else "",
            (values[worst], at + spread[worst]),
            xytext=(5 * side, 0),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            va="center",
            size=8,
        )
    ax.margins(x=0.08 + 0.025 * min(max(map(len, pairs)), 7))
    ax.set_yticks(range(len(shown)), [_tick(content, each) for each in shown], size=9)
    ax.set_ylim(len(shown) - 0.5, -0.5)
    zero_line(ax)
    direction = difference_words(content.estimand)
    ax.set_xlabel(f"Imbalance within {scheme.each}, in sds\n({direction})")
    if len(shown) < len(every):
        ax.set_ylabel(f"The {len(shown)} most imbalanced of {len(every)}")
    if not any(each.of_clusters for each in shown):
        return finish(ax)
    if not all(each.of_clusters for each in shown):
        ax.plot([], [], label="participants' covariate", **_PARTICIPANTS)
    ax.plot([], [], label="cluster covariate", **_CLUSTERS)
    return finish(ax, 2)


def _tick(content: Content, each: Imbalance) -> str:
    """A line's name. If that is long, the category gets a line of its own so that it survives."""
    first = each.entries[0]
    if first.level is None or len(each.name) <= 26:
        return label(each.name, 26, 2)
    category = category_label(content.design, first.covariate, first.level)
    return f"{label(labelled(content.design, first.covariate))}:\n{label(category)}"


def _in_sds(each: Imbalance) -> np.ndarray:
    return each.values if each.numeric else np.log(each.values) * np.sqrt(3) / np.pi


def draw_dependence(content: Content, ax: Canvas) -> Figure:
    """Each pair's standard error against its difference (the paper's Figure 3)."""
    content.require_pairs()
    names = content.analyses_with_pairs
    scale = shown_scale(content)
    shown = [shown_values(content, name, scale) for name in names]
    if scale != content.two_level_scale:
        raise InputError("This result does not keep the unweighted log ratios that were checked.")
    if not any((each.variances > 0).any() for each in shown):
        raise InputError(
            f"This result's {content.design.scheme.units} have no standard errors to plot."
        )
    ax = canvas(ax, 3.6)
    for name, each, check in zip(names, shown, content.tables[Dependence], strict=True):
        values, se = each.differences, np.nan_to_num(each.variances) ** 0.5
        legend = series_name(name)
        if check.r_squared is not None:
            legend += f", R² {check.r_squared:.2f}"
        size = float(np.clip(45 / len(se) ** 0.5, 2.5, 6))
        ax.plot(values, se, linestyle="", markersize=size, label=legend, alpha=0.8, **MARKS[name])
        if check.r_squared is not None:
            ends = np.array([values.min(), values.max()])
            line = np.polynomial.Polynomial.fit(values, se, 1)(ends)
            ax.plot(ends, line, "--" if name == "crude" else "-", color=MARKS[name]["color"])
    ax.set_xlabel(working_label(content, scale))
    ax.set_ylabel(f"The {content.design.scheme.unit}'s standard error")
    return finish(ax, len(names))
