"""A result's tables as rounded text cells, for the terminal and notebooks alike."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from paircal.models.trial.scales import SCALES
from paircal.pipelines.output.sections.presenters import presenter
from paircal.pipelines.results.content import Conclusion, Content
from paircal.pipelines.results.entries import Tables
from paircal.pipelines.results.numbers import (
    ABSENT,
    Rounding,
    chance,
    percent,
    probability,
    significant,
)
from paircal.pipelines.results.phrases import (
    contrast_words,
    effect_prior_words,
    effect_rounding,
    icc_words,
    scale_name,
)
from paircal.pipelines.results.tables import (
    Balance,
    Dependence,
    Effect,
    PosteriorSummary,
    PowerScaling,
    SamplerCheck,
    SlopeOnSe,
    UnderPrior,
    Variation,
)

_MOST_PAIRS_SHOWN = 12
_BY_THE_PRIORS = ("bayes_exact", "bayes", "bayes_regression")


@dataclass(frozen=True)
class Cells:
    """A table ready to show. The first `labels` columns are text and the rest numbers.

    `primary` is the place of the row that holds the primary result, if one does.
    """

    title: str
    header: list[str]
    rows: list[list[str]]
    labels: int
    footer: str = ""
    primary: int | None = None

    def explaining_blanks(self, reason: str) -> "Cells":
        """With the reason for its blank cells in the footer, if it has any."""
        if not any(ABSENT in row for row in self.rows):
            return self
        return replace(self, footer=f"{self.footer} {ABSENT} {reason}".strip())


def _rounding(content: Content, scale: str) -> Rounding:
    if scale == content.primary.scale:
        return effect_rounding(content.primary)
    own = [entry for entry in content.tables[Effect] if entry.scale == scale and entry.se]
    if own:
        return effect_rounding(own[0])
    return Rounding.like(*(entry.se for entry in content.tables[UnderPrior]))


def _rows_shown(content: Content, only: Collection[str] | None) -> list[Effect]:
    """Every row or, with `only`, each analysis's `mean` and these methods of the primary one."""
    return [
        entry
        for entry in content.tables[Effect]
        if only is None
        or entry.method == "mean"
        or entry.primary
        or (entry.analysis == content.primary.analysis and entry.method in only)
    ]


def cautions_shown(content: Content, only: Collection[str] | None) -> list[str]:
    """The codes of the notes that mark any of those rows."""
    marks = (entry.caution or "" for entry in _rows_shown(content, only))
    return list(dict.fromkeys(code for mark in marks for code in mark.split()))


def estimate_cells(content: Content, only: Collection[str] | None = None) -> Cells:
    """The pooled effects (the paper's Table 2), or `only` some."""
    estimand, every = content.estimand, content.tables[Effect]
    entries = _rows_shown(content, only)
    place = next((at for at, entry in enumerate(entries) if entry.primary), None)
    footer = [] if place is None else ["* The primary result."]
    if any(entry.is_ratio for entry in entries):
        also = (
            "se and τ² of a ratio are" if content.two_level_scale.is_ratio else "se of a ratio is"
        )
        footer.append(f"The {also} on the log scale.")
    if any(entry.scale != estimand.scale for entry in entries):
        own = scale_name(content.design, content.two_level_scale.name)
        asked = scale_name(content.design, estimand.scale)
        footer.append(f"† The {own}, not the {asked}, as in all the two-level methods.")
    if any(entry.method in _BY_THE_PRIORS for entry in entries):
        footer.append(_priors_line(content))
    elif content.run.options.get("effect_prior") and any(e.method == "joint" for e in entries):
        footer.append(f"Prior on joint's effect: {effect_prior_words(content)}.")
    if any(entry.method in content.account.custom_methods for entry in entries):
        footer.append("A custom model has only its own priors.")
    if codes := cautions_shown(content, only):
        reasons = "; ".join(filter(None, map(content.account.cautions.get, codes)))
        footer.append(f"! Caution{f', as {reasons}' if reasons else ''}. See the notes.")
    if blanks := _reasons_for_blanks(entries):
        footer.append(f"{ABSENT} {'; '.join(blanks)}.")
    if any(entry.method.endswith("_permutation") for entry in entries):
        footer += [note.message for note in content.notes if note.code == "monte_carlo"]
    if len(entries) < len(every):
        footer.append(f"--all-rows shows all {len(every)} estimates.")
    interval = f"{percent(estimand.level)} interval"
    header = ["analysis", "method", "estimate", interval, "se", "τ²", "p"]
    title = f"{SCALES[estimand.scale].title}, {contrast_words(estimand)}"
    rows = [_estimate_row(content, entry) for entry in entries]
    return Cells(title, header, rows, 2, " ".join(footer), place)


