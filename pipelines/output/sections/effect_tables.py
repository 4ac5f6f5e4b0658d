"""The report's tables that hold effects."""

import re
from dataclasses import replace
from itertools import groupby

import numpy as np

from paircal.models.trial.scales import DIFFERENCE, SCALES
from paircal.pipelines.output.display import (
    Cells,
)
from paircal.pipelines.output.sections.presenters import presenter
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.numbers import ABSENT, Rounding, percent, probability
from paircal.pipelines.results.phrases import (
    contrast_words,
    difference_words,
    effect_rounding,
    scale_name,
)
from paircal.pipelines.results.tables import (
    Arm,
    ClusterMean,
    Effect,
    Heterogeneity,
    OtherScale,
    Pair,
    PairEffect,
    Prediction,
    PredictiveCheck,
)

_TWO = Rounding(2)


def with_plain_names(content: Content, cells: Cells) -> Cells:
    """Put each method's plain name before its code, which starts the second column.

    A sensitivity analysis names its runs there by their priors, and those stay as they are.
    """
    names = content.account.method_names

    def both(code: re.Match[str]) -> str:
        return f"{names[code[0]]} ({code[0]})" if code[0] in names else code[0]

    rows = [[row[0], re.sub(r"^[\w-]+", both, row[1]), *row[2:]] for row in cells.rows]
    return replace(cells, rows=rows)


def effect_cells(content: Content) -> Cells:
    """The primary effect, the same on the other scales, then the analyses that led up to it."""
    primary, estimand = content.primary, content.estimand
    others = [each for each in content.tables[OtherScale] if each.analysis == primary.analysis]
    earlier = {each.analysis: each for each in (content.unadjusted, content.crude) if each}
    mean = [] if primary.method == "mean" else [content.mean]
    effects: list[Effect | OtherScale] = [primary, *mean, *others, *earlier.values()]
    rows, own_row = [], f" {primary.method}" if mean else ""
    for effect in effects if content.tables[Arm] or content.unadjusted else ():
        shown = effect_rounding(primary if effect.scale == primary.scale else effect)
        rows.append(
            [
                scale_name(content.design, effect.scale),
                f"{effect.analysis}{own_row}*" if effect is primary else effect.analysis,
                shown(effect.estimate),
                shown.interval(effect.lower, effect.upper),
                probability(effect.p_value),
            ]
        )
    footer = ["* The primary result."]
    if mean:
        footer.append("The other lines are those of mean.")
    for kind, ratio in (("Differences", False), ("Ratios", True)):
        if scale := next((e.scale for e in effects if e.is_ratio == ratio), None):
            footer.append(f"{kind} are {contrast_words(estimand, scale)}.")
    if others and SCALES[estimand.scale].averages_logs:
        footer.append("The other scales compare arithmetic means.")
    if others and (content.design.adjusted_for or (content.design.imputations or 1) > 1):
        done = "adjusted" if content.design.adjusted_for else "combined over the imputations"
        footer.append(
            f"Each scale is {done} by itself, so only the {content.mean_word} "
            f"{scale_name(content.design, estimand.scale)} follows exactly from the arms' "
            "estimates."
        )
    meanings = {
        "crude": "Crude compares the arms as observed.",
        "calibrated": "Calibrated gives both arms of {each} the same mix of participants.",
        "adjusted": "Adjusted also allows for differences between the clusters of {each}.",
    }
    if earlier:
        footer += [
            content.design.scheme.worded(meanings[n]) for n in content.analyses if n in meanings
        ]
    header = ["effect", "analysis", "estimate", f"{percent(estimand.level)} interval", "p"]
    cells = Cells("The effect", header, rows, 2, " ".join(footer), primary=0)
    return cells.explaining_blanks(
        "A Bayesian estimate has no p-value."
        if content.tables.probabilities_of(primary)
        else "There is no standard error: see the notes."
    )


def _pair_rounding(content: Content) -> Rounding:
    entries: list[Pair | ClusterMean] = [*content.tables[Pair], *content.tables[ClusterMean]]
    ses = [entry.se for entry in entries if entry.se]
    spread = np.std([entry.difference for entry in content.tables[Pair]] or [0])
    return Rounding.like(float(np.median(ses) if ses else spread), content.mean.se)


