"""A result as files may hold it: with nothing that describes one or two people."""

import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from importlib.metadata import version
from itertools import groupby
from typing import Any

from paircal.models.support.errors import PaircalWarning
from paircal.models.support.mentions import mention, shell_quoted
from paircal.pipelines.notes import Kind
from paircal.pipelines.output.saving.small_cells import (
    FEWEST,
    screened_baseline,
    screened_curve,
    screened_subgroups,
    withheld_baseline,
)
from paircal.pipelines.results.content import Content, PlanContent, outcomes_of
from paircal.pipelines.results.entries import Tables
from paircal.pipelines.results.tables import (
    TABLES,
    Balance,
    Baseline,
    ClusterMean,
    Entry,
    Pair,
    PairEffect,
    PredictiveCheck,
    Subgroup,
    SurvivalPoint,
    Variation,
)
from paircal.pipelines.spec.spelling import shown
from paircal.pipelines.wording import listed

# A predictive check has the largest of the pairs' deviations.
_BY_CLUSTER = (Pair, ClusterMean, PairEffect, Balance, PredictiveCheck)
_SLOPE_DIMENSIONS = {"covariate", "cluster_covariate"}
# A variable with any other dimension, such as an unnamed one, may run over the clusters.
_POOLED_DIMENSIONS = {"chain", "draw", "arm", *_SLOPE_DIMENSIONS}


def screened(whole: Content | PlanContent) -> Content | PlanContent:
    """The result or the plan's results, with a warning of whatever was withheld."""
    outcomes, messages = {}, []
    for name, content in outcomes_of(whole).items():
        outcomes[name] = content if _may_be_saved_whole(content) else _screened(content)
        messages += [note.message for note in outcomes[name].notes[len(content.notes) :]]
    for message in dict.fromkeys(messages):
        warnings.warn(message, PaircalWarning, stacklevel=4)
    if isinstance(whole, Content):
        return outcomes[""]
    wording: dict[str, str] = {}
    for content in whole.outcomes.values():
        if not _may_be_saved_whole(content):
            wording |= content.private_text
            if content.design.small_clusters:
                wording |= {each["reason"]: "The reason is withheld." for each in whole.failed}
    return PlanContent(_reworded(whole.plan, wording), whole.summary, outcomes)


def _may_be_saved_whole(content: Content) -> bool:
    return content.screened or bool(content.run.options.get("keep_small_cells"))


def _screened(whole: Content) -> Content:
    content, withheld = whole, []
    if whole.design.small_clusters:
        content = _without_clusters(content)
        withheld.append(
            f"all values by {whole.design.scheme.unit}, as some rest on under three people"
        )
    content, columns = _without_small_cells(content)
    if columns:
        withheld.append(f"small cells of {listed(map(repr, columns))}")
    if curves := content.tables[SurvivalPoint]:
        arms = groupby(curves, lambda point: point.arm)
        merged = [point for _, points in arms for point in screened_curve(list(points))]
        content = _with_tables(content, {SurvivalPoint: merged})
        withheld.append("Kaplan–Meier steps of under three events")
    record = content.to_dict(with_exhibits=True)
    reworded = _reworded(record, content.private_text)
    if reworded != record:
        withheld.append("text that could identify participants")
        content = replace(
            Content.from_dict(reworded),
            differences=content.differences,
            posteriors=content.posteriors,
        )
    if not withheld:
        return whole
    message = (
        f"So as not to describe one or two people, the files written now lack "
        f"{'; '.join(withheld)}. {mention('keep_small_cells', True)} saves everything."
    )
    if (saved_by := whole.run.versions["paircal"]) != version("paircal"):
        message += f" The files that paircal {saved_by} saved still hold all that."
    note = Kind.withheld.note(message)
    return replace(content, notes=[*content.notes, replace(note, message=shown(note.message))])


def _with_tables(content: Content, changed: Mapping[Any, list[Any]]) -> Content:
    entries: Iterator[Entry] = (
        entry for kind in TABLES.values() for entry in changed.get(kind, content.tables[kind])
    )
    return replace(content, tables=Tables(entries))


def _without_clusters(content: Content) -> Content:
    """Nothing by pair or cluster stays, since one blank row could be found by subtraction."""
    variations = content.tables[Variation]
    left_out = [each for each in variations if each.kind == "without_pair"]
    tables: dict[Any, list[Any]] = {kind: [] for kind in _BY_CLUSTER}
    tables[Variation] = [each for each in variations if each.kind != "without_pair"]
    # Only the table of balance shows that a covariate is 0 or 1, and so is given as a count.
    binary = {e.covariate for e in content.tables[Balance] if e.odds_ratio and e.level is None}
    tables[Baseline] = [
        replace(each, count=round(each.mean * each.n))
        if each.covariate in binary and each.count is None and each.mean is not None
        else each
        for each in content.tables[Baseline]
    ]
    labels = {each.label: f"without one {content.design.scheme.unit}" for each in left_out}
    reasons = (each.reason for each in content.tables[Subgroup] if each.estimate is None)
    labels |= dict.fromkeys(filter(None, reasons), "Its data give no estimate.")
    return replace(
        _with_tables(content, tables),
        differences={},
        posteriors=_with_dimensions(content, _POOLED_DIMENSIONS),
        exhibits=content.exhibits and replace(content.exhibits, flips=None),
        private_text=content.private_text | labels,
    )


