"""The scales on which the arms are compared, each with its rules and its wording."""

from dataclasses import dataclass

import numpy as np

from paircal.models.support.arrays import Floats
from paircal.models.trial.families import FAMILIES, Family
from paircal.models.trial.links import IDENTITY, LOG, LOGIT, Link


@dataclass(frozen=True, kw_only=True)
class Scale:
    """A way to compare two arms' means. In the wording, {measure} is "mean", "risk" or "rate".

    Attributes
    ----------
    name : str
        Its value of --scale.
    link : Link
        To the working scale, on which the effect is a difference and has its standard error.
    averages_logs : bool
        Whether an arm's mean is the geometric mean of its clusters' means.
    has_constant_effect : bool
        Whether one effect can hold in every pair, so that a permutation test gives an interval.
    needs_binary : bool
        Whether it exists for a binary outcome only.
    comparison : str
        What it is, with its article, as in "compared as a ratio".
    effect : str
        What a paper calls the effect.
    estimate : str
        How a methods paragraph describes the estimate.
    pair_values : str or None
        The pairs' own numbers whose plain average the estimate is, if there are any.
    """

    name: str
    link: Link
    averages_logs: bool = False
    has_constant_effect: bool = True
    needs_binary: bool = False
    comparison: str
    effect: str
    estimate: str
    pair_values: str | None = None

    @property
    def is_ratio(self) -> bool:
        """Whether effects multiply, so that their standard errors are on the log scale."""
        return self.link != IDENTITY

    @property
    def no_effect(self) -> float:
        """The effect of an intervention that does nothing."""
        return 1.0 if self.is_ratio else 0.0

    @property
    def operator(self) -> str:
        """The sign between the arms' names."""
        return "÷" if self.is_ratio else "−"

    @property
    def title(self) -> str:
        """Its name as a heading."""
        return self.name.replace("-", " ").capitalize()

    @property
    def family(self) -> Family:
        """The family of the regression whose coefficients are on this scale."""
        return next(family for family in FAMILIES.values() if family.link == self.link)

    def suits(self, family: Family) -> bool:
        """Whether it exists for outcomes of this family."""
        return family.binary or not self.needs_binary

    def working(self, means: Floats) -> Floats:
        """Arm means on the working scale. Not finite where a ratio does not exist."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(self.link.apply(means))

    def arm_measure(self, measure: str) -> str:
        """What an arm's mean is called, such as "risk" or "mean"."""
        if not self.averages_logs:
            return measure
        return f"geometric mean of the clusters' {measure}s"


DIFFERENCE = Scale(
    name="difference",
    link=IDENTITY,
    comparison="a difference",
    effect="{measure} difference",
    estimate="the difference between the arms' {measure}s",
    pair_values="the pair differences",
)
RATIO = Scale(
    name="ratio",
    link=LOG,
    comparison="a ratio",
    effect="{measure} ratio",
    estimate="the ratio of the arms' {measure}s, each averaged over {units}",
)
ODDS_RATIO = Scale(
    name="odds-ratio",
    link=LOGIT,
    has_constant_effect=False,
    needs_binary=True,
    comparison="an odds ratio",
    effect="odds ratio",
    estimate="the odds ratio of the arms' {measure}s, each averaged over {units}",
)
GEOMETRIC_RATIO = Scale(
    name="geometric-ratio",
    link=LOG,
    averages_logs=True,
    comparison="a ratio",
    effect="geometric {measure} ratio",
    estimate="the ratio of the geometric means of the clusters' {measure}s",
    pair_values="the log ratios",
)
SCALES = {scale.name: scale for scale in (DIFFERENCE, RATIO, ODDS_RATIO, GEOMETRIC_RATIO)}
