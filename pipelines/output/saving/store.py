"""Saving a result or a plan's results, and loading them again."""

import hashlib
import json
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from paircal.models.support.errors import InputError, PaircalWarning
from paircal.models.support.mentions import mention
from paircal.pipelines.output.saving import netcdf
from paircal.pipelines.output.saving.folder import (
    EXPORT,
    POSTERIOR,
    REPORT,
    RESULT,
    is_users,
    locked,
    staged,
    write_files,
)
from paircal.pipelines.results.content import FORMAT, Content, PlanContent, outcomes_of
from paircal.pipelines.results.migrating import migrated, migrated_plan
from paircal.pipelines.wording import listed

REBUILT_REPORT = "report-rebuilt.html"


def save(saved: Content | PlanContent, page: str, folder: Path) -> None:
    """Write the three files, and remove what showed an earlier result.

    Replacing result.json is the one step from the earlier result to the new. Until posterior.nc has
    followed it, loading finds that in staging.
    """
    contents = list(outcomes_of(saved).values())
    arrays = [netcdf.Arrays(content.differences, content.groups()) for content in contents]
    text = json.dumps(saved.to_dict(with_exhibits=True), indent=1, allow_nan=False) + "\n"
    files = {
        RESULT: text.encode(),
        POSTERIOR: netcdf.as_bytes(arrays, contents[0].main_posterior, _fingerprint(text)),
        REPORT: page.encode(),
    }
    with locked(folder):
        exports = sorted((folder / EXPORT).glob("[!.]*"))
        derived = [folder / REBUILT_REPORT, *exports]
        write_files(folder, files, outdated=[folder / REPORT, *derived])
        if kept := [str(file.relative_to(folder)) for file in derived if is_users(file)]:
            warnings.warn(
                f"{folder} still holds {listed(kept, 5)}, which you wrote or changed before this "
                "result was saved. Check that you do not use an earlier result's numbers.",
                PaircalWarning,
                stacklevel=3,
            )


def _fingerprint(text: str | bytes) -> str:
    """A hash of the JSON's values, which survives new line ends or another layout."""
    values = json.loads(text, parse_int=float)
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def saved_folder(path: Path) -> Path:
    """The folder of a saved result, given that or its result.json."""
    folder = path.parent if path.name == RESULT else path
    if not (folder / RESULT).is_file():
        raise InputError(
            f"There is no {RESULT} in {folder}. Give a folder that {mention('out')} wrote."
        )
    return folder


def read_folder(folder: Path) -> Content | PlanContent:
    """Undo `save`."""
    saved, fingerprint = _read_json(folder)
    arrays = _read_arrays(folder, fingerprint)
    try:
        if "plan" not in saved:
            return _content(saved, arrays[0])
        named = zip(saved["outcomes"], arrays, strict=True)
        outcomes = {outcome["name"]: _content(outcome["result"], part) for outcome, part in named}
    except (KeyError, TypeError) as error:
        raise InputError(
            f"The results in {folder} hold something that this paircal does not know ({error}). "
            "Install a newer paircal."
        ) from None
    return PlanContent(migrated_plan(saved), saved["summary"], outcomes)


def _content(saved: dict[str, Any], arrays: netcdf.Arrays) -> Content:
    content = replace(migrated(saved), differences=arrays.differences)
    if not arrays.posteriors:
        return content
    from paircal.models.support.arviz_versions import from_groups

    posteriors = {name: from_groups(groups) for name, groups in arrays.posteriors.items()}
    return replace(content, posteriors=posteriors)


def _damaged(folder: Path, cause: str) -> InputError:
    return InputError(
        f"The results in {folder} are damaged: {cause}. Restore the folder or run the analysis "
        "again."
    )


def _read_json(folder: Path) -> tuple[dict[str, Any], str]:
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
