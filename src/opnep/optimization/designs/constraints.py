"""The constraints of a design, other than bounds on its parameters, by the augmented Lagrangian method.

Each round minimises the objective plus ρ/2 · dist²(c + μ/ρ, bounds) for each constraint c, and then takes
ρ (c + μ/ρ − projection) as its new multiplier μ (Hestenes; Powell, 1969).
"""

from collections.abc import Sequence

import numpy as np

from opnep.core.constraints import Constraint
from opnep.core.maps import Map
from opnep.core.pointwise import projection
from opnep.core.spaces import Vector
from opnep.optimization.conditions import nested
from opnep.optimization.designs.curvatures import PROBE, Curvatures
from opnep.optimization.designs.descent import descend
from opnep.optimization.designs.problem import value_at
from opnep.optimization.designs.search import Search
from opnep.optimization.multipliers import reported

ROUNDS = 25
"""How often the multipliers are updated."""

FIRST_FACTOR = 10.0
"""With so many times the natural penalty, a round gains about a digit."""

CONTRACTION = 0.02
"""The factor by which the defect should fall in a round. Each round costs several solves to measure curvatures."""

MOST_GROWTH = 100.0
"""The penalties grow by at most this factor in a round, since a defect that does not fall may have other causes."""

TOO_STIFF = 1e3
"""Penalties that suited a steep start may be so many times too large at the optimum. They make a valley there in which
the search stops early, so they are lowered, and the round is repeated."""


def minimize_within(search: Search, objective: Map, constraints: Sequence[Constraint]) -> tuple[list[Vector], float]:
    """Minimise the objective under the constraints. It gives their multipliers, and their largest relative defect."""
    if not constraints:
        descend(search, objective)
        return [], 0.0
    projections = [_projection(each) for each in constraints]
    ones = [each.f.codomain.function(1) for each in constraints]
    first_sizes = sizes = _sizes(search, constraints, projections, ones)
    multipliers = [each.f.codomain.zeros() for each in constraints]
    penalties, defect = Penalties(search, objective, sizes), np.inf
    for _ in range(ROUNDS):
        rhos = penalties.values
        shifted = [each.f + mu / rho for each, mu, rho in zip(constraints, multipliers, rhos, strict=True)]
        gaps = [z - P @ z for z, P in zip(shifted, projections, strict=True)]
        descend(search, sum(((rho / 2 * gap**2).sum() for rho, gap in zip(rhos, gaps, strict=True)), objective))

        # Where all terms of a constraint tend to zero, it keeps a small share of its first size.
        pairs = zip(_sizes(search, constraints, projections, sizes), first_sizes, strict=True)
        sizes = [size.clip(search.tolerance * first) for size, first in pairs]
        updated = [rho * value_at(gap, search.best.result) for rho, gap in zip(rhos, gaps, strict=True)]
        changes = [(new - old) / rho for new, old, rho in zip(updated, multipliers, rhos, strict=True)]
        last_defect = defect
        defect = max((_magnitudes(change) / size).max() for change, size in zip(changes, sizes, strict=True))
        if not search.has_steps_left:
            break
        if penalties.lower_if_too_stiff(sizes):
            defect = np.inf
            continue
        multipliers = updated
        if defect <= search.tolerance:
            break
        penalties.adapt(defect / last_defect)
    return [reported(each, mu) for each, mu in zip(constraints, updated, strict=True)], defect


class Penalties:
    """The penalty ρ of each constraint, as a factor times a natural one.

    At the natural penalty, missing a constraint by its size costs as much as the objective varies over the size of
    the parameters and a Newton step.
    """

    def __init__(self, search: Search, objective: Map, sizes: Sequence[Vector]) -> None:
        self._search, self._objective, self._factor = search, objective, FIRST_FACTOR
        self._natural, self._measured_at = self._natural_for(search.curvatures, sizes), search.best.x

    @property
    def values(self) -> list[Vector]:
        return [self._factor * rho for rho in self._natural]

    def adapt(self, contraction: float) -> None:
        """Raise the penalties if the defect fell too little. It falls by the factor 1 / (1 + s ρ), for some s."""
        if contraction > 2 * CONTRACTION:
            wanted, found = 1 / CONTRACTION - 1, 1 / contraction - 1
            self._factor *= MOST_GROWTH if wanted > MOST_GROWTH * found else wanted / found

    def _natural_for(self, curvatures: Curvatures, sizes: Sequence[Vector]) -> list[Vector]:
        entries, centre = self._search.entries, curvatures.centre
        step = entries.projected(centre.x - centre.gradient / curvatures.values[entries.groups]) - centre.x
        variation = float(np.sum(curvatures.values * (self._search.sizes + entries.norms(step)) ** 2)) or 1.0
        return [variation / size**2 for size in sizes]

    def lower_if_too_stiff(self, sizes: Sequence[Vector]) -> bool:
        """Measure the natural penalties anew if the search has moved far, and tell whether that lowered them."""
        search = self._search
        if not (search.entries.norms(search.best.x - self._measured_at) > search.sizes / 2).any():
            return False
        pairs = list(zip(self._natural, self._natural_for(search.curvatures_of(self._objective), sizes), strict=True))
        self._measured_at = search.best.x
        if not any((old > TOO_STIFF * new).max() for old, new in pairs):
            return False
        self._natural = [old.clip(max=new) for old, new in pairs]
        return True


def _projection(constraint: Constraint) -> Map:
    space = constraint.f.codomain
    return projection(space, nested(space, constraint.lower), nested(space, constraint.upper))


def _magnitudes(x: Vector) -> Vector:
    """The absolute value of each entry of a list of numbers, and throughout a function its norm."""
    return x.space.join([abs(part.values) if part.space.is_plain else part.norm() for part in x.parts])


def _sizes(
    search: Search, constraints: Sequence[Constraint], projections: Sequence[Map], earlier: Sequence[Vector]
) -> list[Vector]:
    """The size of each constraint: the largest of its value, its bounds, and its change over the parameters' sizes.

    Where all of those are zero, the `earlier` size stays.
    """
    best, entries = search.best, search.entries
    # Each group changes by another share, so that the terms of a difference such as a − b do not cancel.
    shares = PROBE * np.random.default_rng(0).uniform(0.5, 1.5, len(entries.counts))[entries.groups]
    nearby = search.problem.solved(entries.projected(best.x * (1 - shares)), best.result) or best.result
    found = []
    for each, P, old in zip(constraints, projections, earlier, strict=True):
        value = value_at(each.f, best.result)
        with np.errstate(all="ignore"):
            change = (value_at(each.f, nearby) - value) / PROBE
        size = np.fmax.reduce([_magnitudes(x).values for x in (value, P(value), P(value.space.zeros()), change)])
        found.append(value.space.vector(np.where(size > 0, size, old.values)))
    return found
