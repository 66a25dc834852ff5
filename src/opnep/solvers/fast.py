"""The default solver: from the coarsest mesh to the finest, and from the solution of the plan to that of G."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from opnep.core.linear import roughly
from opnep.core.maps import Linearization, Map
from opnep.core.nesting import NoCoarseVersion
from opnep.core.spaces import Vector
from opnep.errors import LinearSolveError, PerformanceWarning, place
from opnep.plan.plan import Plan
from opnep.solvers.globalization.ladder import climb
from opnep.solvers.globalization.searches import FullSteps
from opnep.solvers.history import History
from opnep.solvers.linear.fields import sweep
from opnep.solvers.newton import Newton
from opnep.solvers.residual import checked_residual
from opnep.solvers.result import Outcome, Status, first_guess
from opnep.solvers.sizes import norms, relative_error, shares
from opnep.solvers.verdict import Verdict

COARSE_TOLERANCE = 1e-4
"""A coarse solution is only a start, and differs from the next finer one by more than this."""

PASSED = 50_000
"""From so many nodes on, a solution differs little from that on the next mesh."""

LAST_STEP = 20
"""The last correction is added to the solution, and leaves an error that is so many times smaller."""

REFINEMENTS = 4
"""How often the goal is tightened for the sake of u. Once is enough unless the solver's estimates are poor."""


def solve_plan(G: Map, plan: Plan, start: Any, tolerance: float, max_steps: int, history: History) -> Outcome:
    z = given_start(plan, start)
    if isinstance(start, Outcome):
        history.keepsake.value = start._bequest.value
    return finish(G, plan, nested_start(plan, max_steps, history) if z is None else z, tolerance, max_steps, history)


def given_start(plan: Plan, start: Any, settle: bool = True) -> Vector | None:
    """The unknowns to begin with, from data for u or from an earlier result. None stands for a zero start.

    Unless told to `settle` the inner fields, it may give just the outer unknowns.
    """
    if start is None:
        return None
    with place("start"), np.errstate(all="ignore"):
        earlier = start._iterate if isinstance(start, Outcome) else None
        if earlier is not None and earlier.space.resembles(plan.unknowns):
            return first_guess(plan.unknowns, earlier)
        if earlier is not None and earlier.space.resembles(plan.lift.codomain):
            outer = first_guess(plan.lift.codomain, earlier)
        elif (u := first_guess(plan.lift.domain, start)).space.algebra.any(u.values):
            outer = plan.lift(u)
        else:
            return None
    return plan.settled(outer) if settle else outer


def nested_start(plan: Plan, max_steps: int, history: History) -> Vector:
    """The solution on the next coarser mesh, or the plan's own start if there is none."""
    if history.resumed:
        return plan.settled(history.resumed.vectors(plan.lift.codomain)[0])
    z = None
    with coarser_mesh(plan, history) as report:
        coarse = plan.coarse
        start = nested_start(coarse, max_steps, history)
        if _is_passed_over(plan, history):
            z = plan.prolonged(start)
        else:
            report(verdict := climb(Newton(max_steps, history), coarse, start, COARSE_TOLERANCE))
            z = plan.prolonged(verdict.z) if np.isfinite(verdict.error) else None
    # Each rank may have solved its own copy of the coarser mesh, with its own rounding errors.
    return plan.start() if plan.unknowns.algebra.any(z is None) or z is None else z


def _is_passed_over(plan: Plan, history: History) -> bool:
    """A large mesh with a quarter of the nodes of the finest would cost more than it saves, after a coarser one."""
    spaces = plan.unknowns.factors[0], plan.coarse.unknowns.factors[0]
    fine, coarse = (X.grid.nodes.total if X.grid else X.dimension for X in spaces)
    if not all(X.is_plain for X in plan.kept):  # The sets of a kept function move by one cell in a step.
        return False
    return history.level == 1 and any(step.level == 2 for step in history.steps) and max(PASSED, fine / 5) < coarse


@contextmanager
def coarser_mesh(plan: Plan, history: History) -> Iterator[Callable[[Verdict], None]]:
    """Work one level below a plan. A failure there costs only the start, so it is reported, and the solve goes on."""
    algebra = plan.unknowns.algebra

    def warn(cause: object) -> None:
        if algebra.rank == 0:
            history.warn_once(f"a coarser mesh gave no start, since {cause}", PerformanceWarning, "coarse")

    def report(verdict: Verdict) -> None:
        if not verdict.converged:
            warn(f'the solve there ended as "{verdict.status}"')

    history.level += 1
    try:
        yield report
    except NoCoarseVersion:
        pass
    except (LinearSolveError, ValueError) as error:
        # It comes from data that is unusable on the coarse mesh, or that a user's function holds for this mesh
        # alone. Any other cause shows again on the finest mesh.
        if isinstance(error, ValueError):
            algebra.confirm(error)
        warn(f"it fails there with: {error}")
    finally:
        history.level -= 1


