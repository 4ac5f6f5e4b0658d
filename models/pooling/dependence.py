"""Whether the estimates' precision goes with their values."""

import numpy as np
from scipy.special import stdtr

from paircal.models.pooling.differences import FirstLevel


def dependence(differences: FirstLevel) -> tuple[float, float]:
    """R² of √v_p against δ_p (the paper's Figure 3) and its p-value; NaN where undefined."""
    se, values = np.sqrt(differences.variances), differences.differences
    df = differences.contrast_count - 2
    if df < 1 or not all(np.ptp(part) > 1e-10 * np.abs(part).max() for part in (se, values)):
        return np.nan, np.nan
    se, values = se - se.mean(), values - values.mean()
    r_squared = min((se @ values) ** 2 / (se @ se) / (values @ values), 1.0)
    statistic = np.sqrt(df * r_squared / max(1 - r_squared, 1e-300))
    return float(r_squared), float(2 * stdtr(df, -statistic))
