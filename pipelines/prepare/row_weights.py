"""How many people each row stands for: its sampling weight, or a share of its cluster."""

import numpy as np

from paircal.models.support.arrays import Floats, Ints
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.layout import Layout
from paircal.pipelines.prepare.outcome import check_magnitude, refuse_among, refuse_empty
from paircal.pipelines.reading.table import Table
from paircal.pipelines.spec.column_options import Columns


def read_weights(
    table: Table, columns: Columns, layout: Layout, count: Floats
) -> tuple[Floats, list[Note]]:
    """A weight for each of the layout's rows, which hold `count` participants each."""
    if columns.row_weights:
        return sampling_weights(table, columns.row_weights, layout.rows), []
    if columns.population:
        return _population_weights(table, columns.population, layout, count)
    return np.ones(len(count)), []


def sampling_weights(table: Table, column: str, rows: Ints) -> Floats:
    """The weights of these rows, scaled to a mean of 1 so that their units change nothing."""
    everywhere = table.numbers(column)
    check_magnitude(table, column, everywhere)
    weights = everywhere[rows]
    rule = "give each row a weight, with 0 for a row to be left out"
    refuse_empty(table, column, everywhere, np.bincount(rows, minlength=table.rows) > 0, rule)
    refuse_among(table, column, everywhere, rows[weights < 0], "not be negative")
    return np.asarray(weights / weights.mean()) if weights.any() else weights


def _population_weights(
    table: Table, column: str, layout: Layout, count: Floats
) -> tuple[Floats, list[Note]]:
    """N/m for each row, where its cluster serves N people and has m of them in the data."""
    everywhere, by_cluster = table.numbers(column), layout.by_cluster
    population = everywhere[layout.rows]
    of_clusters = population[by_cluster.starts]
    for wrong, rule in (
        (~(population > 0), "give each cluster's size, above 0"),
        (population != by_cluster.spread(of_clusters), "be the same in all rows of a cluster"),
    ):
        refuse_among(table, column, everywhere, layout.rows[wrong], rule)
    weight = of_clusters / by_cluster.sums(count)
    notes = []
    if short := int((weight < 1).sum()):
        message = (
            f"In {short} of {len(weight)} clusters '{column}' is below the number of participants. "
            "It was used as a relative size; check that it is the cluster's population."
        )
        notes.append(Kind.small_population.note(message))
    return by_cluster.spread(weight), notes
