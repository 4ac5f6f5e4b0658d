"""CONSORT's flow diagram for a cluster trial, as boxes that the author can edit."""

from collections.abc import Iterator
from itertools import pairwise

from paircal.models.trial.assignment import ARMS
from paircal.pipelines.output.blocks import Box, Stage
from paircal.pipelines.output.sections.flow_text import (
    nouns,
    reason_words,
    split_by_arm,
    step_counts,
    step_losses,
)
from paircal.pipelines.output.sections.results_table import arm_heading
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.numbers import Rounding
from paircal.pipelines.results.tables import CONDITION_FALSE, ClustersByArm, Enrolment, FlowStep
from paircal.pipelines.wording import counted, plural

TO_FILL_IN = "[number]"


def consort_stages(content: Content) -> list[Stage]:
    """From the clusters that were assessed, which only the author knows, to those analysed."""
    flow, scheme = content.tables[FlowStep], content.design.scheme
    clusters = sum(_allocated(content, arm)[0] for arm in ARMS)
    randomized = counted(clusters, "cluster")
    if scheme.grouped and clusters == flow[0].clusters:
        randomized += f" in {counted(flow[0].pairs, scheme.group)}"
    outside = tuple(_outside_the_arms(content))
    return [
        Stage((), (Box("Assessed for eligibility", (f"{TO_FILL_IN} clusters",)),)),
        Stage(
            (Box("Excluded", (f"{TO_FILL_IN} clusters: [reasons]",)),),
            (Box("Randomized", (randomized,)),),
        ),
        Stage(
            (Box("Also in the records, and not counted", outside),) if outside else (),
            tuple(_allocated_box(content, arm) for arm in ARMS),
        ),
        Stage((), tuple(_lost_box(content, arm) for arm in ARMS)),
        Stage((), tuple(_analysed_box(content, arm) for arm in ARMS)),
    ]


def _first_of_people(content: Content) -> int:
    """The first step that counts what the last does. Those before it count records."""
    counts = nouns(content)
    return counts.index(counts[-1])


def _without_data(content: Content, arm: str, of: str) -> int:
    """The clusters or participants that are only in a list. Several lists may have the same."""
    if of == "cluster" and (allocation := content.design.allocation) and arm in ARMS:
        return max(int(allocation[arm]) - step_counts(content.tables[FlowStep][0], arm)[0], 0)
    found = max((getattr(e, arm) for e in content.tables[Enrolment] if e.of == of), default=0)
    return max(found, _clusters_of_listed(content, arm)) if of == "cluster" else found


def _clusters_of_listed(content: Content, arm: str) -> int:
    """The clusters that only a list of participants has."""
    return max((getattr(e, f"clusters_{arm}", 0) for e in content.tables[Enrolment]), default=0)


def _allocated(content: Content, arm: str) -> tuple[int, int]:
    """An arm's clusters and participants."""
    flow = content.tables[FlowStep]
    return (
        step_counts(flow[0], arm)[0] + _without_data(content, arm, "cluster"),
        step_counts(flow[_first_of_people(content)], arm)[1]
        + _without_data(content, arm, "participant"),
    )


def _sizes(content: Content, arm: str) -> ClustersByArm | None:
    """Those of the clusters analysed, if they are known."""
    if content.design.cluster_counts:
        return None
    return next((each for each in content.tables[ClustersByArm] if each.arm == arm), None)


def _size_words(sizes: ClustersByArm) -> str:
    return f"median {sizes.size_median:,.12g}, range {sizes.size_min:,} to {sizes.size_max:,}"


def _all_kept(content: Content, arm: str) -> bool:
    """Whether those sizes are also the sizes as allocated."""
    sizes = _sizes(content, arm)
    kept = sizes and (sizes.clusters, round(sizes.clusters * sizes.size_mean))
    return kept == _allocated(content, arm)


def _amount(content: Content, clusters: int, people: int) -> str:
    parts = [counted(clusters, "cluster")] if clusters else []
    if people and not content.design.cluster_counts:
        parts.append(counted(people, "participant"))
    return ", ".join(parts) or counted(people, "record")


def _allocated_box(content: Content, arm: str) -> Box:
    clusters, people = _allocated(content, arm)
    lines = [_amount(content, clusters, people)]
    if sizes := _sizes(content, arm):
        with_people = step_counts(content.tables[FlowStep][_first_of_people(content)], arm)[0]
        with_people += _clusters_of_listed(content, arm)
        if with_people < clusters:
            lines[0] += f" in {with_people:,} of them"
        line = f"Cluster size: mean {Rounding(1)(people / with_people)}"
        lines.append(f"{line}, {_size_words(sizes)}" if _all_kept(content, arm) else line)
    return Box(f"Allocated to {arm_heading(content.design, arm)}", tuple(lines))


def _reason(content: Content, step: FlowStep) -> str:
    if step.reason == CONDITION_FALSE:
        return "not selected for this analysis"
    # The step's own words name the file.
    if (step.reason or "").startswith("no match for"):
        return "not in a linked list"
    return reason_words(content, step)


def _lost_box(content: Content, arm: str) -> Box:
    first, lines = _first_of_people(content), []
    absent = [_without_data(content, arm, of) for of in ("cluster", "participant")]
    if any(absent):
        lines.append(f"{_amount(content, *absent)}: no data at all")
    for at, (before, step) in enumerate(pairwise(content.tables[FlowStep])):
        clusters, people = step_losses(before, step, arm)
        people = people if at >= first else 0
        if clusters or people:
            lines.append(f"{_amount(content, clusters, people)}: {_reason(content, step)}")
    return Box("Lost or excluded", tuple(lines) or ("None",))


def _analysed_box(content: Content, arm: str) -> Box:
    lines = [_amount(content, *step_counts(content.tables[FlowStep][-1], arm))]
    if (sizes := _sizes(content, arm)) and not _all_kept(content, arm):
        lines.append(f"Cluster size, with or without an outcome: {_size_words(sizes)}")
    return Box("Analysed", tuple(lines))


def _outside_the_arms(content: Content) -> Iterator[str]:
    """What the arms' boxes do not count: records that are no participant's, and other arms."""
    flow, first = content.tables[FlowStep], _first_of_people(content)
    for before, step in pairwise(flow[: first + 1]):
        if step.kind != "combined" and (lost := before.participants - step.participants):
            line = f"{counted(lost, 'record')}: {_reason(content, step)}"
            yield " ".join([line, *split_by_arm(before, step)])
    step = flow[first]
    clusters = flow[0].clusters - flow[0].clusters_control - flow[0].clusters_intervention
    people = step.participants - step.participants_control - step.participants_intervention
    if people:
        yield f"{_amount(content, clusters, people)}: in another arm, or in none"
    for of in ("participant",) if content.design.allocation else ("cluster", "participant"):
        if unknown := _without_data(content, "arm_unknown", of):
            yield f"{unknown:,} listed {of if unknown == 1 else plural(of)}: no data, and no arm"
