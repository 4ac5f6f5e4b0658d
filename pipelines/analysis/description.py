"""Tables that describe the trial itself: its clusters, baseline by arm, and balance by pair."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from paircal.models.support.arrays import Floats, Ints
from paircal.models.support.errors import InputError
from paircal.models.support.estimate import finite
from paircal.models.support.mentions import mention
from paircal.models.trial.assignment import ARMS, Assignment
from paircal.models.trial.balance import (
    Moments,
    category_counts,
    odds_ratios,
    weighted_by_arm,
)
from paircal.models.trial.intracluster import Clustering
from paircal.models.trial.trial import Trial
from paircal.pipelines.analysis.analyses import Analysis
from paircal.pipelines.analysis.findings import Finding, PrivateColumn
from paircal.pipelines.limits import MAX_DESIGN_COLUMNS
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.cluster_covariates import ClusterColumn
from paircal.pipelines.prepare.covariates import Covariate
from paircal.pipelines.prepare.identifying import shows_people, small_clusters
from paircal.pipelines.prepare.study import Study
from paircal.pipelines.results.content import Design
from paircal.pipelines.results.tables import Balance, Baseline, ClustersByArm
from paircal.pipelines.spec.analysis_options import Settings
from paircal.pipelines.wording import counted, listed


def describe(study: Study, primary: Analysis, settings: Settings) -> tuple[Design, list[Finding]]:
    """The trial's design, and its tables of clusters, baseline and balance."""
    trial, sign = study.trial, settings.estimand.sign
    clusterings = [Clustering(each) for each in study.trials]
    found: list[Finding] = [_clusters(clusterings, arm) for arm in (0, 1)]
    everyone = trial.arm_sums(trial.count)
    for covariate in study.covariates:
        if covariate.categories is None:
            found += _number(trial, covariate, everyone, sign)
        elif len(covariate.categories) <= MAX_DESIGN_COLUMNS + 1:
            found += _category(trial, covariate, everyone, sign)
    for covariate in study.described:
        found += _described(trial, covariate, everyone)
    for column in study.cluster_columns[0]:
        found += cluster_balance(column, trial.assignment, sign)
        found += _cluster_baseline(column, trial.assignment.arm)
    design = _design(study, primary, clusterings, settings.level)
    named = bool(study.columns.cluster)
    every = [*study.covariates, *study.described]
    found += [PrivateColumn(each.name) for each in every if shows_people(each, trial)]
    small = small_clusters(trial, study.rows, study.cohort, named)
    if small or any(note.code == Kind.identifiable_clusters.name for note in study.notes):
        design = replace(design, small_clusters=True)
        found.append(_note_small_clusters(small, design, settings))
    return design, found


def _note_small_clusters(count: int, design: Design, settings: Settings) -> Note:
    flag = mention("keep_small_cells", True)
    consequence = f"Nothing by {design.scheme.unit} is saved or exported, unless you give {flag}."
    if settings.keep_small_cells:
        consequence = f"With {flag}, saved files show them, so share those as you would the data."
    cause = f"There are only one or two people's outcomes in {counted(count, 'cluster')}. "
    return Kind.identifiable_clusters.note(cause + consequence if count else consequence)


