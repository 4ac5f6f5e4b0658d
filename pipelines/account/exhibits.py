"""What reports and plots show beyond a result's tables, worked out from its estimates."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from paircal.models.estimators.mean_permutation import distribution
from paircal.models.estimators.reassignment import reassign
from paircal.models.pooling.cluster_estimates import SLOW_TO_MODEL
from paircal.models.pooling.sign_flips import DEFAULT_DRAWS, Flips
from paircal.models.support.arrays import Flags, Floats
from paircal.models.support.errors import InputError
from paircal.models.trial.assignment import ARMS, Assignment
from paircal.models.trial.estimand import Estimand
from paircal.pipelines.analysis.findings import DEFINITIONS
from paircal.pipelines.analysis.methods import method_named
from paircal.pipelines.analysis.posterior_curves import (
    densities_of,
    effect_prior_of,
    first_level_of,
    other_models,
    over_prior_scales,
    prior_of,
)
from paircal.pipelines.analysis.sensitivity.conclusion import on_priors
from paircal.pipelines.analysis.sensitivity.run_sensitivity import priors_to_try, sweep_priors
from paircal.pipelines.analysis.sensitivity.sweep import Sweep
from paircal.pipelines.notes import Kind
from paircal.pipelines.results.content import Conclusion, Content
from paircal.pipelines.results.entries import Tables
from paircal.pipelines.results.exhibits import Exhibits, FlippedMeans
from paircal.pipelines.results.tables import ClusterMean, Effect, Pair, UnderPrior
from paircal.pipelines.spec.analysis_options import Settings, Variations
from paircal.pipelines.spec.spelling import shown

_MOST_PAIRS_LISTED = 16


def exhibits_of(content: Content) -> Exhibits:
    """All of them, but for those that this result cannot have."""
    analysis, found = content.primary.analysis, Exhibits()
    with suppress(InputError):
        found = Exhibits(flips=flipped_means(content, analysis))
    # Whoever left a large trial's two-level models out should not wait for them in the report.
    large = len(content.differences[analysis].values) >= SLOW_TO_MODEL
    modelled = any(method_named(entry.method).two_level for entry in content.tables[Effect])
    if large and not (modelled or content.conclusion):
        return replace(found, on_priors="No two-level model was fitted, so there is none to vary.")
    if not content.conclusion:
        try:
            sweep = prior_sweep(content)
            assert sweep.conclusion
            table, sentence = sweep.tables[UnderPrior], sweep.conclusion.sentence
            found = replace(found, default_priors=table, on_priors=sentence)
        except InputError as error:
            found = replace(found, on_priors=shown(error.message))
    with suppress(InputError):
        others = other_models(content, analysis)
        densities = [densities_of(content, analysis, p, methods=others) for p in ("effect", "tau")]
        found = replace(found, densities=densities)
    with suppress(InputError):
        found = replace(found, prior_scales=over_prior_scales(content))
    return found


def prior_sweep(content: Content) -> Content:
    """A content with sensitivity tables: its own, or only the default priors' by quadrature."""
    if content.conclusion:
        return content
    analysis, options = content.primary.analysis, content.run.options
    differences = first_level_of(content, analysis)
    settings = Settings(
        effect_prior=effect_prior_of(content),
        scale=content.two_level_scale.name,
        threshold=options.get("threshold"),
        level=content.estimand.level,
        sampling=False,
    )
    # A saved result has only the name of a user's own prior, so the default then stands in for it.
    with suppress(InputError):
        settings = replace(settings, prior=prior_of(content))
    priors = priors_to_try(differences, settings, Variations())
    most = 1.0 if content.design.is_risk else np.inf
    sweep = Sweep(analysis, differences, settings.second_level, settings, most)
    found = list(sweep_priors(sweep, priors))
    tables = Tables(each for each in found if isinstance(each, UnderPrior))
    conclusion = Conclusion(on_priors(found, settings), settings.threshold, None)
    return replace(content, tables=tables, conclusion=conclusion)


def flipped_means(content: Content, analysis: str) -> FlippedMeans:
    """`mean_permutation`'s statistic under each sign flip, or past 16 pairs a seeded sample.

    It is refused where the table of pairs does not hold what that test adds up.
    """
    content.require_pairs()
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
    return FlippedMeans(analysis, *_histogram(flipped, extreme), observed, bool(flips.draws), logs)


def _reassigned_means(content: Content, analysis: str, estimand: Estimand) -> FlippedMeans:
    entries = [each for each in content.tables[ClusterMean] if each.analysis == analysis]
    strata = {name: at for at, name in enumerate(dict.fromkeys(e.stratum for e in entries))}
    places = np.array([(strata[each.stratum], ARMS.index(each.arm)) for each in entries])
    assignment, logs = Assignment(tuple(strata), *places.T), estimand.scale.averages_logs
    values, importance = np.array([(each.mean, each.weight) for each in entries]).T
    if not np.ptp(assignment.by_stratum.centred(values)):
        raise InputError("The clusters do not differ, so reassigning them has no distribution.")
    values = np.log(values) if logs else values
    listed = assignment.allocations.count <= 2**_MOST_PAIRS_LISTED
    draws, seed = None if listed else DEFAULT_DRAWS, content.run.options["seed"]
    found = reassign(assignment, values, importance / assignment.arm_share, draws, seed)
    if not np.isfinite(found.statistics).all():
        raise InputError("This permutation test cannot be drawn: some statistic is infinite.")
    bars = _histogram(estimand.sign * found.statistics, found.as_extreme)
    return FlippedMeans(analysis, *bars, estimand.sign * found.observed, not listed, logs)


def _histogram(means: Floats, extreme: Flags) -> tuple[Floats, Floats, Floats]:
    """The bins' edges, and how many in each are as extreme and less so."""
    edges = np.linspace(-1, 1, 26 if len(means) < 1000 else 62) * np.abs(means).max() * 1.001
    outer, inner = (np.histogram(means[these], edges)[0] for these in (extreme, ~extreme))
    return edges, outer.astype(float), inner.astype(float)


def _not_plain_flips(content: Content, analysis: str, estimand: Estimand) -> str | None:
    design = content.design
    if analysis == "adjusted":
        return "with cluster covariates it refits its regression, or tests what that leaves"
    if design.allocation and design.allocation["constraint"]:
        return "it keeps to a constraint, whose values a result does not hold"
    if (content.design.imputations or 1) > 1:
        return "it is run on each imputation, and their p-values are combined"
    if content.run.definitions != DEFINITIONS and (
        design.slopes_by_arm or not design.scheme.paired
    ):
        return "the paircal that saved it defined that test otherwise"
    halves, averaged = (content.has_note(k.name) for k in (Kind.half_events, Kind.merged_clusters))
    if estimand.scale.averages_logs and (halves or averaged):
        return (
            "with half events or clusters that were averaged, a result does not keep the logs "
            "that it compares"
        )
    return None
