"""From which of a participant's rows each column is taken."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from paircal.models.support.arrays import Ints
from paircal.pipelines.prepare.selection.baseline import baseline_name, outcome_columns
from paircal.pipelines.prepare.selection.participants import Participants
from paircal.pipelines.prepare.selection.raw_values import comparable
from paircal.pipelines.reading.names import quoted
from paircal.pipelines.spec.column_options import Columns


@dataclass(frozen=True)
class ColumnRows:
    """For each column, the row that every row takes it from, or −1; and that in words.

    A condition or a subgroup sees a covariate that never changes even in someone who has no
    baseline row.
    """

    for_analysis: dict[str, Ints]
    for_filters: dict[str, Ints]
    baseline: Ints
    sentences: list[str]


def draw_columns(
    people: Participants,
    columns: Columns,
    ids: Mapping[str, Ints],
    covariates: Sequence[str],
    filtered: Sequence[str],
    joined: Sequence[str],
) -> ColumnRows:
    """Choose each column's rows. `ids` has the codes of the arm, pair and cluster.

    The outcome is the analysed round's, and a covariate the baseline's if there is one. Any other
    column comes from whichever row has it, unless it changes from round to round.
    """
    table, rounds = people.table, people.rounds
    own = np.where(rounds.analysed, np.arange(table.rows), -1)
    baseline = people.row(rounds.baseline)
    fixed = {columns.roles[role]: people.row(codes >= 0) for role, codes in ids.items()}
    fixed |= dict.fromkeys([*outcome_columns(columns), *filter(None, [rounds.column])], own)
    made = [baseline_name(columns.outcome)] if rounds.baseline_at else []
    places = {
        "own": f"the row where {rounds.when}",
        "baseline": f"the row where {rounds.when_baseline}",
        "any": "whichever row has a value, since no one has two",
    }
    said: dict[str, list[str]] = {place: [] for place in places}
    said["own"].append(columns.outcome)

    def draw(name: str, covariate: bool, changing: str) -> Ints:
        if name in fixed:
            return fixed[name]
        from_baseline = covariate and rounds.baseline_at and name not in joined
        if from_baseline and not np.isnan(comparable(table, name)[rounds.baseline]).all():
            said["baseline"].append(name)
            return baseline
        rows = people.only_value(name)
        place = "any" if rows is not None else changing
        if not any(name in names for names in (joined, people.columns, *said.values())):
            said[place].append(name)
        return rows if rows is not None else baseline if place == "baseline" else own

    changing = "baseline" if rounds.baseline_at else "own"
    rows_of = {name: draw(name, True, changing) for name in covariates if name not in made}
    others = [name for name in columns.roles.values() if name != columns.imputation]
    rows_of |= {name: draw(name, False, "own") for name in others if name not in rows_of}
    asked = [name for name in (*filtered, *columns.subgroups) if name not in made]
    for_filters = {name: draw(name, False, changing) for name in asked}
    rows_of = for_filters | rows_of
    sentences = [
        f"{quoted(names, 12)} came from {places[place]}."
        for place, names in said.items()
        if names and rounds.column
    ]
    return ColumnRows(rows_of, for_filters, baseline, sentences)
