"""Choosing parameters so that the solution of a problem is as good as it can be."""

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
from opnep.core.parameters import Parameter, Slot, is_data
from opnep.core.pointwise import projection
from opnep.core.spaces import Vector
from opnep.drivers.results import Result
from opnep.errors import ConvergenceWarning, InputError
from opnep.launch import launched_rank
from opnep.optimization.conditions import nested
from opnep.optimization.outer import Outer, Search
from opnep.optimization.responses import Limit, as_limit, box_of

ROUNDS = 25
"""How often the multipliers of the constraints are updated."""


@dataclass(frozen=True, kw_only=True)
class Design:
    """The best `values` that were found for the parameters, and the `result` of the problem there."""

    values: list[Vector]
    result: Any = field(repr=False)
    objective: float
    converged: bool
    stationarity: float
    """The size of the projected gradient, relative to that at the start."""
    steps: int
    solves: int
    """How often the problem was solved."""
    message: str
    multipliers: list[Vector] = field(repr=False)
    """Those of the constraints that are no bounds on a parameter."""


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
    The `monitor` gets the number, the objective and the stationarity of each step; by default, they are printed to
    standard error. The parameters themselves keep their values.
    """
    require_cost(objective, "the objective")
    parameters = [parameters] if isinstance(parameters, Parameter) else list(parameters)
    if not parameters or not all(isinstance(each, Parameter) for each in parameters):
        raise InputError("parameters must be a list of one or more Parameter")
    if not (0 < tolerance < 1):
        raise InputError(f"tolerance must lie between 0 and 1, got {tolerance!r}")
    outer, boxes, others = Outer(result, parameters), {each: list[Limit]() for each in parameters}, list[Constraint]()
    for number, each in enumerate(constraints, 1):
        if not isinstance(each, Constraint):
            raise InputError(
                f"constraint {number} must compare a map, as tax >= 0 does, but is a {type(each).__name__}"
            )
        if found := _as_bound(each, parameters):
            boxes[found[0]].append(found[1])
        else:
            others.append(each)
    search = Search(outer, [box_of(each.codomain, boxes[each]) for each in parameters], max_steps, monitor or _show)
    multipliers, excess = _within(search, objective, others, tolerance)
    converged = search.stationarity <= tolerance and excess <= tolerance
    steps = f"{search.steps} step{'s' * (search.steps != 1)}"
    if converged:
        message = f"Converged in {steps} to a local optimum; another start may give a better one."
    else:
        cause = f"the constraints are missed by a share of {excess:.1e}" if excess > tolerance else search.cause
        message = f"Not converged after {steps}, at a stationarity of {search.stationarity:.1e}: {cause}."
        warn(message, ConvergenceWarning)
    return Design(
        values=outer.values,
        result=outer.result,
        objective=float(outer.value(objective)),
        converged=converged,
        stationarity=search.stationarity,
        steps=search.steps,
        solves=outer.solves,
        message=message,
        multipliers=multipliers,
    )


def _as_bound(each: Constraint, parameters: Sequence[Parameter]) -> tuple[Parameter, Any] | None:
    if not is_data(each.f) or len(each.f.ends) != 1:
        return None
    own = dict(zip(parameters, inputs(len(parameters)), strict=True))
    (edge,) = Composition.of(each.f).graph.rewrite(
        [], lambda _, g, args: [own[g.parameter]] if isinstance(g, Slot) and g.parameter in own else g.trace(args)
    )
    found = as_limit(Graph([edge]).outputs[0], *each.lower, *each.upper)
    return found and (parameters[found[0]], found[1])


def _within(
    search: Search, objective: Map, constraints: Sequence[Constraint], tolerance: float
) -> tuple[list[Vector], float]:
    """The augmented Lagrangian method. It gives the multipliers, and the relative defect of the constraints."""
    outer, multipliers = search.outer, [each.f.codomain.zeros() for each in constraints]
    projections = [
        projection(each.f.codomain, *(nested(each.f.codomain, side) for side in (each.lower, each.upper)))
        for each in constraints
    ]
    values = [outer.value(each.f) for each in constraints]
    sizes = [
        max(c.norm(), P(c).norm(), P(c.space.zeros()).norm()) or 1.0 for c, P in zip(values, projections, strict=True)
    ]
    weight, excess = 10 * (abs(float(outer.value(objective))) or 1.0), np.inf
    for _ in range(ROUNDS):
        penalties = [weight / size**2 for size in sizes]
        shifted = [each.f + mu / rho for each, mu, rho in zip(constraints, multipliers, penalties, strict=True)]
        gaps = [z - P @ z for z, P in zip(shifted, projections, strict=True)]
        terms = (rho / 2 * (gap**2).sum() for rho, gap in zip(penalties, gaps, strict=True))
        search.run(sum(terms, objective), objective, tolerance)
        before, updated = excess, [rho * outer.value(gap) for rho, gap in zip(penalties, gaps, strict=True)]
        defects = zip(updated, multipliers, penalties, sizes, strict=True)
        excess, multipliers = (
            max([0.0, *((new - old).norm() / (rho * size) for new, old, rho, size in defects)]),
            updated,
        )
        if excess <= tolerance or search.steps >= search.max_steps:
            break
        weight *= 10 if excess > before / 5 else 1
    return multipliers, excess


def _show(number: int, objective: float, stationarity: float) -> None:
    if launched_rank() == 0:
        print(
            f"design step {number}   objective {objective:.8g}   stationarity {stationarity:.1e}",
            file=sys.stderr,
            flush=True,
        )
