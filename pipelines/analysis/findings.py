"""What the parts of an analysis return, and the step from there to a result's content."""

import math
import platform
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from typing import Any

from paircal.models.pooling.differences import FirstLevel
from paircal.models.support.estimate import Estimate
from paircal.models.trial.scales import Scale
from paircal.pipelines.analysis.headline import headline
from paircal.pipelines.notes import Note
from paircal.pipelines.results.content import (
    Conclusion,
    Content,
    Design,
    Provenance,
    Target,
    Unsaved,
)
from paircal.pipelines.results.entries import Record, Tables, cleaned
from paircal.pipelines.results.tables import Effect, Entry, PairEffect, Prediction
from paircal.pipelines.spec.analysis_options import Settings
from paircal.pipelines.spec.spelling import saved_wording, shown_notes

# Raise this whenever the same data and options come to give other numbers.
DEFINITIONS = 4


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


@dataclass(frozen=True)
class PrivateText:
    """Something that the user typed and that names participants, and what is saved in its place."""

    text: str
    saved: str


@dataclass(frozen=True)
class PrivateColumn:
    """A column whose baseline entries would describe one or two people, which they do not show."""

    name: str


Finding = (
    Entry
    | Note
    | SampledFlips
    | UsedPriors
    | NamedDifferences
    | NamedPosterior
    | Conclusion
    | PrivateText
    | PrivateColumn
)


def on_outcome_scale(found: list[Finding], scale: Scale, most: float) -> list[Finding]:
    """A two-level fit's findings, with its pairs' and new pair's log ratios as ratios.

    The limits of differences are kept within `most` of 0.
    """

    def reported(entry: Prediction | PairEffect) -> Finding:
        own = {n: vars(entry)[n] for n in ("estimate", "lower", "upper") if n in vars(entry)}
        row = Estimate(**own).exponentiated() if scale.is_ratio else Estimate(**own).clipped(most)
        return replace(entry, scale=scale.name, **{name: vars(row)[name] for name in own})

    if not scale.is_ratio and math.isinf(most):
        return found
    return [reported(each) if isinstance(each, Prediction | PairEffect) else each for each in found]


@cache
def _versions(sampler: str | None) -> dict[str, str]:
    names = ["paircal", "numpy", "scipy", "pandas"]
    if sampler:
        names += ["pymc", "pytensor", "arviz", sampler]
    return {"python": platform.python_version()} | {name: version(name) for name in names}


def _notes(found: list[Finding], primary: Effect) -> list[Note]:
    """The notes. A caution on the primary result becomes a warning, to show under the headline."""
    names = [each.name if isinstance(each, NamedDifferences) else None for each in found]
    notes = [each for each in found if isinstance(each, Note)]
    since = [each for each in found[names.index(primary.analysis) :] if isinstance(each, Note)]
    marking = []
    for code in (primary.caution or "").split():
        # The primary analysis's own notes, or else those on the whole trial.
        marking += [n for n in since if n.code == code] or [n for n in notes if n.code == code]
    return [replace(note, severity="warning") if note in marking else note for note in notes]


def gather(
    found: list[Finding],
    means: list[Effect],
    design: Design,
    settings: Settings,
    command: str,
    options: Record,
    source: Record,
) -> Content:
    """Close a run. `means` has each analysis's `mean`, the primary analysis's last."""
    contrast = settings.estimand.contrast if design.outcome else settings.contrast
    estimand = Target(settings.scale, settings.estimand.weighting.name, contrast, settings.level)
    tables = Tables(each for each in found if isinstance(each, Entry))
    primary = cleaned(next((e for e in found if isinstance(e, Effect) and e.primary), means[-1]))
    found = [each for each in found if not isinstance(each, Entry)]
    sampled = [each for each in found if isinstance(each, NamedPosterior)]
    versions = _versions(settings.sampler if sampled else None)
    notes = _notes(found, primary)
    private_text = saved_wording([note.message for note in notes], design.small_clusters)
    private_text |= {each.text: each.saved for each in found if isinstance(each, PrivateText)}
    return Content(
        headline(design, estimand, primary, tables),
        estimand,
        primary,
        cleaned(means[0]) if len(means) > 1 else None,
        cleaned(means[-2]) if design.adjusted_for else None,
        design,
        tables,
        next((each for each in found if isinstance(each, Conclusion)), None),
        shown_notes(notes),
        Provenance(command, options, source, dict(versions), DEFINITIONS),
        {each.name: each.differences for each in found if isinstance(each, NamedDifferences)},
        {each.name: each.draws for each in sampled},
        Unsaved({each.name: each.builders for each in sampled}, settings.second_level),
        private_text=private_text,
        private_columns=[each.name for each in found if isinstance(each, PrivateColumn)],
    )