def _priors_line(content: Content) -> str:
    """The priors of the two-level methods."""
    options = content.run.options
    log = "the log of " if content.two_level_scale.is_ratio else ""
    return (
        f"Priors: on τ, {options.get('prior')}; on {log}the effect, {effect_prior_words(content)}."
    )


def _estimate_row(content: Content, entry: Effect) -> list[str]:
    shown, name = _rounding(content, entry.scale), entry.method
    if entry.is_ratio:
        se = Rounding.like(content.primary.se if content.primary.is_ratio else entry.se).showing(
            entry.se
        )
    else:
        se = shown = shown.showing(entry.se)
    if entry.primary:
        name += "*"
    if entry.scale != content.estimand.scale:
        name += "†"
    if entry.caution:
        name += " ! unreliable" if "sampler" in entry.caution.split() else " !"
    return [
        entry.analysis,
        name,
        shown(entry.estimate),
        shown.interval(entry.lower, entry.upper),
        se(entry.se),
        significant(entry.tau2),
        probability(entry.p_value),
    ]


def _reasons_for_blanks(entries: list[Effect]) -> list[str]:
    """What these rows lack by their nature. A note explains any other blank."""
    tests = [entry for entry in entries if entry.method.endswith("_permutation")]
    reasons = []
    if any(entry.tau2 is None for entry in entries):
        reasons.append("Only a fitted two-level model has a τ²")
    if any(entry.lower is None and entry.upper is None for entry in tests):
        reasons.append("a permutation test has no se, and not always an interval")
    elif tests:
        reasons.append("a permutation test has no se")
    if any(entry.primary and entry.se and entry.p_value is None for entry in entries):
        reasons.append("a Bayesian primary result has no p-value")
    if any(entry.method == "profile" for entry in entries):
        reasons.append("profile gives only an interval")
    others = (entry for entry in entries if entry not in tests and entry.method != "profile")
    if any(None in (entry.estimate, entry.lower, entry.se) for entry in others):
        reasons.append("the notes say why other numbers do not exist")
    return reasons


def diagnostic_cells(content: Content) -> Cells:
    """R-hat, ESS and divergences."""
    rows = [
        [
            entry.analysis,
            entry.method + (" (second try)" if entry.retried else ""),
            Rounding(3)(entry.r_hat),
            Rounding(0)(entry.ess_bulk),
            str(entry.divergences),
        ]
        for entry in content.tables[SamplerCheck]
    ]
    return Cells("Sampling", ["analysis", "method", "R-hat", "ESS", "divergences"], rows, 2)


def _posterior_cells(
    content: Content, title: str, labelled: Sequence[tuple[str, PosteriorSummary]], footer: str = ""
) -> Cells:
    shown = Rounding.like(
        *(entry.se for _, entry in labelled), *(entry.upper for _, entry in labelled)
    )
    null = content.two_level_scale.no_effect
    threshold = content.conclusion.threshold if content.conclusion else None
    # Every table gives the side that is the likelier under the first prior.
    first = next((each.probability_positive for each in content.tables[UnderPrior]), None)
    below = first is not None and first < 0.5

    def on_side(above: float | None) -> float | None:
        return 1 - above if below and above is not None else above

    header = [
        "",
        "estimate",
        f"{percent(content.estimand.level)} interval",
        "median τ",
        f"P({'<' if below else '>'} {null:g})",
    ]
    if threshold is not None:
        header.append(f"P({'<' if threshold < null else '>'} {threshold:g})")
    rows = [
        [
            label,
            shown(entry.estimate),
            shown.interval(entry.lower, entry.upper),
            shown(entry.tau_median),
            chance(on_side(entry.probability_positive)),
            chance(entry.probability_beyond),
        ][: len(header)]
        for label, entry in labelled
    ]
    cells = Cells(title, header, rows, 1, footer)
    return cells.explaining_blanks("The posterior, or its mean, does not exist: see the notes.")


