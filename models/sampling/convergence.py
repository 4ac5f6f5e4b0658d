"""The worst R-hat and effective sample size among a posterior's parameters, by ArviZ."""

import numpy as np
import xarray as xr

from paircal.models.support.arviz_versions import az
from paircal.models.support.process_state import ignoring


def convergence(posterior: xr.Dataset) -> tuple[float, float]:
    """The highest rank-normalised R-hat, and the lowest bulk effective sample size."""
    # A value that the model holds fixed has no R-hat, and is passed over.
    with ignoring(category=RuntimeWarning):
        r_hat, ess = az.rhat(posterior), az.ess(posterior, method="bulk")
        return (
            float(np.nanmax([each.max() for each in r_hat.data_vars.values()])),
            float(np.nanmin([each.min() for each in ess.data_vars.values()])),
        )
