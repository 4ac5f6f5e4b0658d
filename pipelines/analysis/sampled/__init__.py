"""The parts of an analysis that need PyMC. Importing this package imports PyMC.

It names the cause if that fails, so import it before any model.
"""

from paircal.models.support.process_state import importing

with importing():
    import arviz  # noqa: F401
    import pymc  # noqa: F401
    import pytensor

    # PyTensor makes its folder when that is first asked for.
    _ = pytensor.config.compiledir