def _left_out_cells(content: Content, title: str, lines: list[Variation], footer: str) -> Cells:
    """Lines that are not from the two-level posterior."""
    shown = _rounding(
        content, next(filter(None, (each.scale for each in lines)), content.mean.scale)
    )
    rows = [
        [e.label, shown(e.estimate), shown.interval(e.lower, e.upper), probability(e.p_value)]
        for e in lines
    ]
    header = ["", "estimate", f"{percent(content.estimand.level)} interval", "p"]
    cells = Cells(f"{title} ({lines[0].method})", header, rows, 1, footer)
    return cells.explaining_blanks("It is infinite, or that method gives none for these data.")


def extremes(entries: list[Variation]) -> list[Variation]:
    """Of many pairs left out, the three that give the lowest effect and the three highest."""
    if len(entries) <= _MOST_PAIRS_SHOWN or entries[0].kind != "without_pair":
        return entries
    ordered = sorted(entries, key=lambda entry: entry.estimate or 0)
    return ordered[:3] + ordered[-3:]


def _slope_sentence(content: Content) -> str:
    for slope in content.tables[SlopeOnSe]:
        shown = Rounding.like(slope.se, slope.upper)
        return (
            f"γ, the change in the true effect for each unit of se, is {shown(slope.estimate)} "
            f"({shown.interval(slope.lower, slope.upper)})."
        )
    return ""


def varied(content: Content) -> Content | None:
    """The result with its sensitivity tables: its own, or the default priors' of its exhibits."""
    if content.conclusion:
        return content
    if not (content.exhibits and content.exhibits.default_priors):
        return None
    conclusion = Conclusion(content.exhibits.on_priors, content.run.options.get("threshold"), None)
    return replace(content, tables=Tables(content.exhibits.default_priors), conclusion=conclusion)


def sensitivity_cells(content: Content) -> list[Cells]:
    """The sweep over priors on τ, then every other variation."""
    priors = content.tables[UnderPrior]
    if not content.conclusion:
        return []
    scale = content.two_level_scale
    direction = contrast_words(content.estimand, scale.name)
    title = f"Priors on τ ({content.primary.analysis} {scale.title.lower()}s, {direction})"
    footer = f"Prior on the effect: {effect_prior_words(content)}."
    if scale.is_ratio:
        footer += " τ and the priors are on the log scale."
    tables = [_posterior_cells(content, title, [(each.prior, each) for each in priors], footer)]
    for kind, title in {
        "effect_prior": "Priors on the effect",
        "second_level": "Other second levels",
        "without_covariate": "Leaving out each covariate",
        "without_pair": f"Leaving out each {content.design.scheme.unit}",
    }.items():
        every = [entry for entry in content.tables[Variation] if entry.kind == kind]
        labelled = [(entry.label, entry) for entry in extremes(every)]
        footer = _slope_sentence(content) if kind == "second_level" else ""
        if len(labelled) < len(every):
            footer = f"The 3 lowest and 3 highest of {len(every)}; the JSON has them all."
        if any(entry.method for entry in every):
            tables.append(_left_out_cells(content, title, extremes(every), footer))
        else:
            tables.append(_posterior_cells(content, title, labelled, footer))
    scaling = [
        [
            entry.parameter,
            entry.diagnosis or ABSENT,
            Rounding(3)(entry.prior),
            Rounding(3)(entry.likelihood),
        ]
        for entry in content.tables[PowerScaling]
    ]
    header = ["parameter", "diagnosis", "prior", "likelihood"]
    return [
        *tables,
        Cells(
            "Power-scaling", header, scaling, 2, "Values above 0.05 show sensitivity."
        ).explaining_blanks("There is nothing to diagnose."),
    ]


def clustering_line(content: Content) -> str:
    """How alike a cluster's participants are, and a pair's clusters."""
    design, parts = content.design, []
    if design.icc is not None:
        parts.append(f"Intracluster correlation {icc_words(design)}.")
    if design.matching_correlation is not None:
        parts.append(f"Matching correlation {design.matching_correlation:z.2f}.")
    if sizes := [
        abs(entry.effect_size)
        for entry in content.tables[Balance]
        if entry.effect_size is not None and entry.of == "participants"
    ]:
        where = presenter(content).compared_in_one
        parts.append(f"Largest imbalance of a numeric covariate {where}: {max(sizes):.2f} sd.")
    return " ".join(parts)


def dependence_line(content: Content) -> str:
    """How far the standard errors are related to the differences, or nothing if that is unknown."""
    found = [
        f"{entry.r_squared:.2f}" + (f" {entry.analysis}" if content.design.outcome else "")
        for entry in content.tables[Dependence]
        if entry.r_squared is not None
    ]
    return f"Dependence of se on difference: R² {', '.join(found)}." if found else ""
