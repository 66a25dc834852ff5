"""How far to move along a Newton correction. A search serves one run, and ends it when progress does."""

from collections.abc import Iterator

import numpy as np

from opnep.core.spaces import Vector
from opnep.linalg.algebra import Array
from opnep.plan.plan import Plan, Point
from opnep.plan.rounding import terms
from opnep.solvers.corrections import Correction
from opnep.solvers.linear.systems import NewtonSystems
from opnep.solvers.sizes import norms, shares
from opnep.solvers.verdict import corrected

ALLOWANCE = 3
"""How many damped steps may raise the merit before it has to fall below half its smallest value so far."""

LENGTHS = np.r_[0.5 ** np.arange(12), 0.1 ** np.arange(4, 16)]
"""The shortest serve where a function is all but flat, as an exponential can be."""


class FullSteps:
    """Moves all unknowns by the whole correction, as the active set method does, unless that leaves F's domain.

    It ends after `patience` steps in which neither the correction reached a new low, nor all rows of F halved.
    """

    def __init__(self, patience: int = 4) -> None:
        self._patience = self._left = patience
        self._least: tuple[Array, Array] | None = None

    def __call__(self, step: Correction) -> tuple[Point, float] | None:
        rows = norms(step.point.F)
        if self._least is None or step.error < shares(self._least[0], step.scales).max() * (1 - 1e-12):
            self._least, self._left = (step.norms, rows), self._patience
        elif np.all(rows <= self._least[1] / 2):
            self._least, self._left = (self._least[0], rows), self._patience
        elif (left := self._left - 1) <= 0:
            return None
        else:
            self._left = left
        for length in 0.25 ** np.arange(20):
            if self.accepts(step, point := step.point.plan.at(corrected(step, length)), length):
                return point, float(length)
        return None

    def accepts(self, step: Correction, point: Point, length: float) -> bool:
        return point.is_finite


class NaturalDamping(FullSteps):
    """Takes the longest step after which the old derivative gives a smaller correction in every component
    (Deuflhard's natural monotonicity test). That suits smooth equations, however their rows are mixed and scaled."""

    def __init__(self, systems: NewtonSystems) -> None:
        super().__init__(patience=10)
        self._systems = systems

    def accepts(self, step: Correction, point: Point, length: float) -> bool:
        if not point.is_finite:
            return False
        with np.errstate(all="ignore"):
            following = shares(norms(self._systems.estimate(step.point, point.F)), step.scales)
        return bool(
            np.all(following <= np.maximum(shares(step.norms, step.scales), step.error / 10) * (1 - length / 4))
        )


def settled(plan: Plan, z: Vector) -> Point:
    """The point with the outer unknowns of z, at which the inner fields meet their equations."""
    return plan.at(plan.settled(plan.outer(z)) if plan.inner else z)


class Damping:
    """Armijo's rule on the reduced equation: it moves between settled points, by the merit ‖y − S R(y)‖ of the states.

    A smooth error counts 1/α times in that merit, so a good full step often raises it. Such a step is taken all the
    same if it halves the correction (Deuflhard's natural monotonicity test). That alone can cycle, hence the allowance.
    The search ends after `patience` steps that have not halved the merit.
    """

    def __init__(self, systems: NewtonSystems, patience: int) -> None:
        self._systems, self._patience = systems, patience
        self._merits: list[float] = []
        self._scales: Array | None = None
        self._record, self._allowance = np.inf, ALLOWANCE

    def __call__(self, step: Correction) -> tuple[Point, float] | None:
        self._merits.append(merit := self.merit(step, step.point))
        recent, earlier = self._merits[-self._patience :], self._merits[: -self._patience]
        return None if earlier and min(recent) > min(earlier) / 2 else self.move(step, merit)

    def move(self, step: Correction, merit: float) -> tuple[Point, float] | None:
        if merit < self._record / 2:
            self._record, self._allowance = merit, ALLOWANCE
        for trial, t in _trials(step, LENGTHS):
            if self.merit(step, trial) <= (1 - 1e-4 * t) * merit:
                return trial, t
            if t == 1 and self._allowance and trial.is_finite:
                judged = slice(step.point.plan.states or None)
                simplified = norms(self._systems.estimate(step.point, trial.F))
                if shares(simplified, step.scales)[judged].max() <= shares(step.norms, step.scales)[judged].max() / 2:
                    self._allowance -= 1
                    return trial, 1.0
        return None

    def merit(self, step: Correction, point: Point) -> float:
        """A nonlinear state's row is solved with its tangent at the point from which the step leads."""
        plan, rows = point.plan, point.F.parts
        if not point.is_finite:
            return np.inf
        for i, f in enumerate(step.point.jacobian.solves[: plan.states]):
            f.domain.algebra.pde_solves += 1
            rows[i] = f.codomain.vector(f.system.invert(rows[i].values[None], f.transposed)[0])
        with np.errstate(all="ignore"):
            outer = np.concatenate([norms(row) for i, row in enumerate(rows) if i not in plan.inner])
            if self._scales is None:
                # Rows in different units are weighed by their terms, as these are at first.
                sizes = [*point.z.parts[: plan.states], *terms(point).parts[len(plan.solves) :]]
                self._scales = np.concatenate(list(map(norms, sizes))) + outer
            return float(np.linalg.norm(outer / np.where(self._scales > 0, self._scales, np.inf)))


class Roaming(Damping):
    """Takes a quarter step even if that raises the merit, and so leaves its local minima."""

    def __init__(self, systems: NewtonSystems) -> None:
        super().__init__(systems, patience=15)

    def move(self, step: Correction, merit: float) -> tuple[Point, float]:
        return next((p, t) for p, t in _trials(step, [1, 0.5, 0.25]) if t == 0.25 or self.merit(step, p) < merit)


def _trials(step: Correction, lengths: Array | list[float]) -> Iterator[tuple[Point, float]]:
    return ((settled(step.point.plan, corrected(step, t)), float(t)) for t in lengths)
