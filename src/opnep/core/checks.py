"""Tests that users can run on their own maps."""

from dataclasses import dataclass

import numpy as np

from opnep.core.maps import Map
from opnep.core.spaces import Vector


@dataclass(frozen=True)
class AdjointTest:
    """The relative difference of ⟨Ax, y⟩ and ⟨x, A*y⟩. It is true if the test passed."""

    error: float
    passed: bool

    def __bool__(self) -> bool:
        return self.passed


@dataclass(frozen=True)
class TaylorTest:
    """The remainder for each step, and the order at which it falls. It is true if the test passed."""

    steps: tuple[float, ...]
    remainders: tuple[float, ...]
    order: float
    passed: bool

    def __bool__(self) -> bool:
        return self.passed


def adjoint_test(A: Map, *, tolerance: float = 1e-9, seed: int = 0) -> AdjointTest:
    """Check ⟨Ax, y⟩ = ⟨x, A*y⟩ at random vectors. Of an affine map, the linear part is checked."""
    adjoint = A.H
    linear = A.linearize(A.domain.zeros()).derivative
    x, noise = A.domain.random(seed), A.codomain.random(seed + 1)
    Ax = linear(x)
    # Random vectors are nearly orthogonal on a fine mesh. The share of Ax keeps the products large.
    y = Ax + noise * ((Ax.norm() or 1) / noise.norm())
    left, right = Ax.dot(y), x.dot(adjoint(y))
    error = abs(left - right) / (max(Ax.norm() * y.norm(), abs(right)) or 1)
    return AdjointTest(error, error <= tolerance)


def taylor_test(G: Map, x: Vector, direction: Vector | None = None, *, seed: int = 0) -> TaylorTest:
    """Check that ‖G(x + h) − G(x) − G'(x + h) h‖ = o(‖h‖), which defines a Newton derivative G'.

    The order is 2 for a smooth map and 1 for a wrong derivative. It is infinite if the remainder
    vanishes, as it does for a piecewise linear map once h crosses no more kinks.
    """
    x = G.domain.function(x)
    if direction is None:
        # A constant share survives the smoothing by a solution operator, where noise alone would not.
        direction = 1 + G.domain.random(seed)
        direction = direction * ((x.norm() or 1) / direction.norm())
    value = G(x)
    steps, remainders, changes = 0.25 ** np.arange(2, 11), [], []
    for t in steps:
        near = G.linearize(x + t * direction)
        remainders.append((near.value - value - near.derivative(t * direction)).norm())
        changes.append((near.value - value).norm())
    # A wrong derivative leaves a fixed share of the change at every step. A right one leaves a share that
    # shrinks, until rounding errors take over: so the remainders count up to the smallest share.
    shares = np.array(remainders) / np.maximum(changes, np.finfo(float).tiny)
    best = int(np.argmin(shares))
    if shares[best] <= 1e-9:
        order = np.inf
    else:
        last = max(best - 1, 3)  # The smallest may be part rounding already.
        order = float(np.log(remainders[last - 2] / remainders[last]) / np.log(steps[last - 2] / steps[last]))
    return TaylorTest(tuple(steps.tolist()), tuple(remainders), order, bool(order > 1.3 and shares[best] < 1e-2))
