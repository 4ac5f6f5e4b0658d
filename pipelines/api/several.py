"""Several outcomes or interventions in one call of `analyze`, run as a plan would run them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from paircal.models.support.errors import InputError, NoEffectError
from paircal.models.support.mentions import join_commas, mention, mentions
from paircal.pipelines.account.command import command_line
from paircal.pipelines.analysis.prepared_run import Prepared, prepare_rows
from paircal.pipelines.analysis.run_analysis import finish
from paircal.pipelines.api.plan_result import PlanResult, failure, side_by_side, with_failures
from paircal.pipelines.api.preview import preview_side_by_side, previewed
from paircal.pipelines.api.result import Result
from paircal.pipelines.prepare.arms import matching_labels
from paircal.pipelines.prepare.read_study import read_rows
from paircal.pipelines.prepare.selection.all_rows import AllRows
from paircal.pipelines.prepare.selection.allocated import columns_given
from paircal.pipelines.results.entries import Record
from paircal.pipelines.spec.reading_options import ReadOptions
from paircal.pipelines.spec.selection_options import Selection
from paircal.pipelines.spec.spelling import speaking
from paircal.pipelines.spec.values import COLUMNS, as_names
from paircal.pipelines.wording import listed

_NEED_A_PLAN = (
    f"One {mention('family')} serves every outcome here. Outcomes of different families need a "
    "plan, for paircal run."
)
_MOST_IN_TITLE = 4


def may_be_several(given: Mapping[str, Any]) -> bool:
    """Whether the options list outcomes or interventions. A comma may yet be part of one name."""
    return any(_may_list(given.get(name)) for name in ("outcome", "intervention"))


def analyze_several(data: Any, given: Mapping[str, Any]) -> Result | PlanResult:
    """Each outcome under each intervention, from one reading of the data."""
    if _may_list(given.get("family")):
        raise InputError(_NEED_A_PLAN)
    all_rows = _read(data, given)
    outcomes, interventions = _outcomes(all_rows, given), _interventions(all_rows, given)
    each_one = [
        {**given, "outcome": outcome, "intervention": intervention}
        for outcome, intervention in product(outcomes, interventions)
    ]
    given_a_list = _is_list(given["outcome"]) or _is_list(given.get("intervention"))
    if len(each_one) == 1 and not given_a_list:
        return previewed(prepare_rows(all_rows, each_one[0]))
    by_outcome, by_arm = len(outcomes) > 1, len(interventions) > 1
    named: dict[str, Prepared] = {}
    failures: list[Record] = []
    for own in each_one:
        with speaking(place=_place(own, by_outcome, by_arm)):
            try:
                prepared = _prepare(all_rows, own, by_outcome)
            except NoEffectError as error:
                typed = own["outcome"], own["intervention"], own.get("control")
                failures.append(failure(_name(*typed, by_outcome, by_arm), error, holm=True))
                if len(failures) == len(each_one):
                    raise
                continue
        # Two spellings of one label get one name, and so count as one test.
        design = prepared.design
        found = design.outcome, design.intervention, design.control
        named[_name(*found, by_outcome, by_arm)] = prepared
    options = {"outcome": join_commas(outcomes)}
    if by_arm:
        options["intervention"] = join_commas(interventions)
    labels = {name: text for each in named.values() for name, text in each.design.labels.items()}
    shown = [labels.get(name, name) for name in outcomes]
    title = f"Effects on {listed(shown, _MOST_IN_TITLE)}"
    record = {"title": title, "name": None, "sha256": None, "options": options}
    record = with_failures(record, failures)
    preview_side_by_side(record, named, marked=named)
    contents = {name: finish(each) for name, each in named.items()}
    run = next(iter(contents.values())).run
    record["command"] = command_line(replace(run, options=run.options | options))
    return side_by_side(record, contents, marked=named)


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _may_list(value: Any) -> bool:
    return _is_list(value) or (isinstance(value, str) and "," in value)


def _parts(name: str, value: Any) -> Sequence[str]:
    if not (parts := COLUMNS.check(mention(name), value)):
        raise InputError(f"{mention(name)} must name at least one.")
    return list(parts)


def _read(data: Any, given: Mapping[str, Any]) -> AllRows:
    """Read every column that the outcomes could mean."""
    outcome = given.get("outcome")
    names = _parts("outcome", outcome) if _may_list(outcome) else []
    whole = names[0] if _is_list(outcome) else outcome
    columns = columns_given({**given, "outcome": whole, "intervention": None})
    return read_rows(data, columns, Selection.take(given), ReadOptions.take(given), names)


def _outcomes(all_rows: AllRows, given: Mapping[str, Any]) -> list[str]:
    """Text that is one column's whole name means that column."""
    outcome, table = given["outcome"], all_rows.table
    if not _is_list(outcome) and (not _may_list(outcome) or table.has(outcome)):
        return [str(outcome)]
    return table.resolve_all(_parts("outcome", outcome), mention("outcome"))


def _interventions(all_rows: AllRows, given: Mapping[str, Any]) -> list[Any]:
    """Likewise for one arm's whole label. Without any, there is one comparison to be settled."""
    typed, table = given.get("intervention"), all_rows.table
    if not _may_list(typed):
        return [typed]
    arms = table.labels(table.resolve(str(given.get("arm") or "arm"), mention("arm")))
    if isinstance(typed, str) and matching_labels(arms, typed):
        return [typed]
    labels = list(as_names(_parts("intervention", typed)))
    if len(labels) > 1 and given.get("control") is None:
        raise InputError(
            f"{mention('intervention')} names several arms. Give {mention('control')}, the arm "
            "that each is compared with."
        )
    return labels


def _place(given: dict[str, Any], by_outcome: bool, by_arm: bool) -> str:
    """Which analysis an error is in."""
    places = [f"outcome '{given['outcome']}'"] if by_outcome else []
    if by_arm:
        places.append(f"intervention '{given['intervention']}'")
    return ", ".join(places)


def _prepare(all_rows: AllRows, given: dict[str, Any], by_outcome: bool) -> Prepared:
    try:
        return prepare_rows(all_rows, given)
    except InputError as error:
        if by_outcome and mentions(error.message, "family"):
            raise InputError(f"{error.message} {_NEED_A_PLAN}") from None
        raise


def _name(outcome: Any, intervention: Any, control: Any, by_outcome: bool, by_arm: bool) -> str:
    if not by_arm:
        return str(outcome)
    comparison = f"{intervention} vs {control}"
    return f"{outcome}: {comparison}" if by_outcome else comparison
