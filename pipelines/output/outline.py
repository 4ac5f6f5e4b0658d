"""The one outline of a result: its sections in order, and what each holds.

The report, the Word file and `paircal report --text` have all of it. A terminal or a notebook has
the same sections in the same order, with only their main parts.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

from paircal.pipelines.notes import MINOR_NOTES, Note
from paircal.pipelines.output import display
from paircal.pipelines.output.blocks import (
    Block,
    Caution,
    Definitions,
    NoteList,
    Paragraph,
    Picture,
    Section,
    TableGroup,
)
from paircal.pipelines.output.display import Cells
from paircal.pipelines.output.sections import (
    answer,
    effect_tables,
    summary,
    trial_tables,
)
from paircal.pipelines.output.sections.baseline_text import baseline_cells
from paircal.pipelines.output.sections.complier_text import ASSUMPTIONS, complier_cells
from paircal.pipelines.output.sections.margin_text import margin_sentence
from paircal.pipelines.output.sections.mixed_text import mixed_cells, mixed_sentences
from paircal.pipelines.output.sections.probability_text import (
    mixture_cells,
    probability_cells,
    probability_sentences,
    tau_sentence,
)
from paircal.pipelines.output.sections.references import cited_in
from paircal.pipelines.output.sections.regression_text import comparison_sentences, regression_cells
from paircal.pipelines.output.sections.results_table import observed_cells
from paircal.pipelines.output.sections.subgroup_text import subgroup_cells
from paircal.pipelines.output.sections.tipping_text import missing_sentences
from paircal.pipelines.results.content import Content, PlanContent
from paircal.pipelines.results.entries import Record
from paircal.pipelines.results.tables import Balance, Probabilities, SamplerCheck, UnderPrior
from paircal.pipelines.results.variable_labels import labelled, result_names
from paircal.pipelines.wording import printable

# Past this many pairs, the tables by pair are folded away.
_MOST_PAIRS_OPEN = 24
# The sections that a co-author can skip.
FOR_A_STATISTICIAN = (
    "pairs",
    "estimates",
    "balance",
    "checks",
    "sensitivity",
    "diagnostics",
    "rerun",
)


@dataclass(frozen=True)
class View:
    """A result, and how much of it to show.

    Attributes
    ----------
    content : Content
    whole : bool
        Whether it is a report's. If not, it has what a terminal shows.
    only : collection of str or None
        The methods that a short terminal shows, or None for all of them.
    pictures : mapping
        The figures that were drawn, by name.
    plan : PlanContent or None
        The plan that the result is one outcome of.
    """

    content: Content
    whole: bool = False
    only: Collection[str] | None = None
    pictures: Mapping[str, Picture] = field(default_factory=dict)
    plan: PlanContent | None = None

    @property
    def short(self) -> bool:
        """Whether it is the terminal's default."""
        return self.only is not None

    @property
    def in_holm_family(self) -> bool:
        """Whether its plan adjusts its p-value."""
        outcomes, lines = (self.plan.outcomes, self.plan.summary) if self.plan else ({}, [])
        return any(line["holm"] and outcomes[line["name"]] is self.content for line in lines)

    def figures(self, *names: str) -> list[Picture]:
        """Those of these figures that there are."""
        return [self.pictures[name] for name in names if name in self.pictures]

    def by_pair(self, name: str, what: str, cells: list[Cells]) -> TableGroup:
        """Tables with an entry for each pair or stratum."""
        pairs, groups = self.content.design.pairs, self.content.design.scheme.groups
        folded = f"{what} for all {pairs:,} {groups}" if pairs > _MOST_PAIRS_OPEN else ""
        return TableGroup(name, cells, folded)


def _answer(view: View) -> Iterator[Block]:
    yield Paragraph(view.content.headline, "headline")
    yield Paragraph(margin_sentence(view.content), "headline")
    yield Paragraph(view.content.account.basis)
    yield from map(Caution, view.content.warnings)


def _result(view: View) -> Iterator[Block]:
    content = view.content
    if not view.whole:
        yield TableGroup("estimates", [display.estimate_cells(content, view.only)])
        return
    yield TableGroup("arms", [trial_tables.arm_cells(content)])
    yield TableGroup("effects", [effect_tables.effect_cells(content)])
    yield Paragraph(answer.chosen_method(content))
    yield Paragraph(content.account.estimand, lead="What is estimated.")
    yield from map(Paragraph, answer.precision(content))
    yield from view.figures("survival")


