"""Which columns of a matrix add something to those before them."""

import numpy as np

from paircal.models.arrays import Flags, Floats

_COLLINEAR = 1e-7


def independent_columns(matrix: Floats) -> Flags:
    """Keep each column that is not 0 and adds something to the columns before it."""
    kept, basis = np.zeros(matrix.shape[1], dtype=bool), np.empty((len(matrix), 0))
    for at, column in enumerate(matrix.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        if np.linalg.norm(rest) > _COLLINEAR * np.linalg.norm(column):
            kept[at], basis = True, np.column_stack([basis, rest / np.linalg.norm(rest)])
    return kept