class Answer(NamedTuple):
    """The solution of G that belongs to a verdict on its plan, with its relative residual and error."""

    u: Vector
    residual: float
    error: float
    exceeded: str = ""
    """By how much it breaks a bound that it should hold, if it does."""
    left: float = 0.0
    """A further error, which no Newton step on this plan reduces."""


def answer(G: Map, plan: Plan, verdict: Verdict, tolerance: float) -> Answer:
    """Multigrid leaves rough errors, which G hardly magnifies. So its solves need be only well within the tolerance."""
    with np.errstate(all="ignore"):
        if verdict.converged:
            plan.remember(verdict.z)
        accuracy = min(tolerance / 100, verdict.error / 3)
        G, local = roughly(G, accuracy), roughly(plan.response, accuracy).linearize_lazily(verdict.z)
        error = verdict.error if verdict.doubt is None else _relative(plan, local, verdict.doubt)
        return Answer(local.value, checked_residual(G, local.value, lambda: local.derivative(verdict.z)), error)


def error_in_u(plan: Plan, z: Vector, change: Vector) -> float:
    return _relative(plan, plan.response.linearize_lazily(z), change)


def _relative(plan: Plan, response: Linearization, change: Vector) -> float:
    return relative_error(roughly(response.derivative, 0.1).lazily(change), response.value, plan.wanted)


def finish(G: Map, plan: Plan, z: Vector, tolerance: float, max_steps: int, history: History) -> Outcome:
    """Solve on the finest mesh."""
    newton = Newton(max_steps, history)
    verdict = climb(newton, plan, z, tolerance / max(1, gain(plan, z) / LAST_STEP), final=True)
    return conclude(newton, plan, verdict, tolerance, lambda each: answer(G, plan, each, tolerance))


def gain(plan: Plan, z: Vector) -> float:
    """How many times an error of the states counts in G(u), if checking that is dear. A coarser mesh tells."""
    if not (plan.inner and any(f.domain.dimension > PASSED for f in plan.solves)):
        return 1.0
    found = 1.0
    with np.errstate(all="ignore"), suppress(NoCoarseVersion, LinearSolveError, ValueError):
        coarse, z = plan, plan.lifted(z)
        while coarse.unknowns.factors[0].dimension > PASSED:
            coarse, z = coarse.coarse, z.coarse
        J = coarse.at(z := coarse.lifted(z, -1.0)).jacobian
        outer = z.space.join([0.0 if i in plan.inner else part.values for i, part in enumerate(z.parts)])
        gains = shares(norms(sweep(J)(J(outer))), norms(z))
        found = float(gains[np.isfinite(gains)].max(initial=1))
    return min(plan.unknowns.algebra.max(found), 1e4)


def conclude(
    newton: Newton, plan: Plan, verdict: Verdict, tolerance: float, answer_of: Callable[[Verdict], Answer]
) -> Outcome:
    """The errors of a plan may count many times in u and in G(u). So those are checked, and the plan solved further."""
    newton.systems.forget()
    found = answer_of(verdict)
    for _ in range(REFINEMENTS):
        if not (verdict.converged and (excess := max(found.residual, found.error) / tolerance) > 1):
            break
        if verdict.is_at_floor:
            break
        better = newton.run(plan.at(verdict.z), FullSteps(), 0.1 * verdict.error / excess, final=True)
        if not better.converged:
            break
        verdict, found = better, answer_of(better)
    status, detail = verdict.status, verdict.detail
    if verdict.converged and not np.isfinite(found.residual):
        status, detail = Status.NOT_FINITE, "G at the solution of its plan"
    elif verdict.converged and found.exceeded:
        status, detail = Status.BOUNDS_NOT_MET, found.exceeded
    elif verdict.converged and verdict.is_at_floor and found.error > tolerance and not detail:
        detail = "A component is zero within rounding." if found.error > 0.1 else "Rounding errors allow no better."
    error = max(found.error, found.left)
    if status is Status.CONVERGED:
        newton.history.settle(error)
    return newton.history.outcome(found.u, status, found.residual, error, detail, verdict.z)
