"""The public plots. Each takes an optional axis and returns its Matplotlib figure."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from paircal.models.support.errors import InputError
from paircal.models.support.process_state import taking_turns
from paircal.pipelines.account.exhibits import flipped_means, prior_sweep
from paircal.pipelines.analysis.posterior_curves import (
    densities_of,
    other_models,
    over_prior_scales,
)
from paircal.pipelines.api.result import Result
from paircal.pipelines.output.display import varied
from paircal.pipelines.output.plots.balance_plots import draw_balance, draw_dependence
from paircal.pipelines.output.plots.distributions import draw_permutation
from paircal.pipelines.output.plots.flow_diagram import draw_flow
from paircal.pipelines.output.plots.intervals import draw_forest, draw_sensitivity, draw_subgroups
from paircal.pipelines.output.plots.pairs import draw_pairs
from paircal.pipelines.output.plots.posteriors import draw_posterior, draw_prior_scales
from paircal.pipelines.output.plots.power_curve import draw_power
from paircal.pipelines.output.plots.sampler_plots import draw_predictive, draw_ranks
from paircal.pipelines.output.plots.scores import draw_scores
from paircal.pipelines.output.plots.style import choose
from paircal.pipelines.output.plots.survival_plot import draw_survival
from paircal.pipelines.output.plots.tipping_plot import draw_missing
from paircal.pipelines.planning.planning_result import PlanningResult
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.tables import SamplerCheck
from paircal.pipelines.spec.analysis_options import Settings, read_effect_priors, read_priors
from paircal.pipelines.spec.spelling import speaking
from paircal.pipelines.spec.values import as_names


def _content(result: Result) -> Content:
    if not isinstance(result, Result):
        raise InputError("A plot needs one Result. For a plan, pass one of its .results.")
    return result._saved()


def _check_figure(figure: object) -> None:
    if not isinstance(figure, Figure | None):
        raise InputError(f"figure must be a Matplotlib figure, not {type(figure).__name__}.")


@speaking()
@taking_turns()
def plot_flow(result: Result, ax: Axes | None = None) -> Figure:
    """A CONSORT diagram: clusters and participants by arm, with the reason for each exclusion.

    It starts from the data, so it knows nothing of those who were screened or who are not in it.

    Parameters
    ----------
    result : Result
        From `analyze`, or from `sensitivity` on participants' rows.
    ax : matplotlib.axes.Axes, optional
        An axis or an empty figure to draw on. By default, pyplot makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import paircal
    >>> trial = paircal.synthetic_trial()
    >>> columns = {"outcome": "synthetic_sf36", "arm": "arm", "pair": "pair"}
    >>> result = paircal.analyze(trial, **columns, covariates=["age", "sex"], sampling=False)
    >>> paircal.plot_flow(result).savefig("flow.svg")
    """
    return draw_flow(_content(result), ax)


@speaking()
@taking_turns()
def plot_forest(
    result: Result, ax: Axes | None = None, *, pairs: bool = True, shrunken: bool = False
) -> Figure:
    """Each pair's difference, crude beside calibrated, above the pooled estimates.

    Past 30 pairs, the pairs are sorted by their difference and not labelled. For a stratified or
    unmatched trial, it shows the clusters' means by arm within strata, and no pooled estimates.

    Parameters
    ----------
    result : Result
        From `analyze`, `pool` or `sensitivity`.
    ax : matplotlib.axes.Axes, optional
        An axis or an empty figure to draw on. By default, pyplot makes a new figure.
    pairs : bool, default True
        False shows only the pooled estimates, on the primary result's scale.
    shrunken : bool, default False
        Add the two-level model's estimate of each pair, and its interval for a new pair.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import paircal
    >>> trial = paircal.synthetic_trial()
    >>> columns = {"outcome": "synthetic_sf36", "arm": "arm", "pair": "pair"}
    >>> result = paircal.analyze(trial, **columns, covariates=["age", "sex"], sampling=False)
    >>> paircal.plot_forest(result).savefig("forest.svg")
    """
    return draw_forest(_content(result), ax, pairs=pairs, shrunken=shrunken)


@speaking()
@taking_turns()
def plot_balance(result: Result, ax: Axes | None = None) -> Figure:
    """Each covariate's imbalance within each pair (the paper's Table 3).

    A number's is its difference over the arms' common sd. A category's is its log odds ratio
    times √3/π, which puts it on the same scale; of two categories, one is shown. A cluster
    covariate's is its difference over its sd between clusters. Each line's most imbalanced pair is
    named. Of more than 30 lines, the most imbalanced are shown.

    Parameters
    ----------
    result : Result
        From an analysis that had covariates.
    ax : matplotlib.axes.Axes, optional
        An axis or an empty figure to draw on. By default, pyplot makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import paircal
    >>> trial = paircal.synthetic_trial()
    >>> columns = {"outcome": "synthetic_sf36", "arm": "arm", "pair": "pair"}
    >>> result = paircal.analyze(trial, **columns, covariates=["age", "sex"], sampling=False)
    >>> figure = paircal.plot_balance(result)
    """
    return draw_balance(_content(result), ax)


@speaking()
@taking_turns()
def plot_dependence(result: Result, ax: Axes | None = None) -> Figure:
    """Each pair's standard error against its difference (the paper's Figure 3).

    A trend means that methods which weigh pairs by their precision are biased.

    Parameters
    ----------
    result : Result
        With the pairs' standard errors, from `analyze`, `pool` or `sensitivity`.
    ax : matplotlib.axes.Axes, optional
        An axis or an empty figure to draw on. By default, pyplot makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import paircal
    >>> result = paircal.pool([0.9, 3.0, 0.1, 1.7], se=[2.1, 2.4, 1.5, 1.8], sampling=False)
    >>> figure = paircal.plot_dependence(result)
    """
    return draw_dependence(_content(result), ax)


@speaking()
@taking_turns()
def plot_posterior(
    result: Result,
    ax: Axes | None = None,
    *,
    parameter: str = "effect",
    analysis: str | None = None,
    prior: Any = None,
    effect_prior: Any = None,
    methods: str | Sequence[str] | None = None,
    threshold: float | None = None,
) -> Figure:
    """The two-level model's prior and posterior by quadrature, with its interval shaded.

    An improper prior has no scale of its own, and is drawn only to show its shape.

    Parameters
    ----------
    result : Result
        With the pairs' standard errors, from `analyze`, `pool` or `sensitivity`.
    ax : matplotlib.axes.Axes, optional
        An axis or an empty figure to draw on. By default, pyplot makes a new figure.
    parameter : {"effect", "tau"}
        The average effect, or the sd of the pairs' true differences about it.
    analysis : {"crude", "calibrated", "adjusted", "pooled"}, optional
        Whose differences are modelled; by default the primary one. "pooled" is that of `pool`.
    prior : str, Prior, distribution or a list of them, optional
        The prior on τ; by default the result's. Several are overlaid. A saved result has only the
        name of a prior that no spec can give, so pass that again.
    effect_prior : str, distribution or a list of them, optional
        The prior on the effect, likewise.
    methods : str or list of str, optional
        Sampled methods whose draws are shown too. By default `joint` and your own models.
    threshold : float, optional
        An effect to mark; by default the result's.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import paircal
    >>> result = paircal.pool([0.9, 3.0, 0.1, 1.7], se=[2.1, 2.4, 1.5, 1.8], sampling=False)
    >>> figure = paircal.plot_posterior(result, parameter="tau", prior="half-normal:2")
    """
    content = _content(result)
    analysis = choose(analysis, content.analyses, "analysis")
    choose(parameter, ["effect", "tau"], "parameter")
    priors = () if prior is None else read_priors("prior", prior)
    effect_priors = () if effect_prior is None else read_effect_priors("effect_prior", effect_prior)
    sampled = [check.method for check in content.tables[SamplerCheck] if check.analysis == analysis]
    shown = [choose(name, sampled, "sampled method") for name in as_names(methods)]
    if methods is None:
        shown = other_models(content, analysis)
    if threshold is None:
        threshold = content.run.options.get("threshold")
    checked = Settings(threshold=threshold, scale=content.two_level_scale.name, sampling=False)
    saved = content.exhibits.densities if content.exhibits and not content.differences else []
    densities = next((e for e in saved if (e.analysis, e.parameter) == (analysis, parameter)), None)
    # A result that was saved without its pairs still has the curves of its report.
    if densities is None or priors or effect_priors or methods is not None:
        densities = densities_of(content, analysis, parameter, priors, effect_priors, shown)
    return draw_posterior(content, densities, ax, checked.threshold)


@speaking()
@taking_turns()
def plot_prior_scales(result: Result, figure: Figure | None = None) -> Figure:
    """The effect and its interval as the prior on τ is widened, and as that on the effect is.

    Each panel changes the scale of the result's own prior, and holds the other prior. Where that
    has no one scale, a half-normal prior on τ or a normal one about no effect takes its place.

    Parameters
    ----------
    result : Result
        With the pairs' standard errors, from `analyze`, `pool` or `sensitivity`.
    figure : matplotlib.figure.Figure, optional
        An empty figure, since the plot has two axes.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import paircal
    >>> result = paircal.pool([0.9, 3.0, 0.1, 1.7], se=[2.1, 2.4, 1.5, 1.8], sampling=False)
    >>> figure = paircal.plot_prior_scales(result)
    """
    content = _content(result)
    _check_figure(figure)
    saved = content.exhibits and content.exhibits.prior_scales
    return draw_prior_scales(content, saved or over_prior_scales(content), figure)


@speaking()
@taking_turns()
def plot_permutation(
    result: Result, ax: Axes | None = None, *, analysis: str | None = None
) -> Figure:
    """The mean difference under each sign flip, with the observed one.

    For a geometric ratio it is the mean log ratio. Past 16 pairs the picture uses a seeded sample
    of the flips. It is never adjusted for cluster covariates, and says so. In pairs, the test
    under cluster-size weights is no sign flip, and is refused. Without pairs, it shows the
    reassignments of clusters.

    Parameters
    ----------
    result : Result
        From `analyze`, `pool` or `sensitivity`.
    ax : matplotlib.axes.Axes, optional
        An axis or an empty figure to draw on. By default, pyplot makes a new figure.
    analysis : {"crude", "calibrated", "pooled"}, optional
        By default the primary one, before any adjustment.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import paircal
    >>> result = paircal.pool([0.9, 3.0, 0.1, 1.7], se=[2.1, 2.4, 1.5, 1.8], sampling=False)
    >>> figure = paircal.plot_permutation(result)
    """
    content = _content(result)
    flips = flipped_means(content, choose(analysis, content.analyses_with_pairs, "analysis"))
    return draw_permutation(content, flips, ax)


@speaking()
@taking_turns()
def plot_sensitivity(result: Result, ax: Axes | None = None) -> Figure:
    """The effect and its interval under each prior on τ, and under every other variation.

    For a result that is not from `sensitivity`, the default priors are tried by quadrature. Of
    more than 12 pairs left out, the three that move the effect most each way are shown.

    Parameters
    ----------
    result : Result
        With the pairs' standard errors, from `analyze`, `pool` or `sensitivity`.
    ax : matplotlib.axes.Axes, optional
        An axis or an empty figure to draw on. By default, pyplot makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import paircal
    >>> result = paircal.pool([0.9, 3.0, 0.1, 1.7], se=[2.1, 2.4, 1.5, 1.8], sampling=False)
    >>> figure = paircal.plot_sensitivity(result)
    """
    content = _content(result)
    return draw_sensitivity(varied(content) or prior_sweep(content), ax)


@speaking()
@taking_turns()
def plot_missing(result: Result, ax: Axes | None = None) -> Figure:
    """The primary effect as each arm's missing outcomes are shifted, with the tipping points.

    Parameters
    ----------
    result : Result
        From `sensitivity`, on a trial with missing outcomes.
    ax : matplotlib.axes.Axes, optional
        An axis or an empty figure to draw on. By default, pyplot makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import paircal
    >>> trial, _ = paircal.generate_trial(pairs=6, effect=0.8, missing_outcomes=0.2)
    >>> columns = {"outcome": "synthetic_outcome", "arm": "arm", "pair": "pair"}
    >>> result = paircal.sensitivity(trial, **columns, sampling=False)
    >>> figure = paircal.plot_missing(result)
    """
    return draw_missing(_content(result), ax)


@speaking()
@taking_turns()
def plot_survival(result: Result, ax: Axes | None = None) -> Figure:
    """Each arm's Kaplan–Meier curve up to the horizon, with the numbers at risk.

    It shows the cumulative risk or, for a restricted mean, the share who are free of the event.
    The curves are read at 60 even steps, since a result keeps no participant's time. A saved result
    merges the steps that have under three events.

    Parameters
    ----------
    result : Result
        From an analysis with `follow_up` and `horizon`.
    ax : matplotlib.axes.Axes, optional
        An axis or an empty figure to draw on. By default, pyplot makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import paircal
    >>> trial = paircal.synthetic_trial()
    >>> trial["months"] = trial["synthetic_sf36"].clip(upper=36)
    >>> trial["admitted"] = trial["months"] < 36
    >>> columns = {"outcome": "admitted", "follow_up": "months", "arm": "arm", "pair": "pair"}
    >>> result = paircal.analyze(trial, **columns, horizon=36, sampling=False)
    >>> figure = paircal.plot_survival(result)
    """
    return draw_survival(_content(result), ax)


@speaking()
@taking_turns()
def plot_subgroups(result: Result, ax: Axes | None = None) -> Figure:
    """The primary effect overall and within each subgroup, under each column's interaction test.

    Parameters
    ----------
    result : Result
        From an analysis that was given `subgroups`.
    ax : matplotlib.axes.Axes, optional
        An axis or an empty figure to draw on. By default, pyplot makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import paircal
    >>> trial = paircal.synthetic_trial()
    >>> columns = {"outcome": "synthetic_sf36", "arm": "arm", "pair": "pair"}
    >>> result = paircal.analyze(trial, **columns, subgroups="sex", sampling=False)
    >>> figure = paircal.plot_subgroups(result)
    """
    return draw_subgroups(_content(result), ax)


@speaking()
@taking_turns()
def plot_ranks(
    result: Result,
    ax: Axes | None = None,
    *,
    parameter: str = "effect",
    posterior: str | None = None,
) -> Figure:
    """ArviZ's rank plot of one parameter. Chains that have mixed look alike.

    Parameters
    ----------
    result : Result
        One that was sampled, so that it has `posteriors`.
    ax : matplotlib.axes.Axes, optional
        An axis or an empty figure to draw on. By default, pyplot makes a new figure.
    parameter : str, default "effect"
        One with no dimensions of its own, such as "tau".
    posterior : str, optional
        A key of `result.posteriors`; by default the primary analysis's first.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    With a sampled analysis that was saved by ``out="results"``:

    >>> import paircal
    >>> result = paircal.load("results")
    >>> figure = paircal.plot_ranks(result, parameter="tau")
    """
    return draw_ranks(_content(result), ax, parameter=parameter, posterior=posterior)


@speaking()
@taking_turns()
def plot_predictive(
    result: Result,
    ax: Axes | None = None,
    *,
    stage: str = "posterior",
    posterior: str | None = None,
) -> Figure:
    """The pairs' differences in order of size, beside those of trials replicated from the model.

    Parameters
    ----------
    result : Result
        One that was sampled, so that it has `posteriors`.
    ax : matplotlib.axes.Axes, optional
        An axis or an empty figure to draw on. By default, pyplot makes a new figure.
    stage : {"posterior", "prior"}
        Whether the trials are replicated from the fitted model, or from its priors alone.
    posterior : str, optional
        A key of `result.posteriors`; by default the primary analysis's first.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    With a sampled analysis that was saved by ``out="results"``:

    >>> import paircal
    >>> result = paircal.load("results")
    >>> figure = paircal.plot_predictive(result)
    """
    return draw_predictive(_content(result), ax, stage=stage, posterior=posterior)


@speaking()
@taking_turns()
def plot_power(
    result: PlanningResult, ax: Axes | None = None, *, detectable: bool = False
) -> Figure:
    """Power by the number of pairs or clusters, or by their size, for each analysis.

    Parameters
    ----------
    result : PlanningResult
        From `power`, best with `solve`, or with several numbers of pairs or layouts.
    ax : matplotlib.axes.Axes, optional
        An axis or an empty figure to draw on. By default, pyplot makes a new figure.
    detectable : bool, default False
        Plot the smallest detectable effect, as is done anyway when no effect was given.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import paircal
    >>> result = paircal.power(range(6, 21), effect=0.4, sd=1, icc=0.05, cluster_size=30)
    >>> figure = paircal.plot_power(result)
    """
    if not isinstance(result, PlanningResult) or "detectable" not in result.table:
        raise InputError("plot_power needs the result of paircal.power.")
    return draw_power(pd.DataFrame(result._curve), result.inputs, ax, detectable=detectable)


@speaking()
@taking_turns()
def plot_pairs(pairs: pd.DataFrame, figure: Figure | None = None) -> Figure:
    """Each pair's two values of the first six matching variables, beside its distance.

    Parameters
    ----------
    pairs : pandas.DataFrame
        As `match` returned it, since the plot is drawn from its `attrs`.
    figure : matplotlib.figure.Figure, optional
        An empty figure, since the plot has several axes.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import pandas as pd
    >>> import paircal
    >>> clinics = pd.DataFrame({"clinic": list("ABCDEF"), "beds": [10, 52, 31, 12, 50, 30]})
    >>> pairs = paircal.match(clinics, cluster="clinic", on="beds")
    >>> figure = paircal.plot_pairs(pairs)
    """
    if not isinstance(pairs, pd.DataFrame) or "pairs" not in pairs.attrs:
        raise InputError("plot_pairs needs the data frame that paircal.match returned.")
    _check_figure(figure)
    return draw_pairs(pairs.attrs["pairs"], figure)


@speaking()
@taking_turns()
def plot_scores(allocation: pd.DataFrame, ax: Axes | None = None) -> Figure:
    """The scores of a constrained randomization, with its cut-off and the score that it drew.

    Parameters
    ----------
    allocation : pandas.DataFrame
        As `randomize` returned it with `balance_on`, since the plot is drawn from its `attrs`.
    ax : matplotlib.axes.Axes, optional
        An axis or an empty figure to draw on. By default, pyplot makes a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import pandas as pd
    >>> import paircal
    >>> clinics = pd.DataFrame({"clinic": range(14), "beds": [n**2 for n in range(14)]})
    >>> arms = paircal.randomize(clinics, cluster="clinic", unmatched=True, balance_on="beds")
    >>> figure = paircal.plot_scores(arms)
    """
    if not isinstance(allocation, pd.DataFrame) or "histogram" not in allocation.attrs:
        raise InputError(
            "plot_scores needs the data frame that paircal.randomize returned with balance_on."
        )
    return draw_scores(allocation.attrs, ax)
