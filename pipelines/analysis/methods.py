"""The pooling methods, each declared once, and which of them a run uses."""

import math
from collections.abc import Callable, Iterable
from dataclasses import astuple, dataclass, replace
from importlib import import_module

from paircal.models.estimators.mean_estimator import design_class
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.models.trial.estimand import Estimand
from paircal.models.trial.families import Family
from paircal.models.trial.schemes import PAIRED, Scheme
from paircal.pipelines.analysis import exact_methods as exact
from paircal.pipelines.analysis.analyses import Analysis
from paircal.pipelines.analysis.permutation_methods import permuted_mean, permuted_ml
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.tables import Effect
from paircal.pipelines.spec.analysis_options import Settings
from paircal.pipelines.spec.values import check_choice

Compute = Callable[[Analysis, Settings], exact.Pooled]
_UNADJUSTED = ("crude", "calibrated", "pooled")


@dataclass(frozen=True)
class MethodWording:
    """A method's plain name, what it does, and any `phrase` for a paper's supporting analyses."""

    name: str
    description: str
    phrase: str = ""


@dataclass(frozen=True)
class Method:
    """One way to pool the pairs, which gives an entry of the table of estimates.

    Attributes
    ----------
    compute : callable
    wording : MethodWording
        Templates, which a `Scheme` fills in.
    two_level : bool
        Whether it is a model of the pairs' differences and their covariance.
    own_variances : bool
        Whether it uses each cluster's own variance, whatever --within-variance says.
    models_rows : bool
        Whether it has a likelihood for each participant's outcome.
    bayesian : bool
    sampled : bool
    analyses : tuple of str
        The analyses that it applies to.
    default, published : bool
        Whether it runs without being named: by default, and as published.
    brief : bool
        Whether the command prints it for the primary analysis without being asked for every method.
    lacks : callable
        From an analysis's name, the estimand and the scheme to any reason that it cannot run.
    unsuited : callable
        From the family and the settings to any reason that it does not suit them. It is then
        refused if it was named, and otherwise left out with no note.
    """

    compute: Compute
    wording: MethodWording
    two_level: bool = False
    own_variances: bool = False
    models_rows: bool = False
    bayesian: bool = False
    sampled: bool = False
    analyses: tuple[str, ...] = (*_UNADJUSTED, "adjusted")
    default: bool = False
    published: bool = True
    brief: bool = False
    lacks: Callable[[str, Estimand, Scheme], str | None] = lambda analysis, estimand, scheme: None
    unsuited: Callable[[Family, Settings], str | None] = lambda family, settings: None

    def runs_unasked(self, settings: Settings) -> bool:
        """Whether it runs where no method is named."""
        usual = self.published if settings.as_published else self.default
        return usual and (settings.sampling or not self.sampled)

    def by_precision(self, as_published: bool) -> bool:
        """Whether it weighs the pairs by their precision, and not as the estimand does."""
        return self.two_level and (as_published or not self.bayesian)


def _sampled(name: str, *arguments: str) -> Compute:
    """A function of `sampled_methods`, imported only when it runs because that imports PyMC."""

    def compute(analysis: Analysis, settings: Settings) -> exact.Pooled:
        module = import_module("paircal.pipelines.analysis.sampled.sampled_methods")
        pooled: exact.Pooled = getattr(module, name)(*arguments, analysis, settings)
        return pooled

    return compute


def _permutation_lacks(analysis: str, estimand: Estimand, scheme: Scheme) -> str | None:
    if design_class(scheme).has_permutation_test(estimand, adjusted=analysis == "adjusted"):
        return None
    weights = mention("weights", estimand.weighting.name)
    return (
        f"There is no {analysis} mean_permutation with {weights}. That is the analysis with "
        f"{mention('cluster_covariates')}, and the others have one."
    )


def _regression_lacks(analysis: str, estimand: Estimand, scheme: Scheme) -> str | None:
    if not estimand.two_level_scale.is_ratio:
        return None
    return (
        "There is no bayes_regression for a ratio, which needs one pooled variance. joint is a "
        "Bayesian regression that gives ratios."
    )


def _joint_is_unsuited(family: Family, settings: Settings) -> str | None:
    if settings.effect_prior and any(map(math.isfinite, settings.effect_prior.support)):
        return (
            "joint cannot take a bounded prior on the effect. Its effect follows from other "
            "variables, so the sampler would diverge at the bound."
        )
    return None


