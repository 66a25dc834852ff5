"""Newton corrections, and how accurately they are solved for."""

from dataclasses import dataclass

import numpy as np

from opnep.core.spaces import Vector
from opnep.linalg.algebra import Array
from opnep.linalg.sharing import cached_property
from opnep.linalg.streams import deferred
from opnep.plan.plan import Point
from opnep.solvers.sizes import norms, shares, sizes

LOOSEST, USUAL = 0.1, 0.01
"""The relative errors of a step: at most, and far from the solution."""

STIFF = 1e-6
"""The relative error of a step under a stiff penalty, which leaves the multiplier its sign."""


@dataclass(frozen=True, eq=False)
class Correction:
    """The solution δ of J δ = −F at a point, to a relative `accuracy`. That is 1 if it could not be solved."""

    point: Point
    delta: Vector
    accuracy: float
    iterations: int = 0

    @cached_property
    def norms(self) -> Array:
        return norms(self.delta)

    @cached_property
    def scales(self) -> Array:
        """The size of each component, before or after the correction."""
        z = self.point.plan.lifted(self.point.z)
        after = z.space.join([deferred(np.add, *pair) for pair in zip(z.pieces, self.delta.pieces, strict=True)])
        return np.asarray(sizes(z, after).reshape(2, -1).max(axis=0))

    @cached_property
    def error(self) -> float:
        """The largest correction of a component, relative to its size."""
        return float(shares(self.norms, self.scales).max())


def forcing_term(error: float, goal: float, is_linear: bool, is_stiff: bool) -> float:
    """The relative tolerance for a Newton step of the relative size `error`, in an iteration that aims at `goal`.

    A tolerance of the order of the error keeps convergence superlinear (Eisenstat and Walker, 1996). But where two more
    digits reach the goal, or the equation is linear, a few more iterations are cheaper than one more step.
    """
    superlinear, finishing = min(USUAL, error), 0.5 * goal / error
    if finishing > 1:
        return USUAL
    can_finish = is_linear or finishing > USUAL * superlinear
    loosest = STIFF if is_stiff and finishing < LOOSEST / 2 else LOOSEST
    return min(loosest, finishing if can_finish else superlinear)
