"""The baseline table's lines, for the report and for a paper's Table 1."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from paircal.pipelines.output.display import Cells
from paircal.pipelines.output.sections.balance_text import one_of_two
from paircal.pipelines.results.content import Content, Design
from paircal.pipelines.results.numbers import ABSENT, Rounding
from paircal.pipelines.results.tables import Balance, Baseline
from paircal.pipelines.results.variable_labels import category_line, labelled

WITHHELD = "withheld"
WHY_WITHHELD = "A value is withheld where it would describe one or two people."


class BaselineLine(NamedTuple):
    """One line. Its `key` tells it from every other, whatever their labels."""

    key: tuple[str, str, str | None]
    name: str
    cells: list[str]
    missing: list[int]


def baseline_lines(content: Content, of: str) -> Iterator[BaselineLine]:
    """The covariates by arm, of "participants" or of "clusters"."""
    design, entries = content.design, [e for e in content.tables[Baseline] if e.of == of]
    # Of the participants' numbers, only those that are always 0 or 1 have odds ratios.
    zero_or_one = {
        entry.covariate
        for entry in content.tables[Balance]
        if entry.of == of and entry.level is None and entry.odds_ratio is not None
    }
    zero_or_one |= {e.covariate for e in entries if e.level is None and e.count is not None}
    for column, own in groupby(entries, lambda entry: entry.covariate):
        levels = _by_label(design, column, list(own))
        shown = one_of_two(design, column, list(levels))
        for level in shown:
            arms, binary = levels[level], level is None and column in zero_or_one
            name = labelled(design, column)
            if binary or level is not None:
                name = category_line(design, column, level or "1", alone=len(shown) == 1)
            rounding = Rounding.like(*(e.sd for e in arms), *(e.mean for e in arms))
            cells = [_cell(entry, rounding, binary) for entry in arms]
            yield BaselineLine((of, column, level), name, cells, [e.missing for e in arms])


def _by_label(
    design: Design, column: str, entries: list[Baseline]
) -> dict[str | None, list[Baseline]]:
    """Each category's entries. Those that were given one label are counted together."""
    labels, first_with = design.value_labels.get(column, {}), dict[str | None, str | None]()
    levels: dict[str | None, list[Baseline]] = {}
    for level, group in groupby(entries, lambda entry: entry.level):
        arms = list(group)
        if all(entry.count is not None for entry in arms):
            level = first_with.setdefault(labels.get(str(level), level), level)
        if level in levels:
            arms = [
                replace(
                    one,
                    count=(one.count or 0) + (other.count or 0),
                    share=(one.share or 0) + (other.share or 0),
                )
                for one, other in zip(levels[level], arms, strict=True)
            ]
        levels[level] = arms
    return levels


def _cell(entry: Baseline, shown: Rounding, binary: bool) -> str:
    if entry.withheld:
        return WITHHELD
    if not entry.n:
        return ABSENT
    if binary and entry.mean is not None:
        count = round(entry.mean * entry.n) if entry.count is None else entry.count
        return f"{count:,} ({entry.mean:.1%})"
    if entry.median is not None:
        return (
            f"{entry.median:z.12g} [{entry.lower_quartile:z.12g} to {entry.upper_quartile:z.12g}]"
        )
    if entry.mean is not None:
        return f"{shown(entry.mean)} ({shown(entry.sd)})"
    return f"{entry.count:,} ({entry.share:.1%})"


def baseline_footer(design: Design, cells: list[str]) -> list[str]:
    """What these cells hold."""
    footer = ["Mean (sd), or count (%) of those with a value."]
    if any("[" in cell for cell in cells):
        footer.append("A skewed number has its median [quartiles].")
    if ABSENT in cells:
        footer.append(f"{ABSENT} The arm has no value.")
    if design.row_weights:
        footer.append("Participants' summaries use the sampling weights, and counts do not.")
    if (design.imputations or 1) > 1:
        footer.append("From the first imputation.")
    if WITHHELD in cells:
        footer.append(WHY_WITHHELD)
    return footer


def baseline_cells(content: Content, of: str) -> Cells:
    """The report's table of the participants, or of the clusters."""
    lines = list(baseline_lines(content, of))
    entries = [entry for entry in content.tables[Baseline] if entry.of == of]
    header = ["covariate", *(f"{e.arm} (n={e.n + e.missing:,})" for e in entries[:2])]
    rows = [[line.name, *line.cells] for line in lines]
    footer = baseline_footer(content.design, [cell for line in lines for cell in line.cells])
    if any(entry.missing for entry in entries):
        header.append("missing")
        footer.append("Missing: control / intervention.")
        for row, line in zip(rows, lines, strict=True):
            row.append(" / ".join(f"{count:,}" for count in line.missing))
    if of == "clusters":
        footer.append("What varies within a cluster is averaged over it first.")
    who = "rows" if content.design.cluster_counts and of == "participants" else of
    return Cells(f"The {who} at baseline", header, rows, 1, " ".join(footer))