def joint_lacks(analysis: str, estimand: Estimand, scheme: Scheme) -> str | None:
    """Why `joint` cannot give an estimand: its effect compares means over whole pairs or strata."""
    if estimand.scale.averages_logs:
        asked = mention("scale", estimand.scale.name)
    elif estimand.weighting.by_own_size:
        asked = mention("weights", estimand.weighting.name)
    else:
        return None
    return (
        f"joint cannot give {asked}: its effect compares the arms' means over whole "
        f"{scheme.groups}."
    )


_FLIPS = "permutation tests that {reassigned}"
_LIKELIHOOD = "a two-level model fitted by likelihood"
_BAYES = (
    "a Bayesian two-level model (prior on {spread}: {{prior}}; on the effect: {{effect_prior}})"
)
METHODS = {
    "mean": Method(
        exact.mean,
        MethodWording(
            "Average over {units}",
            "The average over {units}, with {error} and a t interval. It needs no "
            "model for how {units} differ, which is why it is the default.",
        ),
        default=True,
    ),
    "mean_normal": Method(
        exact.mean_normal,
        MethodWording(
            "Average, normal interval",
            "As mean, with a normal quantile, as in the paper. Too narrow with few pairs.",
        ),
        analyses=_UNADJUSTED,
    ),
    "mean_permutation": Method(
        permuted_mean,
        MethodWording(
            "Permutation test",
            "The estimate of mean. Its p-value, and any interval, come from {reassigning}, "
            "and rest on the trial having been randomized in that way.",
            _FLIPS,
        ),
        default=True,
        brief=True,
        lacks=_permutation_lacks,
    ),
    "ml": Method(
        exact.ml,
        MethodWording(
            "Maximum likelihood",
            "Two-level maximum likelihood. Precise {units} weigh more, which moves the estimate, "
            "and biases it if precision is related to the difference. Its interval takes τ² as "
            "known.",
            _LIKELIHOOD,
        ),
        two_level=True,
    ),
    "profile": Method(
        exact.profile,
        MethodWording(
            "Profile likelihood",
            "The ml estimate, with an interval that allows for τ² being estimated.",
            _LIKELIHOOD,
        ),
        two_level=True,
        analyses=_UNADJUSTED,
    ),
    "ml_permutation": Method(
        permuted_ml,
        MethodWording(
            "Permuted likelihood", "The ml estimate, tested by flipping the pairs' signs.", _FLIPS
        ),
        two_level=True,
        analyses=_UNADJUSTED,
    ),
    "reml": Method(
        exact.reml,
        MethodWording(
            "Meta-analysis",
            "The usual random-effects meta-analysis, with the Knapp–Hartung interval.",
            _LIKELIHOOD,
        ),
        two_level=True,
    ),
    "bayes_exact": Method(
        exact.bayes_exact,
        MethodWording(
            "Bayesian, exact",
            "The two-level model's posterior by quadrature. It averages over τ, so with few "
            "{units} it depends on the prior.",
            _BAYES,
        ),
        two_level=True,
        bayesian=True,
        default=True,
        brief=True,
    ),
    "bayes": Method(
        _sampled("bayes"),
        MethodWording(
            "Bayesian, sampled",
            "The two-level model's posterior by sampling. It differs from bayes_exact by Monte "
            "Carlo error.",
            _BAYES,
        ),
        two_level=True,
        bayesian=True,
        default=True,
        brief=True,
        sampled=True,
    ),
    "bayes_regression": Method(
        _sampled("bayes_regression"),
        MethodWording(
            "Bayesian regression",
            "As bayes, with the calibration done by a Bayesian regression.",
            _BAYES,
        ),
        two_level=True,
        bayesian=True,
        default=True,
        brief=True,
        own_variances=True,
        models_rows=True,
        lacks=_regression_lacks,
        sampled=True,
        analyses=("calibrated",),
    ),
    "joint": Method(
        _sampled("joint"),
        MethodWording(
            "Joint Bayesian model",
            "One Bayesian model from each outcome up to the effect, with no normal approximation.",
            "a Bayesian hierarchical model of the participants' outcomes",
        ),
        models_rows=True,
        bayesian=True,
        sampled=True,
        analyses=("crude", "calibrated"),
        published=False,
        lacks=joint_lacks,
        unsuited=_joint_is_unsuited,
    ),
}


