"""The flow table in the words of a CONSORT diagram, whatever steps it holds."""

from dataclasses import dataclass
from itertools import pairwise

from paircal.models.trial.assignment import ARMS
from paircal.pipelines.output.sections.presenters import presenter
from paircal.pipelines.output.sections.results_table import arm_heading
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.phrases import no_row_words
from paircal.pipelines.results.tables import CONDITION_FALSE, Enrolment, FlowStep
from paircal.pipelines.results.variable_labels import arm_label, with_labels
from paircal.pipelines.wording import counted, listed


@dataclass(frozen=True)
class Box:
    """A heading, and the lines under it."""

    heading: str
    lines: tuple[str, ...] = ()


@dataclass(frozen=True)
class Stage:
    """What was lost on the way to a step, and what is left: one box each, or one for each arm."""

    lost: tuple[Box, ...]
    left: tuple[Box, ...]


def nouns(content: Content) -> list[str]:
    """What each step's `participants` counts: "row" until rows are known to be participants."""
    flow = content.tables[FlowStep]
    # With --trials, the flow counts the participants that the rows stand for.
    rows = bool(flow) and flow[0].kind == "rows" and not content.run.options.get("trials")
    found = []
    for step in flow:
        rows = rows and step.kind != "combined" and not step.rows_are_participants
        found.append("row" if rows or content.design.cluster_counts else "participant")
    return found


def verb(step: FlowStep) -> str:
    """What became of the rows that a step loses. Turning rows into participants excludes no one."""
    return "combined" if step.kind == "combined" else "left out"


def reason_words(content: Content, step: FlowStep) -> str:
    """Why a step loses rows, with the columns under their labels."""
    return with_labels(content.design, step.reason or f"not {step.step}")


def no_row_line(entry: Enrolment) -> str:
    """How many of a joined file's people or clusters have no row in the data."""
    if entry.missing == entry.no_row:
        return no_row_words(entry)
    return (
        f"{counted(entry.no_row, entry.of)}, of which {no_row_words(entry)} were otherwise eligible"
    )


def _counts(step: FlowStep, arm: str | None) -> tuple[int, int]:
    suffix = f"_{arm}" if arm else ""
    return vars(step)[f"clusters{suffix}"], vars(step)[f"participants{suffix}"]


def _amount(clusters: int, people: int, noun: str) -> list[str]:
    # Where a row is a cluster, a count of rows would only repeat that of clusters.
    repeats = noun != "participant" and people == clusters
    if repeats:
        return [counted(clusters, "cluster")]
    return [counted(clusters, "cluster"), counted(people, noun)]


def _left(heading: str, step: FlowStep, arm: str | None, noun: str, group: str | None) -> Box:
    clusters, *people = _amount(*_counts(step, arm), noun)
    if group:
        clusters += f" in {counted(step.pairs, group)}"
    return Box(heading[0].upper() + heading[1:], (", ".join([clusters, *people]),))


def _lost(heading: str, before: FlowStep, step: FlowStep, arm: str | None, noun: str) -> Box:
    clusters, people = (
        a - b for a, b in zip(_counts(before, arm), _counts(step, arm), strict=True)
    )
    if not (clusters or people):
        return Box(f"None {verb(step)}")
    amount = _amount(clusters, people, noun) if clusters else [counted(people, noun)]
    lines = [", ".join(amount)]
    if arm is None:
        lines += _split_by_arm(before, step)
    return Box(heading, tuple(lines))


def _split_by_arm(before: FlowStep, step: FlowStep) -> list[str]:
    """How a step's losses fall by arm, in brackets, or nothing if none is in either arm."""
    by_arm = {each: _counts(before, each)[1] - _counts(step, each)[1] for each in ARMS}
    if not any(by_arm.values()):
        return []
    parts = by_arm | {"neither arm": before.participants - step.participants - sum(by_arm.values())}
    return [f"({listed(f'{n:,} in {name}' for name, n in parts.items() if n)})"]


def is_shown(flow: list[FlowStep], step: FlowStep) -> bool:
    """Whether a step is the first, the last, or one that loses something."""
    at = flow.index(step)
    changed = _counts(step, None) != _counts(flow[at - 1], None)
    return at in (0, len(flow) - 1) or changed or bool(step.reason)


