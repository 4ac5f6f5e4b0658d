"""Leaving out each pair, and each covariate."""

from collections.abc import Iterable

import numpy as np

from paircal.models.calibration.unit_means import calibrate, crude_differences
from paircal.models.differences import PairDifferences
from paircal.models.errors import InputError
from paircal.models.imputation import pool_differences
from paircal.models.pooling.posterior import SecondLevel
from paircal.models.pooling.variants import without_pair
from paircal.models.trial import Trial
from paircal.pipelines.analysis.stages import Stage
from paircal.pipelines.design.study import Study
from paircal.pipelines.sensitivity.sweep import Sweep

# Among more pairs, one barely moves the slopes, and refitting for each would take minutes.
_MOST_PAIRS_REFITTED = 100


def leave_out_pairs(sweep: Sweep, stage: Stage) -> None:
    """Add a row for each pair left out."""
    pairs = sweep.differences.pairs
    if len(pairs) < 3:
        sweep.findings.note("few_pairs", "With two pairs, neither can be left out.")
        return
    refit = stage.name == "calibrated" and len(pairs) <= _MOST_PAIRS_REFITTED
    if stage.name == "calibrated" and not refit:
        message = (
            f"Past {_MOST_PAIRS_REFITTED} pairs, the sensitivity analysis leaves out each pair "
            "without refitting the slopes."
        )
        sweep.findings.note("leave_out", message)
    for pair, name in enumerate(pairs):
        if refit:
            _refit(
                sweep,
                "without_pair",
                f"without pair {name}",
                (t.without(pair) for t in stage.trials),
            )
        else:
            model = without_pair(sweep.differences, pair)
            sweep.vary("without_pair", f"without pair {name}", sweep.posterior(model))


def leave_out_covariates(sweep: Sweep, study: Study) -> None:
    """Add a row for each covariate left out, with every design column made from it."""
    used = dict.fromkeys(
        name for data_set in study.sets for names in data_set.sources for name in names
    )
    choices = {f"without {name}": {name} for name in used}
    if len(used) > 1:
        choices["without any (crude)"] = set(used)
    for label, out in choices.items():
        trials = (
            data_set.trial.with_columns(
                np.array([out.isdisjoint(names) for names in data_set.sources])
            )
            for data_set in study.sets
        )
        _refit(sweep, "without_covariate", label, trials)


def _refit(sweep: Sweep, kind: str, label: str, trials: Iterable[Trial]) -> None:
    estimand = sweep.findings.settings.estimand

    def differences(trial: Trial) -> PairDifferences:
        if trial.columns and (calibration := calibrate(trial)).fit.kept.any():
            return calibration.differences(estimand)
        return crude_differences(trial, estimand)

    try:
        model = SecondLevel.normal(pool_differences([differences(trial) for trial in trials]))
    except InputError as error:
        sweep.findings.note("leave_out", f"There is no result {label}. {error}")
        sweep.vary(kind, label, None)
    else:
        sweep.vary(kind, label, sweep.posterior(model))
