"""The flow table in the words of a CONSORT diagram, whatever steps it holds."""

from dataclasses import dataclass
from itertools import pairwise

from paircal.models.trial.assignment import ARMS
from paircal.pipelines.output.sections.presenters import presenter
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.tables import FlowStep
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
    rows = bool(flow) and flow[0].kind == "rows" and not content.run.options["trials"]
    found = []
    for step in flow:
        rows = rows and step.kind != "combined"
        found.append("row" if rows or content.design.cluster_counts else "participant")
    return found


def verb(step: FlowStep) -> str:
    """What became of the rows that a step loses. Turning rows into participants excludes no one."""
    return "combined" if step.kind == "combined" else "left out"


def _counts(step: FlowStep, arm: str | None) -> tuple[int, int]:
    suffix = f"_{arm}" if arm else ""
    return vars(step)[f"clusters{suffix}"], vars(step)[f"participants{suffix}"]


def _amount(clusters: int, people: int, noun: str) -> list[str]:
    # Where a row is a cluster, a count of rows would only repeat that of clusters.
    repeats = noun == "row" and people == clusters
    if repeats:
        return [counted(clusters, "cluster")]
    return [counted(clusters, "cluster"), counted(people, noun)]


def _left(heading: str, step: FlowStep, arm: str | None, noun: str, group: str | None) -> Box:
    clusters, *people = _amount(*_counts(step, arm), noun)
    if group:
        clusters += f" in {counted(step.pairs, group)}"
    return Box(heading[0].upper() + heading[1:], (", ".join([clusters, *people]),))


def _lost(before: FlowStep, step: FlowStep, arm: str | None, noun: str) -> Box:
    clusters, people = (
        a - b for a, b in zip(_counts(before, arm), _counts(step, arm), strict=True)
    )
    if not (clusters or people):
        return Box(f"None {verb(step)}")
    amount = _amount(clusters, people, noun) if clusters else [counted(people, noun)]
    lines = [", ".join(amount)]
    if arm is None:
        by_arm = {each: _counts(before, each)[1] - _counts(step, each)[1] for each in ARMS}
        if any(by_arm.values()):
            parts = by_arm | {"neither arm": people - sum(by_arm.values())}
            lines.append(f"({listed(f'{n:,} in {name}' for name, n in parts.items() if n)})")
    return Box(f"{verb(step).capitalize()}: {step.reason or f'not {step.step}'}", tuple(lines))


def is_shown(flow: list[FlowStep], step: FlowStep) -> bool:
    """Whether a step is the first, the last, or one that loses something."""
    at = flow.index(step)
    changed = _counts(step, None) != _counts(flow[at - 1], None)
    return at in (0, len(flow) - 1) or changed or bool(step.reason)


def stages(content: Content) -> list[Stage]:
    """The diagram's stages. It forks into arms as soon as all who are left are in one of them."""
    flow, noun = content.tables[FlowStep], nouns(content)
    group = next(iter(presenter(content).groupings), None)
    found = [Stage((), (_left(flow[0].step, flow[0], None, noun[0], group),))]
    arms: tuple[str | None, ...] = (None,)
    for at, (before, step) in enumerate(pairwise(flow)):
        in_arms = before.participants_control + before.participants_intervention
        if arms == (None,) and in_arms == before.participants:
            arms = ARMS
            boxes = (_left(arm_name(content, a), before, a, noun[at], None) for a in ARMS)
            found.append(Stage((), tuple(boxes)))
        last = step is flow[-1]
        if is_shown(flow, step):
            heading = f"analysed, {step.step}" if last else step.step
            grouped_in = group if last or arms == (None,) else None
            found.append(
                Stage(
                    tuple(_lost(before, step, arm, noun[at]) for arm in arms),
                    tuple(_left(heading, step, arm, noun[at + 1], grouped_in) for arm in arms),
                )
            )
    return found


def arm_name(content: Content, arm: str) -> str:
    """Write "control ('usual care')", or just "control" if that is its label in the data."""
    label = str(vars(content.design)[arm])
    return arm if label.lower() == arm else f"{arm} ('{label}')"
