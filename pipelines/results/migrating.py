"""Saying outright, in a saved result, what the release that wrote it left implicit."""

from collections.abc import Mapping
from typing import Any

from paircal.models.trial.schemes import PAIRED
from paircal.pipelines.notes import Kind
from paircal.pipelines.results.entries import Record


def with_later_fields(saved: Mapping[str, Any]) -> Record:
    """The result's JSON with the fields whose defaults would be wrong for it."""
    record = dict(saved)
    if "primary" not in saved["primary"]:
        primary = saved["primary"]["analysis"], saved["primary"]["method"]
        record["primary"] = saved["primary"] | {"primary": True}
        record["estimates"] = [
            entry | {"primary": (entry["analysis"], entry["method"]) == primary}
            for entry in saved["estimates"]
        ]
    flow = saved.get("flow", [])
    record["flow"] = [{"kind": _kind_of_step(flow, at)} | step for at, step in enumerate(flow)]
    paired = saved["design"].get("randomized", PAIRED.name) == PAIRED.name
    record["regressions"] = [
        {"too_narrow": paired and entry["clustered_by"] == "cluster"} | entry
        for entry in saved.get("regressions", [])
    ]
    if "formula" not in saved["design"] and _used_every_covariate(saved["design"]):
        record["design"] = saved["design"] | {"formula": saved["run"]["options"]["formula"]}
    if "within_variance" not in saved["design"] and saved["design"]["outcome"] is not None:
        record |= _with_own_variances(saved)
    return record


def _used_every_covariate(design: Record) -> bool:
    return bool(design.get("calibrated_on")) and design["calibrated_on"] == design["covariates"]


def _kind_of_step(flow: list[Record], at: int) -> str:
    """Steps had no kind in 0.1, whose wording for them is fixed."""
    if at == 0:
        return "rows" if flow[at]["step"] == "rows in the data" else "start"
    if at == len(flow) - 1:
        return "measured"
    return "combined" if flow[at]["step"].startswith("participants, with") else "excluded"


def _with_own_variances(saved: Mapping[str, Any]) -> Record:
    """The design and the run of the first release, which had no pooled variance."""
    noted, run = {note["code"] for note in saved["notes"]}, saved["run"]
    design = {"cluster_counts": Kind.cluster_counts.name in noted, "within_variance": "own"}
    if Kind.empty_clusters.name in noted:
        # The default for such a trial is now pooled, so running it again needs the option.
        run = run | {"options": run["options"] | {"within_variance": "own"}}
    return {"design": saved["design"] | design, "run": run}
