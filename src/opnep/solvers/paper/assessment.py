"""The verdict on an iterate of the paper's methods. A small residual only suggests to ask for it."""

from contextlib import suppress

import numpy as np

from opnep.core.maps import Map
from opnep.core.spaces import Vector
from opnep.errors import LinearSolveError
from opnep.plan.analysis import plan_of
from opnep.solvers.history import History
from opnep.solvers.linear.systems import NewtonSystems
from opnep.solvers.result import Outcome, Status
from opnep.solvers.sizes import norms, relative_error, spread
from opnep.solvers.verdict import JUMP, MARGIN, Trace, corrected, verdict


def assessed(G: Map, u: Vector, residual: float, tolerance: float, history: History) -> Outcome | None:
    """The outcome, if u is a solution or a singular point."""
    plan, systems = plan_of(G), NewtonSystems()
    with np.errstate(all="ignore"), suppress(LinearSolveError):
        point = plan.at(plan.settled(plan.lift(u)))
        # The settled adjoints magnify the error of u, so the solution that one step gives is judged, and u by that.
        before = systems.correction(point, tolerance * 1e-3)
        step = systems.correction(plan.at(corrected(before)), tolerance)
        if (judged := verdict(step, Trace.of(before), tolerance, systems)) is None:
            return None
        if judged.doubt is None:
            is_hit = residual == 0 and all(JUMP * step.residual > 1 for step in history.steps[-2:-1])
            return history.outcome(u, Status.CONVERGED if is_hit else judged.status, residual, np.inf)
        local = plan.response.linearize(judged.z)
        if residual <= tolerance:  # An iterate may only shrink towards a component that is zero.
            u = u * spread(u.space, norms(local.value) > 0)
        distance, doubt = abs(local.value - u), abs(local.derivative(judged.doubt))
        if np.all(norms(distance) <= tolerance * norms(u) + MARGIN * norms(doubt)):
            return history.outcome(u, Status.CONVERGED, residual, relative_error(distance + doubt, u))
    return None


def failed(G: Map, u: Vector, residual: float, tolerance: float, history: History, stalled: bool = False) -> Outcome:
    """The outcome of an iteration that can go no further."""
    if not np.isfinite(residual):
        return history.outcome(u, Status.NOT_FINITE, residual, np.inf, "the value of the equation")
    if (stalled or history.cycle_length) and (outcome := assessed(G, u, residual, tolerance, history)):
        return outcome
    if history.cycle_length:
        advice = f" of length {history.cycle_length}. Use the default solver, which damps"
        return history.outcome(u, Status.CYCLE, residual, np.inf, advice)
    return history.outcome(u, Status.STALLED if stalled else Status.MAX_STEPS, residual, np.inf)
