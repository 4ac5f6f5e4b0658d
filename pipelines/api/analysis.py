"""The functions that run a whole analysis."""

from typing import Any

from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.analysis.prepared_run import prepare_rows, prepare_summaries
from paircal.pipelines.analysis.sensitivity.run_sensitivity import check_variable
from paircal.pipelines.api.plan_result import PlanResult
from paircal.pipelines.api.preview import previewed
from paircal.pipelines.api.result import Result, saved_to
from paircal.pipelines.api.several import analyze_several, may_be_several
from paircal.pipelines.spec.analysis_options import (
    ANALYZE,
    ANALYZE_SEVERAL,
    POOL,
    SAVING,
    SENSITIVITY,
    Variations,
)
from paircal.pipelines.spec.public import check_known, public


@public(ANALYZE_SEVERAL + SAVING)
def analyze(data: Any, **given: Any) -> Result | PlanResult:
    """Analyse a trial with one row a participant (or, with `trials` or `exposure`, a cluster).

    Parameters
    ----------
    data : path, pandas.DataFrame or polars.DataFrame
        The trial. A file can be CSV, Excel, Stata, SPSS, SAS, R or Parquet.
    {options}

    Returns
    -------
    Result
        Or a PlanResult, if `outcome` or `intervention` is a list or names several.

    Raises
    ------
    InputError
        If the data or an option cannot be used.

    Examples
    --------
    >>> import paircal
    >>> result = paircal.analyze(
    ...     paircal.synthetic_trial(),
    ...     outcome="synthetic_sf36",
    ...     arm="arm",
    ...     pair="pair",
    ...     covariates=["age", "illness_burden", "baseline_physical", "sex"],
    ...     sampling=False,
    ... )
    >>> result.estimates.query("method == 'mean'")[["analysis", "estimate", "se"]].round(2)
         analysis  estimate    se
    0       crude      1.27  2.49
    3  calibrated      3.20  0.72
    """
    return saved_to(given.get("out"), lambda: _analyze(data, given))


def _analyze(data: Any, given: dict[str, Any]) -> Result | PlanResult:
    if may_be_several(given):
        return analyze_several(data, given)
    return previewed(prepare_rows(data, given))


@public(POOL + SAVING)
def pool(data: Any, **given: Any) -> Result:
    """Pool pair differences that you already have.

    Parameters
    ----------
    data : sequence of float, path or data frame
        The differences, or a table with one row a pair. With a table, `se` and `pair` name its
        columns; otherwise they give the values.
    {options}

    Returns
    -------
    Result

    Examples
    --------
    >>> import paircal
    >>> result = paircal.pool([0.9, 3.0, 0.1], se=[2.1, 2.4, 1.5], sampling=False)
    >>> result.estimates[["method", "estimate", "lower", "upper"]].head(1).round(2)
      method  estimate  lower  upper
    0   mean      1.33  -2.39   5.05
    """
    return saved_to(given.get("out"), lambda: previewed(prepare_summaries(data, given)))


@public(SENSITIVITY + SAVING)
def sensitivity(data: Any, **given: Any) -> Result:
    """Ask whether other priors, second levels, pairs or covariates change the conclusion.

    It varies the primary analysis's two-level model, and leaves each pair and covariate out of
    the primary method.

    Parameters
    ----------
    data : path, data frame or sequence of float
        As for `analyze`, or as for `pool`, with the columns of the one or the other.
    {options}

    Returns
    -------
    Result
        With the tables `sensitivity`, `variations` and `power_scaling`.

    Examples
    --------
    >>> import paircal
    >>> result = paircal.sensitivity(
    ...     paircal.guided_care(),
    ...     estimate="calibrated_difference",
    ...     se="calibrated_se",
    ...     prior=["half-normal:1", "half-normal:4"],
    ...     sampling=False,
    ... )
    >>> result.sensitivity[["prior", "lower", "upper"]].round(1)
               prior  lower  upper
    0  half-normal:1   -0.2    2.9
    1  half-normal:4   -0.3    3.1
    """
    return saved_to(given.pop("out", None), lambda: _vary(data, given))


def _vary(data: Any, given: dict[str, Any]) -> Result:
    variations = Variations.take(given)
    given = {name: v for name, v in given.items() if v is not None}
    summaries = bool(given.keys() & {o.name for o in POOL} - {o.name for o in ANALYZE})
    if summaries == ("outcome" in given):
        raise InputError(
            f"Give either {mention('outcome')}, {mention('arm')} and the design for "
            f"participants' rows, or {mention('estimate')} and {mention('se')} for pair summaries."
        )
    check_known(
        given,
        [o.name for o in (POOL if summaries else ANALYZE)],
        "pool" if summaries else "analyze",
    )
    given["prior"] = next(iter(variations.prior), None)
    given["effect_prior"] = next(iter(variations.effect_prior), None)
    prepared = (prepare_summaries if summaries else prepare_rows)(data, given)
    check_variable(prepared, variations)
    return previewed(prepared, variations)
