"""Plots of whole distributions: priors with their posteriors, and the sign flips."""

from contextlib import suppress

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from paircal.models.arrays import Floats
from paircal.models.errors import InputError
from paircal.models.pooling.mean_permutation import distribution
from paircal.models.pooling.posterior import SecondLevel, exact_posterior, prior_grid
from paircal.models.pooling.quadrature import ImproperError, TauGrid
from paircal.models.pooling.sign_flips import DEFAULT_DRAWS, Flips
from paircal.models.priors import Prior, parse_effect_prior, parse_prior
from paircal.pipelines.plots.style import (
    BLUE,
    GREY,
    PALE,
    analyses,
    canvas,
    choose,
    effect_label,
    finish,
    label,
    zero_line,
)
from paircal.pipelines.results.result import Result

_MOST_PAIRS_LISTED = 16


def plot_posterior(
    result: Result,
    ax: Axes | None = None,
    *,
    parameter: str = "effect",
    analysis: str | None = None,
    prior: Prior | None = None,
) -> Figure:
    """The two-level model's prior and posterior, by quadrature.

    An improper prior has no scale of its own, and is drawn only to show its shape.

    Parameters
    ----------
    result : Result
    ax : matplotlib.axes.Axes, optional
    parameter : {"effect", "tau"}
    analysis : {"crude", "calibrated", "pooled"}, optional
        By default the primary one.
    prior : str or Prior, optional
        By default the result's. A result keeps only the name of a `custom_prior`, so pass it again.

    Returns
    -------
    matplotlib.figure.Figure
    """
    analysis = choose(analysis, analyses(result), "analysis")
    differences, options = result.differences[analysis], result._content["run"]["options"]
    choose(parameter, ["effect", "tau"], "parameter")
    prior = parse_prior(prior or options["prior"])
    belief = parse_effect_prior(options["effect_prior"])
    posterior = exact_posterior(SecondLevel.normal(differences), prior, belief)
    if parameter == "effect":
        lower, upper = posterior.interval(0.95)
        x = np.linspace(1.5 * lower - upper / 2, 1.5 * upper - lower / 2, 400)
        after = _normal(x[:, None], posterior.means, posterior.variances) @ posterior.grid.weights
        before = _normal(x, belief.mean, belief.sd**2) if belief else np.full(400, after.max() / 8)
        name, title = str(belief or "flat, not to scale"), effect_label(result)
    else:
        x = np.linspace(0, 1.15 * posterior.grid.quantiles(np.array([0.98]))[0], 401)[1:]
        after, shape = _density(posterior.grid, x), prior.log_density(x, differences.variances)
        before, name = np.exp(shape - shape.max()) * after.max() / 2, f"{prior}, not to scale"
        with suppress(ImproperError):
            before, name = _density(prior_grid(prior, differences.variances), x), str(prior)
        title = "τ, the sd of the pairs' true differences"
    ax = canvas(ax, 2.7)
    ax.fill_between(x, after, color=PALE)
    ax.plot(x, after, color=BLUE, label=f"{analysis} posterior")
    ax.plot(x, before, "--", color="black", linewidth=1, label=f"prior: {label(name, 40)}")
    if x[0] < 0 < x[-1]:
        zero_line(ax)
    ax.set(xlabel=title, ylabel="Density", yticks=[], ylim=(0, None))
    ax.margins(x=0)
    return finish(ax, 2)


def _normal(x: Floats, mean: Floats | float, variance: Floats | float) -> Floats:
    return np.asarray(np.exp(-((x - mean) ** 2) / variance / 2) / np.sqrt(2 * np.pi * variance))


def _density(grid: TauGrid, x: Floats) -> Floats:
    logs = np.log(np.maximum(grid.weights / grid.tau / grid.step, 1e-300))
    return np.asarray(np.exp(np.interp(np.log(x), np.log(grid.tau), logs, -np.inf, -np.inf)))


def plot_permutation(
    result: Result, ax: Axes | None = None, *, analysis: str | None = None
) -> Figure:
    """The mean difference under each sign flip, with the observed one.

    Past 16 pairs the picture uses a seeded sample of the flips.

    Parameters
    ----------
    result : Result
    ax : matplotlib.axes.Axes, optional
    analysis : {"crude", "calibrated", "pooled"}, optional
        By default the primary one.

    Returns
    -------
    matplotlib.figure.Figure
    """
    analysis = choose(analysis, analyses(result), "analysis")
    rows = [row for row in result._content["pairs"] if row["analysis"] == analysis]
    terms = np.array([row["weight"] * row["difference"] for row in rows])
    if not terms.any():
        raise InputError("Every difference is 0, so the sign flips have no distribution.")
    seed = result._content["run"]["options"]["seed"]
    flips = Flips.up_to(_MOST_PAIRS_LISTED, len(terms), DEFAULT_DRAWS, seed)
    means, observed = distribution(terms, flips), terms.sum()
    extreme = np.abs(means) >= abs(observed) - 1e-10 * np.abs(terms).sum()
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
    ax.axvline(observed, color="black", linestyle="--", label=f"observed, {analysis}")
    ax.set_xlabel(effect_label(result))
    ax.set_ylabel(f"{len(means):,} {'random ' * bool(flips.draws)}sign flips")
    return finish(ax, 3)