def pair_cells(content: Content) -> list[Cells]:
    """Each analysis's pairs (the paper's Table 1), or its strata."""
    scheme = content.design.scheme
    if not presenter(content).groupings:
        return []
    shown, what, tables = _pair_rounding(content), content.design.measure, []
    shrunken = {
        (entry.analysis, entry.pair): shown(entry.estimate)
        for entry in content.tables[PairEffect]
        if entry.method == "bayes_exact" and entry.scale == DIFFERENCE.name
    }
    for analysis, group in groupby(content.tables[Pair], lambda entry: entry.analysis):
        rows = []
        for entry in group:
            cells = {scheme.group: entry.pair}
            if analysis != "pooled":
                cells["outcomes"] = f"{entry.n_control:,} / {entry.n_intervention:,}"
                cells |= {
                    "control": shown(entry.mean_control),
                    "intervention": shown(entry.mean_intervention),
                }
            cells["difference"] = shown(entry.difference)
            if presenter(content).se_by_group:
                cells["se"] = shown.se(entry.se)
            if shrunken:
                cells["shrunken"] = shrunken.get((analysis, entry.pair), ABSENT)
            rows.append(list(cells.values()))
        footer = f"Differences are {difference_words(content.estimand)}."
        if analysis != "pooled":
            footer += f" Outcomes are counted control / intervention; each arm's {what} follows."
        if shrunken:
            footer += " The shrunken difference is the pair's posterior mean under bayes_exact."
        table = Cells(
            f"{analysis.capitalize()} differences by {scheme.group}", list(cells), rows, 1, footer
        )
        tables.append(table.explaining_blanks("No variance was given, or could be estimated."))
    return tables


def cluster_mean_cells(content: Content) -> Cells:
    """Without pairs, a line for each cluster with its mean in each analysis."""
    shown, labels = _pair_rounding(content), [*presenter(content).groupings, "cluster", "arm"]
    rows: dict[tuple[str, str], list[str]] = {}
    for entry in content.tables[ClusterMean]:
        start = [*(getattr(entry, label) for label in labels), f"{entry.outcomes:,}"]
        row = rows.setdefault((entry.stratum, entry.cluster), start)
        row += [shown(entry.mean), shown.se(entry.se)]
    header = [
        *labels,
        "outcomes",
        *(w for name in content.analyses_with_pairs for w in (name, "se")),
    ]
    footer = "An se allows for sampling within that cluster, and not for how clusters differ."
    cells = Cells(
        f"Each cluster's {content.design.measure}", header, list(rows.values()), len(labels), footer
    )
    return cells.explaining_blanks("No variance could be estimated.")


def heterogeneity_cells(content: Content) -> Cells:
    """Cochran's Q and I²."""
    rows = [
        [
            entry.analysis,
            f"{_TWO(entry.q)} ({entry.q_df})",
            probability(entry.q_p_value),
            f"{entry.i_squared:.0%}",
        ]
        for entry in content.tables[Heterogeneity]
    ]
    title = f"Heterogeneity between {content.design.scheme.units} (reml)"
    return Cells(title, ["analysis", "Q (df)", "p", "I²"], rows, 1)


def prediction_cells(content: Content) -> Cells:
    """Each method's interval for a new pair."""
    rows = []
    for entry in content.tables[Prediction]:
        shown = _pair_rounding(content) if entry.scale == DIFFERENCE.name else _TWO
        name = scale_name(content.design, entry.scale)
        rows.append([entry.analysis, entry.method, name, shown.interval(entry.lower, entry.upper)])
    header = ["analysis", "method", "effect", f"{percent(content.estimand.level)} interval"]
    scheme, footer = content.design.scheme, ""
    if content.unadjusted:
        footer = "An adjusted interval is for clusters whose cluster covariates do not differ."
    cells = Cells(presenter(content).prediction_title, header, rows, 3, footer)
    return cells.explaining_blanks(f"There are too few {scheme.units} for one.")


def predictive_check_cells(content: Content) -> Cells:
    """The data beside trials replicated from each posterior."""
    shown = _pair_rounding(content)
    rows = [
        [
            f"{entry.analysis} {entry.method}",
            entry.statistic,
            shown(entry.observed),
            shown.interval(entry.lower, entry.upper),
            probability(entry.p_value),
        ]
        for entry in content.tables[PredictiveCheck]
        if entry.stage == "posterior"
    ]
    header = ["model", "statistic", "observed", "replicated", "p"]
    footer = content.design.scheme.worded(
        "Statistics of the {differences}. p is the share of replicated trials at least as large."
    )
    if content.two_level_scale.is_ratio:
        footer += " Those of a two-level model are on the log scale."
    return Cells("Posterior predictive checks", header, rows, 2, footer)
