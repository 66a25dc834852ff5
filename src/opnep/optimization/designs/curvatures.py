"""How fast the gradient of a design's objective changes with each group of parameters, measured by moving that group.

A gradient alone cannot tell how far an optimum is: it has the units of the objective and of the parameter. Divided by
this curvature it is a Newton step, which has the unit of the parameter and can be compared with it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from opnep.core.maps import Map
from opnep.linalg.algebra import Array
from opnep.optimization.designs.problem import InnerProblem, Trial

PROBE = 1e-2
"""The share of its size by which a group is moved. It is small enough to see the curvature where the parameters are,
and large enough that a kink nearby counts as a finite one."""

SHORTER = 1, 1e-3, 1e-6, 1e-9, 1e-12, 1e-15
"""The factors on a move that are tried in turn, where the problem has no solution after a longer one."""


class Curvatures(NamedTuple):
    """The curvature of each group, measured around a `centre`; and the `lowest` trial that was met on the way."""

    values: Array
    centre: Trial
    lowest: Trial


def measured(problem: InnerProblem, f: Map, centre: Trial, sizes: Array) -> Curvatures:
    """The curvatures of f, for groups of these sizes. None is so small that a Newton step exceeds its group's size."""
    entries, lowest = problem.entries, centre
    slopes = entries.norms(centre.gradient)
    # A group that has never left zero has no size. It gets the distance over which the objective could fall to zero.
    guesses = np.divide(abs(centre.value), slopes, out=np.ones(len(sizes)), where=(slopes > 0) & (centre.value != 0))
    sizes = np.where(sizes > 0, sizes, guesses)
    values = slopes / sizes
    for group, size in enumerate(sizes):
        for probe in _probes(problem, f, centre, group, PROBE * size):
            change, distance = (entries.norms(v)[group] for v in (probe.gradient - centre.gradient, probe.x - centre.x))
            values[group] = max(values[group], change / distance)
            if problem.rise(lowest, probe) < 0:
                lowest = probe
    # The objective may not depend on a group here. Its steps are then weighed like those of the others.
    typical = np.max(values * sizes**2) or 1.0
    return Curvatures(np.where(values > 0, values, typical / sizes**2), centre, lowest)


def _probes(problem: InnerProblem, f: Map, centre: Trial, group: int, distance: float) -> Iterator[Trial]:
    """Trials with one group moved: downhill and, if it is a function, also along itself."""
    entries = problem.entries
    is_own = entries.groups == group
    is_pressed = ((centre.x <= entries.lower) & (centre.gradient > 0)) | (
        (centre.x >= entries.upper) & (centre.gradient < 0)
    )
    is_free = is_own & ~is_pressed
    downhill = -centre.gradient * is_free
    directions = [downhill if downhill.any() else 1.0 * is_free]
    if entries.counts[group] > 1:
        directions.append(-centre.x * is_own)
    for direction in directions:
        if (length := entries.norms(direction)[group]) > 0:
            yield from _first_success(problem, f, centre, distance / length * direction)


def _first_success(problem: InnerProblem, f: Map, centre: Trial, move: Array) -> list[Trial]:
    for factor in SHORTER:
        for sign in 1, -1:
            x = problem.entries.projected(centre.x + sign * factor * move)
            if problem.entries.norms(x - centre.x).any() and (probe := problem.moved(f, x, centre)):
                return [probe]
    return []
