"""Plots of priors and posteriors."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from paircal.models.support.arrays import Floats
from paircal.pipelines.output.plots.style import (
    BLUE,
    GREY,
    PALE,
    WIDTH,
    Canvas,
    canvas,
    effect_label,
    finish,
    label,
    log_axis,
    zero_line,
)
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.exhibits import Densities, Density, OverScales
from paircal.pipelines.results.numbers import percent

# Okabe and Ito's colours after the first, which colour-blind readers can tell apart.
_COLOURS = (BLUE, "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")


def draw_posterior(
    content: Content, densities: Densities, ax: Canvas, threshold: float | None = None
) -> Figure:
    """Each posterior with its interval, and each prior that is not the same for all."""
    of_effect, scale, curves = (
        densities.parameter == "effect",
        content.two_level_scale,
        densities.curves,
    )
    ratios = of_effect and scale.is_ratio
    shown = np.exp if ratios else np.asarray
    x, level = shown(densities.x), percent(content.estimand.level)
    one_prior = len({each.prior_name for each in curves if each.prior_name}) == 1
    ax = canvas(ax, 2.9 + 0.2 * (len(curves) - 1))
    for each, colour in zip(curves, cycle(_COLOURS), strict=False):
        name = each.name if len(curves) > 1 else f"{densities.analysis} posterior"
        ax.plot(x, each.posterior, color=colour, label=label(name, 44))
        _shade(ax, x, each, shown(each.interval), colour, 0.2 if len(curves) == 1 else 0.1)
        if each.prior is not None and not one_prior:
            ax.plot(x, each.prior, "--", color=colour, linewidth=0.9)
    ax.fill_between([], [], color=PALE if len(curves) == 1 else "0.85", label=f"{level} interval")
    dashed: dict[str, Any] = {"linestyle": "--", "color": "black", "linewidth": 1}
    if one_prior:
        whose = "two-level " if any(each.prior is None for each in curves) else ""
        name = f"{whose}prior: {label(curves[0].prior_name, 44)}"
        ax.plot(x, np.asarray(curves[0].prior), label=name, **dashed)
    else:
        ax.plot([], [], label="priors", **dashed)
    # A narrow prior must not flatten the posteriors.
    top = max(each.posterior.max() for each in curves)
    ax.set(ylabel="Density", yticks=[], ylim=(0, min(ax.get_ylim()[1], 1.6 * top)))
    ax.margins(x=0)
    if not of_effect:
        ax.set_xlabel("τ of the log ratio" if scale.is_ratio else f"τ, {content.design.scheme.tau}")
        return finish(ax, 2)
    if threshold is not None:
        ax.axvline(threshold, color="black", linestyle=":", label=f"threshold, {threshold:g}")
    if rope := content.run.options.get("rope"):
        name = f"too small to matter, {rope[0]:g} to {rope[1]:g}"
        ax.axvspan(*rope, facecolor="none", edgecolor=GREY, hatch="//", linewidth=0, label=name)
    if x[0] < scale.no_effect < x[-1]:
        zero_line(ax, scale.no_effect)
    if ratios:
        log_axis(ax)
    ax.set_xlabel(effect_label(content, scale.name))
    return finish(ax, 2)


def _shade(ax: Axes, x: Floats, curve: Density, ends: Floats, colour: str, alpha: float) -> None:
    lower, upper = np.clip(ends, x[0], x[-1])
    within = np.r_[lower, x[(lower < x) & (x < upper)], upper]
    heights = np.interp(within, x, curve.posterior)
    ax.fill_between(within, heights, color=colour, alpha=alpha, linewidth=0)


def draw_prior_scales(content: Content, curves: list[OverScales], figure: Canvas) -> Figure:
    """The effect's posterior median and interval, as each of the two priors is widened."""
    if not isinstance(figure, Figure):
        from matplotlib import pyplot

        figure = pyplot.figure()
    figure.set_size_inches(WIDTH, 3.3)
    figure.set_layout_engine("constrained")
    scale, axes = content.two_level_scale, figure.subplots(1, len(curves), sharey=True)
    level, threshold = percent(content.estimand.level), content.run.options.get("threshold")
    for ax, curve in zip(axes, curves, strict=True):
        median, lower, upper = (np.exp(curve.limits) if scale.is_ratio else curve.limits).T
        ax.plot(curve.scales, median, color=BLUE, label="median")
        ax.fill_between(curve.scales, lower, upper, color=PALE, label=f"{level} interval", zorder=0)
        ax.axhline(scale.no_effect, color="black", linewidth=0.7)
        if threshold is not None:
            ax.axhline(threshold, color="black", linestyle=":", label="threshold")
        if curve.own:
            ax.axvline(curve.own, color="black", linewidth=0.9, linestyle="--", label="prior used")
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.set_xlabel(f"S, in the prior on\n{curve.title}")
        ax.margins(x=0)
        ax.spines[["top", "right"]].set_visible(False)
    if scale.is_ratio:
        log_axis(axes[0], "y")
    axes[0].set_ylabel(effect_label(content, scale.name), size=9)
    lines = {
        name: line
        for ax in axes
        for line, name in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    figure.legend(lines.values(), lines, loc="outside upper right", ncols=4, frameon=False)
    return figure
