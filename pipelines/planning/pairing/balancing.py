"""Constrained randomization: drawing one of the allocations whose arms are most alike."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from paircal.models.planning.constraining import Candidates
from paircal.models.planning.matching import centred
from paircal.models.support.arrays import Flags, Floats
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.models.trial.allocations import Allocations, balance_scores, passes, standardised
from paircal.models.trial.assignment import ARMS
from paircal.pipelines.allocation import rule
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.output.display import Cells
from paircal.pipelines.planning.pairing.cluster_list import ClusterList
from paircal.pipelines.planning.pairing.variables import ClusterVariable, read_variables
from paircal.pipelines.prepare.column_notes import ColumnUse
from paircal.pipelines.reading.names import quoted
from paircal.pipelines.results.entries import Record
from paircal.pipelines.results.numbers import Rounding, percent
from paircal.pipelines.spec.pairing_options import Randomizing
from paircal.pipelines.wording import counted, listed

_KEEP = 0.1
_FEWEST_PASSING = 100
# Something nearly never happens if the constraint leaves it this share of its chance, or less.
_RARE = 0.2
_BARS = 60


@dataclass(frozen=True)
class Draw:
    """The clusters that get the intervention, and what a constraint adds to each output."""

    treated: set[str]
    recorded: Record = field(default_factory=dict)
    facts: Record = field(default_factory=dict)
    tables: list[Cells] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    uses: list[ColumnUse] = field(default_factory=list)


def constrained_draw(
    seed: str,
    strata: rule.Strata,
    ratio: tuple[int, int],
    clusters: ClusterList,
    wanted: Randomizing,
) -> Draw:
    """The first allocation from the seed that passes."""
    variables = read_variables(clusters, "balance_on", wanted.balance_on, wanted.categorical)
    # Everything goes by the order of the labels, so that the cut-off does not depend on the file's.
    randomized = {label for members in strata.values() for label in members}
    every = [clusters.labels[row] for row in clusters.order]
    kept = np.array([label in randomized for label in every])
    labels = [label for label in every if label in randomized]
    place = {label: at for at, label in enumerate(labels)}
    names, values, notes = _columns(variables, kept)
    groups = sorted([place[label] for label in members] for members in strata.values())
    counts = [rule.possible_counts(len(members), ratio) for members in groups]
    allocations = Allocations(list(map(np.array, groups)), counts)
    candidates = Candidates(allocations, standardised(values), wanted.keep or _KEEP)
    _check_enough(candidates)

    tried = rule.tries(seed, strata, ratio)
    tries, treated = rule.first_passing(tried, labels, candidates.standard, candidates.cutoff)
    flags = np.array([label in treated for label in labels])
    constraint = {
        "keep": candidates.keep,
        "scored": len(candidates.scores),
        "sampled": not allocations.can_be_listed,
        "passing": candidates.passing,
        "tries": tries,
        "score": float(balance_scores(flags, candidates.standard)),
    }
    rows = [place[label] for label in clusters.labels if label in place]
    balanced = [
        name | {"values": column[rows].tolist()}
        for name, column in zip(names, values.T, strict=True)
    ]
    balance = list(_balance(variables, kept, flags))
    facts = {"cutoff": candidates.cutoff, **constraint, "balance": balance}
    return Draw(
        treated,
        {"cutoff": candidates.cutoff, "constraint": constraint, "balanced": balanced},
        facts | {"histogram": _histogram(candidates)},
        [_cells(facts)],
        [*notes, *_note_linked(candidates, labels, ratio)],
        [variable.use for variable in variables],
    )


def _named_columns(variable: ClusterVariable, kept: Flags) -> list[tuple[Record, Floats]]:
    """Its values or each category's indicator, if they vary among the clusters that are kept."""
    both = zip(variable.categories or [None], variable.columns[kept].T, strict=True)
    return [
        ({"variable": variable.name, "category": category}, column)
        for category, column in both
        if centred(column).any()
    ]


def _columns(
    variables: list[ClusterVariable], kept: Flags
) -> tuple[list[Record], Floats, list[Note]]:
    """The score's columns, with their names. A variable's first category has none."""
    found, notes = [], []
    for variable in variables:
        if columns := _named_columns(variable, kept):
            found += columns[1:] if variable.categories else columns
        else:
            message = f"'{variable.name}' is the same for every cluster, and was left out."
            notes.append(Kind.unused_variable.note(message))
    if not found:
        raise InputError(
            f"Every cluster has the same {quoted([each.name for each in variables])}, so there is "
            f"nothing to balance. Give {mention('balance_on')} a column that varies."
        )
    return [name for name, _ in found], np.column_stack([column for _, column in found]), notes