def _design(study: Study, primary: Analysis, clusterings: list[Clustering], level: float) -> Design:
    trial, columns, table = study.trial, study.columns, study.table
    covariates = [covariate.name for covariate in study.covariates]
    checks = np.mean([[*each.icc(level), *each.matching()] for each in clusterings], axis=0)
    icc, icc_lower, icc_upper, matching, true_matching, gain = map(finite, checks)
    in_fit = np.flatnonzero(primary.kept[0])
    used = {name for column in in_fit for name in study.designs[0].sources[column]}
    named = [columns.outcome, *covariates, *columns.subgroups, *columns.describe]
    named += filter(
        None, [columns.exposure, columns.received, columns.follow_up, columns.row_weights]
    )
    named += [term.text for term in study.terms if term.plain]
    in_use = [term.text for term in study.formula_terms if used.issuperset(term.columns)]
    of_file = {name: label for name in named if (label := table.details[name].description)}
    arms = {"control": study.arms.control, "intervention": study.arms.intervention}
    of_arms = study.labels.values.get(columns.arm, {})
    return Design(
        pairs=len(trial.strata),
        clusters=len(trial.assignment),
        participants=study.analysed.participants,
        outcomes=int(trial.cluster_outcomes.sum()),
        icc=icc,
        outcome=columns.outcome,
        family=columns.family,
        exposure=columns.exposure,
        control=study.arms.control,
        intervention=study.arms.intervention,
        covariates=covariates,
        imputations=len(study.trials) if columns.imputation else None,
        cluster_counts=trial.counts_by_cluster,
        calibrated_on=[name for name in covariates if name in used],
        randomized=columns.scheme.name,
        formula=" + ".join(in_use) or None,
        few_events=primary.estimator.has_few_events,
        adjusted_for=list(primary.adjusted_for),
        df=finite(primary.estimator.comparison.df),
        within_variance="pooled" if primary.pooled_variance else "own",
        icc_lower=icc_lower,
        icc_upper=icc_upper,
        matching_correlation=matching,
        true_matching_correlation=true_matching,
        matching_gain=gain,
        row_weights=columns.row_weights,
        follow_up=columns.follow_up,
        horizon=columns.horizon,
        restricted_mean=columns.restricted_mean,
        selection=" ".join(study.cohort.methods) or None,
        allocation=study.allocation.described() if study.allocation else None,
        labels=of_file | study.labels.columns,
        value_labels=study.labels.values,
        arm_labels={arm: of_arms[value] for arm, value in arms.items() if value in of_arms},
    )


