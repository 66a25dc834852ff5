"""What a result remembers of its problem, so that it can be solved again and differentiated."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from opnep.core.isolation import isolated
from opnep.core.maps import Composition, Map, identity, stack
from opnep.core.notices import warn
from opnep.core.parameters import Parameter, Setting, fixed, is_data, opened, setting_of
from opnep.core.spaces import Product, Space, Vector
from opnep.errors import ConvergenceWarning, InputError, KinkWarning
from opnep.solvers.constraints import Constrained
from opnep.solvers.residual import relative_residual
from opnep.solvers.result import ConstrainedOutcome, Outcome
from opnep.solvers.sensitivity import Bounded, Sensitivity, Ties
from opnep.solvers.sizes import norms

KINK = 1e-5
"""Derivatives from the two sides of a kink count as one if they differ by less than this share."""

ROUNDING = 1e-13
"""A component that is this much smaller than the largest may be nothing but the rounding error of that."""

STALE = 1e-6
"""A residual that has grown by this much since the solve is that of another equation."""


class Origin(ABC):
    setting: Setting
    """The values of the parameters that the result was solved with."""

    @abstractmethod
    def solve(self, setting: Setting, start: Any, **options: Any) -> Any:
        """The result for other values."""

    @abstractmethod
    def sensitivity(self, f: Map, parameters: Sequence[Parameter]) -> Sensitivity: ...


def sensitivity_of(
    problem: Map | Constrained, f: Map, outcome: Outcome, parameters: Sequence[Parameter]
) -> Sensitivity:
    """From an equation and a map of its unknown, both with the changes of some parameters in them."""
    C = problem.c.codomain if isinstance(problem, Constrained) else Space(1)
    x, multiplier = identity(Product(outcome.solution.space, C))
    if isinstance(problem, Constrained):
        assert isinstance(outcome, ConstrainedOutcome)
        system = stack(problem.G @ stack(x, multiplier), problem.c @ x, f @ x)
        bounded = Bounded(problem.bounds, outcome.multiplier, outcome.penalty)
        G = problem.given(outcome.multiplier)
    else:
        system, bounded, G = stack(problem @ x, 0 * multiplier, f @ x), None, problem
    if G.calls_user_code:
        _warn_if_changed(G, outcome)
    whole = opened(system, parameters)
    domain = Product(x.codomain, multiplier.codomain, *(each.codomain for each in parameters))
    return Sensitivity(Composition(domain, whole.codomain, whole.ends), outcome.solution, bounded)


def _warn_if_changed(G: Map, outcome: Outcome) -> None:
    """A user's function is called anew for a derivative, and its variables may have changed since the solve."""
    residual = relative_residual(G)(outcome.solution, G(outcome.solution))
    if np.isfinite(residual) and residual > outcome.residual + STALE:
        warn(
            "a function of your own gives other values than during the solve, so this is no derivative of the result. "
            "Pass what changes as an op.Parameter, or solve again",
            UserWarning,
        )


def of_unknown(f: Any, space: Space, origin: Origin, parameters: Sequence[Parameter]) -> Map:
    """A map of the solution and of parameters, at the values of a result."""
    if not isinstance(f, Map):
        raise InputError(f"f must be a map of the unknown, such as a cost, but is a {type(f).__name__}")
    f = Composition(space, f.codomain, f.ends) if is_data(f) else f
    space.require(f.domain, "the argument of f")
    setting = setting_of(f) | dict(origin.setting)
    for each in parameters:
        if not isinstance(each, Parameter):
            raise InputError(f"expected a Parameter, got a {type(each).__name__}")
        if each not in setting:
            raise InputError(f"the parameter {each} appears neither in the problem nor in f")
    return fixed(f, setting, parameters)


def derivative(origin: Origin, f: Any, parameter: Parameter, direction: Any, side: int) -> Vector:
    found = origin.sensitivity(f, [parameter])
    target, space = found.system[2].codomain, parameter.codomain
    if direction is None and not space.is_number:
        if side or not target.is_number:
            raise InputError("the parameter has many values, so give a direction, or an f whose value is one number")
        return _judged(found, lambda ties: next(iter(found.backward(ties) or []), None), space)
    return along(found, space.taken(1 if direction is None else direction), side)


def along(found: Sensitivity, change: Vector, side: int) -> Vector:
    if side not in (-1, 0, 1):
        raise InputError(f"side must be 1, -1 or 0, got {side!r}")
    target = found.system[2].codomain
    if side:
        with isolated(*Composition.of(found.system).spaces):
            slope = found.forward([side * change], "one-sided")
        return _described(None if slope is None else side * slope, target, False, "It is one-sided.")
    return _judged(found, lambda ties: found.forward([change], ties), target)


def _judged(found: Sensitivity, solve: Callable[[Ties], Vector | None], space: Space) -> Vector:
    with isolated(*Composition.of(found.system).spaces):
        slope = solve("held")
        other = solve("free") if found.has_ties else slope
    if slope is None or other is slope or (other is not None and _agree(slope, other)):
        return _described(slope, space, True, "The solution is differentiable here.")
    message = (
        "The solution has a kink here, since a bound is just touched. This derivative holds that bound; "
        "ask for side=1 or side=-1."
    )
    warn(message, KinkWarning)
    return _described(slope, space, False, message)


def _agree(first: Vector, second: Vector) -> bool:
    """Whether two derivatives are the same in each component, be that a function or an entry of a list of numbers."""
    differences, sizes = norms(first - second), norms(first)
    return bool((differences <= np.maximum(KINK * sizes, ROUNDING * sizes.max())).all())


def _described(slope: Vector | None, space: Space, is_smooth: bool, message: str) -> Vector:
    if slope is None:
        message = "There is no derivative: the solution is not locally unique, or a map has no finite slope there."
        warn(message, ConvergenceWarning)
        slope, is_smooth = space.vector(np.full(space.size, np.nan)), False
    slope = space.vector(np.array(slope.values))
    vars(slope).update(is_smooth=is_smooth, message=message)
    return slope
