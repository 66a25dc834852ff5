"""The Schur complement of a few dense rows and columns, which are known by their action alone."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lu_solve

from opnep.core.spaces import Space, Vector
from opnep.linalg.algebra import Array
from opnep.linalg.coarse_system import dense_factors
from opnep.plan.jacobian import Jacobian
from opnep.solvers.preconditioners import Preconditioner, factorized, on_small_mesh


def bordered(J: Jacobian, precondition: Callable[[Jacobian], Preconditioner]) -> Preconditioner:
    """A preconditioner of the interior of J, extended to its border. That takes an application for each column."""
    if (interior := J.interior) is J or (J.is_factorized_whole and precondition in (factorized, on_small_mesh)):
        return precondition(J)
    M, columns, rows = precondition(interior), _is_border(J.domain), _is_border(J.codomain)

    def within(r: Array) -> Array:
        return M(interior.codomain.vector(r[~rows])).values if J.domain.algebra.any(r[~rows]) else 0 * r[~rows]

    def whole(inner: Array | float, border: Array | float) -> Vector:
        x = np.empty(J.domain.size)
        x[~columns], x[columns] = inner, border
        return J.domain.vector(x)

    units = np.eye(columns.sum())
    responses = np.array([within(J(whole(0.0, unit)).values) for unit in units])
    schur = [J.border_rows(whole(-z, unit)).values for z, unit in zip(responses, units, strict=True)]
    factors, scales = dense_factors(np.column_stack(schur))

    def inverse(r: Vector) -> Vector:
        z = within(r.values)
        border = lu_solve(factors, scales * (r.values[rows] - J.border_rows(whole(z, 0.0)).values), check_finite=False)
        return whole(z - border @ responses, border)

    return inverse


def _is_border(space: Space) -> Array:
    return np.repeat([X.is_border for X in space.factors], [X.size for X in space.factors])
