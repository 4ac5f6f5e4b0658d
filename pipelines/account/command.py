"""The command that repeats a run."""

import shlex

from paircal.models.trial.schemes import PAIRED, STRATIFIED
from paircal.models.trial.weightings import CLUSTER_SIZE
from paircal.pipelines.results.content import Provenance
from paircal.pipelines.spec.analysis_options import ANALYZE, SENSITIVITY
from paircal.pipelines.spec.declaring import recorded


def command_line(run: Provenance) -> str:
    """It has the seed and every option that is not a default."""
    given, options = dict(run.options), {each.name: each for each in SENSITIVITY + ANALYZE}
    source = shlex.quote(run.data["name"]) if run.data["file"] else "FILE"
    words = [f"paircal {run.command}", source]
    for name in ("prior", "effect_prior"):
        if several := given.pop(f"{name}s", None):
            words += [word for each in several for word in options[name].command_words(each)]
            del given[name]
    weights = (
        STRATIFIED.weights if given.get("stratum") or given.get("unmatched") else PAIRED.weights
    )
    if given.get("row_weights"):
        weights = CLUSTER_SIZE.name
    implied = {"weights": weights, "two_level_scale": given.get("scale")}
    for name, value in given.items():
        default = implied.get(name, recorded(options[name].default))
        if name == "seed" or value not in (None, default):
            words += options[name].command_words(value)
    return " ".join(words)
