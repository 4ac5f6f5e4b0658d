"""Leaving out each pair or cluster, and each covariate."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from paircal.models.calibration.standardising import calibrate
from paircal.models.estimators.mean_estimator import calibrated_differences, crude_differences
from paircal.models.estimators.rubins_rules import pool_differences
from paircal.models.pooling.differences import FirstLevel
from paircal.models.pooling.posterior import MarginalLikelihood, marginal_likelihood
from paircal.models.pooling.variants import without_pair
from paircal.models.support.arrays import Flags
from paircal.models.support.collinearity import independent_columns
from paircal.models.trial.trial import Trial
from paircal.pipelines.analysis.analyses import Analysis
from paircal.pipelines.analysis.findings import Finding
from paircal.pipelines.analysis.sensitivity.sweep import Sweep
from paircal.pipelines.notes import Kind
from paircal.pipelines.prepare.study import Study

# Among more pairs, one barely moves the slopes, and refitting for each would take minutes.
_MOST_PAIRS_REFITTED = 100


def leave_out_pairs(sweep: Sweep, analysis: Analysis) -> Iterator[Finding]:
    """The effect without each pair, or without pairs without each cluster."""
    pairs, scheme = sweep.differences.labels, analysis.estimator.scheme
    if len(pairs) < 3:
        yield Kind.few_pairs.note("With two pairs, neither can be left out.")
        return
    refit = analysis.calibrated and scheme.paired and len(pairs) <= _MOST_PAIRS_REFITTED
    if analysis.calibrated and not refit:
        yield Kind.leave_out.note(
            f"The sensitivity analysis leaves out each of the {len(pairs):,} {scheme.units} "
            "without refitting the slopes."
        )
    for pair, name in enumerate(pairs):
        kind, label = "without_pair", f"without {scheme.unit} {name}"
        if refit:
            trials = (each.without(pair) for each in analysis.trials)
            yield from _refit(sweep, analysis, kind, label, trials, np.arange(len(pairs)) != pair)
        else:
            yield from sweep.vary(kind, label, variant=partial(without_pair, pair=pair))


def leave_out_covariates(sweep: Sweep, analysis: Analysis, study: Study) -> Iterator[Finding]:
    """The effect without each covariate and every design column made from it."""
    used = dict.fromkeys(n for each in study.sets for names in each.design.sources for n in names)
    choices = {f"without {name}": {name} for name in used}
    if len(used) > 1:
        choices["not calibrated" if analysis.adjusted_for else "without any (crude)"] = set(used)
    everyone = np.ones(len(sweep.differences.labels), dtype=bool)
    for label, out in choices.items():
        trials = (
            trial.with_columns(
                np.array([out.isdisjoint(each.design.sources[c]) for c in trial.sources])
            )
            for trial, each in zip(analysis.trials, study.sets, strict=True)
        )
        yield from _refit(sweep, analysis, "without_covariate", label, trials, everyone)


def leave_out_cluster_covariates(sweep: Sweep, study: Study | None) -> Iterator[Finding]:
    """The effect without each term that is adjusted for, and so without all of its columns."""
    names = sweep.differences.moderator_names
    term_of = {each.name: each.term for each in study.sets[0].cluster_columns} if study else {}
    terms = [term_of.get(name, name) for name in names]
    for term in dict.fromkeys(terms):
        others = tuple(name for name, own in zip(names, terms, strict=True) if own != term)
        second = replace(sweep.second, moderators=others)
        yield from sweep.vary("without_covariate", f"not adjusted for {term}", second)


def _refit(
    sweep: Sweep, analysis: Analysis, kind: str, label: str, trials: Iterable[Trial], pairs: Flags
) -> list[Finding]:
    estimand = sweep.settings.estimand
    how = estimand, analysis.pooled_variance, estimand.two_level_scale

    def differences(trial: Trial) -> FirstLevel:
        if trial.columns and (calibration := calibrate(trial)).fit.kept.any():
            return calibrated_differences(calibration, *how)
        return crude_differences(trial, *how)

    def refitted(whole: FirstLevel) -> MarginalLikelihood:
        first = pool_differences([differences(trial) for trial in trials])
        # A cluster covariate that differed in one pair only goes with that pair.
        columns = independent_columns(whole.moderator_matrix[pairs])
        names = tuple(compress(whole.moderator_names, columns))
        moderators = whole.moderator_matrix[pairs][:, columns] if names else None
        return marginal_likelihood(first.moderated(moderators, names))

    return sweep.vary(kind, label, variant=refitted)
