"""One posterior summary for each prior or variation."""

from collections.abc import Callable
from dataclasses import dataclass

from paircal.models.pooling.differences import FirstLevel
from paircal.models.pooling.posterior import MarginalLikelihood, Posterior
from paircal.models.priors import EffectPrior, Prior
from paircal.models.support.errors import InputError
from paircal.pipelines.analysis.exact_methods import posterior_if_any
from paircal.pipelines.analysis.findings import Finding
from paircal.pipelines.notes import Kind
from paircal.pipelines.results.tables import PosteriorSummary, Variation
from paircal.pipelines.spec.analysis_options import Settings


@dataclass(frozen=True)
class Sweep:
    """What every variation starts from: one analysis's differences and the baseline prior."""

    analysis: str
    differences: FirstLevel
    prior: Prior
    threshold: float | None
    settings: Settings

    def posterior(
        self,
        model: MarginalLikelihood | None = None,
        prior: Prior | None = None,
        effect_prior: EffectPrior | None = None,
    ) -> tuple[Posterior | None, list[Finding]]:
        """The posterior with some parts changed, or None, with a note, if it does not exist."""
        return posterior_if_any(
            model or MarginalLikelihood.normal(self.differences),
            prior or self.prior,
            effect_prior or self.settings.effect_prior,
        )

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
        make_model: Callable[[], MarginalLikelihood] | None = None,
        effect_prior: EffectPrior | None = None,
    ) -> list[Finding]:
        """That line for another model or prior on the effect; blank if it cannot be made."""
        try:
            posterior, notes = self.posterior(
                make_model() if make_model else None, effect_prior=effect_prior
            )
        except InputError as error:
            posterior, notes = (
                None,
                [Kind.leave_out.note(f"There is no result for '{label}'. {error.message}")],
            )
        return [*notes, self.entry(kind, label, self.summary(posterior))]