def _check_enough(candidates: Candidates) -> None:
    if candidates.passing >= _FEWEST_PASSING:
        return
    scored = len(candidates.scores)
    remedy = f"Leave out {mention('balance_on')}, or use fewer strata."
    if scored > _FEWEST_PASSING:
        enough = np.ceil(1000 * _FEWEST_PASSING / (scored - 1)) / 1000
        remedy = f"Give {mention('keep', f'{enough:g}')} or more."
    raise InputError(
        f"Only {candidates.passing} of the {counted(scored, 'allocation')} that were scored would "
        f"pass the constraint. With under {_FEWEST_PASSING}, too little is left to chance for a "
        f"permutation test. {remedy}"
    )


def _balance(variables: list[ClusterVariable], kept: Flags, treated: Flags) -> Iterator[Record]:
    for variable in variables:
        for name, column in _named_columns(variable, kept):
            standard = standardised(column)
            yield name | {
                "control": float(column[~treated].mean()),
                "intervention": float(column[treated].mean()),
                "difference_in_sds": float(standard[treated].mean() - standard[~treated].mean()),
            }


def _histogram(candidates: Candidates) -> dict[str, Any]:
    """The bars' edges, and how many allocations in each pass and fail."""
    scores = candidates.scores
    edges, passing = np.linspace(0, scores.max(), _BARS + 1), passes(scores, candidates.cutoff)
    return {
        "edges": edges.tolist(),
        "passing": np.histogram(scores[passing], edges)[0].tolist(),
        "failing": np.histogram(scores[~passing], edges)[0].tolist(),
    }


def _cells(facts: Record) -> Cells:
    rows = []
    for line in facts["balance"]:
        means = [line[arm] for arm in ARMS]
        if line["category"] is None:
            shown = Rounding.like(max(map(abs, means)) / 10)
            cells = [line["variable"], *map(shown, means)]
        else:
            cells = [f"{line['variable']}: {line['category']}", *(f"{m:.0%}" for m in means)]
        rows.append([*cells, Rounding(2)(line["difference_in_sds"])])
    scored = f"all {facts['scored']:,} allocations"
    if facts["sampled"]:
        scored = f"{facts['scored']:,} random allocations"
    footer = (
        f"This allocation scores {facts['score']:.4g}, and the cut-off is {facts['cutoff']:.4g}. "
        f"That is the {percent(facts['keep'])} quantile of {scored}. Counting ties, "
        f"{facts['passing']:,} pass ({facts['passing'] / facts['scored']:.1%})."
    )
    return Cells("Balance", ["mean of the clusters", *ARMS, "difference in sds"], rows, 1, footer)


def _note_linked(
    candidates: Candidates, labels: list[str], ratio: tuple[int, int]
) -> Iterator[Note]:
    """Name the clusters whose arm, or whose being together, the constraint all but settles."""
    (treated, together), share = candidates.frequencies(), ratio[0] / sum(ratio)
    usually_together = share**2 + (1 - share) ** 2
    always = 1 - together <= _RARE * (1 - usually_together)
    never = together <= _RARE * usually_together
    for members in candidates.allocations.strata:
        if len(members) == 2:
            # It is the design that keeps a pair apart.
            never[np.ix_(members, members)] = False
    sentences = []
    for words, linked in (("always", always), ("never", never)):
        twos = [f"'{labels[a]}' with '{labels[b]}'" for a, b in np.argwhere(np.triu(linked, 1))]
        if twos:
            sentences.append(f"It nearly {words} puts {listed(twos, 20)}.")
    for arm, chances, usual in zip(ARMS, (1 - treated, treated), (1 - share, share), strict=True):
        if barred := [labels[at] for at in np.flatnonzero(chances <= _RARE * usual)]:
            sentences.append(f"It nearly never puts {quoted(barred, 20)} in the {arm} arm.")
    if sentences:
        yield Kind.linked_clusters.note(
            f"The constraint leaves little to chance for some clusters. {' '.join(sentences)} A "
            f"larger {mention('keep')} or fewer columns would loosen it."
        )
