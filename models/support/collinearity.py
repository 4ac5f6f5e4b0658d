"""Which columns of a matrix add something to those before them."""

import numpy as np

from paircal.models.support.arrays import Flags, Floats

_COLLINEAR = 1e-7


def orthonormal_basis(matrix: Floats, tolerance: float) -> tuple[Floats, Flags]:
    """Gram–Schmidt: orthonormal columns with the same span, and which columns gave one.

    A column gives none if what is new in it is at most `tolerance` times its length.
    """
    kept, basis = np.zeros(matrix.shape[1], dtype=bool), np.empty((len(matrix), 0))
    for at, column in enumerate(matrix.T):
        rest = column - basis @ (basis.T @ column)
        # A second pass removes what rounding left of the first.
        rest -= basis @ (basis.T @ rest)
        if np.linalg.norm(rest) > tolerance * np.linalg.norm(column):
            kept[at], basis = True, np.column_stack([basis, rest / np.linalg.norm(rest)])
    return basis, kept


def independent_columns(matrix: Floats) -> Flags:
    """Keep each column that is not 0 and adds something to the columns before it."""
    return orthonormal_basis(matrix, _COLLINEAR)[1]
