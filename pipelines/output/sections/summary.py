"""Several results side by side: a plan's, or those of several outcomes or interventions."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import permutations

from paircal.pipelines.notes import Note
from paircal.pipelines.output.display import Cells
from paircal.pipelines.results.content import Content, Design, PlanContent
from paircal.pipelines.results.numbers import ABSENT, percent, probability
from paircal.pipelines.results.phrases import (
    arm_rounding,
    contrast_words,
    effect_rounding,
    primary_means,
    scale_name,
)
from paircal.pipelines.results.variable_labels import failed_name, result_names
from paircal.pipelines.wording import counted, listed

_NUMBER = re.compile(r"(?<![\w'])-?\d+(?:[,.]\d+)*%?(?![\w'])")


def summary_cells(plan: PlanContent) -> Cells:
    """Each result's arms and primary effect, with Holm's p-value."""
    contents, names = list(plan.outcomes.values()), result_names(plan)
    shared, own = _describing_effects(contents)
    levels = [percent(each.estimand.level) for each in contents]
    one_level, rows = len(set(levels)) == 1, []
    for line, content, words, level in zip(plan.summary, contents, own, levels, strict=True):
        effect, shown = content.primary, effect_rounding(content.primary)
        interval = shown.interval(effect.lower, effect.upper)
        rows.append(
            [
                names[line["name"]],
                *filter(None, [words]),
                *_means(content),
                shown(effect.estimate),
                interval if one_level else f"{level}: {interval}",
                probability(effect.p_value),
                probability(line["p_holm"]),
            ]
        )
    labels = [_what_varies(plan), "effect"] if any(own) else [_what_varies(plan)]
    interval = f"{levels[0]} interval" if one_level else "interval"
    header = [*labels, "control", "intervention", "estimate", interval, "p", "Holm p"]
    title = f"Primary results: {shared}" if shared else "Primary results"
    rows += [[failed_name(plan, each), "failed", *[""] * (len(header) - 2)] for each in plan.failed]
    footer = ["The arms' means are estimated, not observed.", multiplicity(plan)]
    footer += [_on_methods(contents), _on_controls(contents), _on_families(plan)]
    footer += [f"{failed_name(plan, each)} failed. {each['reason']}" for each in plan.failed]
    return Cells(title, header, rows, len(labels), " ".join(filter(None, footer)))


def _describing_effects(contents: list[Content]) -> tuple[str, list[str]]:
    """The words that all the effects share, and those that set each apart."""
    directions = [contrast_words(each.estimand, each.primary.scale) for each in contents]
    if len({each.estimand.contrast for each in contents}) == 1:
        directions = [" or ".join(dict.fromkeys(directions))] * len(contents)
    parts = [
        [_method_words(each) for each in contents],
        [scale_name(each.design, each.primary.scale) for each in contents],
        directions,
    ]
    shared = [words[0] for words in parts if len(set(words)) == 1]
    differing = [words for words in parts if len(set(words)) > 1]
    own = [", ".join(words[at] for words in differing) for at in range(len(contents))]
    return ", ".join(shared), own


def _method_words(content: Content) -> str:
    primary = content.primary
    return primary.analysis if primary.method == "mean" else f"{primary.analysis} {primary.method}"


def _on_methods(contents: list[Content]) -> str:
    if all(each.primary.method == "mean" for each in contents):
        return ""
    return "The arms' means are from mean, so another method's effect need not follow from them."


def _means(content: Content) -> list[str]:
    """The control's estimated mean, then the intervention's, if it has them."""
    if not (means := primary_means(content.primary, content.tables)):
        return [ABSENT, ABSENT]
    return list(map(arm_rounding(content.mean, means), means))


def _what_varies(plan: PlanContent) -> str:
    arms = {each.design.intervention for each in plan.outcomes.values()}
    return "outcome" if plan.from_file or len(arms) == 1 else "comparison"


def holm_family(plan: PlanContent) -> list[str]:
    """The names of the results that Holm's adjustment counts, those that failed among them."""
    names = result_names(plan)
    finished = [names[line["name"]] for line in plan.summary if line["holm"]]
    return finished + [failed_name(plan, each) for each in plan.failed if each["holm"]]


def multiplicity(plan: PlanContent) -> str:
    """What Holm's adjustment was across, or nothing if there was none."""
    if not (marked := len(holm_family(plan))):
        return ""
    noun = "marked outcome" if plan.from_file else _what_varies(plan)
    return f"Holm's adjustment is across the {counted(marked, noun)}; intervals are not adjusted."


def _on_controls(contents: list[Content]) -> str:
    """Why one control has several means, if the table shows that."""
    for one, other in permutations(contents, 2):
        ours, theirs = (primary_means(each.primary, each.tables) for each in (one, other))
        if not (ours and theirs and _share_a_control(one.design, other.design)):
            continue
        shown = arm_rounding(one.mean, ours)
        if shown(ours[0]) != shown(theirs[0]):
            return (
                "Each comparison is fitted by itself, to the clusters and covariates of its own "
                "two arms, so the control's mean differs between them."
            )
    return ""


def _share_a_control(one: Design, other: Design) -> bool:
    same = (one.outcome, one.control) == (other.outcome, other.control)
    return same and one.intervention != other.intervention


def _on_families(plan: PlanContent) -> str:
    """Where one family had to serve outcomes of two kinds, say so."""
    outcomes = {each.design.outcome for each in plan.outcomes.values()}
    binary = {
        each.design.outcome: None
        for each in plan.outcomes.values()
        if each.has_note("binary_outcome")
    }
    if plan.from_file or len(binary) in (0, len(outcomes)):
        return ""
    return (
        f"All were analysed as gaussian, including the 0/1 values of {listed(binary)}: outcomes "
        "of different families need a plan."
    )


def merged_notes(plan: PlanContent) -> list[Note]:
    """Each note once, after the names of the results that have it, unless all do.

    Notes that differ only in their numbers are given once in full, and then by those numbers.
    """
    shown = result_names(plan)
    several_arms = len({each.design.intervention for each in plan.outcomes.values()}) > 1
    alike: dict[Note, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name, content in plan.outcomes.items():
        for note in content.notes:
            # Each comparison leaves out the other comparisons' arms, which goes without saying.
            if not (several_arms and note.code == "other_arms"):
                pattern = replace(note, message=_NUMBER.sub("#", note.message))
                alike[pattern][note.message].append(shown[name])
    merged = []
    for pattern, having in alike.items():
        (message, names), *others = having.items()
        if len(names) < len(plan.outcomes):
            message = f"For {listed(names, len(names))}: {message}"
        if others:
            figures = (
                f"{listed(names, len(names))} ({', '.join(_NUMBER.findall(text))})"
                for text, names in others
            )
            message += f" Likewise, with their own figures: {'; '.join(figures)}."
        merged.append(replace(pattern, message=message))
    return merged
