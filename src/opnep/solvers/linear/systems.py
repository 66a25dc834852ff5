"""Solving the Newton systems of one mesh, by GMRES with the first linear solver that works.

GMRES runs on M J for an approximate inverse M. Its residuals are then errors, which no scaling of the rows changes.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from opnep.core.spaces import Vector
from opnep.errors import LinearSolveError
from opnep.linalg.algebra import Array, Krylov
from opnep.plan.jacobian import Jacobian
from opnep.plan.plan import Plan, Point
from opnep.solvers.corrections import Correction, forcing_term
from opnep.solvers.keepsake import Keepsake
from opnep.solvers.linear.choice import linear_solvers
from opnep.solvers.linear.solver import LinearSolver, Preconditioner
from opnep.solvers.sizes import TINY, norms, shares, spread

LONGEST = 300
"""The iterations that GMRES gets if no other solver is left. Each keeps a vector."""

TIGHT = 1e-10
"""The tolerance of GMRES where the inverse cannot vouch that a small residual is a small error."""

SLIGHT = 1e-3
"""After a smaller step, the derivative has changed so little that its multigrid serves again."""

UNSMOOTHED = 1e-4
"""The loosest tolerance that leaves the multiplier of a stiff penalty its sign, without multigrid."""

WITHOUT_GMRES = 0.1
"""An inverse that gains this factor by itself needs no GMRES."""

TRUSTED = 0.3
"""An inverse under which GMRES gains this factor in each iteration estimates errors well enough by itself."""

USEFUL = 0.01
"""A solver fails if GMRES has not gained this factor when its patience ends."""

REDUCED = 0.9
"""A correction that leaves more than this share of a residual does not see it."""

BEST_RATE = 1e-3
"""A better rate in one iteration is luck, which the next need not have."""

ERROR_OF_FACTORS, ERROR_OF_AN_INVERSE = 0.01, 0.99
"""The relative errors that an exact and an approximate inverse may have. After more, the result of GMRES is checked."""

ITERATIONS_FOR_A_RATE = 5
"""So many iterations tell the rate of GMRES."""


class Fallback(NamedTuple):
    """A solver has failed on a derivative J, and another takes over."""

    J: Jacobian
    failed: LinearSolver
    cause: str
    successor: LinearSolver


@dataclass(frozen=True, eq=False)
class Inverse:
    """The approximate inverse M of a derivative J, by the first of some `solvers`. The others have not been tried."""

    J: Jacobian
    M: Preconditioner
    nodal_sets: list[Array]
    """The active sets among the nodes at which it was made. They decide which unknowns multigrid leaves out."""
    solvers: list[LinearSolver]
    is_singular: bool
    """Whether a factorisation has shown that J is singular."""

    @property
    def solver(self) -> LinearSolver:
        return self.solvers[0]

    @property
    def successor(self) -> LinearSolver | None:
        """The solver that is worth trying if this one is slow."""
        following = [solver for solver in self.solvers[1:] if solver.scales_rows]
        return following[0] if following and not self.solver.is_exact else None


class NewtonSystems:
    """Keeps the latest inverse, and which solvers have been too slow on this mesh.

    With a `stiff` penalty, a slight error in a step changes the active sets, so steps are accurate. Each fallback is
    told to `report`.
    """

    def __init__(
        self,
        stiff: bool = False,
        report: Callable[[Fallback], None] = lambda _: None,
        keepsake: Keepsake[Any] | None = None,
    ) -> None:
        self._is_stiff, self._report, self._keepsake = stiff, report, keepsake or Keepsake()
        self._inverse: Inverse | None = None
        self._too_slow: set[LinearSolver] = set()
        self._measured_rate: float | None = None
        """The factor that an iteration gained in the latest solve with the present solver."""
        self._nearly_solved: Plan | None = None
        """The plan whose latest step was slight."""

    @property
    def solver(self) -> LinearSolver | None:
        """The one that has served last."""
        return self._inverse.solver if self._inverse else None

    @property
    def is_singular(self) -> bool:
        return self._inverse is not None and self._inverse.is_singular

    @property
    def _rate(self) -> float:
        """The factor that an iteration can be trusted to gain: none, until that has been measured."""
        return 1.0 if self._measured_rate is None else self._measured_rate

    def correction(self, point: Point, goal: float) -> Correction:
        """The Newton step, as accurate as an iteration needs it that aims at an error of `goal`."""
        delta, solver = self._prepared(point).M(point.F), self._prepared(point).solver
        delta.values *= -1
        first = Correction(point, delta, 0.0 if solver.is_exact else self._rate)
        self._nearly_solved = point.plan if first.error < SLIGHT and not self._is_stiff else None
        if first.error == 0 and point.has_no_residual and (point.is_zero or solver.scales_rows):
            # With F = 0 the step is exactly zero, however rough the inverse is. But without one that scales
            # the rows, F = 0 may be an underflow far from any solution, and is trusted only at z = 0.
            return replace(first, accuracy=0.0)
        if not 0 < first.error < np.inf or (first.error <= goal and first.accuracy <= TRUSTED):
            return first
        tolerance = forcing_term(first.error, goal, point.plan.is_linear, self._is_stiff)
        step = self._richardson(first, tolerance) or self._gmres(-point.F, first, tolerance)
        if step.error <= goal and not solver.scales_rows:
            return self._gmres(-point.F, first, TIGHT)
        return step

    def solve(self, point: Point, b: Vector, tolerance: float, enough: float = 0.0) -> Correction:
        """J⁻¹ b to a relative tolerance, or to one digit if it is below the relative size that is `enough`."""
        first = Correction(point, self._prepared(point).M(b), 1.0)
        if not self._is_stiff:
            return self._gmres(b, first, tolerance)
        if not self._prepared(point).solver.is_multigrid:
            return self._gmres(b, first, min(tolerance, UNSMOOTHED))
        step = self._gmres(b, first, 0.1 if first.error < enough else tolerance)
        # An error counts ρ times in the multiplier, unless a smoother has had the last word where the penalty acts.
        return replace(step, delta=step.delta + self._prepared(point).M(b - point.jacobian(step.delta)))

    def estimate(self, point: Point, b: Vector) -> Vector:
        """J⁻¹ b, in its order of magnitude."""
        if self._prepared(point).solver.is_exact or self._rate <= TRUSTED:
            return self._prepared(point).M(b)
        return self.solve(point, b, 0.01).delta

    def reduces_rows(self, step: Correction, chosen: Array) -> bool:
        """Whether a step reduces the linearised residual of some `chosen` rows. If not, its solver is given up.

        An approximate inverse may be singular, as multigrid is without a smoother. It then takes a residual for no
        error at all, and GMRES cannot tell.
        """
        point, inverse = step.point, self._prepared(step.point)
        if inverse.solver.is_exact or not inverse.solver.scales_rows:
            return True
        after = norms(point.F + point.jacobian(step.delta))
        if np.all(after[chosen] <= REDUCED * norms(point.F)[chosen]):
            return True
        if inverse.successor:
            self._give_up(inverse, inverse.successor, "its corrections do not reduce the residual")
            self.forget()
        return False

    def forget(self) -> None:
        """Set the memory of the latest inverse free."""
        self._inverse = self._nearly_solved = None

    def _prepared(self, point: Point) -> Inverse:
        J, latest = point.jacobian, self._inverse
        if latest and latest.J is J:
            return latest
        if latest and point.plan is self._nearly_solved and self._serves_again(latest, point):
            self._inverse = replace(latest, J=J)
            return self._inverse
        before = self.solver
        del latest
        self.forget()
        *solvers, last = linear_solvers(J, cycles=1 if self._is_stiff else 2)
        self._inverse = self._first_that_works(point, [*(s for s in solvers if s not in self._too_slow), last])
        if self._inverse.solver != before or not self._inverse.solver.scales_rows:
            self._measured_rate = None
        return self._inverse

    def _serves_again(self, inverse: Inverse, point: Point) -> bool:
        """Whether an inverse suits the derivative after a slight step."""
        if not (inverse.solver.is_multigrid and self._rate <= WITHOUT_GMRES):
            return False
        return not point.z.space.algebra.any(not all(map(np.array_equal, inverse.nodal_sets, _nodal_sets(point))))

    def _first_that_works(self, point: Point, solvers: list[LinearSolver]) -> Inverse:
        J, is_singular = point.jacobian, False
        while True:
            try:
                return Inverse(J, solvers[0].prepare_after(J, self._keepsake), _nodal_sets(point), solvers, is_singular)
            except LinearSolveError as error:
                if len(solvers) == 1:
                    raise
                self._report(Fallback(J, solvers[0], str(error), solvers[1]))
                is_singular |= solvers[0].is_exact
                solvers = solvers[1:]

    def _richardson(self, first: Correction, tolerance: float) -> Correction | None:
        """Repeat multigrid on the defect, which spares the vectors of GMRES and one application. None if slow."""
        point, inverse = first.point, self._prepared(first.point)
        is_known_to_be_slow = self._measured_rate is not None and self._measured_rate > WITHOUT_GMRES
        if not inverse.solver.is_multigrid or is_known_to_be_slow or point.z.space.algebra.has_krylov_options:
            return None
        delta, change, iterations = first.delta, 1.0, 0
        while change * self._rate > tolerance:
            defect = point.jacobian(delta)
            defect.values += point.F.values
            update = inverse.M(defect)
            previous_change, change = change, float(shares(norms(update), first.scales).max()) / first.error
            if not change <= WITHOUT_GMRES * previous_change:
                return None
            np.subtract(delta.values, update.values, out=update.values)
            delta, iterations = update, iterations + 1
            self._measured_rate = max(change / previous_change, BEST_RATE)
        return Correction(point, delta, change * self._rate, iterations)

    def _gmres(self, b: Vector, first: Correction, tolerance: float) -> Correction:
        """J⁻¹ b, where `first` is M b. If GMRES is too slow, the next solver takes over for the rest of this mesh."""
        inverse = self._prepared(first.point)
        solver, successor = inverse.solver, inverse.successor
        limit = solver.patience if successor or solver.is_exact else LONGEST
        step = gmres(inverse, first, max(min(tolerance, solver.loosest_tolerance), solver.finest_tolerance), limit)
        if successor and not inverse.is_singular and not step.accuracy < max(USEFUL, 2 * tolerance):
            self._give_up(inverse, successor, f"GMRES gained less than two digits in {step.iterations} iterations")
            del inverse  # Its memory is free before the successor needs its own.
            self.forget()
            better = self.solve(first.point, b, tolerance)
            return replace(better, iterations=step.iterations + better.iterations)
        if solver.is_exact and step.accuracy > 0.5:
            self._inverse = replace(inverse, is_singular=True)
        rate = step.accuracy ** (1 / max(step.iterations, 1))
        self._measured_rate = rate if solver.scales_rows and rate > 0 else None
        is_slow = step.iterations >= ITERATIONS_FOR_A_RATE and rate > solver.slowest_rate
        if is_slow and successor and successor.is_multigrid and solver not in self._too_slow:
            self._give_up(inverse, successor, f"an iteration of GMRES gained only a factor of {rate:.2f}")
        return step

    def _give_up(self, inverse: Inverse, successor: LinearSolver, cause: str) -> None:
        self._report(Fallback(inverse.J, inverse.solver, cause, successor))
        self._too_slow.add(inverse.solver)


def _nodal_sets(point: Point) -> list[Array]:
    """The active sets of the rows of kept functions."""
    return [members.values for _, members in point.sets if members.space.grid and members.space in point.plan.kept]


@np.errstate(all="ignore")  # A step that overflows is not finite, which its caller reports.
def gmres(inverse: Inverse, first: Correction, tolerance: float, limit: int) -> Correction:
    """The solution of M J δ = `first`, in a norm in which each component of the unknowns has the size 1."""
    solver, J, Z = inverse.solver, first.point.jacobian, first.point.plan.unknowns
    # Rows that no inverse has scaled are in unknown units. Their own norm is as good as any.
    scales = np.where((first.scales > TINY) & solver.scales_rows, first.scales, 1.0)
    weights = np.sqrt(np.concatenate([X.weights / X.volume for X in Z.factors])) / spread(Z, scales)

    def apply(x: Array) -> Array:
        return np.asarray(weights * inverse.M(J(Z.vector(x / weights))).values)

    side = weights * first.delta.values
    x, iterations, converged = Z.algebra.krylov(Krylov(tolerance=tolerance, max_iterations=limit), apply, side)
    # GMRES breaks down without a word on a singular system. It then stays far from what M alone gives.
    moved, size = np.sqrt(Z.algebra.sum(np.array([np.sum((x - side) ** 2), side @ side])))
    is_plausible = moved <= (ERROR_OF_FACTORS if solver.is_exact else ERROR_OF_AN_INVERSE) * size
    if converged and is_plausible and solver.scales_rows:
        accuracy = 0.0 if solver.is_exact and iterations <= 1 else tolerance
    else:
        residual = Z.algebra.sum(float(np.sum((apply(x) - side) ** 2))) ** 0.5
        accuracy = float(np.fmin(1.0, residual / size)) if size else 0.0
    return Correction(first.point, Z.vector(x / weights), accuracy, iterations)
