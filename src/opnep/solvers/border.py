"""The Schur complement of a few dense rows and columns, which are known by their action alone."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lu_solve

from opnep.core.spaces import Vector
from opnep.linalg.algebra import Array
from opnep.linalg.dense import dense_factors
from opnep.plan.jacobian import Jacobian
from opnep.solvers.linear.solver import Preconditioner


def bordered(J: Jacobian, precondition: Callable[[Jacobian], Preconditioner]) -> Preconditioner:
    """A preconditioner of the interior of J, extended to its border. That takes an application for each column."""
    if (interior := J.interior) is J:
        return precondition(J)
    M = precondition(interior)

    def within(r: Array) -> Array:
        return M(interior.codomain.vector(r)).values if J.domain.algebra.any(r) else np.zeros(interior.domain.size)

    def rows(inner: Array, numbers: Array) -> Array:
        return J.rows.numbers(J.border_rows(J.columns.joined(inner, numbers)).values)

    units = np.eye(J.columns.count)
    responses = np.array([within(J.border_column(unit)) for unit in units])
    factors, scales = dense_factors(np.column_stack([rows(-z, unit) for z, unit in zip(responses, units, strict=True)]))

    def inverse(r: Vector) -> Vector:
        inner, numbers = J.rows.separated(r)
        z = within(inner)
        border = lu_solve(factors, scales * (numbers - rows(z, np.zeros(len(units)))), check_finite=False)
        return J.columns.joined(z - border @ responses, border)

    return inverse
