"""From a prepared run to its result's content."""

from dataclasses import replace

from paircal.models.support.mentions import mention
from paircal.pipelines.analysis.bayesian_limits import why_no_bayes_in
from paircal.pipelines.analysis.findings import Finding, NamedPosterior, gather
from paircal.pipelines.analysis.non_inferiority import judge_margin
from paircal.pipelines.analysis.pooling import apply, pool_analyses
from paircal.pipelines.analysis.prepared_run import Prepared
from paircal.pipelines.analysis.sensitivity.missing_scenarios import vary_missing
from paircal.pipelines.analysis.sensitivity.run_sensitivity import priors_to_try, vary
from paircal.pipelines.notes import Kind
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.tables import Probabilities, UnderPrior
from paircal.pipelines.spec.analysis_options import Variations
from paircal.pipelines.wording import listed


def finish(
    prepared: Prepared, variations: Variations | None = None, also: tuple[str, ...] = ()
) -> Content:
    """Pool every analysis and, given `variations`, vary the primary one.

    Unless methods were named, that runs only those that it needs, and any that are wanted `also`.
    """
    settings, options = prepared.settings, prepared.options
    command = "analyze" if prepared.study else "pool"
    found = list(prepared.found)
    if variations and not settings.methods:
        settings = replace(settings, methods=("mean", "bayes_exact", settings.primary, *also))
    found += pool_analyses(prepared.analyses, settings)
    found += list(judge_margin(found, prepared.primary, settings))
    if variations:
        priors = [settings.prior]
        if not why_no_bayes_in(prepared.primary):
            priors = priors_to_try(prepared.primary.estimator.differences, settings, variations)
        found += vary(prepared, priors, variations)
        if prepared.study:
            found += vary_missing(prepared.study, prepared.primary, settings)
        command = "sensitivity"
        options = options | {"priors": list(map(str, priors))}
        if len(variations.effect_prior) > 1:
            options["effect_priors"] = [str(each or "flat") for each in variations.effect_prior]
    if settings.student_t and not any(map(_is_student_t, found)):
        message = f"{mention('student_t')} changed nothing: no two-level model was sampled."
        found.append(Kind.not_available.note(message))
    asked = [name for name in ("threshold", "rope") if getattr(settings, name) is not None]
    if asked and not any(isinstance(each, Probabilities | UnderPrior) for each in found):
        message = f"{listed(map(mention, asked))} changed nothing: no Bayesian method was run."
        found.append(Kind.not_available.note(message))
    means = [apply("mean", analysis, settings, [])[0] for analysis in prepared.analyses]
    return gather(found, means, prepared.design, settings, command, options, prepared.source)


def _is_student_t(found: Finding) -> bool:
    return isinstance(found, NamedPosterior) and "student-t" in found.draws.attrs.get(
        "second_level", ""
    )
