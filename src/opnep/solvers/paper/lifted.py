"""Newton's method with states and adjoints as unknowns of their own: Algorithms 2 and 3 of the paper.

The two take the same steps, and differ in how they solve for them.
"""

import numpy as np

from opnep.core.graph import Node
from opnep.core.linear import NoMatrix
from opnep.core.maps import ActiveSet, Composition, Map, stack
from opnep.core.spaces import Vector, is_finite
from opnep.errors import InputError, LinearSolveError
from opnep.plan.analysis import plan_of
from opnep.solvers.history import History
from opnep.solvers.krylov import LinearSolution
from opnep.solvers.linear.direct import Direct
from opnep.solvers.paper.assessment import assessed, failed
from opnep.solvers.paper.newton import LinearSolver
from opnep.solvers.residual import relative_residual
from opnep.solvers.result import Outcome, Status


def solve_unfolded(J: Map, b: Vector) -> LinearSolution:
    """Solve J x = b by factorising the sparse block system of its plan."""
    plan = plan_of(J - b)
    point = plan.at(plan.unknowns.zeros())
    try:
        return LinearSolution(plan.response(Direct().prepare(point.jacobian)(-point.F)), 0)
    except NoMatrix as error:
        raise InputError(f"the active-set method needs matrices, but {error}") from error


def lifted_newton(
    G: Map,
    lifted: Map,
    start: tuple[Vector, Vector],
    solve_linear: LinearSolver,
    tolerance: float,
    max_steps: int,
    history: History,
) -> Outcome:
    """Solve G(u) = 0, carrying along z, the values of some parts `lifted` of G, from `start` = (u, z).

    The sets are read off z, and z comes from the linear step, not from G. The iteration stops when the sets repeat.
    """
    both = Composition.of(stack(G, lifted))
    u, z = history.resumed.vectors(G.domain, lifted.codomain) if history.resumed else start
    residual = relative_residual(G, u)
    model, sets = affine_model(both, u, z)
    reached, stalled = residual(u, G(u)), False
    history.start(u, sets, reached, z)
    for _ in range(max_steps):
        with np.errstate(all="ignore"):
            linear = model[0].linearize(u)
        if not is_finite(linear.value):
            return history.outcome(u, Status.NOT_FINITE, reached, np.inf, "the linearised equation")
        try:
            step = solve_linear(linear.derivative, -linear.value)
        except LinearSolveError as error:
            return history.outcome(u, Status.LINEAR_SOLVE_FAILED, reached, np.inf, str(error))
        with np.errstate(all="ignore"):
            u = u + step.x
            model, sets = affine_model(both, u, z := model[1](u))
            before, reached = reached, residual(u, G(u))
        history.record(u, sets, reached, 1.0, step.iterations, z)
        # Where a bound is met exactly, rounding can change the sets for ever.
        may_be_done = reached <= tolerance and (history.sets_repeat or before <= tolerance)
        if may_be_done and (outcome := assessed(G, u, reached, tolerance, history)):
            return outcome
        stalled = history.sets_repeat and history.steps[-1].number > 1 and 0.9 * before < reached < 1e-3
        if stalled or history.cycle_length or not np.isfinite(reached):
            break
    return failed(G, u, reached, tolerance, history, stalled or reached <= tolerance)


def affine_model(both: Composition, u: Vector, z: Vector) -> tuple[Map, list[ActiveSet]]:
    """The composition with each nonlinear primitive replaced by its tangent, as if its last outputs were z."""
    pinned = {edge.node: part for edge, part in zip(both.edges[-len(z.parts) :], z.parts, strict=True)}
    tangents: dict[Node, Map] = {}
    sets: list[ActiveSet] = []

    def record(node: Node, f: Map, argument: Vector) -> Vector:
        local = f.linearize(argument)
        offset = local.value - local.derivative(argument)
        # After an overflow there is no tangent, and the residual tells so.
        tangents[node] = local.derivative + offset if is_finite(offset) else f
        sets.extend(local.sets)
        return local.value

    both.evaluate(u, record, pinned)
    return both.replace(lambda node, f: tangents.get(node, f)), sets
