"""The worst R-hat and effective sample size among a posterior's parameters, by ArviZ."""

import numpy as np
import xarray as xr
from scipy.special import ndtri

from paircal.models.support.arrays import Floats
from paircal.models.support.arviz_versions import az
from paircal.models.support.process_state import ignoring

_SUSPECTS = 20


def convergence(posterior: xr.Dataset) -> tuple[float, float]:
    """The highest rank-normalised R-hat, and the lowest bulk effective sample size."""
    by_draw = [each.to_numpy().reshape(*each.shape[:2], -1) for each in posterior.values()]
    draws = np.concatenate([np.moveaxis(each, -1, 0) for each in by_draw])
    # A value that the model holds fixed has no R-hat. Stuck chains differ in their starts.
    draws = draws[np.ptp(draws, axis=(1, 2)) > 0]
    with ignoring(category=RuntimeWarning):
        if len(draws) > 5 * _SUSPECTS:
            draws = draws[_suspects(draws)]
        r_hat = az.rhat(_labelled(draws))["all"].to_numpy()
        ess = az.ess(_labelled(draws), method="bulk")["all"].to_numpy()
    return float(r_hat.max()), float(ess.min())


def _labelled(draws: Floats) -> xr.Dataset:
    return xr.Dataset({"all": (("chain", "draw", "parameter"), np.moveaxis(draws, 0, -1))})


def _suspects(draws: Floats) -> list[int]:
    """The parameters that come out worst when ties in the ranks are not averaged.

    That changes the figures only in far decimals, and thousands can then be ranked at once.
    """
    half = draws.shape[2] // 2
    split = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
    bulk = _normal_scores(split)
    tails = _normal_scores(np.abs(split - np.median(split, axis=(1, 2), keepdims=True)))
    apart = np.maximum(
        *(each.mean(axis=2).var(axis=1) / each.var(axis=2).mean(axis=1) for each in (bulk, tails))
    )
    ess = az.ess(_labelled(bulk), method="identity")["all"].to_numpy()
    return sorted({*np.argsort(apart)[-_SUSPECTS:], *np.argsort(ess)[:_SUSPECTS]})


def _normal_scores(draws: Floats) -> Floats:
    flat = draws.reshape(len(draws), -1)
    scores, count = np.empty(flat.shape), flat.shape[1]
    ordered = ndtri((np.arange(1, count + 1) - 3 / 8) / (count + 1 / 4))
    np.put_along_axis(scores, np.argsort(flat, axis=1), ordered[None], axis=1)
    return scores.reshape(draws.shape)
