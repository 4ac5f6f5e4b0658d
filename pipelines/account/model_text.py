"""What a methods paragraph says of the methods other than `mean`: models, priors and sampling."""

from collections.abc import Iterator, Sequence

from paircal.models.priors.reference import DEFAULT_PRIOR
from paircal.pipelines.account.basis_text import variance_words, weighing_by_variance
from paircal.pipelines.analysis.bayesian_limits import TWO_LEVEL_BAYES
from paircal.pipelines.analysis.methods import MethodWording
from paircal.pipelines.notes import Kind
from paircal.pipelines.output.sections.presenters import presenter
from paircal.pipelines.output.sections.probability_text import methods_sentences
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.numbers import percent
from paircal.pipelines.results.phrases import contrast_words, effect_prior_words, scale_name
from paircal.pipelines.results.tables import (
    Effect,
    SamplerCheck,
    UnderPrior,
)
from paircal.pipelines.wording import counted, listed


def _priors(content: Content) -> dict[str, str]:
    options = content.run.options
    return {"prior": options["prior"], "effect_prior": effect_prior_words(content)}


def chosen_method(content: Content, wording: dict[str, MethodWording]) -> Iterator[str]:
    """The primary analysis, where it is not `mean`."""
    primary = content.primary
    if primary.method == "mean":
        return
    own = wording[primary.method]
    used = own.phrase.format(**_priors(content)) or f"the {own.name.lower()}"
    name, level = scale_name(content.design, primary.scale), percent(content.estimand.level)
    yield (
        f"The primary analysis estimated the {name} "
        f"({contrast_words(content.estimand, primary.scale)}) by {used}."
    )
    if content.tables.probabilities_of(primary):
        mean = "mean of its logarithm, exponentiated" if primary.is_ratio else "mean"
        yield f"We report the posterior {mean}, with an equal-tailed {level} credible interval."
    if primary.method == "bayes_exact":
        yield "That posterior was computed by quadrature."


def supporting_methods(
    content: Content, wording: dict[str, MethodWording], peers: Sequence[Content] = ()
) -> Iterator[str]:
    """The other methods that were run, then the details of all the models."""
    ran = {entry.method for entry in content.tables[Effect]}
    phrases = dict.fromkeys(each.phrase for name, each in wording.items() if name in ran)
    phrases.pop(wording[content.primary.method].phrase, None)
    if used := [phrase.format(**_priors(content)) for phrase in phrases if phrase]:
        yield f"Supporting analyses were {listed(used)}."
    imputed = (content.design.imputations or 1) > 1
    if imputed and ran & {"mean_permutation", "ml_permutation"}:
        yield (
            "Each permutation test was run on every imputation, and the p-values were combined as "
            "normal scores by Licht and Rubin's rule."
        )
    yield from _two_level(content, ran, peers)
    if priors_tried := len(content.tables[UnderPrior]):
        yield (
            f"A sensitivity analysis of the Bayesian two-level model tried "
            f"{counted(priors_tried, 'prior')} on {content.design.scheme.spread}."
        )
    yield from methods_sentences(content)
    yield from _sampling(content, {check.method for check in content.tables[SamplerCheck]})


