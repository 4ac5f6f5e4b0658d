"""Plots of whole distributions: priors with their posteriors, and the sign flips."""

import numpy as np
from matplotlib.figure import Figure

from paircal.pipelines.output.plots.style import (
    BLUE,
    GREY,
    PALE,
    Canvas,
    canvas,
    effect_label,
    finish,
    label,
    zero_line,
)
from paircal.pipelines.output.sections.presenters import presenter
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.exhibits import Densities, FlippedMeans


def draw_posterior(content: Content, densities: Densities, ax: Canvas) -> Figure:
    """The two-level model's prior and posterior."""
    x, title = densities.x, effect_label(content)
    if densities.parameter == "tau":
        title = f"τ, {content.design.scheme.tau}"
    ax = canvas(ax, 2.7)
    ax.fill_between(x, densities.posterior, color=PALE)
    ax.plot(x, densities.posterior, color=BLUE, label=f"{densities.analysis} posterior")
    prior = f"prior: {label(densities.prior_name, 40)}"
    ax.plot(x, densities.prior, "--", color="black", linewidth=1, label=prior)
    if x[0] < 0 < x[-1]:
        zero_line(ax)
    ax.set(xlabel=title, ylabel="Density", yticks=[], ylim=(0, None))
    ax.margins(x=0)
    return finish(ax, 2)


def draw_permutation(content: Content, flips: FlippedMeans, ax: Canvas) -> Figure:
    """The mean difference under each sign flip, with the observed one."""
    means, extreme = flips.means, flips.as_extreme
    edges = np.linspace(-1, 1, 26 if len(means) < 1000 else 62) * np.abs(means).max() * 1.001
    ax = canvas(ax, 2.9)
    names = ["as extreme", "less extreme"]
    parts = [means[extreme], means[~extreme]]
    ax.hist(
        parts,
        edges.tolist(),
        stacked=True,
        color=[BLUE, PALE],
        edgecolor=GREY,
        linewidth=0.4,
        label=names,
    )
    which = flips.analysis + (", not adjusted" if content.design.adjusted_for else "")
    ax.axvline(flips.observed, color="black", linestyle="--", label=f"observed, {which}")
    if flips.logarithmic:
        title = effect_label(content, content.estimand.scale)
        ax.set_xlabel(f"Log of the {title[0].lower()}{title[1:]}")
    else:
        ax.set_xlabel(effect_label(content))
    counted = presenter(content).permutations
    ax.set_ylabel(f"{len(means):,} {'random ' if flips.sampled else ''}{counted}")
    return finish(ax, 3)