def _probabilities(view: View) -> Iterator[Block]:
    content = view.content
    yield Paragraph(f"{probability_sentences(content)} {tau_sentence(content)}".strip())
    asked = any(content.run.options.get(name) is not None for name in ("threshold", "rope"))
    if content.tables[Probabilities] and (asked or not view.short):
        yield TableGroup("probabilities", [probability_cells(content, not view.short)])
    yield TableGroup("mixture_weights", [mixture_cells(content, not view.short)])


def _on_mean(view: View) -> Paragraph:
    """For what stays on `mean` when another method is primary."""
    if (method := view.content.primary.method) == "mean":
        return Paragraph("")
    return Paragraph(f"This rests on the design-based estimate (mean), and not on {method}.")


def _flow(view: View) -> Iterator[Block]:
    if view.whole:
        yield from view.figures("flow")
        yield TableGroup("flow", [trial_tables.flow_cells(view.content)])


def _baseline(view: View) -> Iterator[Block]:
    content = view.content
    if view.whole:
        kinds = "participants", "clusters"
        yield TableGroup("baseline", [baseline_cells(content, of) for of in kinds])
        of_clusters = trial_tables.cluster_cells(content), trial_tables.correlation_cells(content)
        yield TableGroup("clusters", list(of_clusters))
        yield Paragraph(answer.matching(content))
    elif not view.short:
        yield Paragraph(display.clustering_line(content))


def _subgroups(view: View) -> Iterator[Block]:
    if cells := subgroup_cells(view.content):
        yield _on_mean(view)
        yield TableGroup("subgroups", cells)
        yield from view.figures("subgroups")


def _compliers(view: View) -> Iterator[Block]:
    if cells := complier_cells(view.content):
        yield _on_mean(view)
        yield TableGroup("compliers", cells)
        yield Paragraph(ASSUMPTIONS)


def _regression(view: View) -> Iterator[Block]:
    yield TableGroup("regressions", regression_cells(view.content))
    yield Paragraph(comparison_sentences(view.content))


def _mixed_model(view: View) -> Iterator[Block]:
    yield TableGroup("mixed_models", mixed_cells(view.content))
    yield Paragraph(mixed_sentences(view.content))


def _missing(view: View) -> Iterator[Block]:
    if sentences := missing_sentences(view.content):
        yield from (_on_mean(view), Paragraph(sentences))
    yield from view.figures("missing")


def _methods(view: View) -> Iterator[Block]:
    if view.whole:
        text = view.content.account.methods
        if view.plan and view.in_holm_family:
            text += f" {summary.multiplicity(view.plan)}"
        yield Paragraph(text, "methods")
        yield from (Paragraph(each, "small") for each in cited_in(text))


def _listed_notes(notes: list[Note]) -> list[Note]:
    """Warnings stand under the answer, and the Monte Carlo error under the table of estimates."""
    return [note for note in notes if note.severity != "warning" and note.code != "monte_carlo"]


def _in_brief(notes: list[Note], marked: list[str]) -> list[Note]:
    """The notes for a short terminal, whose methods have the cautions `marked`."""
    return [note for note in notes if note.code not in MINOR_NOTES or note.code in marked]


def _notes(view: View) -> Iterator[Block]:
    content = view.content
    notes = _listed_notes(content.notes)
    if view.short:
        notes = _in_brief(notes, display.cautions_shown(content, view.only))
    yield NoteList(notes)
    if view.whole and not notes:
        nothing = "Nothing else" if content.warnings else "Nothing"
        yield Paragraph(f"{nothing} was left out or found doubtful.")


def _pairs(view: View) -> Iterator[Block]:
    if view.whole:
        yield view.by_pair("pairs", "Differences", effect_tables.pair_cells(view.content))
        yield from view.figures("forest")
        clusters = effect_tables.cluster_mean_cells(view.content)
        many = len(clusters.rows) > _MOST_PAIRS_OPEN
        folded = f"Means of all {len(clusters.rows):,} clusters" if many else ""
        yield TableGroup("cluster_means", [clusters], folded)


def _estimates(view: View) -> Iterator[Block]:
    content = view.content
    if not view.whole:
        return
    yield Paragraph(answer.which_is_primary(content))
    yield TableGroup(
        "estimates", [effect_tables.with_plain_names(content, display.estimate_cells(content))]
    )
    yield from view.figures("pooled")
    names, described = content.account.method_names, content.account.method_descriptions
    yield Definitions({f"{names[name]} ({name})": text for name, text in described.items()})
    yield Paragraph(content.account.within_variance)
    yield Paragraph(answer.analyses(content))
    predictions = effect_tables.with_plain_names(content, effect_tables.prediction_cells(content))
    yield TableGroup("heterogeneity", [effect_tables.heterogeneity_cells(content), predictions])