def _two_level(content: Content, methods: set[str], peers: Sequence[Content]) -> Iterator[str]:
    """What those of these methods that are two-level models were fitted to."""
    by_variance = methods & set(weighing_by_variance(content))
    alike = {(each.two_level_scale, each.design.within_variance) for each in peers}
    as_usual = (
        content.two_level_scale.name == content.estimand.scale
        and not content.run.options.get("within_variance")
    )
    if by_variance and len(alike) > 1 and as_usual and not content.design.cluster_counts:
        yield (
            f"The two-level models took the {content.design.scheme.units}' standard errors from "
            "each cluster's own variance or, for a ratio or if a cluster had none, from one pooled "
            "over the trial. A ratio's model and priors were for its logarithm."
        )
    elif by_variance and content.design.within_variance:
        differences = "pooled differences, not ratios, and " if content.mean.is_ratio else ""
        if content.two_level_scale.is_ratio:
            differences = (
                f"were for the log {scale_name(content.design, content.two_level_scale.name)}, as "
                "were their priors. They linearised each cluster's mean about its arm's, and "
            )
        yield (
            f"The two-level models {differences}took the {content.design.scheme.units}' standard "
            f"errors from {variance_words(content)}."
        )
    if methods & set(TWO_LEVEL_BAYES):
        yield from _bayesian(content)
    by_allocation = content.has_note(Kind.effect_by_allocation.name)
    if by_allocation and (by_variance or "bayes_regression" in methods):
        yield (
            "In the two-level models, strata that treated different shares of their clusters had "
            "effects of their own, which were averaged over the clusters."
        )
    if any(e.analysis == "adjusted" and e.method in by_variance for e in content.tables[Effect]):
        yield f"With cluster covariates, a two-level model had {presenter(content).moderators}."


def _bayesian(content: Content) -> Iterator[str]:
    scheme = content.design.scheme
    if content.as_published:
        yield f"As in Wu et al., the Bayesian model weighed the {scheme.units} by their precision."
        return
    yield (
        f"The Bayesian model weighed the {scheme.units} as the estimand does, and not by their "
        "precision: the sampling covariance between their mean and their contrasts was left out."
    )
    if content.run.options["prior"] == str(DEFAULT_PRIOR):
        yield (
            "The uniform shrinkage prior was scaled to the data, by the larger of the typical "
            "sampling variance and three times a moment estimate of τ²."
        )
    if content.differences[content.primary.analysis].unequal_arms:
        yield "Each arm had its own share of τ², with a Beta(½, ½) prior."


def _sampling(content: Content, methods: set[str]) -> Iterator[str]:
    """How those of these methods that are sampled were run, and with which priors."""
    if not (checks := [each for each in content.tables[SamplerCheck] if each.method in methods]):
        return
    options, versions = content.run.options, content.run.versions
    retried = ", doubled where a run was repeated" if any(e.retried for e in checks) else ""
    chains = f"{options['chains']} chains of {options['draws']:,} draws{retried}"
    sampler = options["sampler"]
    whose = "its own NUTS" if sampler == "pymc" else f"the NUTS of {sampler} {versions[sampler]}"
    yield (
        f"The models were written in PyMC {versions['pymc']} and sampled by {whose}, with seed "
        f"{options['seed']} and {chains}."
    )
    sampled = {check.method for check in checks}
    if "bayes_regression" in sampled:
        yield _model_priors(content, "the Bayesian regression", "regression")
    if "joint" in sampled:
        yield _model_priors(content, "the hierarchical model", "joint")
    if "joint" in sampled and options["effect_prior"]:
        log = "log " if content.two_level_scale.is_ratio else ""
        name = scale_name(content.design, content.two_level_scale.name)
        prior = effect_prior_words(content)
        yield f"The {log}{name} in that model, however, had the prior {prior}."
    two_level = "a log ratio" if content.two_level_scale.is_ratio else "a difference"
    scales = [] if sampled == {"joint"} else [f"{two_level} in the two-level models"]
    if "joint" in sampled:
        name = scale_name(content.design, content.estimand.scale)
        log = "log " if content.mean.is_ratio else ""
        scales.append(f"the {log}{name} in the hierarchical model")
    yield f"The effect sampled was {listed(scales)}."


def _model_priors(content: Content, words: str, model: str) -> str:
    """A prior that was given for a variable that the model lacks is not among its posterior's."""
    used = [
        prior
        for name, draws in content.posteriors.items()
        if name.endswith(f"/{model}")
        for prior in draws.posterior.attrs["priors"].split("; ")
    ]
    own = [prior for prior in content.run.options["model_prior"] if prior in used]
    given = f", except for {'; '.join(own)}" if own else ""
    return f"The priors of {words} were paircal's weak ones, scaled to the data{given}."
