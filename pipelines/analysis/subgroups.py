"""The primary effect within each level of a column, and whether it differs between them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from paircal.models.design_checks import category_counts
from paircal.models.errors import InputError
from paircal.models.interaction import SubgroupFit, interaction_test, testable
from paircal.pipelines.analysis.analyses import study_analyses
from paircal.pipelines.analysis.findings import Finding
from paircal.pipelines.design.study import Study
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.results.tables import Interaction, Subgroup
from paircal.pipelines.spec.analysis import Settings
from paircal.pipelines.spec.spelling import respelled
from paircal.pipelines.wording import counted, listed

MOST_LEVELS = 12
# Notes on a level's own analysis that bear on its estimate. The rest repeat the whole trial's.
_PASSED_ON = {
    *(Kind.exact_fit, Kind.extrapolation, Kind.few_events, Kind.half_events),
    *(Kind.many_cluster_covariates, Kind.separation),
}


def subgroup_findings(study: Study, settings: Settings) -> Iterator[Finding]:
    """Each subgroup column's test, levels and notes."""
    for name in study.columns.subgroups:
        yield from _of_column(study, settings, name)


def _of_column(study: Study, settings: Settings, name: str) -> Iterator[Finding]:
    labels, first = study.sources.table.labels(name), study.sets[0]
    trial, codes = first.trial, labels.codes[first.rows]
    used = np.unique(codes[codes >= 0])
    if not 2 <= len(used) <= MOST_LEVELS:
        raise InputError(
            f"--subgroups: '{name}' has {counted(len(used), 'value')} among the analysed rows, and "
            f"needs 2 to {MOST_LEVELS}.{' Group them first.' * (len(used) > MOST_LEVELS)}"
        )
    own = np.where(codes < 0, -1, np.searchsorted(used, codes))
    people = category_counts(trial, own, len(used))
    if not people.sum(axis=1).all(axis=1).any():
        raise InputError(f"--subgroups: no value of '{name}' is in both arms, so it is the arm.")
    measured = category_counts(trial, np.where(trial.observed, own, -1), len(used)) > 0
    if lacking := int(trial.count @ (codes < 0)):
        message = f"{counted(lacking, 'participant')} with no '{name}' are in none of its levels."
        yield Kind.subgroups.note(message)

    if study.columns.population:
        yield Kind.subgroups.note(
            "Within a level, a cluster still weighs its whole --population, whatever its share of "
            "that level."
        )

    entries, fits, place = [], {}, {pair: at for at, pair in enumerate(trial.strata)}
    for code, counts, has_outcomes in zip(used, people, measured, strict=True):
        whole = has_outcomes.all(axis=1)
        entry = Subgroup(
            variable=name,
            level=labels.names[code],
            pairs=int(whole.sum()),
            pairs_left_out=int((counts.any(axis=1) & ~whole).sum()),
            participants_control=int(counts[:, 0].sum()),
            participants_intervention=int(counts[:, 1].sum()),
        )
        if entry.pairs < 2:
            entries.append(replace(entry, reason="Fewer than two pairs have it in both arms."))
            continue
        try:
            part = study.among(labels.codes == code)
            analyses, notes = study_analyses(part, settings)
        except InputError as error:
            entries.append(replace(entry, reason=respelled(str(error))))
            continue
        yield from _passed_on(notes, entry)
        first_level = analyses[-1].first_level
        found = vars(first_level.estimate(settings.level))
        entry = replace(entry, **{key: value for key, value in found.items() if key != "tau2"})
        if first_level.has_interval:
            fits[entry.level] = SubgroupFit(
                first_level.comparison,
                np.array([place[pair] for pair in part.sets[0].trial.strata]),
            )
        else:
            entry.reason = "Its pairs give no standard error."
        entries.append(entry)

    tested = testable(list(fits.values()))
    for entry in entries:
        if entry.level in fits and not any(fits[entry.level] is each for each in tested):
            entry.reason = "It has too few pairs to be in the interaction test."
    test = interaction_test(tested)
    values = {"p_value": test.p_value, **vars(test)} if test else {}
    yield Interaction(variable=name, levels=len(tested), **values)
    yield from entries
    if partial := [f"{e.pairs_left_out} of '{e.level}'" for e in entries if e.pairs_left_out]:
        yield Kind.subgroups.note(
            f"A pair with no outcome at a level of '{name}' in one arm is left out of that level. "
            f"Pairs left out: {listed(partial, MOST_LEVELS)}."
        )


def _passed_on(notes: list[Note], entry: Subgroup) -> Iterator[Note]:
    for note in notes:
        if Kind[note.code] in _PASSED_ON:
            yield Kind.subgroups.note(
                f"Where '{entry.variable}' is '{entry.level}': {note.message}"
            )
