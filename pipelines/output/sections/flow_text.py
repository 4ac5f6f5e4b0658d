"""The flow table in the words of a CONSORT diagram, whatever steps it holds."""

from itertools import pairwise

from paircal.models.trial.assignment import ARMS
from paircal.pipelines.output.blocks import Box, Stage
from paircal.pipelines.output.sections.presenters import presenter
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.phrases import no_row_words
from paircal.pipelines.results.tables import Enrolment, FlowStep
from paircal.pipelines.results.variable_labels import arm_label, with_labels
from paircal.pipelines.wording import counted, listed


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


def step_counts(step: FlowStep, arm: str | None) -> tuple[int, int]:
    """The clusters and participants of one arm, or of the whole trial."""
    suffix = f"_{arm}" if arm else ""
    return vars(step)[f"clusters{suffix}"], vars(step)[f"participants{suffix}"]


def step_losses(before: FlowStep, step: FlowStep, arm: str | None) -> tuple[int, int]:
    """How many of each a step loses."""
    had, left = step_counts(before, arm), step_counts(step, arm)
    return had[0] - left[0], had[1] - left[1]


def _amount(clusters: int, people: int, noun: str) -> list[str]:
    # Where a row is a cluster, a count of rows would only repeat that of clusters.
    repeats = noun != "participant" and people == clusters
    if repeats:
        return [counted(clusters, "cluster")]
    return [counted(clusters, "cluster"), counted(people, noun)]


def _left(heading: str, step: FlowStep, arm: str | None, noun: str, group: str | None) -> Box:
    clusters, *people = _amount(*step_counts(step, arm), noun)
    if group:
        clusters += f" in {counted(step.pairs, group)}"
    return Box(heading[0].upper() + heading[1:], (", ".join([clusters, *people]),))


def _lost(heading: str, before: FlowStep, step: FlowStep, arm: str | None, noun: str) -> Box:
    clusters, people = step_losses(before, step, arm)
    if not (clusters or people):
        return Box(f"None {verb(step)}")
    amount = _amount(clusters, people, noun) if clusters else [counted(people, noun)]
    lines = [", ".join(amount)]
    if arm is None:
        lines += split_by_arm(before, step)
    return Box(heading, tuple(lines))


def split_by_arm(before: FlowStep, step: FlowStep) -> list[str]:
    """How a step's losses fall by arm, in brackets, or nothing if none is in either arm."""
    by_arm = {each: step_losses(before, step, each)[1] for each in ARMS}
    if not any(by_arm.values()):
        return []
    parts = by_arm | {"neither arm": before.participants - step.participants - sum(by_arm.values())}
    return [f"({listed(f'{n:,} in {name}' for name, n in parts.items() if n)})"]


def is_shown(flow: list[FlowStep], step: FlowStep) -> bool:
    """Whether a step is the first, the last, or one that loses something."""
    at = flow.index(step)
    changed = step_counts(step, None) != step_counts(flow[at - 1], None)
    return at in (0, len(flow) - 1) or changed or bool(step.reason)


def _opening(content: Content, in_data: Box) -> list[Stage]:
    """The box of the data, after those of any lists that have more than the data do."""
    if not (lists := content.tables[Enrolment]):
        return [Stage((), (in_data,))]
    heading = f"Listed in {listed(each.file for each in lists)}"
    everyone = Box(heading, tuple(counted(each.listed, each.of) for each in lists))
    lost = Box("Left out: no data at all", tuple(map(no_row_line, lists)))
    return [Stage((), (everyone,)), Stage((lost,), (in_data,))]


def stages(content: Content) -> list[Stage]:
    """The diagram's stages. It forks into arms as soon as all who are left are in one of them."""
    flow, noun = content.tables[FlowStep], nouns(content)
    group = next(iter(presenter(content).groupings), None)
    found = _opening(content, _left(flow[0].step, flow[0], None, noun[0], group))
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


def _all_in_arms(step: FlowStep) -> bool:
    return step.participants_control + step.participants_intervention == step.participants


def arm_name(content: Content, arm: str) -> str:
    """Write "control ('usual care')", or just "control" if that is its label in the data."""
    label = arm_label(content.design, arm)
    return arm if label.lower() == arm else f"{arm} ('{label}')"
