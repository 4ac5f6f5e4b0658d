"""Power for each design that was asked about, or the least design or size that has enough."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from numbers import Real

import numpy as np

from paircal.models.planning.power import PlannedDesign, PlannedTest
from paircal.models.pooling.effect_quadrature import EffectGrid
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.limits import MAX_CLUSTERS
from paircal.pipelines.planning.assumptions import Basis, on_working_scale
from paircal.pipelines.results.entries import Record, plain
from paircal.pipelines.spec.planning_options import Question

_LARGEST_SIZE = 10**9
_CURVE_POINTS = 12


@dataclass(frozen=True)
class Calculation:
    """A question, and what its answer rests on."""

    question: Question
    level: float
    basis: Basis

    def __post_init__(self) -> None:
        power, slopes = self.question.power, self.basis.slopes
        if not isinstance(power, Real) or not 1 - self.level + 1e-6 < power < 1:
            raise InputError(
                f"{mention('power')} must lie between {1 - self.level:.3g} and 1, such as 0.8, not "
                f"{power!r}."
            )
        if self.margin is not None:
            self._check_margin(self.margin)
        elif self.question.solve and self.effect == 0:
            raise InputError(
                f"No size detects an {mention('effect')} of {self.question.effect:g}, which is no "
                f"effect. For non-inferiority, give {mention('margin')}."
            )
        for design in self.designs if self.question.solve != "clusters" else []:
            if not design.can_estimate(0):
                raise InputError(f"{mention('strata')} needs two clusters in each arm.")
            if not design.can_estimate(slopes):
                what = mention("pairs") if design.paired else "the clusters less the strata"
                raise InputError(
                    f"Each cluster covariate costs a degree of freedom, so with {slopes} of them "
                    f"{what} must be at least {slopes + 3}, not {design.contrasts}."
                )

    def _check_margin(self, margin: float) -> None:
        flag, (lowest, highest) = mention("margin"), self.basis.limits
        if margin == 0:
            raise InputError(f"{flag} must lie on the worse side of no effect, and not at it.")
        if not lowest < margin < highest:
            raise InputError(
                f"With this {mention('baseline')}, the effect cannot reach a {flag} of "
                f"{self.question.margin:g}. A difference of risks is a share, such as 0.05."
            )
        if (self.effect or 0) / margin >= 1:
            raise InputError(
                f"An {mention('effect')} of {self.question.effect:g} is not better than the {flag} "
                f"of {self.question.margin:g}, so no trial should show non-inferiority."
            )

    @property
    def margin(self) -> float | None:
        """On the working scale."""
        margin = self.question.margin
        return None if margin is None else on_working_scale("margin", margin, self.basis.scale)

    @property
    def effect(self) -> float | None:
        """On the working scale. For non-inferiority it is by default no effect."""
        if self.question.effect is None:
            return None if self.margin is None else 0.0
        return on_working_scale("effect", self.question.effect, self.basis.scale)

    @cached_property
    def side(self) -> int:
        """The direction that is wanted: 1 for above no effect or the margin, and −1 for below."""
        if self.margin:
            return -1 if self.margin > 0 else 1
        wanted, prior = self.effect, self.question.effect_prior
        if prior and not wanted:
            centre, scale = prior.peaks[0]
            wanted = EffectGrid.covering(prior, centre, scale).prior_quantile(0.5)
            if abs(wanted) < 1e-6 * scale:
                raise InputError(
                    f"{mention('effect_prior')} is centred on no effect, so it does not say which "
                    f"way is wanted. Give an {mention('effect')} too."
                )
        return -1 if (wanted or 0) < 0 else 1

    @property
    def designs(self) -> list[PlannedDesign]:
        """Those to try, or to find a multiple of."""
        if self.question.strata:
            return list(map(PlannedDesign, self.question.strata))
        counts = [1] if self.question.solve == "clusters" else self.question.pairs
        return list(map(PlannedDesign.of_pairs, counts))

    def _test(self, analysis: str, design: PlannedDesign, size: float | None) -> PlannedTest:
        variances = partial(self.basis.variances[analysis], design, size)
        slopes = self.basis.slopes if analysis == "adjusted" else 0
        return PlannedTest(design, variances, self.level, slopes)

    def _power(self, test: PlannedTest) -> float | None:
        if self.effect is None:
            return None
        if self.margin is None:
            return test.power(self.effect)
        return float(test.one_sided(np.array(self.effect), self.side, self.margin))

    def _is_enough(self, analysis: str, design: PlannedDesign, size: float | None) -> bool:
        test = self._test(analysis, design, size)
        return design.can_estimate(test.slopes) and (self._power(test) or 0) >= self.question.power

    def _row(
        self, analysis: str, design: PlannedDesign, size: float | None, assurance: bool = True
    ) -> Record:
        test, prior = self._test(analysis, design, size), self.question.effect_prior
        smallest = test.detectable(self.question.power, self.basis.limits[self.side > 0])
        if self.basis.scale.is_ratio:
            smallest = np.exp(min(smallest, 700))
        layout = {"pairs": len(design.strata)} if design.paired else {"strata": str(design)}
        return layout | {
            "clusters": design.clusters,
            "cluster_size": size,
            "analysis": analysis,
            "power": self._power(test),
            "assurance": test.assurance(prior, self.side, self.margin or 0)
            if prior and assurance
            else None,
            "detectable": plain(smallest),
            "se": test.se(self.effect or 0.0),
            "df": test.df,
        }

    def _solved(self, analysis: str, design: PlannedDesign) -> Record:
        """If nothing is enough, it has the figures of the most that was tried, and no answer."""
        size = self.basis.size
        if self.question.solve == "clusters":
            most = MAX_CLUSTERS // design.clusters
            multiple = _least(lambda n: self._is_enough(analysis, design.times(n), size), 1, most)
            row = self._row(analysis, design.times(multiple or most), size)
            layout = "pairs" if design.paired else "strata"
            return row if multiple else row | {layout: None, "clusters": None}
        if self.basis.person_time:
            size = _least_amount(partial(self._is_enough, analysis, design))
        else:
            size = _least(partial(self._is_enough, analysis, design), 2, _LARGEST_SIZE)
        return self._row(analysis, design, size or _LARGEST_SIZE) | {"cluster_size": size}

    @cached_property
    def rows(self) -> list[Record]:
        """One for each design and analysis."""
        cases = product(self.designs, self.basis.variances)
        if self.question.solve:
            return [self._solved(analysis, design) for design, analysis in cases]
        return [self._row(analysis, design, self.basis.size) for design, analysis in cases]

    def curve(self) -> Iterator[Record]:
        """Rows to plot. With `solve` they run from a small trial to past the answer."""
        cases: list[tuple[PlannedDesign, float | None]]
        if self.question.solve == "cluster-size":
            largest = max(row["cluster_size"] or 100 for row in self.rows)
            sizes: Sequence[float] = _up_to(1.5 * largest, 2)
            if self.basis.person_time:
                sizes = np.linspace(0, 1.5 * largest, _CURVE_POINTS + 1)[1:].tolist()
            cases = list(product(self.designs, sizes))
        elif self.question.solve == "clusters":
            first = self.designs[0]
            largest = max(row["clusters"] or 100 for row in self.rows) / first.clusters
            designs = map(first.times, _up_to(1.5 * largest, 1))
            cases = [(d, self.basis.size) for d in designs if d.can_estimate(self.basis.slopes)]
        else:
            yield from self.rows
            return
        for (design, size), analysis in product(cases, self.basis.variances):
            yield self._row(analysis, design, size, assurance=False)


def _least(is_enough: Callable[[int], bool], first: int, last: int) -> int | None:
    """The first whole number of a range that is enough, given that every later one is too."""
    numbers = range(first, last + 1)
    place = bisect_left(numbers, True, key=is_enough)
    return numbers[place] if place < len(numbers) else None


def _least_amount(is_enough: Callable[[float], bool]) -> float | None:
    """The same for a person-time, whose unit is the user's, to four significant digits."""
    exponent = _least(lambda power: is_enough(10.0**power), -9, 9)
    if exponent is None:
        return None
    digits = _least(lambda n: is_enough(n * 10.0 ** (exponent - 4)), 1000, 10_000)
    return float(f"{digits or 10_000}e{exponent - 4}")


def _up_to(last: float, first: int) -> list[int]:
    return sorted(set(map(math.ceil, np.linspace(first, last, _CURVE_POINTS))))
