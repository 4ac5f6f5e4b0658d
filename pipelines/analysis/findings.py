"""What the parts of an analysis return, and the step from there to a result's content."""

import platform
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

from paircal.models.pooling.differences import FirstLevel
from paircal.pipelines.analysis.headline import headline
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.results.content import (
    DEFINITIONS,
    Conclusion,
    Content,
    Design,
    ModelBuilders,
    Provenance,
    Target,
)
from paircal.pipelines.results.entries import Record, Tables, cleaned
from paircal.pipelines.results.tables import Effect, Entry
from paircal.pipelines.spec.analysis_options import Settings
from paircal.pipelines.spec.spelling import shown_notes


@dataclass(frozen=True)
class NamedDifferences:
    """Pair differences with their covariance, to keep under a name."""

    name: str
    differences: FirstLevel


@dataclass(frozen=True)
class NamedPosterior:
    """An ArviZ object, to keep under a name, and a builder of its model for each imputation."""

    name: str
    draws: Any
    builders: list[Callable[[], Any]]


@dataclass(frozen=True)
class SampledFlips:
    """A permutation test that sampled its assignments, for the one note that names them all."""

    test: str


@dataclass(frozen=True)
class UsedPriors:
    """The names of a sampled model's priors, for the note on any that reached no model."""

    names: tuple[str, ...]


Finding = Entry | Note | SampledFlips | UsedPriors | NamedDifferences | NamedPosterior | Conclusion


def note_if_ratio(settings: Settings, flag: str) -> list[Finding]:
    """Say that an option is a difference, where the user may have meant it as a ratio."""
    message = f"{flag} was read as a difference, where 0 is no effect, and not as a ratio."
    return [Kind.read_as_difference.note(message)] if settings.estimand.scale.is_ratio else []


@cache
def _versions(sampler: str | None) -> dict[str, str]:
    names = ["paircal", "numpy", "scipy", "pandas"]
    if sampler:
        names += ["pymc", "pytensor", "arviz", sampler]
    return {"python": platform.python_version()} | {name: version(name) for name in names}


def gather(
    found: list[Finding],
    means: list[Effect],
    design: Design,
    settings: Settings,
    command: str,
    options: Record,
    source: Record,
) -> Content:
    """Close a run. `means` has each analysis's `mean`, the primary one last."""
    contrast = settings.estimand.contrast if design.outcome else settings.contrast
    estimand = Target(settings.scale, settings.estimand.weighting.name, contrast, settings.level)
    primary = cleaned(means[-1])
    tables = Tables(each for each in found if isinstance(each, Entry))
    found = [each for each in found if not isinstance(each, Entry)]
    sampled = [each for each in found if isinstance(each, NamedPosterior)]
    versions = _versions(settings.sampler if sampled else None)
    return Content(
        headline(design, estimand, primary, tables),
        estimand,
        primary,
        cleaned(means[0]) if len(means) > 1 else None,
        cleaned(means[-2]) if design.adjusted_for else None,
        design,
        tables,
        next((each for each in found if isinstance(each, Conclusion)), None),
        shown_notes([each for each in found if isinstance(each, Note)]),
        Provenance(command, options, source, dict(versions), DEFINITIONS),
        {each.name: each.differences for each in found if isinstance(each, NamedDifferences)},
        {each.name: each.draws for each in sampled},
        ModelBuilders({each.name: each.builders for each in sampled}),
    )
