"""One posterior summary for each prior or variation."""

from dataclasses import dataclass
from typing import Any

from paircal.models.differences import PairDifferences
from paircal.models.pooling.posterior import Posterior, SecondLevel
from paircal.models.priors import EffectPrior, Prior
from paircal.pipelines.analysis.exact_rows import posterior_if_any
from paircal.pipelines.analysis.findings import Findings


@dataclass(frozen=True)
class Sweep:
    """What every variation starts from: one analysis's differences and the baseline prior."""

    analysis: str
    differences: PairDifferences
    prior: Prior
    threshold: float | None
    findings: Findings

    def posterior(
        self,
        model: SecondLevel | None = None,
        prior: Prior | None = None,
        effect_prior: EffectPrior | None = None,
    ) -> Posterior | None:
        """The posterior with some parts changed, or None, with a note, if it does not exist."""
        return posterior_if_any(
            model or SecondLevel.normal(self.differences),
            prior or self.prior,
            effect_prior or self.findings.settings.effect_prior,
            self.findings,
        )

    def summary(self, posterior: Posterior | None) -> dict[str, Any]:
        """The columns that the sensitivity tables share."""
        if posterior is None:
            return {"analysis": self.analysis}
        lower, upper = posterior.interval(self.findings.settings.level)
        beyond = None
        if self.threshold is not None:
            above = posterior.probability_above(self.threshold)
            beyond = 1 - above if self.threshold < 0 else above
        return {
            "analysis": self.analysis,
            "estimate": posterior.mean,
            "se": posterior.sd,
            "lower": lower,
            "upper": upper,
            "tau_median": posterior.tau_median,
            "probability_positive": posterior.probability_above(0),
            "probability_beyond": beyond,
            "source": "quadrature",
        }

    def vary(self, kind: str, label: str, posterior: Posterior | None) -> None:
        """Add a row to the table of variations."""
        self.findings.add("variations", kind=kind, label=label, **self.summary(posterior))
