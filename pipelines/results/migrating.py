"""Opening what earlier releases saved. No other module knows of them.

Format 1 is that of paircal 0.1 to 0.3. What is written here of it describes files that exist
already, so it must never follow a change to today's options, notes or methods.
"""

import re
from dataclasses import replace
from typing import Any

from paircal.models.support.mentions import join_commas, shell_quoted
from paircal.pipelines.results.account import Account
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.entries import Record
from paircal.pipelines.results.exhibits import Exhibits
from paircal.pipelines.results.phrases import software, trial_size
from paircal.pipelines.results.tables import Effect
from paircal.pipelines.results.variable_labels import labelled, listed_labels
from paircal.pipelines.wording import listed

_METHOD_NAMES = {
    "mean": "Average over {units}",
    "mean_normal": "Average, normal interval",
    "mean_robust": "Average, model-robust",
    "mean_permutation": "Permutation test",
    "ml": "Maximum likelihood",
    "profile": "Profile likelihood",
    "ml_permutation": "Permuted likelihood",
    "reml": "Meta-analysis",
    "bayes_exact": "Bayesian, exact",
    "bayes": "Bayesian, sampled",
    "bayes_regression": "Bayesian regression",
    "joint": "Joint Bayesian model",
}
_DEFAULTS = {
    "family": "gaussian",
    "scale": "difference",
    "two_level_scale": "difference",
    "slopes": "common",
    "primary": "mean",
    "prior": "uniform-shrinkage",
    "level": 0.95,
    "permutations": 9999,
    "draws": 1000,
    "tune": 500,
    "chains": 4,
    "sampler": "nutpie",
    "sampling": True,
    "progress": True,
}
# The options whose flag is given once for each value.
_REPEATED = {
    *("where", "derive", "join", "join_on", "join_sheet", "at", "baseline_at"),
    *("model_prior", "prior", "effect_prior"),
}
# The first results gave a note no severity. These kinds were warnings by 0.3.
_WARNINGS = {
    *("dropped_pairs", "exact_fit", "extrapolation", "few_events", "large_pair", "missing_codes"),
    *("no_jackknife", "no_variation", "not_adjusted", "one_pair_covariate", "rare_categories"),
    *("read_as_difference", "reversed_arms", "rounded_ids", "sampler", "se_as_variance"),
    *("separation", "small_population", "unmeasured_units", "variance_as_se"),
}
# No result marked its private text. These notes can quote a participant's id or value.
_QUOTING_VALUES = {"joined", "unmatched_rows", "rounded_ids", "number_format", "merged_labels"}
_NAMING_CLUSTERS = {
    *("cluster_ids", "pair_ids", "dropped_pairs", "lost_clusters", "merged_clusters"),
    *("large_pair", "empty_clusters", "half_events", "singleton_clusters", "extrapolation"),
    *("identifiable_clusters", "one_pair_covariate", "unmeasured_units", "short_follow_up"),
    "subgroups",
}
_SINGLES_OUT = re.compile(r"!|~=|<>|\bnot\b|\bin\b|\bifelse\b|=.*==|\d{5}", re.IGNORECASE)


def migrated(saved: Record) -> Content:
    """One result's content, from its JSON in any format."""
    if saved["format"] > 1:
        return replace(Content.from_dict(saved), screened=True)
    content = Content.from_dict(_with_later_fields(saved))
    why_none = "It was saved without a table of other priors. paircal sensitivity gives one."
    return replace(
        content,
        account=_account(content),
        exhibits=Exhibits(on_priors=why_none),
        private_text=_private_text(content),
    )


def migrated_plan(saved: Record) -> Record:
    """A plan's own record. That of several outcomes or interventions had no command."""
    plan: Record = saved["plan"]
    if saved["format"] > 1 or "options" not in plan:
        return plan
    run = saved["outcomes"][0]["result"]["run"]
    return plan | {"command": _command(run | {"options": run["options"] | plan["options"]})}