def _balance(view: View) -> Iterator[Block]:
    content = view.content
    if not (view.whole and content.tables[Balance]):
        return
    both = trial_tables.balance_cells(content), trial_tables.cluster_balance_cells(content)
    yield TableGroup("balance", list(both))
    yield from view.figures("balance")
    if not content.design.scheme.grouped:
        return
    if by_pair := trial_tables.balance_by_pair(content):
        yield view.by_pair("balance_by_pair", "Balance", by_pair)
    else:
        yield Paragraph(
            f"The values by {content.design.scheme.group} are too many to show. They are in "
            "result.json."
        )


def _checks(view: View) -> Iterator[Block]:
    calls_for_action = view.content.has_note("dependence")
    if calls_for_action or not view.short:
        yield Paragraph(display.dependence_line(view.content))
    yield from view.figures("dependence", "permutation", "effect", "tau")


def _sensitivity(view: View) -> Iterator[Block]:
    if not (view.whole or view.content.conclusion):
        return
    if (varied := display.varied(view.content)) is None:
        yield Paragraph(view.content.exhibits.on_priors if view.content.exhibits else "")
    elif varied.conclusion:
        sentence = varied.conclusion.sentence
        if view.content.primary.method == "mean" and varied.tables[UnderPrior]:
            opening = "The priors are the two-level model's, and do not reach the primary result."
            sentence = f"{opening} {sentence}"
        yield Paragraph(sentence)
        yield from view.figures("sensitivity", "prior_scales")
        yield TableGroup("sensitivity", display.sensitivity_cells(varied))
        if not view.content.conclusion:
            yield Paragraph(
                "These are the default priors, by quadrature from the differences. paircal "
                "sensitivity also varies the second level, and leaves out each "
                f"{view.content.design.scheme.unit} and covariate.",
                "small",
            )


def _diagnostics(view: View) -> Iterator[Block]:
    content = view.content
    if not view.whole:
        if not view.short:
            yield TableGroup("diagnostics", [display.diagnostic_cells(content)])
    elif not content.tables[SamplerCheck]:
        yield Paragraph("Nothing was sampled.")
    else:
        yield Paragraph(
            "A sound run has R-hat of at most 1.01, an effective sample size (ESS) of at least 400 "
            "and no divergences. Each figure is the worst over the model's parameters."
        )
        sampler = effect_tables.with_plain_names(content, display.diagnostic_cells(content))
        yield TableGroup("diagnostics", [sampler, effect_tables.predictive_check_cells(content)])
        yield from view.figures("ranks", "tau_ranks", "predictive")


def _rerun(view: View) -> Iterator[Block]:
    if not view.whole:
        return
    run, command, items = view.content.run, view.content.account.command, {}
    if view.plan and view.plan.from_file:
        name = view.plan.plan["name"]
        items["plan"] = f"{name}, SHA-256 {view.plan.plan['sha256']}"
        yield Paragraph(
            f"Run the plan, {name}, with paircal run. This outcome's primary result alone comes "
            "from:"
        )
    elif view.plan:
        command = view.plan.plan["command"]
    yield Paragraph(command, "command")
    yield Paragraph(
        f"That is the command of paircal {run.versions['paircal']}. Another version can give other "
        "numbers, and its changelog says when.",
        "small",
    )
    items["data"] = _file_words(run.data)
    if joined := run.data.get("joins"):
        items["joined with"] = "; ".join(map(_file_words, joined))
    versions = ", ".join(f"{name} {version}" for name, version in run.versions.items())
    yield Definitions(items | {"seed": str(run.options.get("seed")), "versions": versions})


def _file_words(data: Record) -> str:
    kind = "SHA-256" if data["file"] else "fingerprint"
    return f"{data['name']}, {data['rows']:,} rows, {kind} {data['sha256']}"


_SECTIONS: dict[str, tuple[str, Callable[[View], Iterator[Block]]]] = {
    "answer": ("", _answer),
    "result": ("The result", _result),
    "probabilities": ("How probable an effect is", _probabilities),
    "flow": ("Who was analysed", _flow),
    "baseline": ("Baseline and clustering", _baseline),
    "subgroups": ("Subgroups", _subgroups),
    "compliers": ("Among compliers", _compliers),
    "regression": ("The usual regression", _regression),
    "mixed_model": ("The mixed model", _mixed_model),
    "missing": ("Missing outcomes", _missing),
    "methods": ("Methods, ready to paste", _methods),
    "notes": ("Notes", _notes),
    "pairs": ("The {units}", _pairs),
    "estimates": ("All methods compared", _estimates),
    "balance": ("Covariate balance", _balance),
    "checks": ("Checks and posteriors", _checks),
    "sensitivity": ("Sensitivity to the model", _sensitivity),
    "diagnostics": ("Diagnostics", _diagnostics),
    "rerun": ("To run it again", _rerun),
}


