"""The parts of an analysis that need PyMC. Importing this package imports PyMC.

It does so with care for a home folder that cannot be written, so import it before any model.
"""

from paircal.models.support.caches import importing

with importing():
    import arviz  # noqa: F401
    import pymc  # noqa: F401
