"""Saving a result or a plan's results, and loading them again."""

import hashlib
import json
from pathlib import Path
from typing import Any

from paircal.models.errors import InputError
from paircal.pipelines.plans.result import PlanResult
from paircal.pipelines.results.result import FORMAT, Result
from paircal.pipelines.saving import netcdf
from paircal.pipelines.saving.folder import (
    POSTERIOR,
    REPORT,
    RESULT,
    PathLike,
    as_path,
    check_destination,
    replacing,
    staged,
)


def save(saved: Result | PlanResult, path: PathLike) -> Path:
    """Write the three files, replacing an earlier result whole or not at all."""
    from paircal.pipelines.report.page import render

    folder = check_destination(path)
    results = list(saved.results.values()) if isinstance(saved, PlanResult) else [saved]
    arrays = [netcdf.Arrays(result.differences, result._groups()) for result in results]
    text = json.dumps(saved.to_dict(), indent=1, allow_nan=False) + "\n"
    page = render(saved)
    with replacing(folder) as staging:
        (staging / RESULT).write_bytes(text.encode())
        netcdf.write(staging / POSTERIOR, arrays, results[0]._main_posterior(), _fingerprint(text))
        (staging / REPORT).write_bytes(page.encode())
    return folder


def _fingerprint(text: str | bytes) -> str:
    """A hash of the JSON's values, which survives new line ends or another layout."""
    values = json.loads(text, parse_int=float)
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def load(path: PathLike) -> Result | PlanResult:
    """Open what `Result.save` or ``--out`` wrote. It needs no data file and samples nothing.

    Parameters
    ----------
    path : str or path
        The folder.

    Returns
    -------
    Result, or PlanResult if a plan's results were saved

    Raises
    ------
    InputError
        If the folder is damaged or in a newer format.
    """
    folder = as_path(path)
    folder = folder.parent if folder.name == RESULT else folder
    content, fingerprint = _read_json(folder)
    arrays = _read_arrays(folder, fingerprint)
    if "plan" not in content:
        return _result(content, arrays[0])
    named = zip(content["outcomes"], arrays, strict=True)
    results = {outcome["name"]: _result(outcome["result"], part) for outcome, part in named}
    return PlanResult(content["plan"], content["summary"], results)


def _result(content: dict[str, Any], arrays: netcdf.Arrays) -> Result:
    if not arrays.posteriors:
        return Result(content, arrays.differences, {})
    from paircal.models.arviz_versions import from_groups

    posteriors = {name: from_groups(groups) for name, groups in arrays.posteriors.items()}
    return Result(content, arrays.differences, posteriors)


def _damaged(folder: Path, cause: str) -> InputError:
    return InputError(
        f"The results in {folder} are damaged: {cause}. Restore the folder or run the analysis "
        "again."
    )


def _read_json(folder: Path) -> tuple[dict[str, Any], str]:
    if not (folder / RESULT).is_file():
        raise InputError(f"There is no {RESULT} in {folder}. Give a folder that --out wrote.")
    try:
        text = (folder / RESULT).read_bytes()
        content, fingerprint = json.loads(text), _fingerprint(text)
    except (OSError, ValueError, RecursionError) as error:
        raise _damaged(folder, f"{RESULT} cannot be read ({error})") from error
    version = content.get("format") if isinstance(content, dict) else None
    if not isinstance(version, int) or version < 1:
        raise _damaged(folder, f"{RESULT} names no format")
    if version > FORMAT:
        raise InputError(
            f"The results in {folder} are in format {version}, and this paircal reads up to format "
            f"{FORMAT}. Install a newer paircal."
        )
    return content, fingerprint


def _read_arrays(folder: Path, fingerprint: str) -> list[netcdf.Arrays]:
    causes = []
    for path in [folder / POSTERIOR, *staged(folder, POSTERIOR)]:
        try:
            if (arrays := netcdf.read(path, fingerprint)) is not None:
                return arrays
            causes.append(f"{RESULT} was changed, or {POSTERIOR} is from another run")
        except MemoryError:
            raise
        # HDF5 reports damage through many kinds of exception.
        except Exception as error:
            detail = f"cannot be read ({str(error)[:100]})" if path.exists() else "is missing"
            causes.append(f"{POSTERIOR} {detail}")
    raise _damaged(folder, causes[0])
