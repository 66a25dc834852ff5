"""`design` and its result."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from opnep.core.constraints import Constraint
from opnep.core.gradients import require_cost
from opnep.core.graph import Graph, inputs
from opnep.core.maps import Composition, Map
from opnep.core.notices import warn
from opnep.core.parameters import Parameter, Slot, is_data, setting_of
from opnep.core.spaces import Vector
from opnep.drivers.results import Result
from opnep.drivers.solving import check
from opnep.errors import ConvergenceWarning, InputError
from opnep.launch import launched_rank
from opnep.optimization.designs.constraints import minimize_within
from opnep.optimization.designs.entries import Entries
from opnep.optimization.designs.problem import InnerProblem, value_at
from opnep.optimization.designs.search import Search
from opnep.optimization.responses import Limit, as_limit, box_of

STALLED = (
    "no step gains more, as at a kink, beside values for which the problem has no solution, or where the objective "
    "has no least value"
)


@dataclass(frozen=True, kw_only=True)
class Design:
    """The best `values` that were found for the parameters, and the `result` of the problem there."""

    values: list[Vector]
    result: Any = field(repr=False)
    objective: float
    converged: bool
    stationarity: float
    """About how far the parameters are from a stationary point, each as a share of its own size."""
    steps: int
    solves: int
    """How often the problem was solved."""
    message: str
    multipliers: list[Vector] = field(repr=False)
    """The multipliers of the constraints, except those of bounds on a parameter."""


def design(
    result: Result,
    objective: Map,
    parameters: Sequence[Parameter],
    constraints: Sequence[Constraint] = (),
    *,
    tolerance: float = 1e-6,
    max_steps: int = 500,
    monitor: Callable[[int, float, float], object] | None = None,
) -> Design:
    """Minimise an `objective`, which is a map of the solution and of parameters, over some `parameters`.

    It starts from a `result`, and takes quasi-Newton steps in the parameters' own inner products. The optimum is local.
    The `tolerance` is that of each number and each function among the parameters, relative to its own size.
    The `monitor` gets the number, the objective and the stationarity of each step; by default, they are printed to
    standard error. The parameters themselves keep their values.
    """
    require_cost(objective, "the objective")
    check(objective, tolerance, max_steps, "the objective")
    if not isinstance(result, Result):
        raise InputError(f"design starts from the result of a solve, got a {type(result).__name__}")
    constraints = [constraints] if isinstance(constraints, Constraint) else list(constraints)
    for number, each in enumerate(constraints, 1):
        if not isinstance(each, Constraint):
            raise InputError(
                f"constraint {number} must compare a map, as tax >= 0 does, but is a {type(each).__name__}"
            )
    parameters = [parameters] if isinstance(parameters, Parameter) else list(parameters)
    values = _first_values(result, parameters, [objective, *(each.f for each in constraints)])
    limits, others = {each: list[Limit]() for each in parameters}, list[Constraint]()
    for each in constraints:
        if found := _as_bound(each, parameters):
            limits[found[0]].append(found[1])
        else:
            others.append(each)

    entries = Entries(values, [box_of(each.codomain, limits[each]) for each in parameters])
    problem, x = InnerProblem(result, parameters, entries), entries.projected(entries.gathered(values))
    if (start := problem.solved(x, result)) is None:
        raise InputError("the problem cannot be solved for the first values that meet the bounds")
    with np.errstate(all="ignore"):  # The steps overflow if there is no least value, and the search stalls.
        search = Search(problem, objective, x, start, tolerance, max_steps, monitor or _show)
        multipliers, excess = minimize_within(search, objective, others)
        stationarity = search.last_stationarity()
        converged = stationarity <= tolerance and excess <= tolerance and not search.has_lower_neighbour

    steps = f"{search.steps} step{'s' * (search.steps != 1)}"
    if converged:
        message = f"Converged in {steps} to a local optimum; another start may give a better one."
    else:
        cause = STALLED if search.has_steps_left else "the steps ran out"
        if excess > tolerance:
            cause = f"the constraints are missed by a share of {excess:.1e}"
        message = f"Not converged after {steps}, at a stationarity of {stationarity:.1e}: {cause}."
        warn(message, ConvergenceWarning)
    return Design(
        values=[search.best.result.parameters[each] for each in parameters],
        result=search.best.result,
        objective=float(value_at(objective, search.best.result)),
        converged=converged,
        stationarity=stationarity,
        steps=search.steps,
        solves=problem.solves,
        message=message,
        multipliers=multipliers,
    )


def _first_values(result: Result, parameters: Sequence[Parameter], maps: Sequence[Map]) -> list[Vector]:
    """The value of each parameter in the result or, if it appears only in some of the design's `maps`, now."""
    if not parameters or not all(isinstance(each, Parameter) for each in parameters):
        raise InputError("parameters must be a list of one or more Parameter")
    known = setting_of(*maps) | dict(result._checked_origin().setting)
    for number, each in enumerate(parameters):
        if each not in known:
            raise InputError(f"the parameter {each} appears neither in the problem nor in the objective or constraints")
        if each in parameters[:number]:
            raise InputError(f"the parameter {each} is listed twice")
    return [known[each] for each in parameters]


def _as_bound(each: Constraint, parameters: Sequence[Parameter]) -> tuple[Parameter, Limit] | None:
    """The parameter and its limit, if a constraint is a plain bound on one of these parameters."""
    if not is_data(each.f) or len(each.f.ends) != 1:
        return None
    own = dict(zip(parameters, inputs(len(parameters)), strict=True))
    (edge,) = Composition.of(each.f).graph.rewrite(
        [], lambda _, g, args: [own[g.parameter]] if isinstance(g, Slot) and g.parameter in own else g.trace(args)
    )
    found = as_limit(Graph([edge]).outputs[0], *each.lower, *each.upper)
    return found and (parameters[found[0]], found[1])


def _show(number: int, objective: float, stationarity: float) -> None:
    if launched_rank() == 0:
        print(
            f"design step {number}   objective {objective:.8g}   stationarity {stationarity:.1e}",
            file=sys.stderr,
            flush=True,
        )
