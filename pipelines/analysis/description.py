"""Tables that describe the trial itself: its size, baseline by arm, and balance by pair."""

import numpy as np

from paircal.models.design_checks import (
    Moments,
    intracluster_correlation,
    level_counts,
    odds_ratios,
)
from paircal.models.trial import ARMS, Trial
from paircal.pipelines.analysis.findings import Findings
from paircal.pipelines.design.covariates import Covariate
from paircal.pipelines.design.study import Study
from paircal.pipelines.limits import MAX_DESIGN_COLUMNS
from paircal.pipelines.notes import listed


def describe(study: Study, findings: Findings) -> None:
    """Fill in the design, the flow, and each covariate's baseline and balance."""
    trial, columns = study.sets[0].trial, study.columns
    findings.notes += study.notes
    findings.tables["flow"] = study.flow
    findings.design |= {
        "pairs": len(trial.pairs),
        "clusters": int(trial.cluster[-1]) + 1,
        "participants": int(trial.count.sum()),
        "outcomes": int(trial.outcomes_by_unit.sum()),
        "icc": np.mean([intracluster_correlation(data_set.trial) for data_set in study.sets]),
        "outcome": columns.outcome,
        "family": columns.family,
        "exposure": columns.exposure,
        "control": study.arms.control,
        "intervention": study.arms.intervention,
        "covariates": [covariate.name for covariate in study.covariates],
        "imputations": len(study.sets) if columns.imputation else None,
    }
    everyone = trial.sums(trial.count).reshape(-1, 2).sum(axis=0)
    for covariate in study.covariates:
        if covariate.levels is None:
            _number(trial, covariate, everyone, findings)
        elif len(covariate.levels) <= MAX_DESIGN_COLUMNS + 1:
            _category(trial, covariate, covariate.levels, everyone, findings)


def _number(trial: Trial, covariate: Covariate, everyone: np.ndarray, findings: Findings) -> None:
    sign, values = findings.settings.estimand.sign, covariate.values
    moments = Moments.of(trial, values)
    effect_size, t = moments.imbalance()
    odds_ratio = None
    if np.fmin.reduce(values) == 0 and ((values == 0) | (values == 1) | covariate.missing).all():
        odds_ratio = odds_ratios(moments.count * moments.mean, moments.count) ** sign
    findings.extend(
        "balance",
        covariate=covariate.name,
        pair=trial.pairs,
        effect_size=sign * effect_size,
        t=sign * t,
        odds_ratio=odds_ratio,
    )
    n, mean, sd = moments.by_arm()
    findings.extend(
        "baseline",
        covariate=covariate.name,
        arm=ARMS,
        n=n.astype(int),
        missing=(everyone - n).astype(int),
        mean=mean,
        sd=sd,
    )


def _category(
    trial: Trial,
    covariate: Covariate,
    levels: tuple[str, ...],
    everyone: np.ndarray,
    findings: Findings,
) -> None:
    counts = level_counts(trial, covariate.values, len(levels))
    known = counts.sum(axis=0)
    n = known.sum(axis=0)
    if lone := [repr(levels[at]) for at in np.flatnonzero(counts.sum(axis=(1, 2)) == 1)]:
        message = (
            f"In '{covariate.name}', only one participant each has {listed(lone)}. Check for a "
            "mistyped label: a category of one takes that participant out of the comparison."
        )
        findings.note("rare_categories", message)
    for level, having in zip(levels, counts, strict=True):
        ratio = odds_ratios(having, known) ** findings.settings.estimand.sign
        findings.extend(
            "balance", covariate=covariate.name, level=level, pair=trial.pairs, odds_ratio=ratio
        )
        findings.extend(
            "baseline",
            covariate=covariate.name,
            level=level,
            arm=ARMS,
            n=n.astype(int),
            missing=(everyone - n).astype(int),
            count=having.sum(axis=0).astype(int),
            share=having.sum(axis=0) / np.where(n > 0, n, np.nan),
        )
