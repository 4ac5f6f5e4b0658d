"""The commands that come before a trial: simulate, power, match and randomize."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import paircal
from paircal.models.support.errors import InputError
from paircal.pipelines.cli.flags import JSON, with_flags
from paircal.pipelines.output.saving.folder import check_destination, write_files
from paircal.pipelines.spec.declaring import Option
from paircal.pipelines.spec.pairing_options import MATCH, RANDOMIZE
from paircal.pipelines.spec.planning_options import POWER, SIMULATE
from paircal.pipelines.spec.values import PathLike, as_path, check_choice, path

Drawing = Callable[[Any], Any]

_POWER_PLOT = Option(
    "plot", None, path("FILE"), "Save the power curve as .pdf, .svg or .png.", "Output"
)
_PAIRS_PLOT = Option(
    "plot", None, path("FILE"), "Save a plot of the pairs as .pdf, .svg or .png.", "Output"
)
_SCORES_PLOT = Option(
    "plot",
    None,
    path("FILE"),
    "Save the plot of a constraint's scores as .pdf, .svg or .png. By default, DIR/scores.svg.",
    "Output",
)


@with_flags(*SIMULATE, JSON)
def simulate(
    scenario: Annotated[Path, typer.Argument(metavar="SCENARIO.toml")], **given: Any
) -> None:
    """Measure each method's error rates, coverage and precision on synthetic trials."""
    as_json = given.pop("json", False)
    result = paircal.simulate(scenario, **given)
    print(result.to_json() if as_json else result)


@with_flags(*POWER, JSON, _POWER_PLOT)
def power(**given: Any) -> None:
    """The power of a paired, stratified or unmatched trial, or the size that it needs."""
    as_json, plot = given.pop("json", False), given.pop("plot", None)
    if plot is None and "out" in given:
        plot = as_path(given["out"]) / "power.svg"
    save_plot = _plot_saver(plot)
    result = paircal.power(given.pop("pairs", None), **given)
    save_plot(lambda figure: paircal.plot_power(result, figure))
    print(result.to_json() if as_json else result)


@with_flags(*MATCH, JSON, _PAIRS_PLOT)
def match(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="One row a cluster.")], **given: Any
) -> None:
    """Pair clusters so that each pair is as alike as possible."""
    from paircal.pipelines.api.pairing import matched

    as_json, save_plot = given.pop("json", False), _plot_saver(given.pop("plot", None))
    listing = matched(file, given)
    print(json.dumps(listing.to_dict(), allow_nan=False) if as_json else listing, flush=True)
    if "out" in given:
        print(f"The pairs are in {given['out']}", file=sys.stderr)
    else:
        print("The pairs were not saved. Give --out pairs.csv for that.", file=sys.stderr)

    def draw(figure: Any) -> Any:
        from paircal.pipelines.output.plots.pairs import draw_pairs

        return draw_pairs(listing.facts["pairs"], figure)

    save_plot(draw)


@with_flags(*RANDOMIZE, JSON, _SCORES_PLOT)
def randomize(
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="FILE", help="One row a cluster. With --verify, it is compared too."
        ),
    ] = None,
    **given: Any,
) -> None:
    """Randomize in pairs, in strata or unmatched, with a record that anyone can check."""
    from paircal.pipelines.api.pairing import randomized

    as_json, plot = given.pop("json", False), given.pop("plot", None)
    if file is not None and not given.keys() & {"out", "verify"}:
        raise InputError("--out must be given: a folder for the allocation and its record.")
    if plot is not None and "balance_on" not in given:
        raise InputError("--plot draws the scores of a constraint, so it needs --balance-on.")
    if plot is None and given.keys() >= {"balance_on", "out"}:
        plot = as_path(given["out"]) / "scores.svg"
    save_plot = _plot_saver(plot)
    listing = randomized(file, given)
    print(json.dumps(listing.to_dict()) if as_json else listing, flush=True)
    if "out" in given:
        print(f"The allocation is {as_path(given['out']) / 'allocation.csv'}", file=sys.stderr)

    def draw(figure: Any) -> Any:
        from paircal.pipelines.output.plots.scores import draw_scores

        return draw_scores(listing.facts, figure)

    save_plot(draw)


def _plot_saver(plot: PathLike | None) -> Callable[[Drawing], None]:
    """Check the file now, before anything is written, and return a function that draws to it."""
    if plot is None:
        return lambda draw: None
    from paircal.pipelines.output.plots.image_files import KINDS, as_file

    file = as_path(plot)
    kind = check_choice("--plot", file.suffix[1:], KINDS)
    check_destination(file.parent, [file.name])

    def save(draw: Drawing) -> None:
        write_files(file.parent, {file.name: as_file(draw, kind)})
        print(f"The plot is {file}", file=sys.stderr)

    return save
