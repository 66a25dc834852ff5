"""Pseudo-arclength continuation, which follows a path of solutions around its folds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from opnep.core.spaces import Vector
from opnep.errors import LinearSolveError
from opnep.plan.plan import Plan
from opnep.solvers.globalization.searches import settled
from opnep.solvers.newton import Newton

LOOSE = 1e-3
"""The error to which an equation is solved that is only a stage on the way."""

CORRECTIONS = 7
"""The Newton steps that may lead back to the path."""

IDLE = 30
"""A path counts as lost after so many attempts that have not advanced t. At a kink it can turn back on itself."""


class Pair(NamedTuple):
    """A point (z, t), or a direction."""

    z: Vector
    t: float

    def plus(self, length: float, other: "Pair") -> "Pair":
        return Pair(self.z + length * other.z, self.t + length * other.t)


class Path:
    """The solutions of the plans family(t). Lengths count t as it is, and the outer unknowns in thirds."""

    def __init__(self, family: Callable[[float], Plan], newton: Newton) -> None:
        self.family, self.newton, self.outer = family, newton, family(0).outer
        self.scale = 1.0

    def dot(self, a: Pair, b: Pair) -> float:
        return self.outer(a.z).dot(self.outer(b.z)) / self.scale**2 + a.t * b.t

    def follow(self, here: Pair) -> Pair:
        """From a solution with t < 0, follow the path to t = 0. If it gets lost, give the furthest point reached."""
        tangent, length, furthest, idle = Pair(0 * here.z, 1.0), 0.5, here, 0
        while self.newton.steps_left > 0 and length > 1e-3 and idle < IDLE:
            self.scale = self.outer(here.z).norm() / 3 or 1.0
            if here.t + length * tangent.t > 0:
                length = -1.01 * here.t / tangent.t
            found = self.correct(here.plus(length, tangent), tangent, length)
            idle += 1
            if found is None:
                length /= 3
                continue
            there, tangent, corrections = found
            if there.t >= 0:
                return Pair(here.z + here.t / (here.t - there.t) * (there.z - here.z), 0.0)
            here, length = there, min(2.0, length * (2 if corrections <= 3 else 1.3 if corrections <= 4 else 0.8))
            if here.t > furthest.t:
                furthest, idle = here, 0 if here.t > furthest.t + 0.01 else idle
        return furthest

    def correct(self, guess: Pair, tangent: Pair, length: float) -> tuple[Pair, Pair, int] | None:
        """Newton's method across the tangent. It gives a point of the path, the tangent there, and its steps."""
        here, previous, iterations, history = guess, np.inf, 0, self.newton.history
        for count in range(CORRECTIONS + 1):
            point = settled(self.family(here.t), here.z)
            if not point.is_finite:
                break
            rate = (self.family(here.t + 1e-7).at(point.z).F - point.F) / 1e-7
            try:
                a, b = (self.newton.systems.solve(point, -v, 1e-4) for v in (point.F, rate))
            except LinearSolveError:
                break
            along, back = Pair(b.delta, 1.0), Pair(a.delta, 0.0)
            step = back.plus(-self.dot(tangent, back) / self.dot(tangent, along), along)
            size, history.parameter = self.dot(step, step) ** 0.5, float(np.exp(here.t))
            if count == 0:
                history.start(self.outer(point.z), point.sets, size / 3)
            else:
                history.record(self.outer(point.z), point.sets, size / 3, 1.0, iterations)
            if not size < min(previous, max(length, 0.05)):
                break
            here, previous, iterations = Pair(point.z, here.t).plus(1, step), size, a.iterations + b.iterations
            if count > 0 and size / 3 <= LOOSE:
                factor = float(np.sign(self.dot(along, tangent)) / self.dot(along, along) ** 0.5)
                return here, Pair(factor * along.z, factor), count
        return None
