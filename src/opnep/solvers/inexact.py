"""Inexact, preconditioned Newton steps."""

from contextlib import suppress

from opnep.core.algebra import Krylov
from opnep.core.errors import LinearSolveError
from opnep.core.linear import NoMatrix
from opnep.core.maps import Composition, Map
from opnep.core.spaces import Vector
from opnep.solvers.iteration import Point
from opnep.solvers.krylov import LinearSolution, Preconditioner, krylov_solve
from opnep.solvers.unfolding import can_unfold_exactly, unfolded_inverse

PATIENCE = 40
"""GMRES iterations that cost about as much as a factorisation of the whole block system."""


class InexactSteps:
    """Solves the Newton systems of one mesh by GMRES.

    The two-level preconditioner serves while it can. A large penalty on a small set, or a tiny α, acts on scales
    that the coarse space lacks. The block system of the mesh itself is then factorised, and kept for later steps.
    """

    def __init__(self, loosest: float) -> None:
        self._loosest = loosest
        self._exact: Preconditioner | None = None
        self._latest: tuple[Map, Preconditioner | None] | None = None

    def __call__(self, point: Point, goal: float) -> LinearSolution:
        # To the order of the residual, which keeps convergence superlinear. But within reach of the goal,
        # a few more iterations are cheaper than one more step.
        usual, finishing = min(0.01, point.residual), 0.2 * goal / point.residual
        forcing = min(self._loosest, finishing if finishing > 0.01 * usual else usual)
        return self.solve(point.G.derivative, -point.G.value, forcing)

    def solve(self, J: Map, b: Vector, tolerance: float) -> LinearSolution:
        if self._latest is None or self._latest[0] is not J:
            self._latest = J, self._exact or _inverse(J, coarse=True)
        M = self._latest[1]
        if not can_unfold_exactly(Composition.of(J)):
            return krylov_solve(J, b, Krylov(tolerance=tolerance, max_iterations=300), M)
        settings = Krylov(tolerance=tolerance, max_iterations=PATIENCE)
        first = krylov_solve(J, b, settings, M)
        if first.iterations < PATIENCE:
            return first
        self._exact = _inverse(J, coarse=False)
        self._latest = J, self._exact
        second = krylov_solve(J, b, settings, self._exact)
        return second._replace(iterations=first.iterations + second.iterations)


def _inverse(J: Map, coarse: bool) -> Preconditioner | None:
    with suppress(NoMatrix, LinearSolveError):
        return unfolded_inverse(J, coarse=coarse)
    return None