def sections(view: View) -> list[Section]:
    """The sections that have anything to show, without their empty blocks."""
    found = []
    for name, (title, make) in _SECTIONS.items():
        if blocks := [shown for block in make(view) if (shown := _unless_empty(block))]:
            found.append(Section(name, view.content.design.scheme.worded(title), blocks))
    return found


def _unless_empty(block: Block) -> Block | None:
    match block:
        case TableGroup(name, every, folded):
            with_rows = [cells for cells in every if cells.rows]
            return TableGroup(name, with_rows, folded) if with_rows else None
        case Paragraph(text="") | NoteList(notes=[]):
            return None
        case Definitions(items) if not items:
            return None
    return block


def opening(plan: PlanContent, pictures: list[Picture]) -> list[Block]:
    """What a report of several results has before the first of them."""
    results = {result_names(plan)[name]: content for name, content in plan.outcomes.items()}
    blocks: list[Block] = [*summary_section(plan).blocks, *pictures]
    if (observed := observed_cells(results)).rows:
        blocks.append(TableGroup("observed", [observed]))
    return blocks


def summary_section(plan: PlanContent) -> Section:
    """What a terminal shows first of several results: their one table, and each warning once."""
    cautions = [Caution(note) for note in summary.merged_notes(plan) if note.severity == "warning"]
    return Section("summary", "", [TableGroup("summary", [summary.summary_cells(plan)]), *cautions])


def _shared_notes(plan: PlanContent, marked: list[str]) -> list[Section]:
    """The other notes, each once, given the cautions that are `marked` in the tables shown."""
    others = _listed_notes(_in_brief(summary.merged_notes(plan), marked))
    return [Section("notes", "Notes", [NoteList(others)])] if others else []


def heading(plan: PlanContent, name: str) -> Section:
    """The line that a terminal shows above one of several results."""
    return Section("heading", "", [Paragraph(f"══ {result_names(plan)[name]} ══")])


def plan_sections(plan: PlanContent, views: Mapping[str, View]) -> list[Section]:
    """For a terminal: a plan's table, each outcome's view, and the notes that they would repeat."""
    found, marked = [summary_section(plan)], []
    for name, view in views.items():
        found.append(heading(plan, name))
        for section in sections(view):
            blocks: list[Block] = [
                block for block in section.blocks if not isinstance(block, Caution | NoteList)
            ]
            if blocks:
                found.append(replace(section, blocks=blocks))
        marked += display.cautions_shown(view.content, view.only)
    return found + _shared_notes(plan, marked)


def brief_sections(plan: PlanContent) -> list[Section]:
    """For a terminal: one table of several results, what else was asked of each, and the notes."""
    found, marked = [summary_section(plan)], []
    verdicts = {result_names(plan)[n]: margin_sentence(each) for n, each in plan.outcomes.items()}
    if any(verdicts.values()):
        blocks = [Paragraph(text, lead=f"{name}.") for name, text in verdicts.items() if text]
        found.append(Section("margin", "", list(blocks)))
    for name, content in plan.outcomes.items():
        asked = {"subgroups", "compliers", "regression", "mixed_model"}
        if set(map(str.lower, content.run.options.get("methods", ()))) - {"mean"}:
            asked.add("result")
            marked += display.cautions_shown(content, None)
        own = (each for each in sections(View(content)) if each.name in asked)
        shown = printable(result_names(plan)[name])
        found += [replace(each, title=f"{each.title}: {shown}") for each in own]
    found += _shared_notes(plan, marked)
    return [*found, Section("more", "", [Paragraph("--all-rows shows each analysis in full.")])]


def report_tables(content: Content) -> dict[str, list[Cells]]:
    """Every table of the whole outline, by name."""
    blocks = (block for each in sections(View(content, whole=True)) for block in each.blocks)
    return {block.name: block.tables for block in blocks if isinstance(block, TableGroup)}


def title(outcomes: Mapping[str, Content], plan: PlanContent | None) -> str:
    """The plan's title, or one made from the outcome."""
    if plan:
        return str(plan.plan["title"])
    design = outcomes[""].design
    if design.outcome is None:
        return "Pooled pair differences"
    return f"Effect on {labelled(design, design.outcome)}"
