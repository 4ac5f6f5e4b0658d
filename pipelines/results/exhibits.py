"""What a report shows beyond a result's own tables. The analysis layer works these out."""

from collections.abc import Callable
from dataclasses import dataclass

from paircal.models.support.arrays import Flags, Floats
from paircal.pipelines.results.content import Content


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
    """The mean difference, or if `logarithmic` the mean log ratio, under the sign flips."""

    analysis: str
    means: Floats
    observed: float
    as_extreme: Flags
    sampled: bool
    logarithmic: bool


@dataclass(frozen=True)
class MethodWording:
    """A method's plain name, what it does, and any `phrase` for a paper's supporting analyses."""

    name: str
    description: str
    phrase: str = ""


@dataclass(frozen=True)
class Exhibits:
    """A result with all that its report needs.

    `sweep` is its content with sensitivity tables, or else `why_no_sweep` has the reason.
    `by_variance` names those of its methods that weigh pairs by the within-cluster variance that
    its design records. `prior_scales` is a function, since only a figure needs its curves.
    """

    content: Content
    sweep: Content | None
    densities: list[Densities]
    flips: FlippedMeans | None
    methods: dict[str, MethodWording]
    by_variance: list[str]
    prior_scales: Callable[[], list[OverScales]]
    why_no_sweep: str = ""
