"""Where the two-level Bayesian methods would not cover, and so are left out or refused."""

from paircal.models.priors.reference import DEFAULT_PRIOR
from paircal.models.support.errors import InputError, NoEffectError
from paircal.models.support.mentions import mention
from paircal.models.trial.estimand import Estimand
from paircal.models.trial.schemes import Scheme
from paircal.models.trial.weightings import CLUSTERS, PARTICIPANTS, weighting_in
from paircal.pipelines.analysis.analyses import Analysis
from paircal.pipelines.analysis.methods import METHODS
from paircal.pipelines.spec.analysis_options import Settings
from paircal.pipelines.wording import listed

TWO_LEVEL_BAYES = [name for name, each in METHODS.items() if each.two_level and each.bayesian]


def why_no_bayes(
    estimand: Estimand, scheme: Scheme, few_events: bool = False, has_likelihood: bool = True
) -> str | None:
    """Any reason, with what does answer. `joint` needs a likelihood of the participants' rows."""
    weighting = weighting_in(scheme, estimand.weighting.name)
    if estimand.as_published or not (few_events or weighting.uses_sizes):
        return None
    cause = "so few events" if few_events else mention("weights", weighting.name)
    answers = []
    if has_likelihood and not estimand.scale.averages_logs:
        other = f" with {mention('weights', PARTICIPANTS.name)}" if weighting.by_own_size else ""
        answers.append(f"{mention('methods', 'mean,joint')}{other}")
    if not few_events:
        answers.append(f"{mention('weights', CLUSTERS.name)}, which is for the average cluster")
    advice = f" For a Bayesian answer, use {', or '.join(answers)}." if answers else ""
    return (
        f"There is no two-level Bayesian result with {cause}, as its interval would be too narrow. "
        f"That of mean allows for it.{advice}"
    )


def why_no_bayes_in(analysis: Analysis) -> str | None:
    """The same for one analysis."""
    estimator = analysis.estimator
    has_likelihood = not analysis.without_likelihood
    return why_no_bayes(
        estimator.estimand, estimator.scheme, estimator.has_few_events, has_likelihood
    )


def check_bayesian(analysis: Analysis, settings: Settings) -> None:
    """Refuse whatever asks for such a method where there is none: its name, or what needs it."""
    if not (reason := why_no_bayes_in(analysis)):
        return
    named = dict.fromkeys([*settings.methods, settings.primary])
    asked = [name for name in named if name in TWO_LEVEL_BAYES]
    needing = ["student_t"]
    if not ("joint" in named or settings.models):
        needing += ["effect_prior", "threshold", "rope"]
    asked += [mention(name) for name in needing if getattr(settings, name) is not None]
    if settings.prior != DEFAULT_PRIOR:
        asked.append(mention("prior"))
    if asked:
        # Few events are no mistake in a plan, so its other outcomes go on.
        refusal = NoEffectError if analysis.estimator.has_few_events else InputError
        raise refusal(f"{reason} Or leave out {listed(asked)}.")
