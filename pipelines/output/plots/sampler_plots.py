"""Plots of a sampled model: whether its chains agree, and whether it fits."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from paircal.models.support.errors import InputError
from paircal.models.trial.scales import DIFFERENCE
from paircal.pipelines.output.plots.style import (
    BLUE,
    PALE,
    Canvas,
    canvas,
    choose,
    finish,
    label,
    working_label,
)
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.numbers import percent


def _groups(content: Content, posterior: str | None) -> tuple[str, dict[str, Any]]:
    if not content.posteriors:
        raise InputError("This result has no posterior draws. Run the analysis with sampling.")
    name = choose(posterior or content.main_posterior, list(content.posteriors), "posterior")
    return name, content.groups()[name]


def draw_ranks(
    content: Content,
    ax: Canvas,
    *,
    parameter: str = "effect",
    posterior: str | None = None,
) -> Figure:
    """ArviZ's rank plot of one parameter. Chains that have mixed look alike."""
    from paircal.models.support import arviz_versions

    name, groups = _groups(content, posterior)
    draws = groups["posterior"]
    scalars = [str(each) for each in draws.data_vars if draws[each].ndim == 2]
    choose(parameter, scalars, "single parameter")
    ax = canvas(ax, 2.7)
    arviz_versions.draw_ranks(draws[[parameter]], ax, BLUE)
    ax.set_title(f"{parameter}, {label(name, 40)}", size=10)
    return finish(ax)


def draw_predictive(
    content: Content,
    ax: Canvas,
    *,
    stage: str = "posterior",
    posterior: str | None = None,
) -> Figure:
    """The pairs' differences in order of size, beside those of trials replicated from the model."""
    content.require_pairs()
    name, groups = _groups(content, posterior)
    # joint predicts the clusters' own means, whatever the two-level methods' scale.
    scale = DIFFERENCE if name.endswith("/joint") else content.two_level_scale
    checks = [name.removesuffix("_predictive") for name in groups if name.endswith("_predictive")]
    choose(stage, checks, "predictive check")
    seen = np.sort(groups["observed_data"]["difference"].to_numpy())
    trials = np.sort(groups[f"{stage}_predictive"]["difference"].to_numpy().reshape(-1, len(seen)))
    level, order = content.estimand.level, np.arange(1, len(seen) + 1)
    lower, median, upper = np.quantile(trials, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
    ax = canvas(ax, 3.4)
    ax.fill_between(order, lower, upper, color=PALE, label=f"{percent(level)} {stage} predictive")
    ax.plot(order, median, color=BLUE, linewidth=1, label="its median")
    size = float(np.clip(35 / len(seen) ** 0.5, 1.8, 5))
    ax.plot(order, seen, "o", color="black", markersize=size, label="observed")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    units = content.design.scheme.units.capitalize()
    ax.set_xlabel(f"{units}, from the lowest difference to the highest")
    ax.set_ylabel(working_label(content, scale), size=9)
    return finish(ax, 3)
