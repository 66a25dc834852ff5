"""Solvers for the matrix of a state equation."""

import numpy as np
import pyamg
import scipy.sparse as sp
from scipy.sparse.linalg import cg

from opnep.core.algebra import Array, Inverse
from opnep.core.errors import LinearSolveError
from opnep.pde.elements import PDE_TOLERANCE


def multigrid_inverse(A: sp.csr_array) -> Inverse:
    """Conjugate gradients, preconditioned by smoothed aggregation."""
    A = sp.csr_array((A.data, A.indices.astype(np.int32), A.indptr.astype(np.int32)), shape=A.shape)
    # Local weights need no estimate of a spectral radius, which would draw on NumPy's global random state.
    hierarchy = pyamg.smoothed_aggregation_solver(A, smooth=("jacobi", {"weighting": "local"}), max_coarse=500)
    cycle = hierarchy.aspreconditioner()

    def solve(b: Array) -> Array:
        if not np.isfinite(b).all():
            return np.full_like(b, np.nan)
        x, failed = cg(A, b, M=cycle, rtol=PDE_TOLERANCE, maxiter=1000)
        if failed:
            raise LinearSolveError("multigrid did not converge on the state equation")
        return x

    return lambda right_sides: np.stack([solve(b) for b in right_sides])