def _with_dimensions(content: Content, allowed: set[str]) -> dict[str, Any]:
    """The posteriors, less every variable and coordinate that has another dimension."""
    if not content.posteriors:
        return {}
    from paircal.models.support.arviz_versions import from_groups

    posteriors = {}
    for name, groups in content.groups().items():
        kept = {group: data.drop_dims(set(data.dims) - allowed) for group, data in groups.items()}
        posteriors[name] = from_groups({g: data for g, data in kept.items() if data.data_vars})
    return posteriors


def _without_small_cells(content: Content) -> tuple[Content, list[str]]:
    """Screen the baseline and subgroup tables. It also gives the columns that changed."""
    design = content.design
    if design.cluster_counts and not design.small_clusters:
        return content, []
    baseline, subgroups = [], []
    # By column, the categories that are no longer shown, and how many people have each.
    hidden: dict[str, dict[str, int]] = {}
    for (_, column), group in groupby(content.tables[Baseline], lambda e: (e.of, e.covariate)):
        entries = list(group)
        kept, private = screened_baseline(design, entries), column in content.private_columns
        if private and entries[0].of != "clusters":
            kept = withheld_baseline(entries)
        baseline += kept
        if kept != entries:
            people = hidden.setdefault(column, {})
            for entry in entries:
                if entry.level is not None and entry not in kept:
                    people[entry.level] = people.get(entry.level, 0) + (
                        0 if private else entry.count or 0
                    )
    for column, levels in groupby(content.tables[Subgroup], lambda entry: entry.variable):
        every = list(levels)
        subgroups += (shown_levels := screened_subgroups(design, every, hidden.get(column, {})))
        for level in every:
            if level not in shown_levels:
                hidden.setdefault(column, {}).setdefault(level.level, level.participants)
    if not hidden:
        return content, []
    # A pair's odds ratio would give a count back.
    balance = [
        entry
        for entry in content.tables[Balance]
        if entry.covariate not in hidden or entry.level not in (None, *hidden[entry.covariate])
    ]
    content = _with_tables(content, {Baseline: baseline, Subgroup: subgroups, Balance: balance})
    return _without_categories(content, hidden), list(hidden)


def _without_categories(content: Content, hidden: dict[str, dict[str, int]]) -> Content:
    """Take these categories out of the notes and labels, and any small cell out of the slopes."""
    wording, labels = dict(content.private_text), dict(content.design.value_labels)
    for column, people in hidden.items():
        rare = [level for level, count in people.items() if count < FEWEST]
        # A formula's design columns are named as in C(job)[nurse].
        for name in (column, f"{column})"):
            wording |= {f"{name}[{level}]": f"{name}[withheld]" for level in rare}
        if column in labels:
            labels[column] = {k: text for k, text in labels[column].items() if k not in rare}
        quoted = [text for level in people for text in (f"'{level[:57]}", repr(level))]
        for note in content.notes:
            if f"'{column}'" in note.message and any(text in note.message for text in quoted):
                wording[note.message] = f"A note on small categories of '{column}' is withheld."
    content = replace(
        content, design=replace(content.design, value_labels=labels), private_text=wording
    )
    adjusted = (name.partition("[")[0] for name in content.design.adjusted_for)
    if hidden.keys().isdisjoint([*(content.design.covariates or ()), *adjusted]):
        return content
    # The slope of a category of one is that participant's own residual.
    dimensions = {str(d) for gs in content.groups().values() for g in gs.values() for d in g.dims}
    return replace(content, posteriors=_with_dimensions(content, dimensions - _SLOPE_DIMENSIONS))


def _reworded(record: Any, wording: Mapping[str, str]) -> Any:
    """Plain values with these pieces of text replaced wherever they stand, as in a command."""
    if not wording:
        return record
    wording = {shell_quoted(old): shell_quoted(new) for old, new in wording.items()} | dict(wording)
    pieces = re.compile("|".join(map(re.escape, sorted(wording, key=len, reverse=True))))

    def replacement(found: re.Match[str]) -> str:
        # A note's saved wording may itself quote a condition.
        new = wording[found[0]]
        inner = {old: each for old, each in wording.items() if old != found[0] and old in new}
        return str(_reworded(new, inner))

    def reword(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: reword(each) for name, each in value.items()}
        if isinstance(value, list):
            return list(map(reword, value))
        return pieces.sub(replacement, value) if isinstance(value, str) else value

    return reword(record)
