"""The functions that run a whole analysis."""

from typing import Any

from paircal.pipelines.analysis.methods import run_stages
from paircal.pipelines.analysis.prepare import Prepared, prepare_rows, prepare_summaries
from paircal.pipelines.results.result import Result, saved_to
from paircal.pipelines.saving.folder import PathLike


def analyze(
    data: Any, *, outcome: str, arm: str, pair: str, out: PathLike | None = None, **options: Any
) -> Result:
    """Analyse a trial with one row a participant (or, with `trials` or `exposure`, a cluster).

    Parameters
    ----------
    data : path, pandas.DataFrame or polars.DataFrame
    outcome, arm, pair : str
        Column names.
    out : str or path, optional
        A folder to save the result in. It is checked before the analysis starts.
    **options
        The command's options, with underscores for hyphens. The commonest follow.
    cluster : str, optional
        Without it, each arm of a pair is one cluster.
    covariates : list of str, optional
        Columns to calibrate on. Without any, only the crude analysis runs.
    family : {"gaussian", "binomial", "poisson"}
    control, intervention : optional
        The arms' labels, where they do not say which is which.
    scale : {"difference", "ratio", "odds-ratio"}
    methods : list of str, optional
        Only these rows.
    prior : str or Prior, default "uniform-shrinkage"
    sampling : bool, default True
        False skips the sampled rows and never imports PyMC.
    progress : bool, default True
        Whether to show the sampler's progress on standard error.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If the data or an option cannot be used.
    """
    options |= {"outcome": outcome, "arm": arm, "pair": pair}
    return saved_to(out, lambda: _finish(prepare_rows(data, options), "analyze"))


def pool(
    data: Any,
    *,
    se: Any = None,
    covariance: Any = None,
    out: PathLike | None = None,
    **options: Any,
) -> Result:
    """Pool pair differences that you already have.

    Parameters
    ----------
    data : sequence of float, path or data frame
        The differences, or a table with one row a pair.
    se : sequence of float or str, optional
        Their standard errors, or the table's column of them.
    covariance : matrix or path, optional
        Their covariance, in place of `se`.
    out : str or path, optional
        A folder to save the result in.
    **options
        `estimate` names the table's column of differences, and `pair` its column of labels (or
        gives the labels). `contrast` says which way the differences were taken, and changes no
        sign. The rest are as for `analyze`.

    Returns
    -------
    Result

    Examples
    --------
    >>> result = pool([0.9, 3.0, 0.1], se=[2.1, 2.4, 1.5], sampling=False)
    """
    options |= {"se": se, "covariance": covariance}
    return saved_to(out, lambda: _finish(prepare_summaries(data, options), "pool"))


def _finish(prepared: Prepared, command: str) -> Result:
    run_stages(prepared.stages, prepared.findings)
    return prepared.findings.result(command)
