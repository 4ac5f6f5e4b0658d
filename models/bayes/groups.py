"""ArviZ groups with named dimensions, from plain arrays."""

import numpy as np
import xarray as xr

from paircal.models.arrays import Floats


def dataset(pairs: tuple[str, ...], **variables: Floats) -> xr.Dataset:
    """Draws as a dataset. Each variable's axes are chain, draw and, if there is a third, pair."""
    chains, draws = next(iter(variables.values())).shape[:2]
    coords = {"chain": np.arange(chains), "draw": np.arange(draws)}
    if any(values.ndim == 3 for values in variables.values()):
        coords["pair"] = np.array(pairs)
    dims = ("chain", "draw", "pair")
    return xr.Dataset({name: (dims[: v.ndim], v) for name, v in variables.items()}, coords)


def observed(pairs: tuple[str, ...], differences: Floats) -> xr.Dataset:
    """The `observed_data` group: one difference a pair, never a participant's outcome."""
    return xr.Dataset({"difference": ("pair", differences)}, {"pair": np.array(pairs)})


def stack(runs: list[dict[str, xr.Dataset]]) -> dict[str, xr.Dataset]:
    """Put the draws of several imputations end to end, which mixes their posteriors."""
    if len(runs) == 1:
        return runs[0]
    stacked = {}
    for name in runs[0]:
        parts = [groups[name] for groups in runs]
        if "draw" in parts[0].dims:
            joined = xr.concat(parts, "draw", join="outer", data_vars="all")
            stacked[name] = joined.assign_coords(draw=np.arange(joined.sizes["draw"]))
        else:
            stacked[name] = xr.concat(parts, "imputation").mean("imputation")
    return stacked
