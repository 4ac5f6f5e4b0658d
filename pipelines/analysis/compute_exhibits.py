"""What reports and plots show beyond a result's tables, worked out from the result alone."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from paircal.models.estimators.stratified import StratifiedDesign
from paircal.models.pooling.cluster_estimates import SLOW_TO_MODEL
from paircal.models.pooling.differences import FirstLevel
from paircal.models.pooling.mean_permutation import distribution
from paircal.models.pooling.posterior import exact_posterior, prior_grid
from paircal.models.pooling.quadrature import ImproperError, TauGrid
from paircal.models.pooling.reassignment import reassign
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.pooling.sign_flips import DEFAULT_DRAWS, Flips
from paircal.models.priors import Prior, parse_effect_prior, parse_prior
from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError
from paircal.models.trial.assignment import ARMS, Assignment
from paircal.models.trial.estimand import Estimand
from paircal.pipelines.analysis.methods import method_named, wording_for
from paircal.pipelines.analysis.sensitivity.conclusion import conclude
from paircal.pipelines.analysis.sensitivity.run_sensitivity import priors_to_try, sweep_priors
from paircal.pipelines.analysis.sensitivity.sweep import Sweep
from paircal.pipelines.notes import Kind
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.entries import Tables
from paircal.pipelines.results.exhibits import Densities, Exhibits, FlippedMeans
from paircal.pipelines.results.tables import ClusterMean, Effect, Pair, UnderPrior
from paircal.pipelines.spec.analysis_options import Settings, Variations

_MOST_PAIRS_LISTED = 16


def exhibits_of(content: Content) -> Exhibits:
    """All of them, but for those that this result cannot have."""
    analysis, sweep, densities, flips = content.primary.analysis, None, [], None
    ran = {entry.method: method_named(entry.method) for entry in content.tables[Effect]}
    # Whoever left a large trial's two-level models out should not wait for them in the report.
    large = len(content.differences[analysis].values) >= SLOW_TO_MODEL
    if not large or content.conclusion or any(method.two_level for method in ran.values()):
        with suppress(InputError):
            sweep = prior_sweep(content)
        with suppress(InputError):
            densities = [densities_of(content, analysis, name) for name in ("effect", "tau")]
    with suppress(InputError):
        flips = flipped_means(content, analysis)
    by_variance = [name for name, each in ran.items() if each.two_level and not each.own_variances]
    return Exhibits(content, sweep, densities, flips, wording_for(content), by_variance)


def _with_variances(content: Content, analysis: str) -> FirstLevel:
    try:
        _ = content.differences[analysis].spectrum
    except InputError:
        units = content.design.scheme.units
        message = f"The {units} have no usable standard errors, so there is no two-level model."
        raise InputError(message) from None
    return content.differences[analysis]


def prior_sweep(content: Content) -> Content:
    """A content with sensitivity tables: its own, or only the default priors' by quadrature."""
    if content.conclusion:
        return content
    analysis, options = content.primary.analysis, content.run.options
    settings = Settings(
        effect_prior=options["effect_prior"], level=options["level"], sampling=False
    )
    # Only the name of a user's own prior is kept, so the default then stands in for it.
    with suppress(InputError):
        settings = replace(settings, prior=options["prior"])
    differences = _with_variances(content, analysis)
    priors = priors_to_try(differences, settings, Variations())
    sweep = Sweep(
        analysis, differences, SecondLevel(priors[0], settings.effect_prior), None, settings
    )
    found = list(sweep_priors(sweep, priors))
    tables = Tables(each for each in found if isinstance(each, UnderPrior))
    return replace(content, tables=tables, conclusion=conclude(found, settings.level, None, None))


def densities_of(
    content: Content, analysis: str, parameter: str, prior: Prior | str | None = None
) -> Densities:
    """The two-level model's prior and posterior. An improper prior is given a nominal height."""
    differences, options = _with_variances(content, analysis), content.run.options
    prior = parse_prior(prior or options["prior"])
    belief = parse_effect_prior(options["effect_prior"])
    posterior = exact_posterior(differences, SecondLevel(prior, belief))
    if parameter == "effect":
        lower, upper = posterior.interval(0.95)
        x = np.linspace(1.5 * lower - upper / 2, 1.5 * upper - lower / 2, 400)
        after = _normal(x[:, None], posterior.means, posterior.variances) @ posterior.grid.weights
        before = _normal(x, belief.mean, belief.sd**2) if belief else np.full(400, after.max() / 8)
        return Densities(analysis, parameter, x, after, before, str(belief or "flat, not to scale"))
    x = np.linspace(0, 1.15 * posterior.grid.quantiles(np.array([0.98]))[0], 401)[1:]
    after, shape = _density(posterior.grid, x), prior.log_density(x, differences.prior_variances)
    before, name = np.exp(shape - shape.max()) * after.max() / 2, f"{prior}, not to scale"
    with suppress(ImproperError):
        before, name = _density(prior_grid(prior, differences.prior_variances), x), str(prior)
    return Densities(analysis, parameter, x, after, before, name)


