"""The PyMC model behind each of a result's posteriors. Importing this module imports PyMC."""

from typing import Any

from paircal.models.pooling.second_level import SecondLevel
from paircal.models.priors.specs import TAU_FORMS, parse_prior
from paircal.models.support.errors import InputError
from paircal.models.two_level import two_level_model
from paircal.pipelines.analysis.posterior_curves import effect_prior_of
from paircal.pipelines.analysis.sampled.sampled_sensitivity import STUDENT_T_DF
from paircal.pipelines.results.content import Content


def model_of(content: Content, name: str, imputation: int | None) -> Any:
    """Build it as the run did, or if the result was loaded, from what was saved."""
    if name not in content.unsaved.builders:
        return _from_saved(content, name)
    builders = content.unsaved.builders[name]
    if len(builders) == 1:
        return builders[0]()
    if imputation not in range(1, len(builders) + 1):
        raise InputError(
            f"'{name}' mixes the posteriors of {len(builders)} imputations, each with its own "
            f"model. Give `imputation`, from 1 to {len(builders)}."
        )
    return builders[int(imputation or 0) - 1]()


def _from_saved(content: Content, name: str) -> Any:
    (analysis, method), options = name.split("/", 1), content.run.options
    prior, nu = options["prior"], options.get("student_t")
    if method in ("regression", "joint"):
        raise InputError(
            f"The model of '{name}' needs the participants' data, which a saved result does not "
            f"hold. Build it with paircal.{method}_model, or run the analysis again."
        )
    if method == "student-t":
        nu = nu or STUDENT_T_DF
    elif method in options.get("priors", ()):
        prior, nu = method, None
    elif method not in ("bayes", "bayes_regression"):
        raise InputError(
            f"'{method}' is your own model, and a saved result does not hold its code. Call your "
            f"function on result.differences['{analysis}']."
        )
    if prior.partition(":")[0] not in TAU_FORMS:
        raise InputError(
            f"The prior '{prior}' is your own, and a saved result holds only its name. Pass it to "
            "paircal.two_level_model or paircal.cluster_model, or run the analysis again."
        )
    content.require_pairs()
    first = content.differences["regression" if method == "bayes_regression" else analysis]
    second = SecondLevel(parse_prior(prior), effect_prior_of(content), nu)
    return two_level_model(first, second)
