"""The primal–dual active set method, for bounds whose set a coarser mesh has shown.

Each Newton step holds the bounds on the set of the last multiplier, by a penalty, and then updates that multiplier.
The penalty starts soft, which finds a thin set in far fewer steps, and grows until the updates converge quickly.
"""

from contextlib import suppress

import numpy as np

from opnep.core.linear import Solve
from opnep.core.maps import ActiveSet
from opnep.errors import LinearSolveError
from opnep.plan.plan import Plan
from opnep.solvers.constraints import Constrained, Estimate, constraint_at
from opnep.solvers.newton import Newton
from opnep.solvers.verdict import corrected

RUNG = "full steps"

GROWTH, MOST_GROWTH = 3, 3000
"""By how much the penalty grows in a step, and on one mesh. While the set is far from calm it takes two steps."""

SETTLED = 0.05
"""A coarser mesh is left when no more than this share of the set changes."""

PATIENCE = 10
"""The steps after which the method gives up, if none of them has brought the smallest correction so far."""

ACCURACY, FINEST = 0.05, 1e-4
"""The relative error to which each step is solved at first, and at most."""


def primal_dual(problem: Constrained, start: Estimate, newton: Newton, goal: float, final: bool) -> Estimate | None:
    """A better estimate, or None if the steps do not settle. It keeps the first penalty, which rounds least."""
    history, estimate, earlier, accuracy = newton.history, start, start, ACCURACY
    history.rung, history.parameter, errors, changes = RUNG, None, list[float](), np.inf
    with np.errstate(all="ignore"), suppress(LinearSolveError):
        while newton.steps_left > 0 and (not errors or min(errors[-PATIENCE:]) == min(errors)):
            history.penalty = start.penalty
            if (found := _step(problem, estimate, newton, accuracy, goal, is_first=not errors)) is None:
                break
            if errors and found.error > 2 * errors[-1] and accuracy > FINEST:
                # The step before was too inexact for the signs of the multiplier, and is taken again.
                estimate, accuracy = earlier, max(accuracy / 10, FINEST)
                continue
            new, old = (each.multiplier.values != 0 for each in (found, estimate))
            before = changes
            changes, size = start.multiplier.space.algebra.sum(np.array([np.sum(new != old), old.sum()]))
            is_quick, is_calm = bool(errors) and found.error < errors[-1] / 10, changes <= SETTLED * size
            is_done = found.error <= goal and is_quick if final else bool(errors) and is_calm
            if is_done or (found.error <= goal / 10 and not changes):
                return found._replace(penalty=start.penalty)
            # On the unknown itself the penalty is rigid, so with the right set one accurate step ends it.
            accuracy = min(accuracy, ACCURACY**2) if problem.is_direct and is_calm else accuracy
            growth = 1 if is_quick else GROWTH ** (1 if changes <= max(0.6 * before, 2) else 0.5)
            penalty = min(growth * found.penalty, MOST_GROWTH * start.penalty)
            earlier, estimate = estimate, found._replace(penalty=penalty)
            errors.append(found.error)
    return None


def _step(
    problem: Constrained, estimate: Estimate, newton: Newton, accuracy: float, goal: float, is_first: bool
) -> Estimate | None:
    """The next estimate, with the size of the step as its error."""
    (z, multiplier, rho, _), history = estimate, newton.history
    if not (point := (plan := problem.plan_on_set(multiplier, rho)).at(z)).is_finite:
        return None
    step = newton.systems.solve(point, -point.F, accuracy, enough=goal / 4)
    newton.note_solver(point)
    history.mark(x := plan.outer(z), multiplier)
    history.penalty, history.solution = rho, lambda _: plan.response(z)
    sets = *point.sets, ActiveSet("state bound", multiplier != 0)
    if is_first:
        history.start(x, sets, step.error)
    else:
        history.record(x, sets, step.error, 1.0, step.iterations)
    if not (np.isfinite(step.error) and step.accuracy < 0.5):
        return None
    after = corrected(step)
    return Estimate(after, problem.update(multiplier, rho)(constraint_at(plan, after)), rho, step.error)


def stiffening(plan: Plan, coarse: Plan) -> float:
    """How many times harder it is to move single nodes than on the coarser mesh: in the state, and in its adjoint."""

    def stiffness(each: Plan) -> float:
        f = each.solves[0]
        system = f.system if isinstance(f, Solve) else f.system.tangent_at(f.system.start).system
        free = system.load > 0
        total, volume = system.space.algebra.sum(np.array([abs(system.diagonal) @ free, system.load.sum()]))
        return float(total / volume)

    return (stiffness(plan) / stiffness(coarse)) ** min(2, len(plan.solves)) if plan.solves else 1.0
