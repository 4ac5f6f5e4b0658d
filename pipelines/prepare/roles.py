"""Find the columns that the options name, and check that each has one role."""

from dataclasses import replace
from typing import Any

from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.reading.table import Table
from paircal.pipelines.spec.column_options import Columns

_MAY_SHARE = {("trials", "population"), ("exposure", "population"), ("arm", "cluster")}


def resolve_columns(
    table: Table, columns: Columns, in_formula: set[str], in_terms: set[str]
) -> Columns:
    """Replace the names as typed by the table's own, and refuse a column in two roles."""
    roles = {role: table.resolve(name, mention(role)) for role, name in columns.roles.items()}
    covariates = table.resolve_all(columns.covariates, mention("covariates"))
    categorical = table.resolve_all(columns.categorical, mention("categorical"))
    seen: dict[str, str] = {}
    for role, name in roles.items():
        # A cluster's trials can be its population, and clusters can be numbered by their arm.
        if seen.setdefault(name, role) != role and (seen[name], role) not in _MAY_SHARE:
            raise InputError(
                f"{mention(seen[name])} and {mention(role)} both name the column '{name}'."
            )
    subgroups = table.resolve_all(columns.subgroups, mention("subgroups"))
    describe = table.resolve_all(columns.describe, mention("describe"))
    for role in ("arm", "outcome"):
        for option, names in (
            (mention("cluster_covariates"), in_terms),
            (mention("subgroups"), subgroups),
            (mention("describe"), describe),
        ):
            if roles[role] in names:
                raise InputError(f"{option} cannot use the {role}, '{roles[role]}'.")
    if roles["outcome"] in {*covariates, *in_formula}:
        raise InputError(f"The outcome '{roles['outcome']}' cannot also be a covariate.")
    if roles.get("received") in {*covariates, *in_formula, *in_terms}:
        raise InputError(
            f"'{roles['received']}' says who received the intervention, so it cannot also be a "
            "covariate: those must precede randomization."
        )
    if roles.get("follow_up") in {*covariates, *in_formula, *in_terms, *subgroups}:
        raise InputError(
            f"'{roles['follow_up']}' is part of the outcome, so it cannot also be a covariate or "
            "define subgroups."
        )
    if roles["arm"] in in_formula:
        raise InputError(
            f"{mention('formula')} cannot use the arm '{roles['arm']}': the clusters' intercepts "
            "hold it, and the calibrated means allow for slopes that differ between the arms. For "
            f"the effect within a category, give {mention('subgroups')}."
        )
    for name in categorical:
        if name not in {*covariates, *in_formula, *in_terms, *describe}:
            raise InputError(
                f"{mention('categorical')} names '{name}', which is not among the covariates."
            )
    resolved: dict[str, Any] = {**roles, "covariates": covariates, "categorical": categorical}
    return replace(columns, **resolved, subgroups=tuple(subgroups), describe=tuple(describe))