def _normal(x: Floats, mean: Floats | float, variance: Floats | float) -> Floats:
    return np.asarray(np.exp(-((x - mean) ** 2) / variance / 2) / np.sqrt(2 * np.pi * variance))


def _density(grid: TauGrid, x: Floats) -> Floats:
    logs = np.log(np.maximum(grid.weights / grid.tau / grid.step, 1e-300))
    return np.asarray(np.exp(np.interp(np.log(x), np.log(grid.tau), logs, -np.inf, -np.inf)))


def flipped_means(content: Content, analysis: str) -> FlippedMeans:
    """`mean_permutation`'s statistic under each sign flip, or past 16 pairs a seeded sample.

    It is refused where the table of pairs does not hold what that test adds up.
    """
    target = content.estimand
    estimand = Estimand.named(target.scale, target.weights, target.contrast)
    if reason := _not_plain_flips(content, analysis, estimand):
        raise InputError(f"This permutation test cannot be drawn: {reason}.")
    if not content.design.scheme.paired:
        return _reassigned_means(content, analysis, estimand)
    if estimand.weighting.by_own_size:
        raise InputError(
            "This permutation test cannot be drawn: with cluster-size weights it swaps a pair's "
            "arms, each with its size."
        )
    pairs = [pair for pair in content.tables[Pair] if pair.analysis == analysis]
    values = np.array([pair.difference for pair in pairs])
    if logs := estimand.scale.averages_logs:
        means = np.array([(pair.mean_control, pair.mean_intervention) for pair in pairs])
        values = estimand.effect(means)
    terms = np.array([pair.weight for pair in pairs]) * values
    if not terms.any():
        raise InputError("Every difference is 0, so the sign flips have no distribution.")
    flips = Flips.up_to(_MOST_PAIRS_LISTED, len(terms), DEFAULT_DRAWS, content.run.options["seed"])
    flipped, observed = distribution(terms, flips), terms.sum()
    extreme = np.abs(flipped) >= abs(observed) - 1e-10 * np.abs(terms).sum()
    return FlippedMeans(analysis, flipped, observed, extreme, bool(flips.draws), logs)


def _reassigned_means(content: Content, analysis: str, estimand: Estimand) -> FlippedMeans:
    entries = [each for each in content.tables[ClusterMean] if each.analysis == analysis]
    strata = {name: at for at, name in enumerate(dict.fromkeys(e.stratum for e in entries))}
    places = np.array([(strata[each.stratum], ARMS.index(each.arm)) for each in entries])
    assignment, logs = Assignment(tuple(strata), *places.T), estimand.scale.averages_logs
    values, importance = np.array([(each.mean, each.weight) for each in entries]).T
    if not np.ptp(assignment.by_stratum.centred(values)):
        raise InputError("The clusters do not differ, so reassigning them has no distribution.")
    values = np.log(values) if logs else values
    listed = StratifiedDesign(assignment).assignments <= 2**_MOST_PAIRS_LISTED
    draws, seed = None if listed else DEFAULT_DRAWS, content.run.options["seed"]
    found = reassign(assignment, values, importance / assignment.arm_share, draws, seed)
    means, observed = estimand.sign * found.of_values, estimand.sign * found.observed
    return FlippedMeans(analysis, means, observed, found.as_extreme, not listed, logs)


def _not_plain_flips(content: Content, analysis: str, estimand: Estimand) -> str | None:
    if analysis == "adjusted":
        return "the adjusted test refits its regression, or tests what that leaves"
    halves = any(note.code == Kind.half_events.name for note in content.notes)
    imputed = (content.design.imputations or 1) > 1
    if imputed and not content.run.first_definitions:
        return "it is run on each imputation, and their p-values are combined"
    if analysis == "calibrated" and content.design.slopes_by_arm:
        return "it keeps common slopes, and the saved means have slopes by arm"
    if estimand.scale.averages_logs and (halves or imputed or content.averages_clusters):
        return (
            "with half events, imputations or clusters that were averaged, a result does "
            "not keep the logs that it compares"
        )
    return None
