"""Reading a plan: shared options at the top, then an [[outcomes]] table for each outcome."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from paircal.models.priors.reference import DEFAULT_PRIOR
from paircal.models.support.errors import InputError
from paircal.pipelines.spec.analysis_options import ANALYZE, Variations
from paircal.pipelines.spec.column_options import DESIGN_OPTIONS
from paircal.pipelines.spec.spelling import speaking
from paircal.pipelines.spec.toml_files import check_format, check_kinds, keywords, read_toml
from paircal.pipelines.spec.values import PathLike, as_path

_WHOLE_PLAN = {"format": int, "title": str, "out": str, "outcomes": list}
_OWN = {
    "data": str,
    "name": str,
    "holm": bool,
    "sensitivity": bool | list,
    "effect_priors": list,
}
_OUTCOME_KEYS = [*(option.name for option in ANALYZE), *_OWN, "no_sampling"]


@dataclass(frozen=True)
class PlannedOutcome:
    """One outcome's analysis. With `variations` it has a sensitivity analysis too."""

    name: str
    data: Path
    options: dict[str, Any]
    holm: bool
    variations: Variations | None


@dataclass(frozen=True)
class Plan:
    """A plan whose keys are known. `record` is what the results keep of it."""

    outcomes: list[PlannedOutcome]
    out: Path | None
    record: dict[str, Any]


def read_plan(path: PathLike) -> Plan:
    """Read a plan. Paths in it are relative to its own folder."""
    file = as_path(path)
    table = read_toml(file)
    with speaking("keys", file.name):
        check_format(table, "plan")
        if isinstance(table.get("outcome"), list | dict) or isinstance(table.get("outcomes"), dict):
            raise InputError("Start each outcome with the line [[outcomes]].")
        shared = _options(table, [*_WHOLE_PLAN, *_OUTCOME_KEYS])
        check_kinds(shared, _WHOLE_PLAN)
        whole = {key: shared.pop(key) for key in _WHOLE_PLAN if key in shared}
        tables = whole.get("outcomes", [{}] if "outcome" in shared else [])
        if not tables or not all(isinstance(each, dict) for each in tables):
            raise InputError("A plan needs an [[outcomes]] table for each outcome.")
        outcomes = []
        for number, own in enumerate(tables, start=1):
            with speaking("keys", f"outcome {number}"):
                if misplaced := next((key for key in own if key in _WHOLE_PLAN), None):
                    raise InputError(f"'{misplaced}' belongs at the top, before any [[outcomes]].")
                outcomes.append(
                    _outcome(_merged(shared, _options(own, _OUTCOME_KEYS)), file.parent)
                )
        _check_shared_margin(
            [o for o, own in zip(outcomes, tables, strict=True) if "margin" not in own]
        )
        names = [outcome.name for outcome in outcomes]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise InputError(f"Two outcomes are called '{twice}'. Give each its own name.")
    record = {
        "title": whole.get("title", f"Results of {file.name}"),
        "name": file.name,
        "sha256": hashlib.sha256(file.read_bytes()).hexdigest(),
    }
    out = file.parent / as_path(whole["out"]) if "out" in whole else None
    return Plan(outcomes, out, record)


def _check_shared_margin(inheriting: list[PlannedOutcome]) -> None:
    """No number can be the margin of both a difference and a ratio."""
    with_margin = [each for each in inheriting if "margin" in each.options]
    ratios = [e.name for e in with_margin if "ratio" in str(e.options.get("scale")).lower()]
    if 0 < len(ratios) < len(with_margin):
        raise InputError(
            f"The 'margin' at the top would be a ratio for '{ratios[0]}', and a difference for "
            "another outcome. Give each outcome its own."
        )


def _merged(shared: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """An outcome's keys replace the plan's, and its design replaces the plan's design."""
    if any(own.get(name) for name in DESIGN_OPTIONS):
        shared = {key: value for key, value in shared.items() if key not in DESIGN_OPTIONS}
    return shared | own


def _options(table: dict[str, Any], known: list[str]) -> dict[str, Any]:
    options = keywords(table, known)
    check_kinds(options, _OWN | {"no_sampling": bool})
    if "no_sampling" in options:
        if "sampling" in options:
            raise InputError("Give sampling or no-sampling, not both.")
        options["sampling"] = not options.pop("no_sampling")
    return options


def _outcome(options: dict[str, Any], folder: Path) -> PlannedOutcome:
    own = {key: options.pop(key) for key in _OWN if key in options}
    for key, given in (("data", own), ("outcome", options)):
        if key not in given:
            raise InputError(f"'{key}' must be given, here or at the top of the plan.")
    if isinstance(options.get("prior"), list):
        raise InputError("'prior' takes one prior. List the others under 'sensitivity'.")
    if "join" in options:
        files = options["join"] if isinstance(options["join"], list) else [options["join"]]
        options["join"] = [folder / as_path(file) for file in files]
    for key in ("labels", "allocation"):
        if isinstance(options.get(key), str):
            options[key] = folder / as_path(options[key])
    wanted = own.get("sensitivity", False)
    if isinstance(options.get("effect_prior"), list):
        raise InputError("'effect-prior' takes one prior. List the others under 'effect-priors'.")
    if (others := own.get("effect_priors")) and wanted is False:
        raise InputError("'effect-priors' are for a sensitivity analysis. Add sensitivity = true.")
    effect_priors: Any = (options.get("effect_prior"), *others) if others else ()
    priors: Any = (
        (options.get("prior", DEFAULT_PRIOR), *wanted) if wanted and wanted is not True else ()
    )
    return PlannedOutcome(
        own.get("name", str(options["outcome"])),
        folder / as_path(own["data"]),
        options,
        own.get("holm", False),
        None if wanted is False else Variations(priors, effect_priors),
    )
