"""The multipliers of a solution, in the order of the constraints.

A multiplier is the rate at which the cost falls as its bound gives way. That of a function is a density on the set
where the bound holds.
"""

from collections.abc import Sequence

import numpy as np

from opnep.core.constraints import Constraint
from opnep.core.maps import Composition, Map, constant
from opnep.core.spaces import Product, Vector
from opnep.linalg.algebra import Array
from opnep.optimization.conditions import Conditions
from opnep.optimization.responses import as_limit
from opnep.pde.fields import NodalSpace, QuadratureSpace
from opnep.solvers.result import ConstrainedOutcome, Outcome

ACTIVE = 1e-9
"""A bound on the unknown is active within this share of the size of what it bounds. A projection is exact."""


def pointwise_multipliers(conditions: Conditions, outcome: Outcome) -> list[Vector]:
    """The solver's multipliers of the bounds that hold at each point of a state or another function."""
    return conditions.split(outcome.multiplier) if isinstance(outcome, ConstrainedOutcome) else []


def held_fixed(conditions: Conditions, outcome: Outcome) -> list[Map]:
    """The `pointwise_multipliers` as constant maps, for the gradient of the Lagrangian."""
    return [constant(conditions.X, x.space, x) for x in pointwise_multipliers(conditions, outcome)]


def multipliers_of(conditions: Conditions, outcome: Outcome) -> list[Vector]:
    """The multiplier of each constraint.

    That of a bound on u itself balances the gradient. If two such bounds coincide, the first gets the whole.
    """
    x = outcome.solution
    found = dict(zip(conditions.priced, (price(x) for price in conditions.prices), strict=True))
    found |= zip(conditions.pointwise, pointwise_multipliers(conditions, outcome), strict=True)
    if len(found) < len(conditions.constraints):
        u, forces = conditions.u(x), _forces(conditions, held_fixed(conditions, outcome), x)
        found |= {each: _balancing(each, u, forces) for each in conditions.constraints if each not in found}
    return [reported(each, found[each]) for each in conditions.constraints]


def reported(constraint: Constraint, multiplier: Vector) -> Vector:
    """The multiplier as a user gets it, from the solver's, which is negative at a lower bound."""
    has_upper = any(bound is not None for bound in constraint.upper)
    return as_density(constraint, multiplier if has_upper else 0 - multiplier)


def as_density(constraint: Constraint, multiplier: Vector) -> Vector:
    """The density on the set where a constraint holds, from the multiplier in the inner product of its space."""
    if not isinstance(boundary := constraint._boundary, QuadratureSpace):
        return multiplier
    if isinstance(multiplier.space, Product):
        parts = [as_density(constraint, part) for part in multiplier]
        return Product(*(part.space for part in parts)).function(parts)
    if not isinstance(multiplier.space, NodalSpace):
        return multiplier
    return boundary.density(multiplier.space.weights * multiplier.values)


def _forces(conditions: Conditions, multipliers: Sequence[Map], x: Vector) -> list[Vector]:
    """For each factor of u, the negative gradient of its player's Lagrangian.

    At u = 0, a term w |u| takes up any force of at most w. Only what exceeds that is left for a bound.
    """
    forces = (-conditions.gradient(multipliers)(x)).parts
    for k, (gradient, u) in enumerate(zip(conditions.parts_for(multipliers), conditions.u(x).parts, strict=True)):
        if gradient.sparsity is not None:
            weight = gradient.sparsity + Composition(conditions.X, u.space, [gradient.drift])(x)
            forces[k] = forces[k] - (u == 0) * forces[k].clip(-weight, weight)
    return forces


def _balancing(bound: Constraint, u: Vector, forces: list[Vector]) -> Vector:
    """The multiplier of a bound on u itself. What it balances is taken out of the `forces`."""
    parts = []
    for edge, value, lower, upper in zip(bound.f.edges, bound.f(u).parts, bound.lower, bound.upper, strict=True):
        found = as_limit(edge, lower, upper)
        assert found is not None
        k, limit = found
        force = forces[k] / limit.slope
        margin = ACTIVE * np.maximum(_size(value), _size(limit.slope * u.parts[k]))
        is_active = np.zeros(value.space.size, bool)
        for sign, side in (-1, lower), (1, upper):
            if side is not None:
                is_active |= ((sign * (value - side) >= -margin) & (sign * force > 0)).values
        parts.append(force.values * is_active)
        forces[k] = forces[k] * ~is_active
    return bound.f.codomain.join(parts)


def _size(x: Vector) -> Array | float:
    """The absolute value of each entry of a list of numbers, each in its own unit; of a function, the largest."""
    return abs(x.values) if x.space.is_plain else abs(x).max()
