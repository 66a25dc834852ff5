"""Solving the Newton systems of one mesh."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from opnep.core.graph import Input, summands
from opnep.core.linear import NoMatrix
from opnep.core.spaces import Vector
from opnep.errors import LinearSolveError
from opnep.linalg.algebra import Array, Krylov
from opnep.linalg.streams import deferred
from opnep.plan.blocks import without_matrix
from opnep.plan.jacobian import Jacobian
from opnep.plan.plan import Plan, Point
from opnep.solvers.border import bordered
from opnep.solvers.preconditioners import (
    ACCURACY,
    Preconditioner,
    factorized,
    multigrid,
    on_small_mesh,
    probed,
    sweep,
    two_level,
)
from opnep.solvers.routes import Route, factors_fit, route_of
from opnep.solvers.sizes import TINY, norms, shares, sizes, spread

BRISK = 12
"""After a step with more GMRES iterations, the coarse space is refined around the peaks of the coupling."""

RESTART = 20
"""The GMRES iterations that multigrid gets in a step. If they gain no two digits, it is given up on this mesh."""

PATIENCE = 40
"""GMRES iterations that cost about as much as a factorisation of the whole system."""

LONGEST = 300
"""The GMRES iterations after which a step is taken as it is. Each keeps a vector."""

TIGHT = 1e-10
"""The tolerance of GMRES where the preconditioner cannot vouch that a small residual is a small error."""

SLIGHT = 1e-3
"""After a smaller step, the derivative has changed so little that its multigrid serves again."""

UNSMOOTHED = 1e-4
"""The loosest tolerance that leaves the multiplier of a stiff penalty its sign, without multigrid."""

SWIFT = 0.1
"""A preconditioner that gains this factor by itself needs no GMRES."""

TRUSTED = 0.3
"""A preconditioner under which GMRES gains this factor in each iteration estimates errors well enough by itself."""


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


class Corrector:
    """Runs GMRES on the system M J, so that its residuals are errors, which no scaling of the rows can change.

    Multigrid serves while it can, and then the two-level preconditioner. A large penalty, or a tiny α, acts on scales
    that its coarse space lacks. On a small set, that space is refined there. Else the whole system is factorised, and
    the factors are kept. With a `stiff` penalty, a slight error in a step changes the sets, so steps are accurate.
    """

    def __init__(self, stiff: bool = False) -> None:
        self._is_stiff, self._refine, self._may_cycle = stiff, stiff, True
        self._plan: Plan | None = None
        self.route = Route.SMALL
        self._factors: Preconditioner | None = None
        self._J: Jacobian | None = None
        self._rate, self._stays = 1.0, False
        self.is_singular = False

    def correction(self, point: Point, goal: float) -> Correction:
        """The Newton step, as accurate as an iteration needs it that aims at an error of `goal`."""
        self._stays &= point.plan is self._plan
        self._prepare(point.jacobian)
        delta = self._M(point.F)
        delta.values *= -1
        first = Correction(point, delta, 0.0 if self._is_exact else self._rate)
        self._stays, self._plan = first.error < SLIGHT and not self._is_stiff, point.plan
        if first.error == 0 and point.has_no_residual and (point.is_zero or not self._is_blind):
            # With F = 0 the step is exactly zero, however rough the preconditioner is. But without one that scales
            # the rows, F = 0 may be an underflow far from any solution, and is trusted only at z = 0.
            return replace(first, accuracy=0.0)
        if not 0 < first.error < np.inf or (first.error <= goal and first.accuracy <= TRUSTED):
            return first
        # To the order of the error, which keeps convergence superlinear. But within reach of the goal,
        # a few more iterations are cheaper than one more step.
        usual, finishing = min(0.01, first.error), 0.5 * goal / first.error
        near = 0.01 * usual < finishing < 1 or (point.plan.is_linear and finishing < 1)
        loosest = 1e-6 if self._is_stiff and finishing < 0.05 else 0.1
        tolerance = min(loosest, finishing if near else max(usual, 0.01 * (finishing > 1)))
        step = self._repeated(first, tolerance) or self._solved(-point.F, first, tolerance)
        if step.error <= goal and self._is_blind:
            return self._solved(-point.F, first, TIGHT)
        return step

    def solve(self, point: Point, b: Vector, tolerance: float, enough: float = 0.0) -> Correction:
        """J⁻¹ b to a relative tolerance, or to one digit if it is below the relative size that is `enough`."""
        self._prepare(point.jacobian)
        first = Correction(point, self._M(b), 1.0)
        if not self._is_stiff:
            return self._solved(b, first, tolerance)
        if self.route is not Route.MULTIGRID:
            return self._solved(b, first, min(tolerance, UNSMOOTHED))
        step = self._solved(b, first, 0.1 if first.error < enough else tolerance)
        # An error counts ρ times in the multiplier, unless a smoother has had the last word where the penalty acts.
        return replace(step, delta=step.delta + self._M(b - point.jacobian(step.delta)))

    def estimate(self, point: Point, b: Vector) -> Vector:
        """J⁻¹ b, in its order of magnitude."""
        self._prepare(point.jacobian)
        if self._is_exact or (self._rate <= TRUSTED and not self._is_blind):
            return self._M(b)
        return self.solve(point, b, 0.01).delta

    def forget(self) -> None:
        """Set the memory of the last system free."""
        self._J, self._stays = None, False
        vars(self).pop("_M", None)

    def _prepare(self, J: Jacobian) -> None:
        if J is self._J:
            return
        if self._stays and self._rate <= SWIFT and self.route is Route.MULTIGRID and J.solves:
            self._J = J
            return
        self.forget()
        self._J, self.route = J, route_of(J, self._is_stiff)
        self._is_exact = self._is_blind = self.is_singular = False
        exact = {Route.SMALL: on_small_mesh, Route.FACTORIZED: factorized, Route.PROBED: probed}.get(self.route)
        if not exact and self._factors:
            self._M, self._rate = self._factors, 1.0
            return
        if self.route is Route.MULTIGRID and self._may_cycle:
            with suppress(NoMatrix, LinearSolveError):
                self._M = bordered(J, partial(multigrid, cycles=1 if self._is_stiff else 2))
                return
        if self.route in (Route.MULTIGRID, Route.TWO_LEVEL):
            self.route = Route.TWO_LEVEL if J.solves else Route.FACTORIZED
            with suppress(NoMatrix, LinearSolveError):
                self._M = bordered(J, partial(two_level, refine=self._refine))
                return
            exact = factorized if factors_fit(J) else None
        try:
            if exact:
                self._M, self._is_exact = bordered(J, exact), True
                return
        except LinearSolveError:
            self.is_singular = True
        self._M, self._is_blind, self._rate = sweep(J, _reciprocals(J)), len(J.solves) < len(J.domain.factors), 1.0

    def _repeated(self, first: Correction, tolerance: float) -> Correction | None:
        """Where multigrid is swift, repeating it on the defect spares the vectors of GMRES, and one application."""
        if self.route is not Route.MULTIGRID or self._factors or SWIFT < self._rate < 1:
            return None
        point, delta, change, iterations = first.point, first.delta, 1.0, 0
        while change * self._rate > tolerance:
            defect = point.jacobian(delta)
            defect.values += point.F.values
            update = self._M(defect)
            earlier, change = change, float(shares(norms(update), first.scales).max()) / first.error
            if not (rate := change / earlier) <= SWIFT:
                self._rate = TRUSTED
                return None
            np.subtract(delta.values, update.values, out=update.values)
            delta, self._rate, iterations = update, max(rate, 1e-3), iterations + 1
        return Correction(point, delta, change * self._rate, iterations)

    @np.errstate(all="ignore")  # A step that overflows is not finite, which its caller reports.
    def _solved(self, b: Vector, first: Correction, tolerance: float) -> Correction:
        J, M, Z = first.point.jacobian, self._M, first.point.plan.unknowns
        asked = tolerance
        cycles = self.route is Route.MULTIGRID and not self._factors
        may_factorize = not (
            cycles or self._is_exact or self.is_singular or without_matrix(J.interior.coupling)
        ) and factors_fit(J)
        limit = BRISK if self._is_exact else RESTART if cycles else PATIENCE if may_factorize else LONGEST
        if not self._is_exact and not cycles and any(f.system.is_iterative for f in J.solves):
            tolerance = max(tolerance, 10 * ACCURACY)
        # Rows that no preconditioner has scaled are in unknown units. Their own norm is as good as any.
        scales = np.where((first.scales > TINY) & (not self._is_blind), first.scales, 1.0)
        means = np.concatenate([X.weights / X.volume for X in Z.factors])
        weights = np.sqrt(means) / spread(Z, scales)

        def apply(x: Array) -> Array:
            return np.asarray(weights * M(J(Z.vector(x / weights))).values)

        side = weights * first.delta.values
        x, iterations = Z.algebra.krylov(Krylov(tolerance=tolerance, max_iterations=limit), apply, side)
        self._refine |= iterations > BRISK
        if iterations >= limit and may_factorize:
            with suppress(LinearSolveError):
                self._M = self._factors = bordered(J, factorized)
                self._is_exact, self._is_blind = True, False
                step = self._solved(b, Correction(first.point, self._M(b), 0.0), tolerance)
                return Correction(step.point, step.delta, step.accuracy, iterations + step.iterations)
        # GMRES breaks down without a word on a singular system. It then stays far from what M alone gives.
        moved, size = np.sqrt(Z.algebra.sum(np.array([np.sum((x - side) ** 2), side @ side])))
        if iterations >= limit or self._is_blind or not moved <= (0.01 if self._is_exact else 0.99) * size:
            left = Z.algebra.sum(float(np.sum((apply(x) - side) ** 2))) ** 0.5
            tolerance = float(np.fmin(1.0, left / size)) if size else 0.0
            self.is_singular |= self._is_exact and tolerance > 0.5
            if cycles and not tolerance < max(0.01, 2 * asked):
                self._may_cycle, self._J, self._stays = False, None, False
                return self.solve(first.point, b, asked)
        self._rate = 1.0 if self._is_blind else tolerance ** (1 / max(iterations, 1))
        exact = self._is_exact and iterations <= 1 and moved <= 0.01 * size
        return Correction(first.point, Z.vector(x / weights), 0.0 if exact else tolerance, iterations)


def _reciprocals(J: Jacobian) -> Array:
    """1/c for each kept row that is written as c u + …, and else 1."""
    fields, rows = len(J.solves), [np.zeros(0)]
    for k, (edge, Y) in enumerate(zip(J.coupling.edges[fields:], J.codomain.factors[fields:], strict=True), fields):
        c = sum(c for term, c in summands(edge).items() if term.node.op == Input(k))
        rows.append(np.full(Y.size, 1 / (c or 1)))
    return np.concatenate(rows)
