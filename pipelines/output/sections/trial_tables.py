"""The tables that describe the trial: its arms, flow, baseline, clusters and balance."""

from collections.abc import Callable

import numpy as np

from paircal.models.support.estimate import finite
from paircal.models.trial.assignment import ARMS
from paircal.models.trial.scales import SCALES
from paircal.pipelines.output.display import Cells
from paircal.pipelines.output.sections.balance_text import (
    Imbalance,
    adjusted_covariates,
    cluster_sd_words,
    imbalances,
)
from paircal.pipelines.output.sections.flow_text import (
    arm_name,
    is_shown,
    no_row_line,
    nouns,
    reason_words,
    verb,
)
from paircal.pipelines.output.sections.presenters import presenter
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.numbers import ABSENT, Rounding, percent, significant
from paircal.pipelines.results.phrases import difference_words, effect_rounding, horizon_words
from paircal.pipelines.results.tables import (
    Arm,
    Balance,
    ClustersByArm,
    Enrolment,
    FlowStep,
)
from paircal.pipelines.results.variable_labels import labelled, with_labels
from paircal.pipelines.wording import plural

_PAIRS_ACROSS = 8
_MOST_BALANCE_CELLS = 20_000
_ONE, _TWO, _THREE = Rounding(1), Rounding(2), Rounding(3)


def arm_cells(content: Content) -> Cells:
    """Each arm's counts, and its estimated mean under the primary analysis."""
    design, primary = content.design, content.mean
    arms = [entry for entry in content.tables[Arm] if entry.analysis == primary.analysis]
    if not arms:
        return Cells("", [], [], 1)
    shown = effect_rounding(primary)
    if primary.is_ratio:
        shown = Rounding.like(abs(arms[0].mean or 0) * min(primary.se or 1, 1))
    measure = SCALES[primary.scale].arm_measure(design.measure)
    cells: dict[str, Callable[[Arm], str]] = {"clusters": lambda arm: f"{arm.clusters:,}"}
    if not design.cluster_counts:
        cells["participants"] = lambda arm: f"{arm.participants:,}"
    if not (design.cluster_counts or design.follow_up):
        cells["outcomes observed"] = lambda arm: f"{arm.outcomes:,}"
    if design.follow_up:
        cells[f"events by {horizon_words(design)}"] = lambda arm: f"{arm.events:,.0f}"
        cells["censored before then"] = lambda arm: f"{arm.censored:,}"
        cells["median follow-up"] = lambda arm: f"{arm.median_follow_up:,.12g}"
    elif arms[0].events is not None:
        cells["events"] = lambda arm: f"{round(arm.events or 0, 1):,.12g}"
    if exposure := arms[0].exposure:
        unit = labelled(design, str(design.exposure))
        cells[f"exposure ({unit})"] = lambda a: Rounding.like(exposure / 100)(a.exposure)
    cells[f"estimated {measure} ({primary.analysis})"] = lambda arm: shown(arm.mean)
    rows = [[name, *map(cell, arms)] for name, cell in cells.items()]
    footer = (
        "The estimate is an average over clusters, so it need not equal the plain "
        f"{design.measure} of all that was observed."
    )
    if design.row_weights:
        footer += " It uses the sampling weights, and the counts do not."
    if design.follow_up:
        footer += " Follow-up runs to the event or to censoring, even past the horizon."
    if arms[0].events is not None and (design.imputations or 1) > 1:
        which = "from the first imputation" if design.follow_up else "averaged over the imputations"
        footer += f" Events are {which}."
    return Cells("Each arm's result", ["", *(arm_name(content, a) for a in ARMS)], rows, 1, footer)


def flow_cells(content: Content) -> Cells:
    """The counts after the first step, each that loses something, and the last."""
    flow, counted = content.tables[FlowStep], list(dict.fromkeys(nouns(content)))
    groupings = presenter(content).groupings
    rows = [
        [
            with_labels(content.design, s.step)
            + (f" ({verb(s)}: {reason_words(content, s)})" if s.reason else ""),
            *(f"{s.pairs:,}" for _ in groupings),
            f"{s.clusters:,} ({s.clusters_control:,}/{s.clusters_intervention:,})",
            f"{s.participants:,} ({s.participants_control:,}/{s.participants_intervention:,})",
        ]
        for s in flow
        # Without the arms there is no diagram, so the table gives every step.
        if is_shown(flow, s) or not content.tables[Arm]
    ]
    header = ["step", *map(plural, groupings), "clusters", ", then ".join(map(plural, counted))]
    footer = ["In brackets: control / intervention."]
    footer += [
        f"Only in {e.file}, with no row in the data: {no_row_line(e)}."
        for e in content.tables[Enrolment]
    ]
    return Cells("Counts at each step", header, rows, 1, " ".join(footer))


def cluster_cells(content: Content) -> Cells:
    """The clusters' sizes, and how much their outcomes vary."""
    arms = content.tables[ClustersByArm]
    cells: dict[str, Callable[[ClustersByArm], str]] = {"clusters": lambda a: f"{a.clusters:,}"}
    footer = ""
    if not content.design.cluster_counts:
        cells["size, mean (sd)"] = lambda a: f"{_ONE(a.size_mean)} ({_ONE(a.size_sd)})"
        cells["size, median (range)"] = lambda a: (
            f"{a.size_median:,.12g} ({a.size_min:,} to {a.size_max:,})"
        )
        footer = "A size counts participants, with or without an outcome. "
    if known := [arm.between_cluster_cv for arm in arms if arm.between_cluster_cv is not None]:
        shown = Rounding.like(min(max(known), 1), 0.5)
        cells["between-cluster coefficient of variation"] = lambda a: shown(a.between_cluster_cv)
        footer += (
            f"The coefficient of variation is the sd of the true {content.design.measure}s of an "
            f"arm's clusters, divided by the arm's overall {content.design.measure}."
        )
    rows = [[name, *map(cell, arms)] for name, cell in cells.items() if arms]
    table = Cells("The clusters", ["", *ARMS], rows, 1, footer.strip())
    return table.explaining_blanks("It does not exist where a mean is negative or 0.")


