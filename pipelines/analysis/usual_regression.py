"""The fixed-effects regression that papers mostly report, to compare with the primary result."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from paircal.models.estimators.fixed_effects import (
    FixedEffectsFit,
    fit_fixed_effects,
    implied_weights,
)
from paircal.models.estimators.rubins_rules import rubin
from paircal.models.support.errors import InputError
from paircal.models.support.estimate import Estimate, wald
from paircal.models.support.mentions import mention
from paircal.models.trial.scales import RATIO, Scale
from paircal.models.trial.trial import Trial
from paircal.pipelines.analysis.analyses import Analysis
from paircal.pipelines.analysis.findings import Finding
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.study import Study
from paircal.pipelines.reading.names import quoted
from paircal.pipelines.results.tables import UsualRegression
from paircal.pipelines.spec.analysis_options import Settings
from paircal.pipelines.spec.column_options import Columns
from paircal.pipelines.wording import counted, listed

# With fewer clusters to a stratum, its fixed effect takes too much from their residuals.
_ENOUGH_CLUSTERS = 6


def regression_findings(study: Study, primary: Analysis, settings: Settings) -> Iterator[Finding]:
    """The table `regressions` and its notes, if it was asked for."""
    if not settings.regression:
        return
    estimand, scheme = settings.estimand, study.columns.scheme
    scale = RATIO if estimand.scale.averages_logs else estimand.scale
    trials = with_cluster_covariates(study, primary)
    _check_outcomes(trials, scale, study.columns)
    fits = [fit for trial in trials if (fit := fit_fixed_effects(trial, scale.family))]
    if len(fits) < len(trials):
        yield Kind.no_regression.note(
            f"{mention('regression')} gave no estimate. The arm's coefficient is infinite, as when "
            f"the arms' outcomes never overlap {scheme.within}, or the covariates tell the arms "
            "apart."
        )
        return
    yield from _note_left_out(study, fits[0])
    reweighted = primary.estimator.reweighted([implied_weights(trial) for trial in trials])
    small_strata = bool(fits[0].by_stratum.lengths.mean() < _ENOUGH_CLUSTERS)
    for clustered_by in scheme.clusterings:
        effect, se, df = _combined(fits, scale, by_pair=clustered_by == "pair")
        effect *= estimand.sign
        found = wald(effect, se, settings.level, df) if se > 0 else Estimate(effect)
        if scale.is_ratio:
            found = found.exponentiated()
        yield UsualRegression(
            clustered_by=clustered_by,
            **{name: value for name, value in vars(found).items() if name != "tau2"},
            df=df,
            scale=scale.name,
            covariate_columns=fits[0].slopes - 1,
            primary_reweighted=reweighted.estimate(settings.level).estimate,
            too_narrow=clustered_by != scheme.unit or (clustered_by == "cluster" and small_strata),
        )


def with_cluster_covariates(study: Study, primary: Analysis) -> list[Trial]:
    """Each data set, with what the primary analysis is adjusted for among its covariates."""
    trials = list(study.trials)
    for at, covariates in enumerate(primary.estimator.covariates):
        trial, values = trials[at], covariates.values
        by_row = trial.by_cluster.spread(values - values.mean(axis=1, keepdims=True))
        trials[at] = replace(
            trial,
            covariates=np.vstack([trial.covariates, by_row]),
            columns=(*trial.columns, *covariates.names),
        )
    return trials


def _check_outcomes(trials: list[Trial], scale: Scale, columns: Columns) -> None:
    lowest = min(trial.outcome_range[0] for trial in trials)
    if scale.is_ratio and lowest < 0:
        found = "a pseudo-value of " if columns.follow_up else ""
        raise InputError(
            f"For a ratio, {mention('regression')} is Poisson's, which allows no negative outcome, "
            f"and '{columns.outcome}' has {found}{lowest:.6g}. Use "
            f"{mention('scale', 'difference')}."
        )


def _combined(
    fits: list[FixedEffectsFit], scale: Scale, by_pair: bool
) -> tuple[float, float, float]:
    """The coefficient, its standard error and df, over any imputations."""
    ses, dfs = np.array([fit.sandwich(by_pair) for fit in fits]).T
    if scale.family.linear:
        # Clustered by pair, the fixed effects are nested in the groups.
        ses *= [fit.small_sample_factor(count_fixed_effects=not by_pair) for fit in fits]
    if len(fits) == 1:
        return fits[0].coefficient, ses[0], dfs[0]
    coefficients = np.array([fit.coefficient for fit in fits])
    if not np.isfinite(ses).all():
        return float(coefficients.mean()), np.nan, np.nan
    return rubin(coefficients, ses, dfs.min())


def _note_left_out(study: Study, fit: FixedEffectsFit) -> Iterator[Note]:
    if strata := list(compress(study.trial.strata, ~fit.used)):
        yield Kind.regression_left_out.note(
            f"The usual regression leaves out {counted(len(strata), study.columns.scheme.group)} "
            f"({quoted(strata)}) whose fixed effect is infinite, for having no events or, in a "
            "logistic regression, only events. The primary result keeps them."
        )
    if names := study.not_adjusted_for(study.designs[0].unadjusted):
        yield Kind.regression_left_out.note(
            f"Like the primary result, the usual regression leaves out {listed(names)}. To put "
            f"what describes whole clusters in both, give it as {mention('cluster_covariates')}."
        )
