"""Every other analysis that was run, beside the primary result."""

from collections import defaultdict
from collections.abc import Iterator

from paircal.models.trial.weightings import CLUSTER_SIZE
from paircal.pipelines.output.blocks import Paragraph
from paircal.pipelines.output.display import Cells
from paircal.pipelines.output.paper.results import Paper
from paircal.pipelines.output.sections.margin_text import margin_sentence
from paircal.pipelines.output.sections.mixed_text import why_it_differs
from paircal.pipelines.output.sections.presenters import presenter
from paircal.pipelines.output.sections.probability_text import probability_sentences
from paircal.pipelines.output.sections.results_table import (
    INDENT,
    effect_name,
    interval_name,
    with_interval,
)
from paircal.pipelines.output.sections.tipping_text import missing_sentences
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.numbers import ABSENT, probability
from paircal.pipelines.results.phrases import scale_name
from paircal.pipelines.results.tables import (
    Compliers,
    Effect,
    MixedModel,
    UsualRegression,
    WeightedEffect,
)


def verdicts(paper: Paper) -> list[Paragraph]:
    """Each result's non-inferiority."""
    found = ((name, margin_sentence(content)) for name, content in paper.results.items())
    return [Paragraph(text, lead=paper.lead(name)) for name, text in found if text]


def _other_methods(content: Content) -> list[Effect]:
    """Each method in the fullest analysis that has it, and wherever else a warning is about it."""
    effects, warnings = content.tables[Effect], {note.code for note in content.warnings}
    fullest = {effect.method: effect for effect in effects}
    return [
        effect
        for effect in effects
        if (effect is fullest[effect.method] or warnings & set((effect.caution or "").split()))
        and not effect.primary
    ]


def _rows(content: Content, marks: dict[str, str]) -> Iterator[list[str]]:
    """`marks` gathers each caution's reason, with the letter that stands for it."""
    primary, like = content.primary, content.mean

    def mark(reasons: list[str]) -> str:
        letters = [marks.setdefault(each, chr(ord("a") + len(marks))) for each in reasons]
        return f" ({', '.join(letters)})" if letters else ""

    for effect in _other_methods(content):
        name = content.account.method_names.get(effect.method, effect.method)
        if effect.method in content.account.custom_methods:
            name += f", {effect.method}"
        if effect.analysis != primary.analysis:
            name += f", {effect.analysis}"
        own = effect if effect.scale != like.scale else like
        if own is effect:
            name += f", {effect_name(content.design, effect)}"
        codes = (effect.caution or "").split()
        name += mark(list(filter(None, map(content.account.cautions.get, codes))))
        p_value = "" if content.tables.probabilities_of(effect) else probability(effect.p_value)
        yield [name, with_interval(content, effect, own), p_value]
    for weighted in content.tables[WeightedEffect]:
        whose = "participant" if weighted.weights == CLUSTER_SIZE.name else "cluster"
        cell = with_interval(content, weighted, like)
        yield [f"For the average {whose}", cell, probability(weighted.p_value)]
    for entry in content.tables[Compliers]:
        uptake = f"{entry.uptake_intervention:z.0%} against {entry.uptake_control:z.0%}"
        yield [
            f"Among compliers, with an uptake of {uptake}",
            with_interval(content, entry, like),
            "",
        ]
    for fit in content.tables[UsualRegression]:
        narrow = [presenter(content).why_too_narrow.rstrip(".")] if fit.too_narrow else []
        name = f"Regression, clustered by {fit.clustered_by}{mark(narrow)}"
        yield [name, with_interval(content, fit, like), probability(fit.p_value)]
    for model in content.tables[MixedModel]:
        name = "Mixed model"
        if model.is_ratio:
            name += f", conditional {scale_name(content.design, model.scale)}"
        yield [name, with_interval(content, model, like), probability(model.p_value)]


def supporting_cells(paper: Paper) -> Cells:
    """One table, with each result's primary estimate first."""
    rows, marks = [], dict[str, str]()
    for name, content in paper.results.items():
        if own := list(_rows(content, marks)):
            primary = content.primary
            cell = with_interval(content, primary, primary)
            own.insert(0, ["Primary analysis", cell, probability(primary.p_value)])
            rows.append([f"{name} ({effect_name(content.design, primary)})", "", ""])
            rows += [[INDENT + text, *cells] for text, *cells in own]
    footer = ["A Bayesian model's interval is a credible one. Some permutation tests give none."]
    footer += [f"({letter}) Take it with caution, as {why}." for why, letter in marks.items()]
    if any(ABSENT in row for row in rows):
        footer.append(f"{ABSENT} Not available.")
    header = ["", f"Effect ({interval_name(paper.results).replace('CI', 'interval')})", "p"]
    return Cells("Supporting analyses", header, rows, 1, " ".join(footer))


def supporting_sentences(paper: Paper) -> Iterator[Paragraph]:
    """Why a mixed model differs. Then each result's Bayesian answer and tipping point."""
    causes = defaultdict(list)
    for name, content in paper.results.items():
        for entry in content.tables[MixedModel]:
            causes[why_it_differs(content, entry)].append(name)
    for cause, names in causes.items():
        whose = f" of {paper.naming(names)}" if len(causes) > 1 else ""
        yield Paragraph(
            f"The mixed model{whose} can differ from the primary result because {cause}."
        )
    for name, content in paper.results.items():
        sentences = [
            probability_sentences(content, by="the Bayesian model"),
            missing_sentences(content, for_paper=True),
        ]
        if text := " ".join(filter(None, sentences)):
            yield Paragraph(text, lead=paper.lead(name))
