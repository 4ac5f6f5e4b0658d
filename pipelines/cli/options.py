"""The command-line options, declared once and shared between commands."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

# An option's type, the placeholder for its value, and its help. Defaults live with the Python
# options, so an option that is not typed is passed on as None.
Spec = tuple[Any, str, str]
Group = tuple[str, dict[str, Spec]]

COLUMNS: Group = (
    "Columns",
    {
        "outcome": (str, "COL", "The outcome. Required."),
        "arm": (str, "COL", "The arm. Required."),
        "pair": (str, "COL", "The pair. Required."),
        "cluster": (str, "COL", "The cluster. Without it, each arm of a pair is one cluster."),
        "covariates": (list[str], "A,B", "Columns to calibrate on."),
        "categorical": (list[str], "A,B", "Covariates whose numbers are codes."),
        "formula": (str, "TERMS", 'Transformed covariates, such as "bs(age, df=4) + sex".'),
        "family": (str, "NAME", "gaussian (default), binomial or poisson."),
        "trials": (str, "COL", "Each row holds its outcome's events out of this many."),
        "exposure": (str, "COL", "Time at risk, for rates."),
        "population": (str, "COL", "The number of people that the row's cluster serves."),
        "imputation": (str, "COL", "The imputation's number, in stacked imputed data."),
        "control": (str, "LABEL", "The control arm's label."),
        "intervention": (str, "LABEL", "The intervention arm's label."),
        "event": (str, "LABEL", "Which of the outcome's two labels is the event."),
    },
)
SUMMARIES: Group = (
    "Pair summaries",
    {
        "estimate": (str, "COL", "The pair differences."),
        "se": (str, "COL", "Their standard errors."),
        "covariance": (str, "FILE", "Their covariance matrix, in place of --se."),
        "pair": (str, "COL", "The pairs' labels."),
    },
)
ESTIMAND: Group = (
    "Estimand",
    {
        "scale": (str, "NAME", "difference (default), ratio or odds-ratio."),
        "weights": (str, "NAME", "pairs (default) or participants."),
    },
)
METHODS: Group = (
    "Methods",
    {
        "contrast": (
            str,
            "NAME",
            "intervention-control (default) or control-intervention. For pair summaries it "
            "names the direction they already have.",
        ),
        "methods": (list[str], "A,B", "Only these rows. joint runs only when named."),
        "prior": (list[str], "SPEC", "The prior on τ. Default: uniform-shrinkage."),
        "effect_prior": (str, "SPEC", "flat (default) or normal:M,S."),
        "level": (float, "SHARE", "The intervals' level. Default: 0.95."),
        "permutations": (int, "N", "Random sign flips, where there are too many to list."),
    },
)
SAMPLING: Group = (
    "Sampling",
    {
        "no_sampling": (bool, "", "Everything but MCMC."),
        "seed": (int, "N", "The same seed gives the same numbers. The default is fixed."),
        "draws": (int, "N", "Draws a chain. Default: 1000."),
        "tune": (int, "N", "Warm-up draws a chain. Default: 500."),
        "chains": (int, "N", "Default: 4."),
    },
)
READING: Group = (
    "Reading the file",
    {
        "sheet": (str, "NAME", "A workbook's sheet, or an .RData file's object."),
        "encoding": (str, "NAME", "The text encoding, such as cp1250."),
        "delimiter": (str, "CHAR", "What separates the columns."),
        "decimal": (str, "MARK", "point or comma."),
        "header_row": (int, "N", "The row with the column names."),
        "missing": (list[str], "A,B", "Further codes for a missing value, as in --missing=-99."),
    },
)
OUTPUT: Group = (
    "Output",
    {
        "json": (bool, "", "Print JSON in place of the tables."),
        "out": (str, "DIR", "Save result.json, posterior.nc and report.html here."),
    },
)

_COMMA_LISTS = ("covariates", "categorical", "methods", "missing")


def with_options(*groups: Group) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these groups of options. They reach it through its `**options`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        parameters = dict(inspect.signature(command).parameters)
        del parameters["options"]
        for panel, specs in groups:
            for name, (kind, placeholder, text) in specs.items():
                option = typer.Option(
                    "--" + name.replace("_", "-"),
                    metavar=placeholder or " ",
                    help=text,
                    rich_help_panel=panel,
                    show_default=False,
                )
                annotation: Any = Annotated[kind if kind is bool else kind | None, option]
                default = False if kind is bool else None
                parameters.setdefault(
                    name,
                    inspect.Parameter(
                        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
                    ),
                )
        command.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
        command.__annotations__ = {name: each.annotation for name, each in parameters.items()}
        return command

    return decorate


def typed(options: dict[str, Any]) -> dict[str, Any]:
    """Only the options that were typed."""
    return {name: value for name, value in options.items() if value is not None and value != []}


def keywords(options: dict[str, Any]) -> dict[str, Any]:
    """The options of an analysis, as the Python functions take them."""
    given = typed(options)
    for name in _COMMA_LISTS:
        if name in given:
            given[name] = [word for words in given[name] for word in words.split(",")]
    given["sampling"] = not given.pop("no_sampling", False)
    return given