def _with_later_fields(saved: Record) -> Record:
    """The JSON with the fields whose defaults would be wrong for it."""
    record, design, run = dict(saved), dict(saved["design"]), {"definitions": 1} | saved["run"]
    noted = {note["code"] for note in saved["notes"]}
    record["notes"] = [
        {"severity": "warning" if note["code"] in _WARNINGS else "info"} | note
        for note in saved["notes"]
    ]
    if "primary" not in saved["primary"]:
        primary = saved["primary"]["analysis"], saved["primary"]["method"]
        record["primary"] = saved["primary"] | {"primary": True}
        record["estimates"] = [
            entry | {"primary": (entry["analysis"], entry["method"]) == primary}
            for entry in saved["estimates"]
        ]
    flow = saved.get("flow", [])
    record["flow"] = [{"kind": _kind_of_step(flow, at)} | step for at, step in enumerate(flow)]
    paired = design.get("randomized", "paired") == "paired"
    record["regressions"] = [
        {"too_narrow": paired and entry["clustered_by"] == "cluster"} | entry
        for entry in saved.get("regressions", [])
    ]
    if design.get("calibrated_on") and design["calibrated_on"] == design["covariates"]:
        design.setdefault("formula", run["options"]["formula"])
    if "within_variance" not in design and design["outcome"] is not None:
        # There was no pooled variance yet.
        design |= {"cluster_counts": "cluster_counts" in noted, "within_variance": "own"}
        if "empty_clusters" in noted:
            run["options"] = run["options"] | {"within_variance": "own"}
    if "join" in run["data"]:
        run["data"] = {"joins": [run["data"]["join"]]} | run["data"]
    sizes = [pair[arm] for pair in saved["pairs"] for arm in ("n_control", "n_intervention")]
    sizes += [each["size_min"] for each in saved.get("clusters", [])]
    small = any(size in (1, 2) for size in sizes) and not design.get("cluster_counts")
    design["small_clusters"] = small or "identifiable_clusters" in noted
    return record | {"design": design, "run": run, "unadjusted": saved.get("unadjusted")}


def _kind_of_step(flow: list[Record], at: int) -> str:
    """Steps had no kind in 0.1, whose wording for them is fixed."""
    if at == 0:
        return "rows" if flow[at]["step"] == "rows in the data" else "start"
    if at == len(flow) - 1:
        return "measured"
    return "combined" if flow[at]["step"].startswith("participants, with") else "excluded"


def _account(content: Content) -> Account:
    """Only what the saved values show. The full account is in the report that was saved then."""
    design, primary, version = content.design, content.primary, content.run.versions["paircal"]
    subject = labelled(design, design.outcome) if design.outcome else "the differences"
    summary = (
        f"We analysed {subject} in {trial_size(design)}. The primary result is the "
        f"{primary.analysis} estimate of the method '{primary.method}', with the weights "
        f"'{content.estimand.weights}', as paircal {version} defined them."
    )
    if design.calibrated_on:
        summary += (
            f" Following Wu et al. (2014), it was calibrated on "
            f"{listed_labels(design, design.calibrated_on)}."
        )
    if design.adjusted_for:
        summary += f" It was adjusted for {listed(design.adjusted_for, len(design.adjusted_for))}."
    whole = "The report that was saved with this result describes its methods in full."
    ran = dict.fromkeys(["mean", *(entry.method for entry in content.tables[Effect])])
    return Account(
        methods=f"{summary} {whole} {software(content.run)}",
        paper_methods=[[summary]],
        paper_warnings=[whole, *(note.message for note in content.warnings)],
        command=_command(vars(content.run)),
        method_names={
            name: design.scheme.worded(_METHOD_NAMES.get(name, "Custom model")) for name in ran
        },
        custom_methods=[name for name in ran if name not in _METHOD_NAMES],
    )


def _command(run: Record) -> str:
    options = dict(run["options"])
    for name in ("prior", "effect_prior"):
        if several := options.pop(f"{name}s", None):
            options[name] = several
    source = shell_quoted(run["data"]["name"]) if run["data"]["file"] else "FILE"
    words = ["paircal", run["command"], source]
    for name, value in options.items():
        if value is not None and value != _DEFAULTS.get(name):
            words += _flags(name, value)
    return " ".join(words)


def _flags(name: str, value: Any) -> list[str]:
    flag = "--" + name.replace("_", "-")
    if name == "sampling":
        return ["--no-sampling"]
    if value is False or value == []:
        return []
    if value is True:
        return [flag]
    texts = [str(each) for each in value] if isinstance(value, list) else [str(value)]
    if isinstance(value, list) and name not in _REPEATED:
        texts = [",".join(texts) if name == "cluster_covariates" else join_commas(texts)]
    return [f"{flag}{'=' if text.startswith('-') else ' '}{shell_quoted(text)}" for text in texts]


def _private_text(content: Content) -> dict[str, str]:
    """Whatever might name a participant, as the data are no longer there to tell."""
    codes = _QUOTING_VALUES | (_NAMING_CLUSTERS if content.design.small_clusters else set())
    found = {
        note.message: "This note is withheld, as it may name participants."
        for note in content.notes
        if note.code in codes
    }
    options = content.run.options
    formulas = [*(options.get("where") or ()), *(options.get("derive") or ())]
    found |= {text: "[withheld]" for text in formulas if _SINGLES_OUT.search(text)}
    return found