def correlation_cells(content: Content) -> Cells:
    """The intracluster and matching correlations."""
    design, rows, footer = content.design, [], []
    if design.icc is not None:
        name, value = "intracluster correlation", _THREE(design.icc)
        if design.icc_lower is not None:
            name += f" ({percent(content.estimand.level)} interval)"
            value += f" ({_THREE.interval(design.icc_lower, design.icc_upper)})"
            footer.append(
                "The intracluster correlation is crude, within arms, and ignores any matching. Its "
                "interval is exact only for normal outcomes in clusters of one size."
            )
        rows.append([name, value])
    if design.matching_correlation is not None:
        rows.append(["matching correlation, observed", _TWO(design.matching_correlation)])
        rows.append(["matching correlation, true", _TWO(design.true_matching_correlation)])
        footer.append(
            f"The matching correlation is between the {design.measure}s of a pair's two arms; the "
            "true one is corrected for sampling error within clusters."
        )
        if design.true_matching_correlation is None:
            footer.append(
                "It is blank if that error is unknown, or may be all that clusters vary by."
            )
    return Cells(
        presenter(content).clustering_title,
        ["", "estimate"],
        rows,
        1,
        " ".join(footer),
    )


def balance_cells(content: Content) -> Cells:
    """The participants' covariates: each one's imbalance, over the pairs."""
    rows = []
    for each in imbalances(content):
        if not each.of_clusters and np.isfinite(each.values).any():
            shown = _TWO if each.numeric else significant
            low, median, high = map(shown, np.nanquantile(each.values, [0, 0.5, 1]))
            measure = "effect size" if each.numeric else "odds ratio"
            rows.append([each.name, measure, median, f"{low} to {high}"])
    footer = (
        "An effect size is the difference over the pooled sd. An odds ratio has 0.5 added to each "
        f"cell. Both are in the direction {difference_words(content.estimand)}."
    )
    if content.design.row_weights:
        footer += " They describe the sample, without its weights."
    header = ["covariate", "measure", "median", "range"]
    if content.design.pairs == 1:
        header, rows = [*header[:2], "value"], [row[:3] for row in rows]
    title = f"Participants' covariates: imbalance {presenter(content).compared}"
    return Cells(title, header, rows, 2, footer)


def _differences(each: Imbalance) -> tuple[list[float], Rounding]:
    values = [entry.difference or 0.0 for entry in each.entries]
    return values, Rounding.like(max(map(abs, values)) / 2)


def cluster_balance_cells(content: Content) -> Cells:
    """The cluster covariates: each one's differences within pairs."""
    rows, used = [], adjusted_covariates(content)
    alone = [finite(each.values[0]) for each in imbalances(content) if each.of_clusters]
    for each in imbalances(content):
        if each.of_clusters:
            values, shown = _differences(each)
            low, median, high = np.quantile(values, [0, 0.5, 1])
            in_sds = [value for value in each.values if np.isfinite(value)]
            rows.append(
                [
                    each.name,
                    "yes" if each.entries[0].covariate in used else "no",
                    shown(median),
                    shown.interval(low, high),
                    _TWO.interval(min(in_sds, default=None), max(in_sds, default=None)),
                ]
            )
    footer = (
        f"Differences are {difference_words(content.estimand)}, in the covariate's own units, and "
        f"in the last column over {cluster_sd_words(content.design)}."
    )
    header = ["covariate", "adjusted for", "median", "range", "range in sds"]
    if content.design.pairs == 1:
        header = [*header[:2], "difference", "in sds"]
        rows = [[*row[:3], _TWO(value)] for row, value in zip(rows, alone, strict=True)]
    title = f"Cluster covariates: differences {presenter(content).compared}"
    return Cells(title, header, rows, 2, footer)


def balance_by_pair(content: Content) -> list[Cells]:
    """Every pair's imbalance (the paper's Table 3), a few pairs to a table."""

    def cells(each: Imbalance) -> list[str]:
        if each.of_clusters:
            values, shown = _differences(each)
            return list(map(shown, values))
        if not each.numeric:
            return [significant(entry.odds_ratio) for entry in each.entries]
        return [
            ABSENT if e.t is None else f"{_TWO(e.effect_size)} ({_ONE(e.t)})" for e in each.entries
        ]

    every, tables = imbalances(content), []
    if not every or len(content.tables[Balance]) > _MOST_BALANCE_CELLS:
        return []
    scheme = content.design.scheme
    pairs = [f"{scheme.group} {e.pair}" for e in every[0].entries]
    for of_clusters, title in (
        (False, f"Effect size (t), or odds ratio, in {scheme.each}"),
        (True, f"Cluster covariates: the difference in {scheme.each}"),
    ):
        found = [(each.name, cells(each)) for each in every if each.of_clusters == of_clusters]
        for first in range(0, len(pairs), _PAIRS_ACROSS):
            these = slice(first, first + _PAIRS_ACROSS)
            rows = [[name, *values[these]] for name, values in found]
            table = Cells(title, ["covariate", *pairs[these]], rows, 1)
            tables.append(table.explaining_blanks("There are too few values, or all alike."))
    return tables
