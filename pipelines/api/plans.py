"""Running a plan."""

from dataclasses import replace

from paircal.models.support.errors import InputError, NoEffectError
from paircal.models.support.mentions import mention, mentions
from paircal.pipelines.analysis.methods import METHODS
from paircal.pipelines.analysis.prepared_run import Prepared, prepare_rows
from paircal.pipelines.analysis.run_analysis import finish
from paircal.pipelines.analysis.sensitivity.run_sensitivity import check_variable
from paircal.pipelines.api.plan_file import Plan, PlannedOutcome, read_plan
from paircal.pipelines.api.plan_result import PlanResult, failure, side_by_side, with_failures
from paircal.pipelines.api.preview import preview_side_by_side
from paircal.pipelines.api.result import saved_to
from paircal.pipelines.notes import Kind
from paircal.pipelines.results.entries import Record
from paircal.pipelines.spec.public import public
from paircal.pipelines.spec.spelling import speaking
from paircal.pipelines.spec.values import PathLike


@public()
def run(
    plan: PathLike,
    *,
    out: PathLike | None = None,
    sampling: bool = True,
    keep_small_cells: bool = False,
    progress: bool = True,
) -> PlanResult:
    """Run a prespecified analysis. The plan and its data are checked whole before any sampling.

    Parameters
    ----------
    plan : str or path
        A TOML file with the keywords of `analyze` as its keys. Paths start from its folder.
    out : str or path, optional
        A folder to save the results in, in place of the plan's own ``out``.
    sampling : bool, default True
        False skips the sampled methods, even those that the plan names, for a quick rehearsal.
    keep_small_cells : bool, default False
        Let every outcome's saved and exported files hold values that describe one or two people.
    progress : bool, default True
        Whether to show progress on standard error.

    Returns
    -------
    PlanResult

    Examples
    --------
    >>> from pathlib import Path
    >>> import paircal
    >>> paircal.synthetic_trial().to_csv("synthetic.csv", index=False)
    >>> plan = '''
    ... data = "synthetic.csv"
    ... arm = "arm"
    ... pair = "pair"
    ... [[outcomes]]
    ... outcome = "synthetic_sf36"
    ... '''
    >>> _ = Path("plan.toml").write_text(plan)
    >>> paircal.run("plan.toml", sampling=False).summary[["name", "estimate"]].round(2)
                 name  estimate
    0  synthetic_sf36      1.27
    """
    read = read_plan(plan)
    folder = read.out if out is None else out
    return saved_to(folder, lambda: run_plan(read, sampling, keep_small_cells, progress))


def run_plan(
    plan: Plan, sampling: bool = True, keep_small_cells: bool = False, progress: bool = True
) -> PlanResult:
    """Prepare every outcome, then analyse each. One that gives no effect does not stop the rest."""
    prepared: dict[str, Prepared] = {}
    failures: list[Record] = []
    for outcome in plan.outcomes:
        with speaking("keys", f"{plan.record['name']}: outcome '{outcome.name}'"):
            try:
                prepared[outcome.name] = _prepare(outcome, sampling, keep_small_cells, progress)
            except NoEffectError as error:
                failures.append(failure(outcome.name, error, outcome.holm))
                if len(failures) == len(plan.outcomes):
                    raise
            except InputError as error:
                error.args = (error.message + _keys_to_keep(error.message, outcome),)
                raise
    record = with_failures(plan.record, failures)
    others = [each for each in plan.outcomes if each.name in prepared]
    marked = [each.name for each in others if each.holm]
    with speaking("keys"):
        preview_side_by_side(record, prepared, marked)
        # A sensitivity analysis must not cost an outcome its permutation test.
        contents = {
            each.name: finish(prepared[each.name], each.variations, also=("mean_permutation",))
            for each in others
        }
    return side_by_side(record, contents, marked)


def _keys_to_keep(message: str, outcome: PlannedOutcome) -> str:
    """A stop offers a key, which in an outcome would replace the plan's own list."""
    return "".join(
        f" Keep what the plan already has in {mention(name)} in the same list."
        for name in ("missing", "as_is")
        if outcome.options.get(name) and mentions(message, name)
    )


def _prepare(
    outcome: PlannedOutcome, sampling: bool, keep_small_cells: bool, progress: bool
) -> Prepared:
    prepared = prepare_rows(outcome.data, outcome.options)
    if outcome.variations:
        check_variable(prepared, outcome.variations)
    settings = replace(prepared.settings, progress=prepared.settings.progress and progress)
    if keep_small_cells:
        settings = replace(settings, keep_small_cells=True)
    found = prepared.found
    if settings.sampling and not sampling:
        exact = tuple(name for name in settings.methods if not METHODS[name.lower()].sampled)
        methods = exact or (("mean",) if settings.methods else ())
        settings = replace(settings, sampling=False, methods=methods)
        found = [
            *found,
            Kind.not_sampled.note("The plan's sampled methods were left out of this run."),
        ]
    options, design = prepared.options | settings.record(), prepared.design
    if outcome.name != outcome.options["outcome"]:
        design = replace(design, labels=design.labels | {str(design.outcome): outcome.name})
    return replace(prepared, design=design, settings=settings, found=found, options=options)