def _opening(content: Content, in_data: Box, name_files: bool) -> list[Stage]:
    """The box of the data, after those of any lists that have more than the data do."""
    if not (lists := content.tables[Enrolment]):
        return [Stage((), (in_data,))]
    heading = f"Listed in {listed(each.file for each in lists)}" if name_files else "Listed"
    everyone = Box(heading, tuple(counted(each.listed, each.of) for each in lists))
    lost = Box("Left out: no data at all", tuple(map(no_row_line, lists)))
    return [Stage((), (everyone,)), Stage((lost,), (in_data,))]


def stages(content: Content) -> list[Stage]:
    """The diagram's stages. It forks into arms as soon as all who are left are in one of them."""
    flow, noun = content.tables[FlowStep], nouns(content)
    group = next(iter(presenter(content).groupings), None)
    found = _opening(content, _left(flow[0].step, flow[0], None, noun[0], group), name_files=True)
    arms: tuple[str | None, ...] = (None,)
    for at, (before, step) in enumerate(pairwise(flow)):
        if arms == (None,) and _all_in_arms(before):
            arms = ARMS
            boxes = (_left(arm_name(content, a), before, a, noun[at], None) for a in ARMS)
            found.append(Stage((), tuple(boxes)))
        last = step is flow[-1]
        if is_shown(flow, step):
            heading = f"analysed, {step.step}" if last else with_labels(content.design, step.step)
            why = f"{verb(step).capitalize()}: {reason_words(content, step)}"
            grouped_in = group if last or arms == (None,) else None
            found.append(
                Stage(
                    tuple(_lost(why, before, step, arm, noun[at]) for arm in arms),
                    tuple(_left(heading, step, arm, noun[at + 1], grouped_in) for arm in arms),
                )
            )
    return found


def paper_stages(content: Content) -> list[Stage]:
    """The diagram for a paper. One box lists those excluded, then each arm has one of losses.

    It forks once it counts participants, and all who are left are in one of the two arms.
    """
    flow = content.tables[FlowStep]
    noun = ["record" if each == "row" else each for each in nouns(content)]
    group = next(iter(presenter(content).groupings), None)
    # Turning rows into participants loses no one, so nothing before that is news unless it does.
    start = next((at for at, step in enumerate(flow) if step.kind == "combined"), 0)
    if any(step.reason for step in flow[:start]):
        start = 0
    fork = next(
        at
        for at, step in enumerate(flow)
        if at >= start and noun[at] == noun[-1] and _all_in_arms(step)
    )
    found = _opening(content, _left("in the data", flow[start], None, noun[start], group), False)
    if lines := _losses(content, noun, range(start, fork), None):
        included = _left("included", flow[fork], None, noun[fork], group)
        found.append(Stage((Box("Excluded", lines),), (included,)))
    names = (arm_heading(content.design, arm) for arm in ARMS)
    arms = zip(names, ARMS, strict=True)
    found.append(Stage((), tuple(_left(n, flow[fork], arm, noun[fork], None) for n, arm in arms)))
    by_arm = [_losses(content, noun, range(fork, len(flow) - 1), arm) for arm in ARMS]
    lost = tuple(Box("Not analysed", lines) if lines else Box("None left out") for lines in by_arm)
    analysed = tuple(_left("analysed", flow[-1], arm, noun[-1], group) for arm in ARMS)
    return [*found, Stage(lost, analysed)]


def _all_in_arms(step: FlowStep) -> bool:
    return step.participants_control + step.participants_intervention == step.participants


def _losses(content: Content, noun: list[str], places: range, arm: str | None) -> tuple[str, ...]:
    """A line for what is lost after each of these steps, with its reason."""
    flow, lines = content.tables[FlowStep], []
    for at in places:
        before, step = flow[at : at + 2]
        clusters, people = (
            a - b for a, b in zip(_counts(before, arm), _counts(step, arm), strict=True)
        )
        if clusters or people:
            amount = (
                _amount(clusters, people, noun[at]) if clusters else [counted(people, noun[at])]
            )
            unlabelled = step.reason == CONDITION_FALSE
            reason = "not selected for this analysis" if unlabelled else reason_words(content, step)
            split = _split_by_arm(before, step) if arm is None and step.kind != "combined" else []
            lines.append(" ".join([f"{', '.join(amount)}: {reason}", *split]))
    return tuple(lines)


def arm_name(content: Content, arm: str) -> str:
    """Write "control ('usual care')", or just "control" if that is its label in the data."""
    label = arm_label(content.design, arm)
    return arm if label.lower() == arm else f"{arm} ('{label}')"