def _clusters(clusterings: list[Clustering], arm: int) -> ClustersByArm:
    trial = clusterings[0].trial
    sizes = np.sort(trial.cluster_participants[trial.assignment.arm == arm])
    return ClustersByArm(
        arm=ARMS[arm],
        clusters=len(sizes),
        size_mean=sizes.mean(),
        size_sd=sizes.std(ddof=1),
        size_min=int(sizes[0]),
        size_median=(sizes[len(sizes) // 2] + sizes[~(len(sizes) // 2)]) / 2,
        size_max=int(sizes[-1]),
        between_cluster_cv=sum(c.coefficient_of_variation(arm) for c in clusterings)
        / len(clusterings),
    )


def cluster_balance(column: ClusterColumn, assignment: Assignment, sign: int) -> list[Finding]:
    """A cluster covariate's difference within each pair, also in sds of the clusters' values."""
    differences = sign * np.diff(assignment.stratum_arm_means(column.by_cluster))[:, 0]
    return difference_balance(column, assignment.strata, differences)


def difference_balance(
    column: ClusterColumn, pairs: tuple[str, ...], differences: Floats
) -> list[Finding]:
    """The same from the differences themselves, measured in sds of the column's values."""
    sd = column.by_cluster.std(ddof=1) if np.ptp(column.by_cluster) else np.nan
    return [
        Balance(
            covariate=column.covariate,
            level=column.category,
            pair=pair,
            effect_size=difference / sd,
            difference=difference,
            of="clusters",
        )
        for pair, difference in zip(pairs, differences, strict=True)
    ]


def _cluster_baseline(column: ClusterColumn, arms: Ints) -> Iterator[Finding]:
    counted = column.category is not None and np.isin(column.by_cluster, (0, 1)).all()
    for code, arm in enumerate(ARMS):
        values = column.by_cluster[arms == code]
        yield Baseline(
            covariate=column.covariate,
            level=column.category,
            arm=arm,
            n=len(values),
            missing=0,
            mean=None if counted else values.mean(),
            sd=None if counted else values.std(ddof=1),
            count=int(values.sum()) if counted else None,
            share=values.mean() if counted else None,
            of="clusters",
        )


def _described(trial: Trial, covariate: Covariate, everyone: Floats) -> Iterator[Baseline]:
    """A column for the baseline table alone. If it is 0 or 1, its 1s are counted too."""
    if len(covariate.categories or ()) > MAX_DESIGN_COLUMNS:
        raise InputError(
            f"{mention('describe')}: '{covariate.name}' has {len(covariate.categories or ()):,} "
            "categories, too many for a table. Group them first."
        )
    summarise = _number if covariate.categories is None else _category
    for entry in summarise(trial, covariate, everyone, 1):
        if isinstance(entry, Baseline):
            if entry.n and entry.mean is not None and _is_zero_or_one(covariate):
                count = round(entry.mean * entry.n) if entry.count is None else entry.count
                entry.count, entry.share = count, entry.mean
            yield entry


def _is_zero_or_one(covariate: Covariate) -> bool:
    values = covariate.values
    return bool(
        np.fmin.reduce(values) == 0 and ((values == 0) | (values == 1) | covariate.missing).all()
    )


def _number(trial: Trial, covariate: Covariate, everyone: Floats, sign: int) -> list[Finding]:
    name, values = covariate.name, covariate.values
    moments = Moments.of(trial, values)
    sizes, ts = ((sign * each).tolist() for each in moments.imbalance())
    ratios, ones = [None] * len(trial.strata), [None] * len(ARMS)
    if _is_zero_or_one(covariate):
        ratios = (odds_ratios(moments.count * moments.mean, moments.count) ** sign).tolist()
        if trial.weighted:
            # A weighted mean does not tell how many have a 1.
            ones = trial.arm_sums(np.nan_to_num(values)).astype(int).tolist()
    balance = (
        Balance(covariate=name, pair=pair, effect_size=size, t=t, odds_ratio=ratio)
        for pair, size, t, ratio in zip(trial.strata, sizes, ts, ratios, strict=True)
    )
    by_arm = weighted_by_arm(trial, values) if trial.weighted else moments.by_arm()
    baseline = (
        Baseline(
            covariate=name, arm=arm, n=int(n), missing=int(total - n), mean=mean, sd=sd, count=count
        )
        for arm, total, count, n, mean, sd in zip(ARMS, everyone, ones, *by_arm, strict=True)
    )
    return [*balance, *baseline]


def _category(trial: Trial, covariate: Covariate, everyone: Floats, sign: int) -> list[Finding]:
    name, categories = covariate.name, covariate.categories or ()
    counts = trial.assignment.stratum_arm_sums(
        category_counts(trial, covariate.values, len(categories))
    )
    known = counts.sum(axis=0)
    found: list[Finding] = []
    if lone := [repr(categories[at]) for at in np.flatnonzero(counts.sum(axis=(1, 2)) == 1)]:
        message = (
            f"In '{name}', only one participant each has {listed(lone)}. Check for a "
            "mistyped label: a category of one takes that participant out of the comparison."
        )
        found.append(Kind.rare_categories.note(message))
    totals = counts.sum(axis=1)
    if trial.weighted:
        weights = category_counts(trial, covariate.values, len(categories), trial.weight)
        totals = trial.assignment.arm_sums(weights)
    for category, having, weight in zip(categories, counts, totals, strict=True):
        ratios = (odds_ratios(having, known) ** sign).tolist()
        found += [
            Balance(covariate=name, level=category, pair=pair, odds_ratio=ratio)
            for pair, ratio in zip(trial.strata, ratios, strict=True)
        ]
        found += [
            Baseline(
                covariate=name,
                level=category,
                arm=arm,
                n=int(n),
                missing=int(total - n),
                count=int(count),
                share=part / whole if n else None,
            )
            for arm, total, n, count, part, whole in zip(
                ARMS, everyone, known.sum(0), having.sum(0), weight, totals.sum(0), strict=True
            )
        ]
    return found
