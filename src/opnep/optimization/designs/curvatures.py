"""How fast the gradient of a design's objective changes with each group of parameters, measured by moving that group.

A gradient alone cannot tell how far an optimum is: it has the units of the objective and of the parameter. Divided by
this curvature it is a Newton step, which has the unit of the parameter and can be compared with it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from opnep.core.maps import Map
from opnep.linalg.algebra import Array
from opnep.optimization.designs.entries import Entries
from opnep.optimization.designs.problem import InnerProblem, Trial

PROBE = 1e-2
"""The share of its size by which a group is moved. It is small enough to see the curvature where the parameters are,
and large enough that a kink nearby counts as a finite one."""

SHORTER = 1, 1e-3, 1e-6, 1e-9, 1e-12, 1e-15
"""The factors on a move that are tried in turn, where the problem has no solution after a longer one."""


class Curvatures(NamedTuple):
    """The curvature cₖ of each group, measured around a `centre`."""

    values: Array
    centre: Trial
    lowest: Trial
    """The trial with the least value among the centre and the probes."""
    variation: float
    """The most that f changes over the size sₖ of one group, which is about maxₖ cₖ sₖ²."""


def measured(problem: InnerProblem, f: Map, centre: Trial, sizes: Array) -> Curvatures:
    """The curvatures of f. Each is at least ‖∇f‖ / size, so that no Newton step exceeds the size of its group."""
    entries, lowest = problem.entries, centre
    slopes = entries.norms(centre.gradient)
    # A group that has never left zero has no size. It gets the distance over which f could fall to zero, or else 1.
    guesses = np.divide(abs(centre.value), slopes, out=np.ones(len(sizes)), where=(slopes > 0) & (centre.value != 0))
    sizes = np.where(sizes > 0, sizes, guesses)
    values = slopes / sizes
    for group, move in _moves(entries, centre, PROBE * sizes):
        if (probe := _probe(problem, f, centre, move)) is None:
            continue
        if group is not None:
            change = entries.norms(probe.gradient - centre.gradient)[group]
            values[group] = max(values[group], change / entries.norms(probe.x - centre.x)[group])
        if problem.rise(lowest, probe) < 0:
            lowest = probe
    variation = float(np.max(values * sizes**2))
    # f may not depend on a group here. Its steps are then weighed like those of the others.
    return Curvatures(np.where(values > 0, values, (variation or 1.0) / sizes**2), centre, lowest, variation)


def _moves(entries: Entries, centre: Trial, lengths: Array) -> Iterator[tuple[int | None, Array]]:
    """Moves of these lengths, each with the group that it measures, if it moves only one.

    A group moves downhill and, if it is a function, also along itself. Without a slope it moves both ways. Several
    such groups also move together, since at a saddle such as a = b = 0 of (a b − 1)², none gains by itself.
    """
    x, gradient = centre.x, centre.gradient
    is_free = ~(((x <= entries.lower) & (gradient > 0)) | ((x >= entries.upper) & (gradient < 0)))
    level = []
    for group, length in enumerate(lengths):
        is_own = entries.groups == group
        downhill, uniform = -gradient * (is_own & is_free), 1.0 * (is_own & is_free)
        directions = [downhill] if downhill.any() else [uniform, -uniform]
        if entries.counts[group] > 1:
            directions.append(-x * is_own)
        moves = [length / entries.norms(each)[group] * each for each in directions if each.any()]
        yield from ((group, move) for move in moves)
        if uniform.any() and not downhill.any():
            level.append(moves[0])
    if len(level) > 1:
        yield None, np.sum(level, axis=0)
        yield None, np.sum(level[::2], axis=0) - np.sum(level[1::2], axis=0)


def _probe(problem: InnerProblem, f: Map, centre: Trial, move: Array) -> Trial | None:
    """The trial after a move or, if that is blocked or has no solution, after the opposite or a shorter one."""
    for factor in SHORTER:
        for sign in 1, -1:
            x = problem.entries.projected(centre.x + sign * factor * move)
            if not np.array_equal(x, centre.x) and (probe := problem.moved(f, x, centre)):
                return probe
    return None
