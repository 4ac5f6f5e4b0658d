"""posterior.nc: every posterior and every first level with its covariance, in one file."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from paircal.models.pooling.cluster_estimates import ClusterEstimates
from paircal.models.pooling.differences import FirstLevel, PairDifferences
from paircal.models.support.arrays import Floats

_ENGINE = "h5netcdf"
_LEAST_COMPRESSED = 250_000
# The file does not keep the resolution that its dates had when they were hashed.
_DATE_UNITS = ("ns", "us", "ms", "s")


@dataclass
class Arrays:
    """What one result holds beside its JSON. A posterior is a dict of ArviZ's groups."""

    differences: dict[str, FirstLevel] = field(default_factory=dict)
    posteriors: dict[str, dict[str, xr.Dataset]] = field(default_factory=dict)


def as_bytes(results: list[Arrays], main: str | None, result_hash: str) -> bytes:
    """The file. The first result's `main` posterior goes at the root, where ArviZ looks."""
    nodes: dict[str, xr.Dataset] = {}
    index = []
    for number, arrays in enumerate(results):
        places: dict[str, Any] = {"differences": {}, "posteriors": {}}
        for at, (name, differences) in enumerate(arrays.differences.items()):
            place = places["differences"][name] = f"/results/{number}/differences/{at}"
            nodes[place] = _as_dataset(differences)
        for at, (name, groups) in enumerate(arrays.posteriors.items()):
            base = "" if (number, name) == (0, main) else f"/results/{number}/posteriors/{at}"
            places["posteriors"][name] = {group: f"{base}/{group}" for group in groups}
            nodes |= {f"{base}/{group}": data for group, data in groups.items()}
        index.append(places)
    text = json.dumps(index)
    seal = {"index": text, "result_sha256": result_hash, "arrays_sha256": _digest(text, nodes)}
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=seal), **nodes})
    # Built in memory, since HDF5 can crash the process when a disk fills under it.
    return bytes(tree.to_netcdf(engine=_ENGINE, encoding=_compression(nodes)))


def _compression(nodes: Mapping[str, xr.Dataset]) -> dict[str, Any]:
    """Lossless compression for the large arrays, whose last bytes the sampler left 0."""

    def settings(values: Floats) -> dict[str, Any]:
        with np.errstate(over="ignore"):
            short = values.dtype == float and np.array_equal(values.astype(np.float32), values)
        return {"zlib": True, "complevel": 1, "shuffle": True} | ({"dtype": "f4"} if short else {})

    return {
        place: {
            name: settings(each.to_numpy())
            for name, each in data.variables.items()
            if each.size > _LEAST_COMPRESSED
        }
        for place, data in nodes.items()
    }


def _widened(data: xr.Dataset) -> xr.Dataset:
    return data.assign({k: v.astype(float) for k, v in data.variables.items() if v.dtype == "f4"})


def read(path: Path, result_hash: str) -> list[Arrays] | None:
    """Undo `as_bytes`; None if the file goes with another result. Raises if it is damaged."""
    with xr.open_datatree(path, engine=_ENGINE, decode_timedelta=False) as tree:
        if tree.attrs["result_sha256"] != result_hash:
            return None
        nodes = {
            node.path: _widened(node.to_dataset().load().drop_encoding()) for node in tree.subtree
        }
        seal = dict(tree.attrs)
    if not any(
        _digest(seal["index"], nodes, unit) == seal["arrays_sha256"] for unit in _DATE_UNITS
    ):
        raise ValueError("its numbers are not those that were saved")
    return [
        Arrays(
            {name: _as_differences(nodes[at]) for name, at in places["differences"].items()},
            {
                name: {group: nodes[at] for group, at in groups.items()}
                for name, groups in places["posteriors"].items()
            },
        )
        for places in json.loads(seal["index"])
    ]


def _as_dataset(estimates: FirstLevel) -> xr.Dataset:
    unit = estimates.unit
    dims = (unit, f"other_{unit}")[: estimates.covariance.ndim]
    variables: dict[str, Any] = {"covariance": (dims, estimates.covariance)}
    coords = {unit: np.array(estimates.labels)}
    if isinstance(estimates, ClusterEstimates):
        by_cluster = {"mean": estimates.values, "treated": estimates.treated}
        variables |= {name: (unit, values) for name, values in by_cluster.items()}
        variables["clusters"] = ("stratum", estimates.by_stratum.lengths)
        if not estimates.common_effect:
            variables["effect_by_allocation"] = ((), 1)
        coords["stratum"] = np.array(estimates.strata)
    else:
        variables["difference"] = (unit, estimates.values)
    if not estimates.by_precision:
        variables["least_squares"] = ((), 1)
    if estimates.own_variances is not None:
        variables["own_variance"] = (unit, estimates.own_variances)
    if estimates.moderator_names:
        variables["moderators"] = ((unit, "cluster_covariate"), estimates.moderator_matrix)
        coords["cluster_covariate"] = np.array(estimates.moderator_names)
    return xr.Dataset(variables, coords)


def _as_differences(data: xr.Dataset) -> FirstLevel:
    def labels(name: str) -> tuple[str, ...]:
        return tuple(map(str, data[name].to_numpy()))

    covariance = data["covariance"].to_numpy()
    found: FirstLevel
    if "cluster" in data.dims:
        sizes = data["clusters"].to_numpy()
        found = ClusterEstimates(
            labels("cluster"),
            data["mean"].to_numpy(),
            covariance,
            strata=labels("stratum"),
            stratum=np.repeat(np.arange(len(sizes)), sizes),
            treated=data["treated"].to_numpy(),
            common_effect="effect_by_allocation" not in data,
        )
    else:
        found = PairDifferences(labels("pair"), data["difference"].to_numpy(), covariance)
    own = data["own_variance"].to_numpy() if "own_variance" in data else None
    found = replace(found, by_precision="least_squares" not in data, own_variances=own)
    if "moderators" not in data:
        return found
    return found.moderated(data["moderators"].to_numpy(), labels("cluster_covariate"))


def _digest(index: str, nodes: Mapping[str, xr.Dataset], date_unit: str = "ns") -> str:
    digest = hashlib.sha256(index.encode())
    for place in sorted(nodes):
        for name in sorted(map(str, nodes[place].variables)):
            values = nodes[place][name].to_numpy()
            digest.update(f"{place}/{name}".encode())
            if values.dtype.kind == "M":
                values = values.astype(f"datetime64[{date_unit}]")
            if values.dtype.kind in "OUT":
                digest.update(json.dumps(values.tolist()).encode())
            else:
                digest.update(np.ascontiguousarray(values, dtype="<f8").tobytes())
    return digest.hexdigest()
