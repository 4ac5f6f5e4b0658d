"""Opening saved results."""

from paircal.pipelines.api.plan_result import PlanResult
from paircal.pipelines.api.result import Result
from paircal.pipelines.output.saving.store import read_folder, saved_folder
from paircal.pipelines.results.content import Content
from paircal.pipelines.spec.public import public
from paircal.pipelines.spec.values import PathLike, as_path


@public()
def load(path: PathLike) -> Result | PlanResult:
    """Open what `Result.save` or ``--out`` wrote. It needs no data file and samples nothing.

    Parameters
    ----------
    path : str or path
        The folder, or the result.json in it. What any earlier paircal saved will open.

    Returns
    -------
    Result, or PlanResult if a plan's results were saved

    Raises
    ------
    InputError
        If the folder is damaged or in a newer format.

    Examples
    --------
    >>> import paircal
    >>> saved = paircal.pool([0.9, 3.0, 0.1], sampling=False, out="three_pairs")
    >>> paircal.load("three_pairs") == saved
    True
    """
    saved = read_folder(saved_folder(as_path(path)))
    if isinstance(saved, Content):
        return Result(saved)
    results = {name: Result(content) for name, content in saved.outcomes.items()}
    return PlanResult(saved.plan, saved.summary, results)
