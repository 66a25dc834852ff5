"""The second-order condition of a problem without a mesh. A saddle meets the first-order ones too."""

import numpy as np
from scipy.linalg import null_space

from opnep.core.maps import Map
from opnep.core.spaces import Vector
from opnep.linalg.algebra import Array
from opnep.optimization.conditions import Conditions
from opnep.optimization.convexity import Shape, shape_of
from opnep.solvers.linear.choice import DENSE

FLAT = 1e-8
"""A curvature below this share of the largest may be zero."""


@np.errstate(all="ignore")
def way_down(conditions: Conditions, x: Vector) -> Vector | None:
    """A direction in which a player's cost curves downwards, and that keeps to the constraints which are active.

    None if there is none, or if a derivative is not finite at x, as that of a square root at zero.
    """
    U = conditions.U
    if not all(X.is_plain for X in U.factors) or U.size > DENSE or conditions.pointwise:
        return None
    # The Hessian takes solves for each of its columns, and a convex problem has no saddle.
    is_convex = all(shape_of(J) <= Shape.CONVEX for J in conditions.costs.values())
    if is_convex and all(shape_of(each.f) is Shape.AFFINE for each in conditions.constraints):
        return None
    u, root = conditions.u(x), np.sqrt(U.weights)
    hessian = (root[:, None] * _matrix(conditions.gradient(), x, U.size)) / root
    normals = [np.zeros((0, U.size))]
    for each in (each for each in conditions.constraints if all(X.is_plain for X in each.f.codomain.factors)):
        value, rows = each.f(u).values, _matrix(each.f, u, U.size)
        for side, none in (each.lower, -np.inf), (each.upper, np.inf):
            bound = each.f.codomain.join([none if part is None else part.values for part in side]).values
            normals.append(rows[abs(value - bound) <= 1e-7 * (abs(value) + abs(rows) @ abs(u.values))] / root)
    factor_of = np.repeat(range(len(U.factors)), [X.size for X in U.factors])
    for number, factors in enumerate(conditions.owned.values()):
        own = np.isin(factor_of, factors) if len(U.factors) >= len(conditions.costs) else np.arange(U.size) == number
        own &= np.array([conditions.parts[k].sparsity is None for k in factor_of]) | (u.values != 0)
        rows = np.vstack([*normals, np.eye(U.size)[~own]])
        if not np.isfinite(rows).all():
            return None
        basis = _tangents(rows)
        reduced = basis.T @ (hessian + hessian.T) @ basis
        if basis.size and np.isfinite(reduced).all():
            values, vectors = np.linalg.eigh(reduced)
            if values[0] < -FLAT * abs(hessian[np.ix_(own, own)]).max():
                return U.vector(basis @ vectors[:, 0] / root)
    return None


def _tangents(normals: Array) -> Array:
    """An orthonormal basis of the directions that are orthogonal to all rows of `normals`, whatever their units."""
    sizes = abs(normals).max(axis=1, keepdims=True)
    return null_space(normals / np.where(sizes > 0, sizes, 1)) if len(normals) else np.eye(normals.shape[1])


def _matrix(f: Map, x: Vector, columns: int) -> Array:
    slope = f.linearize(x).derivative
    return np.column_stack([slope(x.space.vector(unit)).values for unit in np.eye(columns, x.space.size)])
