"""The primary effect within each level of a column, and whether it differs between them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from paircal.models.estimators.interaction import SubgroupFit, interaction_test, testable
from paircal.models.support.arrays import Flags, Floats
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.models.trial.assignment import Assignment
from paircal.models.trial.balance import category_counts
from paircal.models.trial.schemes import Scheme
from paircal.pipelines.analysis.analyses import Analysis, study_analyses
from paircal.pipelines.analysis.findings import Finding
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.study import Study
from paircal.pipelines.results.tables import Interaction, Subgroup
from paircal.pipelines.spec.analysis_options import Settings
from paircal.pipelines.spec.spelling import shown
from paircal.pipelines.wording import counted, listed

MOST_LEVELS = 12
# Notes on a level's own analysis that bear on its estimate. The rest repeat the whole trial's.
_PASSED_ON = {
    *(Kind.extrapolation, Kind.few_events, Kind.half_events),
    *(Kind.many_cluster_covariates, Kind.separation),
}


def subgroup_findings(study: Study, primary: Analysis, settings: Settings) -> Iterator[Finding]:
    """Each subgroup column's test, levels and notes."""
    for name in study.columns.subgroups:
        yield from _of_column(study, primary, settings, name)


def _of_column(study: Study, primary: Analysis, settings: Settings, name: str) -> Iterator[Finding]:
    labels = study.subgroups.labels(name)
    trial, codes = study.trial, labels.codes[study.rows]
    used = np.unique(codes[codes >= 0])
    if not 2 <= len(used) <= MOST_LEVELS:
        remedy = " Group them first." if len(used) > MOST_LEVELS else ""
        raise InputError(
            f"{mention('subgroups')}: '{name}' has {counted(len(used), 'value')} among the "
            f"analysed rows, and needs 2 to {MOST_LEVELS}.{remedy}"
        )
    own = np.where(codes < 0, -1, np.searchsorted(used, codes))
    people = category_counts(trial, own, len(used))
    if not trial.assignment.arm_sums(people).all(axis=1).any():
        raise InputError(
            f"{mention('subgroups')}: no value of '{name}' is in both arms, so it is the arm."
        )
    measured = category_counts(trial, np.where(trial.observed, own, -1), len(used)) > 0
    if lacking := int(trial.count @ (codes < 0)):
        message = f"{counted(lacking, 'participant')} with no '{name}' are in none of its levels."
        yield Kind.subgroups.note(message)

    scheme = study.columns.scheme
    place = {unit: at for at, unit in enumerate(primary.estimator.design.units)}
    entries, fits = [], {}
    for code, counts, has_outcomes in zip(used, people, measured, strict=True):
        entry = _counted(name, labels.names[code], trial.assignment, counts, has_outcomes)
        if entry.reason:
            entries.append(entry)
            continue
        try:
            analysis, notes = _analyse_level(study, labels.codes == code, primary, settings)
        except InputError as error:
            entries.append(replace(entry, reason=shown(error.message)))
            continue
        yield from _passed_on(notes, entry)
        estimator, entry.analysis = analysis.estimator, analysis.name
        found = vars(estimator.estimate(settings.level))
        entry = replace(entry, **{key: value for key, value in found.items() if key != "tau2"})
        if estimator.has_interval:
            fits[entry.level] = SubgroupFit(
                estimator.comparisons,
                np.array([place[unit] for unit in estimator.design.units]),
            )
        else:
            entry.reason = f"Its {scheme.units} give no standard error."
        entries.append(entry)

    tested = testable(list(fits.values()))
    for entry in entries:
        if entry.level in fits and not any(fits[entry.level] is each for each in tested):
            entry.reason = f"It has too few {scheme.units} to be in the interaction test."
    test = interaction_test(tested)
    values = {"p_value": test.p_value, **vars(test)} if test else {}
    yield Interaction(variable=name, levels=len(tested), **values)
    yield from entries
    yield from (_note_losses(entry, scheme) for entry in entries if entry.mostly_left_out)
    partial = [f"{e.pairs_left_out} of '{e.level}'" for e in entries if e.pairs_left_out]
    if partial and len(trial.strata) > 1:
        yield Kind.subgroups.note(
            f"A {scheme.group} with no outcome at a level of '{name}' in one arm is left out of "
            f"that level. {scheme.groups.capitalize()} left out: {listed(partial, MOST_LEVELS)}."
        )


def _note_losses(entry: Subgroup, scheme: Scheme) -> Note:
    analysed = entry.participants_control + entry.participants_intervention
    return Kind.subgroup_losses.note(
        f"Where '{entry.variable}' is '{entry.level}', only {analysed:,} of {entry.participants:,} "
        "participants were analysed. The rest have no outcome, or no one like them in the other "
        f"arm of their {scheme.group}. "
        "Its estimate, and the interaction test, may not hold for the subgroup as a whole."
    )


def _counted(
    variable: str, level: str, assignment: Assignment, people: Floats, has_outcomes: Flags
) -> Subgroup:
    """A level's entry, from each cluster's participants in it and whether any has an outcome."""
    whole = assignment.stratum_arm_sums(has_outcomes.astype(float)).all(axis=1)
    analysed = has_outcomes & whole[assignment.stratum]
    kept, left_out = (assignment.arm_sums(people * these) for these in (analysed, ~analysed))
    clusters, scheme = assignment.arm_sums(analysed.astype(float)), assignment.scheme
    too_few = scheme.count_units(int(whole.sum()), int(clusters.min())) < 2
    return Subgroup(
        reason=scheme.worded("Fewer than two {units} have it in {in_arms}.") if too_few else None,
        clusters=int(clusters.sum()),
        variable=variable,
        level=level,
        pairs=int(whole.sum()),
        pairs_left_out=int((assignment.by_stratum.sums(people).astype(bool) & ~whole).sum()),
        participants_control=int(kept[0]),
        participants_intervention=int(kept[1]),
        left_out_control=int(left_out[0]),
        left_out_intervention=int(left_out[1]),
    )


def _analyse_level(
    study: Study, rows: Flags, primary: Analysis, settings: Settings
) -> tuple[Analysis, list[Note]]:
    """The primary analysis of a level's rows, or the crude one if they are too few for that."""

    def analyse(level: Study) -> tuple[Analysis, list[Note]]:
        analyses, notes = study_analyses(level, settings)
        return analyses[-1], level.notes + notes

    if primary.name != "crude":
        with suppress(InputError):
            analysis, notes = analyse(study.among(rows))
            if analysis.estimator.has_interval:
                return analysis, notes
    return analyse(study.among(rows, crude=True))


def _passed_on(notes: list[Note], entry: Subgroup) -> Iterator[Note]:
    for note in notes:
        if Kind[note.code] in _PASSED_ON:
            yield Kind.subgroups.note(
                f"Where '{entry.variable}' is '{entry.level}': {note.message}"
            )
