"""Adjusting p-values for several outcomes."""

import numpy as np

from paircal.models.support.arrays import Floats


def holm(p_values: Floats) -> Floats:
    """Holm's step-down adjustment. A missing p-value stays missing, yet counts as a test."""
    order = np.argsort(p_values)
    adjusted = np.empty_like(p_values)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)
