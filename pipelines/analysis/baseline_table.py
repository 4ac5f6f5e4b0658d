"""The covariates by arm, and their balance within each pair or stratum."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from paircal.models.support.arrays import Floats, Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.models.trial.assignment import ARMS, Assignment
from paircal.models.trial.balance import (
    Moments,
    category_counts,
    odds_ratios,
    quartiles_if_skewed,
    weighted_by_arm,
)
from paircal.models.trial.trial import Trial
from paircal.pipelines.analysis.findings import Finding
from paircal.pipelines.limits import MAX_DESIGN_COLUMNS
from paircal.pipelines.notes import Kind
from paircal.pipelines.prepare.cluster_covariates import ClusterColumn
from paircal.pipelines.prepare.covariates import Covariate
from paircal.pipelines.prepare.selection.raw_values import as_number
from paircal.pipelines.prepare.study import Study
from paircal.pipelines.results.numbers import Rounding
from paircal.pipelines.results.tables import Balance, Baseline
from paircal.pipelines.wording import listed


def baseline_findings(study: Study, sign: int) -> Iterator[Finding]:
    """The tables `baseline` and `balance`. A column that is only described has no balance."""
    trial, labels = study.people, study.labels.values
    everyone = trial.arm_sums(trial.count)
    for covariate in study.covariates:
        if len(covariate.categories or ()) > MAX_DESIGN_COLUMNS + 1:
            continue
        found = _summarised(trial, covariate, everyone, sign)
        if codes := _as_codes(covariate, labels):
            # The regression takes it as a number, and so does the check of its balance.
            found = [each for each in found if not isinstance(each, Baseline)]
            found += _by_arm(trial, codes, everyone)
        yield from found
    for covariate in study.described:
        yield from _described(trial, _as_codes(covariate, labels) or covariate, everyone)
    for column in study.cluster_columns[0]:
        yield from cluster_balance(column, trial.assignment, sign)
        codes = _as_codes(Covariate(column.covariate, column.by_cluster, None), labels)
        if column.category is not None or not codes:
            yield from _cluster_baseline(column, trial.assignment.arm)
            continue
        for code, name in enumerate(codes.categories or ()):
            indicator = replace(column, category=name, by_cluster=1.0 * (codes.values == code))
            yield from _cluster_baseline(indicator, trial.assignment.arm)


def _as_codes(covariate: Covariate, labels: dict[str, dict[str, str]]) -> Covariate | None:
    """A column of numbers as categories, if every value has a label, or one of its two has."""
    if covariate.categories is not None or covariate.name not in labels:
        return None
    numbers = ((as_number(name), name) for name in labels[covariate.name])
    named = {float(number): name for number, name in numbers if number is not None}
    values = np.unique(covariate.values[~covariate.missing])
    labelled = sum(value in named for value in values)
    if not labelled or (labelled < len(values) and len(values) > 2):
        return None
    if _is_zero_or_one(covariate) and 1 in named:
        # It is counted as any 0/1 column is, under that label.
        return None
    codes = np.where(covariate.missing, -1, np.searchsorted(values, covariate.values))
    return Covariate(covariate.name, codes, tuple(named.get(v, f"{v:.15g}") for v in values))


def _summarised(trial: Trial, covariate: Covariate, everyone: Floats, sign: int) -> list[Finding]:
    summarise = _number if covariate.categories is None else _category
    return summarise(trial, covariate, everyone, sign)


def _by_arm(trial: Trial, covariate: Covariate, everyone: Floats) -> list[Baseline]:
    return [e for e in _summarised(trial, covariate, everyone, 1) if isinstance(e, Baseline)]


def _with_quartiles(
    entries: list[Baseline], values: Floats, arms: Ints, weights: Floats
) -> list[Baseline]:
    """They are rounded as a table shows them, since each can be some participant's own value."""
    if (by_arm := quartiles_if_skewed(values, arms, weights)) is None:
        return entries
    decimals = max(Rounding.like(np.ptp(by_arm, axis=1).max()).decimals, 0)
    return [
        replace(entry, lower_quartile=lower, median=median, upper_quartile=upper)
        for entry, (lower, median, upper) in zip(entries, by_arm.round(decimals), strict=True)
    ]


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


def _cluster_baseline(column: ClusterColumn, arms: Ints) -> list[Baseline]:
    zero_or_one, entries = np.isin(column.by_cluster, (0, 1)).all(), []
    is_number = column.category is None or not zero_or_one
    for code, arm in enumerate(ARMS):
        values = column.by_cluster[arms == code]
        entry = Baseline(
            covariate=column.covariate,
            level=column.category,
            arm=arm,
            n=len(values),
            missing=0,
            mean=values.mean() if is_number else None,
            sd=values.std(ddof=1) if is_number else None,
            count=int(values.sum()) if zero_or_one else None,
            share=values.mean() if zero_or_one else None,
            of="clusters",
        )
        entries.append(entry)
    if zero_or_one or column.category is not None:
        return entries
    return _with_quartiles(entries, column.by_cluster, arms, np.ones(len(arms)))


def _described(trial: Trial, covariate: Covariate, everyone: Floats) -> Iterator[Baseline]:
    """A column for the baseline table alone. If it is 0 or 1, its 1s are counted too."""
    if len(covariate.categories or ()) > MAX_DESIGN_COLUMNS:
        raise InputError(
            f"{mention('describe')}: '{covariate.name}' has {len(covariate.categories or ()):,} "
            "categories, too many for a table. Group them first."
        )
    for entry in _by_arm(trial, covariate, everyone):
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
    zero_or_one = _is_zero_or_one(covariate)
    if zero_or_one:
        ratios = (odds_ratios(moments.count * moments.mean, moments.count) ** sign).tolist()
        if trial.weighted:
            # A weighted mean does not tell how many have a 1.
            ones = trial.arm_sums(np.nan_to_num(values) * trial.count).astype(int).tolist()
    balance = (
        Balance(covariate=name, pair=pair, effect_size=size, t=t, odds_ratio=ratio)
        for pair, size, t, ratio in zip(trial.strata, sizes, ts, ratios, strict=True)
    )
    by_arm = weighted_by_arm(trial, values) if trial.weighted else moments.by_arm()
    baseline = [
        Baseline(
            covariate=name, arm=arm, n=int(n), missing=int(total - n), mean=mean, sd=sd, count=count
        )
        for arm, total, count, n, mean, sd in zip(ARMS, everyone, ones, *by_arm, strict=True)
    ]
    if not zero_or_one:
        arms = trial.by_cluster.spread(trial.assignment.arm)
        baseline = _with_quartiles(baseline, values, arms, trial.count * trial.fit_weight)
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
