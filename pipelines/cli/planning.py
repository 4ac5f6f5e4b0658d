"""The commands that plan a trial: simulate and power."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import paircal
from paircal.pipelines.cli.options import METHODS, OUTPUT, SAMPLING, Group, typed, with_options
from paircal.pipelines.saving.folder import as_path, write_errors

_RUNNING: Group = (
    "Running",
    {
        "replicates": (int, "N", "Trials in each cell, in place of the scenario's."),
        "seed": SAMPLING[1]["seed"],
        "workers": (int, "N", "Processes on this machine. Default: one a core."),
        "scheduler": (str, "ADDRESS", "Run on a Dask cluster."),
        "checkpoint": (Path, "FILE", "Where progress is kept. Default: beside the scenario."),
    },
)
_QUESTION: Group = (
    "The question",
    {
        "pairs": (str, "6,8,10", "Numbers of pairs. Required."),
        "effect": (float, "D", "The effect to detect."),
        "power": (float, "SHARE", "The power that makes an effect detectable. Default: 0.8."),
        "level": METHODS[1]["level"],
    },
)
_TRIAL: Group = (
    "The trial",
    {
        "cluster_size": (float, "M", "Participants in a cluster, on average."),
        "sd": (float, "S", "A gaussian outcome's sd, within and between clusters together."),
        "icc": (float, "R", "The intracluster correlation, before matching and calibration."),
        "family": (str, "NAME", "gaussian (default), binomial or poisson."),
        "baseline": (float, "MEAN", "The control arm's risk or mean count."),
        "matching_correlation": (float, "R", "Between the true means of a pair's clusters."),
        "covariate_r2": (
            float,
            "SHARE",
            "Of the variance within clusters, explained by covariates.",
        ),
        "imbalance": (
            float,
            "SHARE",
            "Of the variance between a pair's clusters, due to covariates.",
        ),
        "covariates": (int, "N", "How many there are. Default: 1."),
        "cluster_size_cv": (float, "CV", "The cluster sizes' sd over their mean."),
        "effect_sd": (float, "S", "The effect's sd between pairs, on the link's scale."),
        "missing_outcomes": (float, "SHARE", "Of participants, with no outcome."),
        "pilot": (Path, "DIR", "A saved result, in place of all these but --cluster-size."),
        "outcome": (str, "NAME", "Which outcome, if the pilot is a plan."),
    },
)
_OUTPUT: Group = (
    "Output",
    {
        "json": OUTPUT[1]["json"],
        "out": (str, "DIR", "Save the table as JSON and CSV, and a power curve as SVG."),
    },
)
_PLOT: Group = ("Output", {"plot": (Path, "FILE", "Save the power curve as .pdf, .svg or .png.")})


@with_options(_RUNNING, _OUTPUT)
def simulate(
    scenario: Annotated[Path, typer.Argument(metavar="SCENARIO.toml")], **options: Any
) -> None:
    """Measure each method's error rates, coverage and precision on synthetic trials."""
    as_json = options.pop("json")
    result = paircal.simulate(scenario, **typed(options))
    print(result.to_json() if as_json else result)


@with_options(_QUESTION, _TRIAL, _OUTPUT, _PLOT)
def power(**options: Any) -> None:
    """Power and the smallest detectable effect by number of pairs, crude against calibrated."""
    as_json, plot = options.pop("json"), options.pop("plot")
    result = paircal.power(options.pop("pairs"), **typed(options))
    if plot := plot or (options["out"] and as_path(options["out"]) / "power.svg"):
        from paircal.pipelines.options import check_choice
        from paircal.pipelines.plots.files import KINDS, as_file

        image = as_file(paircal.plot_power, result, check_choice("plot", plot.suffix[1:], KINDS))
        with write_errors(plot):
            plot.write_bytes(image)
        print(f"The plot is {plot}", file=sys.stderr)
    print(result.to_json() if as_json else result)
