"""One posterior summary for each prior or variation."""

from dataclasses import dataclass

from paircal.models.pooling.differences import FirstLevel
from paircal.models.pooling.posterior import Posterior, Variant, marginal_likelihood
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.support.errors import InputError
from paircal.pipelines.analysis.exact_methods import posterior_if_any
from paircal.pipelines.analysis.findings import Finding
from paircal.pipelines.notes import Kind
from paircal.pipelines.results.tables import PosteriorSummary, Variation
from paircal.pipelines.spec.analysis_options import Settings


@dataclass(frozen=True)
class Sweep:
    """What every variation starts from: one analysis's differences and a second level."""

    analysis: str
    differences: FirstLevel
    second: SecondLevel
    threshold: float | None
    settings: Settings

    def summary(self, posterior: Posterior | None) -> PosteriorSummary:
        """The columns that the sensitivity tables share."""
        if posterior is None:
            return PosteriorSummary()
        lower, upper = posterior.interval(self.settings.level)
        beyond = None
        if self.threshold is not None:
            above = posterior.probability_above(self.threshold)
            beyond = 1 - above if self.threshold < 0 else above
        return PosteriorSummary(
            estimate=posterior.mean,
            se=posterior.sd,
            lower=lower,
            upper=upper,
            tau_median=posterior.tau_median,
            probability_positive=posterior.probability_above(0),
            probability_beyond=beyond,
            source="quadrature",
        )

    def entry(self, kind: str, label: str, summary: PosteriorSummary) -> Variation:
        """A line of the table of variations."""
        return Variation(analysis=self.analysis, kind=kind, label=label, **vars(summary))

    def vary(
        self,
        kind: str,
        label: str,
        second: SecondLevel | None = None,
        variant: Variant = marginal_likelihood,
    ) -> list[Finding]:
        """That line for another second level or likelihood; blank if it cannot be made."""
        try:
            posterior, notes = posterior_if_any(self.differences, second or self.second, variant)
        except InputError as error:
            posterior, notes = (
                None,
                [Kind.leave_out.note(f"There is no result for '{label}'. {error.message}")],
            )
        return [*notes, self.entry(kind, label, self.summary(posterior))]
