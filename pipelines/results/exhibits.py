"""What a report draws beyond a result's own tables. It is saved with the result."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from paircal.models.support.arrays import Floats
from paircal.pipelines.results.entries import Record, plain
from paircal.pipelines.results.tables import UnderPrior


@dataclass(frozen=True)
class Density:
    """One posterior's heights and interval, and its prior's heights if they are known."""

    name: str
    posterior: Floats
    interval: Floats
    prior: Floats | None = None
    prior_name: str = ""


@dataclass(frozen=True)
class Densities:
    """Posteriors of the effect, or of τ, at the points `x` of the working scale."""

    analysis: str
    parameter: str
    x: Floats
    curves: list[Density]


@dataclass(frozen=True)
class OverScales:
    """The effect's median and limits (scales × 3) as a prior is widened. `own` is the run's."""

    title: str
    scales: Floats
    limits: Floats
    own: float | None


@dataclass(frozen=True)
class FlippedMeans:
    """A histogram of the mean difference, or if `logarithmic` the mean log ratio, under the flips.

    Without pairs it is of that effect over its standard error, under the reassignments.
    Between each two `edges`, it counts the flips that are `as_extreme` and `less_extreme`.
    """

    analysis: str
    edges: Floats
    as_extreme: Floats
    less_extreme: Floats
    observed: float
    sampled: bool
    logarithmic: bool


@dataclass(frozen=True, eq=False)
class Exhibits:
    """Those that a result has.

    `default_priors` is the table of priors for a result that is not from `sensitivity`.
    `on_priors` says what it comes to, or why there is none.
    """

    default_priors: list[UnderPrior] = field(default_factory=list)
    on_priors: str = ""
    densities: list[Densities] = field(default_factory=list)
    prior_scales: list[OverScales] = field(default_factory=list)
    flips: FlippedMeans | None = None

    def to_dict(self) -> Record:
        """As JSON holds them."""
        return asdict(self, dict_factory=lambda items: {name: _listed(v) for name, v in items})

    @classmethod
    def from_dict(cls, saved: Record) -> "Exhibits":
        """Undo `to_dict`."""
        densities = [
            Densities(
                each["analysis"],
                each["parameter"],
                np.array(each["x"]),
                [Density(**_with_arrays(curve)) for curve in each["curves"]],
            )
            for each in saved["densities"]
        ]
        return cls(
            [UnderPrior(**each) for each in saved["default_priors"]],
            saved["on_priors"],
            densities,
            [OverScales(**_with_arrays(each)) for each in saved["prior_scales"]],
            saved["flips"] and FlippedMeans(**_with_arrays(saved["flips"])),
        )


def _listed(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return np.where(np.isfinite(value), value.astype(object), np.array(None)).tolist()
    return plain(value)


def _with_arrays(saved: Record) -> Record:
    return {
        name: np.array(value, dtype=float) if isinstance(value, list) else value
        for name, value in saved.items()
    }
