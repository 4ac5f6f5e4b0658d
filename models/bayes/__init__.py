"""The PyMC models and their sampler. Importing this package imports PyMC."""

import warnings

with warnings.catch_warnings():
    # ArviZ 0.23 announces version 1 on import, which a paircal user cannot act on.
    warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
    import pymc  # noqa: F401
