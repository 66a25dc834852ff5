"""A safeguarded augmented Lagrangian loop, which holds bounds on any map of u exactly."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from opnep.core.maps import Map
from opnep.core.spaces import Vector
from opnep.linalg.rounding import EPSILON, HOPELESS
from opnep.plan.plan import Plan
from opnep.solvers.constraints import Constrained, Estimate, constraint_at
from opnep.solvers.fast import COARSE_TOLERANCE, Answer, answer, coarser_mesh, conclude, error_in_u, given_start
from opnep.solvers.feasibility import why_infeasible
from opnep.solvers.globalization.ladder import climb
from opnep.solvers.history import History
from opnep.solvers.newton import Newton
from opnep.solvers.primal_dual import RUNG, primal_dual, stiffening
from opnep.solvers.residual import ratio
from opnep.solvers.result import ConstrainedOutcome, Status
from opnep.solvers.sizes import norms, shares, sizes
from opnep.solvers.verdict import MARGIN, Verdict

PROGRESS = 0.2
"""The penalty grows tenfold unless the defect has fallen to this share."""

INSIDE = 0.6
"""A point of the finer mesh starts in the active set if the coarser points around it are, by this share."""

LARGEST = 1e14
"""The limit of penalty and multiplier, relative to the first penalty."""


class Round(NamedTuple):
    """The last penalised problem of a loop, and how it ended."""

    plan: Plan
    verdict: Verdict
    estimate: Estimate
    update: Map
    """The multiplier as a map of the constraint."""
    to_come: Vector | None = None
    """How far further rounds would move the unknowns."""


class Loop:
    """Solves a constrained problem, from a first `penalty` or else from the natural one."""

    def __init__(self, penalty: float | None, max_steps: int, history: History) -> None:
        self.first_penalty, self.max_steps, self.history = penalty, max_steps, history
        self.largest = 0.0
        """The largest value of the constraint so far, from which rounding errors stem."""

    def solve(self, problem: Constrained, start: Any, mu: Vector | None, tolerance: float) -> ConstrainedOutcome:
        earlier = start if isinstance(start, ConstrainedOutcome) and mu is None else None
        mu = problem.c.codomain.zeros() if mu is None else mu
        z = None if start is None else given_start(problem.plan(mu, self.first_penalty or 1.0), start, settle=False)
        if z is None:
            return self.finish(problem, self.nested_start(problem, mu), tolerance)
        rho, error = self._first(problem), np.inf
        if earlier:
            mu = mu.space.adopt(earlier.multiplier)
            # Data has changed since. A penalty as large as the last of the loop would make the first steps slow.
            is_soft = any(step.rung == RUNG and step.level == 0 for step in earlier.history)
            rho, error = (earlier.penalty, 1.0) if is_soft else (max(rho, earlier.penalty * 1e-4), error)
        plan = problem.plan(mu, rho)
        return self.finish(
            problem, Estimate(z if z.space == plan.unknowns else plan.settled(z), mu, rho, error), tolerance
        )

    def _first(self, problem: Constrained) -> float:
        self.first_penalty = self.first_penalty or problem.natural_penalty()
        return self.first_penalty

    def nested_start(self, problem: Constrained, mu: Vector) -> Estimate:
        plan, found = problem.plan(mu, 1.0), None
        if resumed := self.history.resumed:
            outer, mu = resumed.vectors(plan.lift.codomain, mu.space)
            rho = max(self._first(problem), resumed.penalty or 0)
            return Estimate(problem.plan(mu, rho).settled(outer), mu, rho, 1.0 if mu.norm() else np.inf)
        with coarser_mesh(plan, self.history) as report:
            coarse, newton = problem.coarse, Newton(self.max_steps, self.history, stiff=True)
            start = self.nested_start(coarse, mu.coarse)
            if start.error < np.inf and (estimate := primal_dual(coarse, start, newton, COARSE_TOLERANCE, False)):
                rho = estimate.penalty * stiffening(plan, coarse.plan(mu.coarse, 1.0))
            else:
                _, verdict, estimate, *_ = self.run(coarse, start, newton)
                report(verdict)
                rho = 4 * estimate.penalty if problem.is_direct else max(self._first(coarse), estimate.penalty / 10)
                estimate = estimate if verdict.converged else None
            if estimate:
                inside = mu.space.prolong(1.0 * (estimate.multiplier != 0)) > INSIDE
                found = Estimate(plan.prolonged(estimate.z), inside * mu.space.prolong(estimate.multiplier), rho, 1.0)
        # Each rank may have solved its own copy of the coarser mesh, with its own rounding errors.
        algebra = plan.unknowns.algebra
        self.largest, self.first_penalty = algebra.max(self.largest), algebra.max(self.first_penalty or 0)
        if algebra.any(found is None) or found is None:
            return Estimate(problem.plan(mu, rho := self._first(problem)).start(), mu, rho)
        return found._replace(penalty=algebra.max(found.penalty))

    def scale(self, c: Vector, goal: float) -> float:
        """How much the constraint varies, unless a `goal` relative to that lies below its rounding errors."""
        return max(c.max() - c.min(), MARGIN**2 * EPSILON * self.largest / goal)

    def run(self, problem: Constrained, estimate: Estimate, newton: Newton, tolerance: float | None = None) -> Round:
        """Update the multiplier until the defect ‖λ − μ‖∞/ρ, which bounds violation and slackness, meets the goal.

        With a `tolerance` the result is final, and the updates must also have ceased to move the solution.
        """
        (z, multiplier, rho, before), moved = estimate, np.inf
        before, is_known = (before, True) if before < 1 else (np.inf, False)
        goal, limit = tolerance or COARSE_TOLERANCE, LARGEST * self._first(problem)
        while True:
            # The safeguard: whatever the updates do, the loop is at worst a penalty method.
            cap = limit * (self.largest or np.inf)
            mu = multiplier.space.vector(multiplier.values.clip(-cap, cap))
            # Where the set is known, the penalty keeps its rounding errors to that set.
            plan, self.history.penalty = (problem.plan_on_set if is_known else problem.plan)(mu, rho), rho
            self.history.mark(plan.outer(z), mu)
            update = problem.update(mu, rho)
            # An inner solve need only be well below the error of the multiplier, unless it may be the last.
            last = bool(tolerance) and (problem.is_direct or before * PROGRESS**2 <= goal)
            verdict = climb(newton, plan, z, goal / 10 if last else max(goal / 10, min(1e-3, before / 100)), last)
            if not verdict.converged:
                return Round(plan, verdict, Estimate(verdict.z, mu, rho), update)
            c, change, z = constraint_at(plan, verdict.z), verdict.z - z, verdict.z
            multiplier, self.largest = update(c), max(self.largest, abs(c).max())
            is_known = not c.space.algebra.any(np.sign(multiplier.values) != np.sign(mu.values))
            done, excess = Round(plan, verdict, Estimate(z, multiplier, rho), update), abs(multiplier - mu).max() / rho
            defect, error = ratio(excess, self.scale(c, goal)), 0.0
            if last and verdict.doubt is not None and excess > 0:
                # The changes that are still to come, as a geometric series. Those within the doubt are rounding.
                beyond = np.maximum(norms(change) - MARGIN * norms(verdict.doubt), 0)
                earlier, moved = moved, float(shares(beyond, sizes(plan.lifted(z))).max())
                share = max(min(ratio(moved, earlier), 0.9), PROGRESS) if np.isfinite(earlier) else 0.5
                error = moved * share / (1 - share)
                done = done._replace(to_come=change * (share / (1 - share)))
            if max(2 * defect, error) <= goal and (last or not tolerance):
                return done
            # A constraint that has only been zero has no scale. Its defect is then infinite, which is never progress.
            if not np.isfinite(defect) or max(defect, error) > max(PROGRESS * before, goal / 2):
                rho, margin = 10 * rho, goal * self.scale(c, goal)
                if detail := why_infeasible(problem.c, problem.bounds, problem.admissible, multiplier, margin):
                    return done._replace(verdict=replace(verdict, status=Status.INFEASIBLE, detail=detail))
                if rho > limit and defect <= goal:
                    return done
                if rho > limit:
                    return done._replace(verdict=replace(verdict, status=Status.BOUNDS_NOT_MET, detail=f"{excess:.3g}"))
            before = max(defect, error)

    def finish(self, problem: Constrained, estimate: Estimate, tolerance: float) -> ConstrainedOutcome:
        """Solve on the finest mesh, and check the conditions anew from the u and λ that are returned."""
        newton = Newton(self.max_steps, self.history, stiff=True)
        if estimate.error < np.inf:
            estimate = primal_dual(problem, estimate, newton, tolerance / 2, True) or estimate
        plan, verdict, (_, multiplier, rho, _), update, to_come = self.run(problem, estimate, newton, tolerance)
        figures: dict[str, Any] = {}

        def answer_of(each: Verdict) -> Answer:
            # The plan holds the penalty term, whose value is the multiplier.
            mu = update(constraint_at(plan, each.z)) if each.converged else multiplier
            found = answer(problem.given(mu), plan, each, tolerance)
            c = problem.c(found.u)
            violation, slack = problem.bounds.excess(c).max(), problem.bounds.slack(c, mu)
            figures.update(multiplier=mu, violation=violation, complementarity=abs(mu).dot(slack), penalty=rho)
            missed = ratio(max(violation, slack.max()), self.scale(c, tolerance))
            exceeded = f"{violation:.3g}" if missed > max(HOPELESS, tolerance) else ""
            left = error_in_u(plan, each.z, to_come) if each.converged and to_come is not None else 0.0
            left += estimate.error / 10 if estimate.error < 1 else 0
            return found._replace(error=max(found.error, min(missed, 1.0)), exceeded=exceeded, left=left)

        outcome = conclude(newton, plan, verdict, tolerance, answer_of)
        return ConstrainedOutcome(**vars(outcome), **figures)