def method_named(name: str) -> Method:
    """One of `METHODS`. Any other name is that of a user's own model."""
    if name in METHODS:
        return METHODS[name]
    wording = MethodWording(
        "Custom model",
        "A PyMC model of the {units}' estimates, written for this analysis. Its estimate is "
        "the posterior mean of the effect.",
        f"a custom Bayesian model ({name})",
    )
    return Method(
        _sampled("user_model", name),
        wording,
        two_level=True,
        bayesian=True,
        sampled=True,
        brief=True,
    )


def lacks_likelihood(name: str, option: str | None) -> str | None:
    """Why a method cannot run, given the `option` that leaves the rows without a likelihood."""
    if option and name in METHODS and METHODS[name].models_rows:
        return f"There is no {name} with {option}, which its model of the outcomes cannot take."
    return None


def refuse_row_models(names: Iterable[str], option: str | None) -> None:
    """Refuse such a method where it is asked for by name."""
    for name in names:
        if reason := lacks_likelihood(name, option):
            raise InputError(reason)


def wording_for(content: Content) -> dict[str, MethodWording]:
    """The wording of `mean` and of each method that was run, in the design's own words."""
    ran = dict.fromkeys(["mean", *(entry.method for entry in content.tables[Effect])])
    names = [*METHODS, *ran]
    wording = {name: method_named(name).wording for name in names}
    if nu := content.run.options.get("student_t"):
        shape = f"a Student-t second level with {nu:g} df"
        phrase = _BAYES.replace("model (", f"model with {shape} (")
        described = f"The two-level model by sampling, with {shape}, which discounts an outlier."
        wording["bayes"] = replace(wording["bayes"], description=described, phrase=phrase)
        wording["bayes_regression"] = replace(wording["bayes_regression"], phrase=phrase)
    return {
        name: MethodWording(*map(content.design.scheme.worded, astuple(each)))
        for name, each in wording.items()
        if name in ran
    }


def primary_method(settings: Settings) -> str:
    """The name of the method that gives the headline."""
    if settings.primary in (own := list(settings.models or ())):
        return settings.primary
    return check_choice(mention("primary"), settings.primary, [*METHODS, *own])


def choose_methods(
    settings: Settings, analyses: list[str], scheme: Scheme = PAIRED, family: Family | None = None
) -> list[str]:
    """The methods to run, in the table's order. One that is named but cannot run is an error.

    Pair summaries have no `family`. A user's own models always run, and come last.
    """
    unsuited = {name: family and each.unsuited(family, settings) for name, each in METHODS.items()}
    own, flag = list(settings.models or ()), mention("methods")
    named = {check_choice(flag, name, METHODS) for name in settings.methods if name not in own}
    unsupported = design_class(scheme).unsupported_methods
    options = dict.fromkeys(named, flag)
    if (primary := primary_method(settings)) not in ("mean", *own):
        if settings.methods and primary not in named:
            raise InputError(f"{mention('primary', primary)} would not be run. Add it to {flag}.")
        options[primary] = mention("primary")
    for name, flag in options.items():
        if METHODS[name].sampled and not settings.sampling:
            raise InputError(
                f"{name}, in {flag}, is sampled: it cannot run with {mention('sampling', False)}."
            )
        if name in unsupported:
            raise InputError(f"{name}, in {flag}, needs {mention('pair')}.")
        if not set(analyses) & set(METHODS[name].analyses):
            rows = analyses == ["pooled"]
            needs = "participants' rows" if rows else "a covariate that varies within clusters"
            raise InputError(f"{name}, in {flag}, needs {needs}.")
        if all(
            reasons := [METHODS[name].lacks(each, settings.estimand, scheme) for each in analyses]
        ):
            raise InputError(str(reasons[0]))
        if reason := unsuited[name]:
            raise InputError(f"{reason} Leave it out of {flag}.")
    usual = {name for name, method in METHODS.items() if method.runs_unasked(settings)}
    suited = [name for name in METHODS if name not in unsupported]
    wanted = named if settings.methods else usual
    if primary != "mean":
        # Subgroups, compliers and tipping points rest on mean, so it is shown too.
        wanted |= {primary, "mean"}
    return [name for name in suited if name in wanted and not unsuited[name]] + own
