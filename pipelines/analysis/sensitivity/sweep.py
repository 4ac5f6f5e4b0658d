"""One posterior summary for each prior or variation."""

from dataclasses import dataclass

from paircal.models.pooling.differences import FirstLevel
from paircal.models.pooling.marginal import Variant, marginal_likelihood
from paircal.models.pooling.posterior import Posterior
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.support.errors import InputError
from paircal.models.support.estimate import Estimate
from paircal.pipelines.analysis.exact_methods import posterior_if_any
from paircal.pipelines.analysis.findings import Finding
from paircal.pipelines.analysis.probabilities import Above, beyond_threshold
from paircal.pipelines.notes import Kind
from paircal.pipelines.results.tables import PosteriorSummary, Variation
from paircal.pipelines.spec.analysis_options import Settings


@dataclass(frozen=True)
class Sweep:
    """What every variation starts from: one analysis's differences and a second level.

    No difference can be further than `most` from 0.
    """

    analysis: str
    differences: FirstLevel
    second: SecondLevel
    settings: Settings
    most: float

    def summary(self, posterior: Posterior | None) -> PosteriorSummary:
        """The columns that the sensitivity tables share."""
        if posterior is None:
            return PosteriorSummary()
        row = posterior.summary(self.settings.level)
        return self.columns(row, posterior.tau_median, posterior.probability_above, "quadrature")

    def columns(self, row: Estimate, tau: float, above: Above, source: str) -> PosteriorSummary:
        """The same from its parts, which are on the working scale."""
        is_ratio = self.settings.estimand.two_level_scale.is_ratio
        row = row.exponentiated() if is_ratio else row.clipped(self.most)
        return PosteriorSummary(
            estimate=row.estimate,
            se=row.se,
            lower=row.lower,
            upper=row.upper,
            tau_median=tau,
            probability_positive=above(0.0),
            probability_beyond=beyond_threshold(above, self.settings),
            source=source,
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
