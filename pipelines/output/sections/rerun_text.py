"""What it takes to repeat a run: its command, its files and its versions."""

import shlex

from paircal.models.trial.schemes import PAIRED, STRATIFIED
from paircal.models.trial.weightings import CLUSTER_SIZE
from paircal.pipelines.results.content import PlanContent, Provenance
from paircal.pipelines.results.entries import Record
from paircal.pipelines.spec.analysis_options import ANALYZE, SENSITIVITY
from paircal.pipelines.spec.declaring import recorded


def command_line(run: Provenance) -> str:
    """The command that repeats a run, with the seed and every option that is not a default."""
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
    for name, value in given.items():
        default = weights if name == "weights" else recorded(options[name].default)
        if name == "seed" or value not in (None, default):
            words += options[name].command_words(value)
    return " ".join(words)


def provenance(run: Provenance, plan: PlanContent | None) -> dict[str, str]:
    """The files with their hashes, the seed and the versions."""

    def described(data: Record) -> str:
        kind = "SHA-256" if data["file"] else "fingerprint"
        return f"{data['name']}, {data['rows']:,} rows, {kind} {data['sha256']}"

    items = {}
    if plan and plan.from_file:
        items["plan"] = f"{plan.plan['name']}, SHA-256 {plan.plan['sha256']}"
    items["data"] = described(run.data)
    if run.joined:
        items["joined with"] = "; ".join(map(described, run.joined))
    versions = ", ".join(f"{name} {version}" for name, version in run.versions.items())
    return items | {"seed": str(run.options["seed"]), "versions": versions}
