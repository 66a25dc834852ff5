"""Factors of small dense matrices."""

import numpy as np
from scipy.linalg.lapack import dgetrf

from opnep.errors import LinearSolveError
from opnep.linalg.algebra import Array, require_square_and_finite


def dense_factors(A: Array) -> tuple[tuple[Array, Array], Array]:
    """The LU factors of A with its rows scaled to size 1, so that their units choose no pivot; and those scales.

    LAPACK is called directly, since `lu_factor` only warns of a zero pivot.
    """
    require_square_and_finite(A.shape, bool(np.isfinite(A).all()))
    with np.errstate(all="ignore"):
        scales = 1 / abs(A).max(axis=1, initial=0)
    if not np.isfinite(scales).all():
        raise LinearSolveError("the matrix is singular: it has a row of zeros")
    factors, pivots, zero_pivot = dgetrf(scales[:, None] * A, overwrite_a=True)
    if zero_pivot:
        raise LinearSolveError("the matrix is singular")
    return (factors, pivots), scales
