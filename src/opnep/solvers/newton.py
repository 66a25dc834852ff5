"""The semi-smooth Newton method on a plan. How far it moves along a correction is left to a search."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from opnep.core.graph import Node
from opnep.core.maps import Map
from opnep.core.spaces import Vector
from opnep.errors import LinearSolveError, PerformanceWarning
from opnep.linalg.rounding import EPSILON
from opnep.plan.plan import Point
from opnep.solvers.corrections import Correction
from opnep.solvers.history import History
from opnep.solvers.linear.choice import LARGE, why_slow
from opnep.solvers.linear.systems import Fallback, NewtonSystems
from opnep.solvers.result import Status
from opnep.solvers.sizes import shares
from opnep.solvers.verdict import MARGIN, Trace, Verdict, contraction, corrected, crosses_kink, error_of, verdict

Search: TypeAlias = Callable[[Correction], tuple[Point, float] | None]
"""Gives the next point and the length of the step to it, or None where it sees no more progress."""

SLOW = 0.25
"""Corrections that shrink by less than this factor may be rounding errors, if some component is nearly `SETTLED`."""
SETTLED = 1e-6


class Newton:
    """Solves plans on one mesh, within `max_steps` steps in all."""

    def __init__(self, max_steps: int, history: History, stiff: bool = False) -> None:
        self.history, self.systems = history, NewtonSystems(stiff, partial(_note_fallback, history), history.keepsake)
        self._max_steps, self._first = max_steps, len(history.steps)

    @property
    def steps_left(self) -> int:
        return max(0, self._max_steps - sum(step.number > 0 for step in self.history.steps[self._first :]))

    def run(self, point: Point, search: Search, goal: float, final: bool = False) -> Verdict:
        """Iterate until the error is below `goal`. A `final` point gets the whole verdict, and others just serve."""
        best, length = Verdict(Status.STALLED, point.z, np.inf), 0.0
        before: Trace | None = None
        has_doubted = has_polished = False
        while True:
            step = self._correction(point, goal)
            self._record(point, step, before, length)
            if isinstance(step, Verdict):
                return step if before is None else _as(best, step.status, step.detail)
            error = error_of(step, before)
            if error < best.error:
                best = Verdict(Status.STALLED, point.z, error)
            if error <= goal and not final:
                return Verdict(Status.CONVERGED, corrected(step), error)
            is_done = error <= goal and ((before is not None and before.error <= goal) or not crosses_kink(step))
            is_slow = contraction(step, before) > SLOW and error > goal
            doubts = is_slow and (not has_doubted or shares(step.norms, step.scales).min() < SETTLED)
            doubts |= goal < step.error <= MARGIN * EPSILON
            is_over = self.steps_left <= 0 or self.history.cycle_length is not None
            found = None if is_done or is_over else search(step)
            if (doubts or found is None) and (judged := verdict(step, before, goal, self.systems)):
                return judged
            if is_done and not is_over and self.systems.is_singular and not has_polished:
                # Only a residual at its rounding errors can vouch for a singular point, so the last step is refined.
                point, has_polished = point.plan.at(corrected(step)), True
                continue
            if found is None:
                cause = Status.CYCLE if self.history.cycle_length else Status.STALLED
                cause = Status.SINGULAR if self.systems.is_singular else cause
                return _as(best, cause if self.steps_left > 0 else Status.MAX_STEPS)
            (point, length), before, has_doubted = found, Trace.of(step), has_doubted or doubts
            del step

    def _correction(self, point: Point, goal: float) -> Correction | Verdict:
        if not point.is_finite:
            return Verdict(Status.NOT_FINITE, point.z, np.inf, detail=_culprit(point))
        try:
            with np.errstate(all="ignore"):
                step = self.systems.correction(point, goal)
                if np.isfinite(step.norms).all():
                    return step
        except LinearSolveError as error:
            return Verdict(Status.LINEAR_SOLVE_FAILED, point.z, np.inf, detail=str(error))
        return Verdict(Status.NOT_FINITE, point.z, np.inf, detail="a derivative")

    def note_solver(self, point: Point) -> None:
        """Tell the history which linear solver has served at a point, and the user if that is a slow one."""
        solver = self.systems.solver
        self.history.linear_solver = solver.name if solver else ""
        if solver and not solver.is_multigrid and self.history.level == 0:
            cause = why_slow(point.jacobian)
            if cause and point.z.space.algebra.rank == 0:
                self.history.warn_once(f"this solve takes a slow path, since {cause}", PerformanceWarning, "route")

    def _record(self, point: Point, step: Correction | Verdict, before: Trace | None, length: float) -> None:
        x = point.plan.outer(point.z)
        self.note_solver(point)
        self.history.solution = lambda _, plan=point.plan, z=point.z: plan.response(z)  # type: ignore[misc]
        if before is None:
            self.history.start(x, point.sets, step.error)
        else:
            self.history.record(x, point.sets, step.error, length, before.iterations)


def _note_fallback(history: History, fallback: Fallback) -> None:
    """Put a fallback into the history. Warn if it makes a large system slow, unless that is singular."""
    J, failed, cause, successor = fallback
    message = f"{successor.name} took over from {failed.name}, since {cause}"
    history.fallbacks.append(message)
    is_slower = not (successor.is_multigrid or failed.is_exact)
    if is_slower and history.level == 0 and J.domain.dimension > LARGE and J.domain.algebra.rank == 0:
        history.warn_once(f"this solve takes a slow path: {message}", PerformanceWarning, "route")


def _as(best: Verdict, status: Status, detail: str = "") -> Verdict:
    return Verdict(status, best.z, best.error, detail=detail)


def _culprit(point: Point) -> str:
    """The first map that turns finite numbers into others."""
    culprits = []

    def watched(_: Node, f: Map, x: Vector) -> Vector:
        value = f(x)
        if np.isfinite(abs(x).max()) and not np.isfinite(abs(value).max()):
            culprits.append(f"the value of {f} for arguments from {x.min():.3g} to {x.max():.3g}")
        return value

    with np.errstate(all="ignore"):
        point.plan.sources.evaluate(point.z, watched)
    nonlinear = any(not f.is_linear for f in point.plan.solves)
    return (
        culprits[0] if culprits else "the nonlinearity of the state equation" if nonlinear else "the start or a datum"
    )
