"""The functions that form pairs and randomize."""

import warnings
from typing import Any

import pandas as pd

from paircal.models.support.errors import InputError, PaircalWarning
from paircal.models.support.mentions import mention
from paircal.pipelines.planning.pairing.listing import Listing
from paircal.pipelines.spec.pairing_options import (
    MATCH,
    RANDOMIZE,
    Matching,
    Randomizing,
    Verifying,
)
from paircal.pipelines.spec.public import public
from paircal.pipelines.spec.reading_options import ReadOptions
from paircal.pipelines.spec.values import as_path
from paircal.pipelines.wording import listed


@public(MATCH)
def match(data: Any, **given: Any) -> pd.DataFrame:
    """Pair clusters so that the total Mahalanobis distance within pairs is the least possible.

    Parameters
    ----------
    data : path, pandas.DataFrame or polars.DataFrame
        One row a cluster, with what was known of it before randomization.
    {options}

    Returns
    -------
    pandas.DataFrame
        The same rows with `pair` and `distance`, which are missing for a cluster left out. Its
        `attrs` hold the `correlations`, `total_distance`, `left_out`, `pairs` and `notes`, and as
        `summary` what the command prints. A note that is a warning is also raised as one.

    Examples
    --------
    >>> import pandas as pd
    >>> import paircal
    >>> clinics = pd.DataFrame({"clinic": list("ABCDEF"), "beds": [10, 52, 31, 12, 50, 30]})
    >>> pairs = paircal.match(clinics, cluster="clinic", on="beds")
    >>> sorted(pairs.groupby("pair")["clinic"].agg("".join))
    ['AD', 'BE', 'CF']
    """
    return _as_frame(matched(data, given))


@public(RANDOMIZE)
def randomize(data: Any = None, **given: Any) -> pd.DataFrame:
    """Allocate clusters in pairs, in strata or unmatched, by a rule that anyone can check.

    In each pair or stratum, the intervention goes to the clusters with the smallest SHA-256 of the
    seed, a line feed and their label.

    Parameters
    ----------
    data : path, pandas.DataFrame or polars.DataFrame
        One row a cluster. With `verify`, optionally the file that was randomized.
    {options}

    Returns
    -------
    pandas.DataFrame
        The rows with `arm`, less any that have no pair. Its `attrs` hold the `allocation`,
        `left_out`, `notes`, the record's `fingerprint` (or with no record, any `seed` that was
        drawn), and as `summary` what the command prints. A constraint adds its `cutoff`, the
        `score` and `balance` that were reached, and a `histogram` of all the scores. A note that
        is a warning is also raised as one.

    Raises
    ------
    InputError
        If the folder already holds an allocation, or the one to verify has changed.

    Examples
    --------
    >>> import pandas as pd
    >>> import paircal
    >>> pairs = pd.DataFrame({"clinic": ["A", "D", "B", "E"], "pair": [1, 1, 2, 2]})
    >>> paircal.randomize(pairs, cluster="clinic", seed="words drawn from a hat on the day")
      clinic  pair           arm
    0      A     1       control
    1      D     1  intervention
    2      B     2       control
    3      E     2  intervention
    """
    return _as_frame(randomized(data, given))


def matched(data: Any, given: dict[str, Any]) -> Listing:
    """`match`, before it becomes a frame."""
    from paircal.pipelines.planning.pairing.match import form_pairs

    out = None if given.get("out") is None else as_path(given["out"])
    return form_pairs(data, Matching.take(given), ReadOptions.take(given), out)


def randomized(data: Any, given: dict[str, Any]) -> Listing:
    """`randomize`, before it becomes a frame."""
    from paircal.pipelines.planning.pairing.randomize import allocate
    from paircal.pipelines.planning.pairing.verify import verify

    if (folder := Verifying.take(given).verify) is not None:
        if others := [
            mention(n) for n, value in given.items() if n != "verify" and value is not None
        ]:
            raise InputError(
                f"{mention('verify')} reads all it needs from the record. Drop {listed(others)}."
            )
        return verify(as_path(folder), None if data is None else as_path(data))
    if data is None:
        raise InputError(
            f"Give the clusters to randomize, or {mention('verify')} to check an allocation."
        )
    out = None if given.get("out") is None else as_path(given["out"])
    return allocate(data, Randomizing.take(given), ReadOptions.take(given), out)


def _as_frame(listing: Listing) -> pd.DataFrame:
    # Only plain values, since pandas saves `attrs` in a Parquet file as JSON.
    facts = listing.to_dict()
    listing.frame.attrs = facts | {"summary": str(listing)}
    for note in facts["notes"]:
        if note["severity"] == "warning":
            warnings.warn(note["message"], PaircalWarning, stacklevel=4)
    return listing.frame
