"""`minimize` and `nash`."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from opnep.core.constraints import Constraint
from opnep.core.maps import Map, stack
from opnep.core.notices import silenced
from opnep.core.parameters import Parameter, Setting, fixed, setting_of
from opnep.core.spaces import Vector
from opnep.drivers.equations import checkpointed
from opnep.drivers.origins import Origin, of_unknown, sensitivity_of
from opnep.drivers.solving import check
from opnep.errors import ConvergenceWarning, InputError, LinearSolveError, place
from opnep.optimization.conditions import Conditions
from opnep.optimization.curvature import way_down
from opnep.optimization.multipliers import multipliers_of
from opnep.optimization.optimum import Optimum
from opnep.solvers.augmented import Loop
from opnep.solvers.fast import solve_plan
from opnep.solvers.history import History
from opnep.solvers.result import ConstrainedOutcome, Monitor, Outcome, Status, first_guess
from opnep.solvers.sensitivity import Sensitivity

LEAPS = 1, -1, 0.1, -0.1, 10, -10
"""The lengths, relative to u, of the steps away from a saddle from which Newton's method starts again."""


def minimize(
    J: Map,
    constraints: Sequence[Constraint] = (),
    start: Any = None,
    *,
    tolerance: float = 1e-8,
    max_steps: int = 1000,
    monitor: Monitor | None = None,
    checkpoint: str | PathLike[str] | None = None,
    resume: bool = False,
) -> Optimum:
    """Minimise a map J whose value is one number. It is `nash` with one player."""
    return nash(
        [J],
        constraints,
        start,
        tolerance=tolerance,
        max_steps=max_steps,
        monitor=monitor,
        checkpoint=checkpoint,
        resume=resume,
    )


def nash(
    costs: Sequence[Map] | Mapping[str, Map],
    constraints: Sequence[Constraint] = (),
    start: Any = None,
    *,
    tolerance: float = 1e-8,
    max_steps: int = 1000,
    monitor: Monitor | None = None,
    checkpoint: str | PathLike[str] | None = None,
    resume: bool = False,
) -> Optimum:
    """Find a Nash equilibrium, in which each player minimises one of the `costs` by one component of their unknown.

    Give the costs as a list, or by the players' names. A constraint is shared, with one multiplier for all, unless it
    is `held_by` some. The other arguments are those of `solve`, which solves the first-order conditions.
    """
    if isinstance(costs, Map) or not (isinstance(costs, Sequence | Mapping) and costs):
        raise InputError("costs must be a list of one or more maps, or a dictionary of them by name")
    named = costs if isinstance(costs, Mapping) else dict(enumerate(costs))
    listed = [constraints] if isinstance(constraints, Constraint) else list(constraints)
    maps = [*named.values(), *(each.f for each in listed if isinstance(each, Constraint))]
    setting = setting_of(*(f for f in maps if isinstance(f, Map)))
    options = {"monitor": monitor, "checkpoint": checkpoint, "resume": resume}
    return Statement(dict(named), listed, tolerance, max_steps, setting).solve(setting, start, **options)


@dataclass(frozen=True)
class Statement(Origin):
    """Costs and constraints with their parameters in them, and the `outcome` for a setting of those."""

    costs: Mapping[Any, Map]
    constraints: Sequence[Constraint]
    tolerance: float
    max_steps: int
    setting: Setting
    outcome: Any = None

    def conditions(self, changing: Sequence[Parameter] = ()) -> Conditions:
        given = partial(fixed, setting=self.setting, changing=changing)
        costs = {name: given(J) if isinstance(J, Map) else J for name, J in self.costs.items()}
        return Conditions(
            costs, [replace(c, f=given(c.f)) if isinstance(c, Constraint) else c for c in self.constraints]
        )

    def solve(self, setting: Setting, start: Any, **options: Any) -> Optimum:
        own, limits = replace(self, setting=setting), (options.get("tolerance", self.tolerance), self.max_steps)
        check((conditions := own.conditions()).G, *limits)
        with checkpointed(conditions.G, getattr(start, "_raw", None) or start, options) as (start, monitor):
            history = History(conditions.G, monitor)
            outcome = solved(conditions, start, *limits, history)
            outcome = _minimal(conditions, outcome, *limits, history)
        u = conditions.u(outcome.solution)
        figures: dict[str, Any] = {each.name: getattr(outcome, each.name) for each in fields(Outcome)} | {"solution": u}
        optimum = Optimum(
            **figures,
            _origin=replace(own, outcome=outcome),
            _costs=lambda: [float(cost) for cost in stack(*conditions.costs.values())(u)],
            _multipliers=lambda: multipliers_of(conditions, outcome),
            _raw=outcome,
        )
        if any(f.calls_user_code for f in [*conditions.costs.values(), *(each.f for each in conditions.constraints)]):
            # Otherwise these are computed when they are asked for, and by then the user's code may give other values.
            with np.errstate(all="ignore"), suppress(LinearSolveError):
                _ = optimum.costs, optimum.multipliers
        return optimum

    def sensitivity(self, f: Map, parameters: Sequence[Parameter]) -> Sensitivity:
        conditions, outcome = self.conditions(parameters), self.outcome
        f = of_unknown(f, conditions.U, self, parameters) @ conditions.u
        if not conditions.pointwise:
            return sensitivity_of(conditions.G, f, outcome, parameters)
        outcome = replace(outcome, multiplier=conditions.scaled(outcome.multiplier, -1))
        return sensitivity_of(conditions.constrained, f, outcome, parameters)


def solved(
    conditions: Conditions, start: Any, tolerance: float, max_steps: int, history: History, guess: Vector | None = None
) -> Outcome:
    """The solver's outcome for u and the prices, from data for u or an earlier outcome, and a `guess` of the loop."""
    if conditions.priced and not (
        start is None or (isinstance(start, Outcome) and start.solution.space.resembles(conditions.X))
    ):
        with place("start"):
            start = [first_guess(conditions.U, start), *[0] * len(conditions.priced)]
    if not conditions.pointwise:
        return solve_plan(conditions.G, conditions.plan, start, tolerance, max_steps, history)
    C = conditions.constrained.c.codomain
    if isinstance(start, ConstrainedOutcome):
        start = replace(start, multiplier=conditions.scaled(C.adopt(start.multiplier), -1))
    guess = guess if guess is None else conditions.scaled(guess, -1)
    found = Loop(None, max_steps, history).solve(conditions.constrained, start, guess, tolerance)
    return replace(found, multiplier=conditions.scaled(found.multiplier))


def _minimal(conditions: Conditions, outcome: Outcome, tolerance: float, max_steps: int, history: History) -> Outcome:
    if not outcome.converged or (down := way_down(conditions, outcome.solution)) is None:
        return outcome
    u = conditions.u(outcome.solution)
    for leap in LEAPS:
        with silenced(ConvergenceWarning):
            other = solved(conditions, u + leap * (u.norm() or 1) * down, tolerance, max_steps, history)
        if other.converged and way_down(conditions, other.solution) is None:
            return other
    return history.outcome(outcome.solution, Status.SADDLE, outcome.residual, outcome.error_estimate)
