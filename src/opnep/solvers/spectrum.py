"""Extreme eigenvalues without matrices, and the coercivity that they measure."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

from opnep.core.maps import Map
from opnep.core.pointwise import projection
from opnep.errors import InputError
from opnep.solvers.paper.newton import projected_response


class Eigenvalue(NamedTuple):
    """An estimate from above, and how far from it an eigenvalue lies at most."""

    value: float
    error: float


@np.errstate(all="ignore")
def smallest_eigenvalue(A: Map, tolerance: float = 1e-6, max_products: int = 400) -> Eigenvalue:
    """The smallest eigenvalue of a self-adjoint map, by Lanczos' method in the inner product of its space.

    The loss of orthogonality only repeats eigenvalues, so no more than two vectors are kept.
    """
    v = A.domain.random()
    previous, v, beta = A.domain.zeros(), v / v.norm(), 0.0
    diagonal: list[float] = []
    beside: list[float] = []
    for products in range(1, max_products + 1):
        w = A(v) - beta * previous
        diagonal.append(w.dot(v))
        w = w - diagonal[-1] * v
        beta = w.norm()
        if not np.isfinite(beta):
            raise InputError("the derivative is not finite at this point, or overflows, and so has no eigenvalues")
        values, vectors = eigh_tridiagonal(diagonal, beside)
        found, size = Eigenvalue(float(values[0]), float(beta * abs(vectors[-1, 0]))), np.abs(values).max()
        # The first products only bring out the smooth part of the random start, and prove nothing.
        if beta <= 1e-13 * size or (products >= 10 and found.error <= tolerance * max(abs(found.value), 1e-3 * size)):
            break
        beside.append(beta)
        previous, v = v, w / beta
    return found


def symmetric_part(A: Map) -> Map:
    return (A + A.H) / 2


@np.errstate(all="ignore")
def coercivity(F: Map, alpha: Any, at: Any, lower: Any = None, upper: Any = None) -> float:
    """The largest c with ⟨w + χ F'(u) χ w / α, w⟩ ≥ c ‖w‖², where χ is the inactive set of P(−F(u)/α) at u = `at`.

    Assumption 3.7 of the paper asks for c > 0. The Newton step of `projected_newton` then exists at this point.
    """
    U, u = F.domain, F.domain.function(at)
    if not np.isfinite((value := F(u)).norm()):
        raise InputError("F is not finite at this point, and so has no derivative there")
    K = -projected_response(F, alpha, lower, upper).linearize(u).derivative
    chi = projection(U, lower, upper).linearize(-value / U.function(alpha)).derivative
    return 1 + smallest_eigenvalue(symmetric_part(K @ chi)).value
