"""The commands that analyse a trial: analyze, pool, sensitivity and demo."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import paircal
from paircal.models.errors import InputError
from paircal.pipelines.cli.options import (
    COLUMNS,
    ESTIMAND,
    METHODS,
    OUTPUT,
    READING,
    SAMPLING,
    SUMMARIES,
    Group,
    keywords,
    with_options,
)

File = Annotated[
    Path, typer.Argument(metavar="FILE", help="CSV, Excel, Stata, SPSS, SAS, R or Parquet.")
]
_SENSITIVITY: Group = (
    "Sensitivity",
    {
        "prior": (
            list[str],
            "SPEC",
            "A prior on τ; repeat it for more. Default: a set scaled to the data.",
        ),
        "threshold": (
            float,
            "D",
            "A difference that would matter: gives the probability of one beyond it.",
        ),
    },
)


def _show(run: Callable[..., "paircal.Result"], file: Path, options: dict[str, Any]) -> None:
    """Run an analysis and print its result."""
    as_json = options.pop("json")
    result = run(file, **options)
    print(result.to_json() if as_json else result)


def _one_prior(options: dict[str, Any]) -> dict[str, Any]:
    given = keywords(options)
    if len(priors := given.get("prior", [None])) > 1:
        raise InputError(
            "This command takes one --prior. To compare several, use paircal sensitivity."
        )
    return given | {"prior": priors[0]}


@with_options(COLUMNS, ESTIMAND, METHODS, SAMPLING, READING, OUTPUT)
def analyze(file: File, **options: Any) -> None:
    """Analyse a trial with one row a participant."""
    _show(paircal.analyze, file, dict.fromkeys(("outcome", "arm", "pair")) | _one_prior(options))


@with_options(SUMMARIES, METHODS, SAMPLING, READING, OUTPUT)
def pool(file: File, **options: Any) -> None:
    """Pool differences with one row a pair."""
    _show(paircal.pool, file, _one_prior(options))


@with_options(_SENSITIVITY, COLUMNS, SUMMARIES, ESTIMAND, METHODS, SAMPLING, READING, OUTPUT)
def sensitivity(file: File, **options: Any) -> None:
    """Ask whether other priors or models change the conclusion. Columns as for analyze or pool."""
    _show(paircal.sensitivity, file, keywords(options))


@with_options(SAMPLING)
def demo(**options: Any) -> None:
    """Recompute the paper's Table 2, then analyse a synthetic trial."""
    from paircal.pipelines.demo.tour import tour

    for part in tour(keywords(options)):
        print(part, end="\n\n", flush=True)
