"""The fast solver: state form, nested meshes, damping, and inexact, preconditioned steps."""

from contextlib import suppress
from typing import Any

import numpy as np

from opnep.core.algebra import Krylov
from opnep.core.errors import LinearSolveError
from opnep.core.maps import Map
from opnep.core.nesting import NoCoarseVersion
from opnep.core.spaces import Vector
from opnep.solvers.blocks import NoMatrix
from opnep.solvers.damping import Armijo
from opnep.solvers.history import History
from opnep.solvers.iteration import Iteration, Point, check_limits
from opnep.solvers.krylov import LinearSolution, krylov_solve
from opnep.solvers.residual import relative_residual
from opnep.solvers.result import Monitor, Result, Status
from opnep.solvers.state_form import state_form
from opnep.solvers.unfolding import unfolded_inverse

COARSE_TOLERANCE = 1e-4
"""A coarse solution is only a start, and differs from the next finer one by more than this."""

MAGNIFICATION = 50
"""A first guess at how much larger the residual of G is than that of its state form."""


def solve(
    G: Map,
    start: Any = None,
    *,
    tolerance: float = 1e-8,
    max_steps: int = 100,
    exact: Any = None,
    monitor: Monitor | None = None,
) -> Result:
    """Solve G(u) = 0 by the fastest means that the composition of G allows.

    Without a `start`, or with a zero one, the solve begins on the coarsest mesh. `max_steps` holds for each mesh.
    """
    check_limits(tolerance, max_steps)
    form = state_form(G)
    history = History(G, monitor, exact, form.response)
    u = G.domain.function(0 if start is None else start)
    residual = relative_residual(G, u)
    y = form.state(u) if u.norm() != 0 else _nested_start(form.H, max_steps, history, level=0)
    iteration, point = _begin(form.H, y, history, level=0)

    # The residual of H need not bound that of G. So G is checked, and H solved further if need be.
    goal = tolerance / MAGNIFICATION if form.is_cut else tolerance
    while True:
        point, status = iteration.run(point, goal, max_steps - history.steps[-1].number, history)
        with np.errstate(all="ignore"):
            u = form.response(point.x)
            reached = residual(u, G(u)) if form.is_cut else point.residual
        if reached <= tolerance:
            return history.result(u, Status.CONVERGED, reached)
        if status is not Status.CONVERGED or point.residual == 0:
            return history.result(u, Status.STALLED if status is Status.CONVERGED else status, reached)
        goal = 0.5 * point.residual * tolerance / reached


def _nested_start(H: Map, max_steps: int, history: History, level: int) -> Vector:
    """The solution on the next coarser mesh, or zero if H cannot be stated there."""
    # A ValueError here comes from data that is unusable on the coarse mesh, or that a user's function
    # holds for this mesh alone. Any other cause shows again on the finest mesh.
    with suppress(NoCoarseVersion, ValueError):
        coarse = H.coarse
        y = _nested_start(coarse, max_steps, history, level + 1)
        iteration, point = _begin(coarse, y, history, level + 1)
        point, status = iteration.run(point, COARSE_TOLERANCE, max_steps, history)
        if status is not Status.NOT_FINITE:
            return H.domain.prolong(point.x)
    return H.domain.zeros()


def _begin(H: Map, y: Vector, history: History, level: int) -> tuple[Iteration, Point]:
    iteration = Iteration(H, relative_residual(H, y), _inexact_step, Armijo())
    point = iteration.at(y)
    history.start(y, point.G.sets, point.residual, level)
    return iteration, point


def _inexact_step(point: Point, goal: float) -> LinearSolution:
    J, preconditioner = point.G.derivative, None
    with suppress(NoMatrix, LinearSolveError):
        preconditioner = unfolded_inverse(J, coarse=True)
    forcing = _forcing(point.residual, goal)
    return krylov_solve(J, -point.G.value, Krylov(tolerance=forcing, max_iterations=200), preconditioner)


def _forcing(residual: float, goal: float) -> float:
    """How far to solve for a step: to the order of the residual, which keeps convergence superlinear."""
    usual, finishing = min(0.01, residual), 0.2 * goal / residual
    # Within reach of the goal, a few more iterations are cheaper than one more step.
    return min(0.1, finishing) if finishing > 0.01 * usual else usual
