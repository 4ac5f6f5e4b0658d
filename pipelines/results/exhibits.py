"""What a report shows beyond a result's own tables. The analysis layer works these out."""

from dataclasses import dataclass

from paircal.models.support.arrays import Flags, Floats
from paircal.pipelines.results.content import Content


@dataclass(frozen=True)
class Densities:
    """The prior and posterior of the effect, or of τ, at the points `x`."""

    analysis: str
    parameter: str
    x: Floats
    posterior: Floats
    prior: Floats
    prior_name: str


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

    `sweep` is its content with sensitivity tables. `by_variance` names those of its methods that
    weigh pairs by the within-unit variance that its design records.
    """

    content: Content
    sweep: Content | None
    densities: list[Densities]
    flips: FlippedMeans | None
    methods: dict[str, MethodWording]
    by_variance: list[str]
