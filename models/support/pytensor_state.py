"""Using PyTensor, whose settings and compiler belong to the whole process."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pymc as pm
import pytensor

from paircal.models.support.process_state import ignoring

# For a graph that runs only a few times, on whole arrays: compiling would take longer than NumPy.
UNCOMPILED = "FAST_COMPILE"


@contextmanager
def using_pytensor() -> Iterator[None]:
    """Take a turn at PyTensor, in double precision and without PyMC's running commentary.

    Numba's fast math is off. It lets the compiler reorder sums, and code from the cache then
    rounds differently from code that has just been compiled. NUTS magnifies that, so one seed
    would give other draws on a second run.
    """
    logger = logging.getLogger("pymc")
    with (
        ignoring("PyTensor could not link to a BLAS"),
        # Numba's advice on the code that PyTensor writes, which a user cannot act on.
        ignoring(".*is faster on contiguous arrays"),
        pytensor.config.change_flags(floatX="float64", numba__fastmath=False),
    ):
        level = logger.level
        logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            logger.setLevel(level)


@contextmanager
def new_model(coords: Mapping[str, Any]) -> Iterator[pm.Model]:
    """Start a model that is no part of any model that the caller has open."""
    with using_pytensor(), pm.Model(coords=coords, model=None) as model:
        yield model
