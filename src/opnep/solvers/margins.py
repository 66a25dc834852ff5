"""How near to a kink a value may lie and still count as touching it.

A function is judged by its largest value. In a list of numbers, each entry may have its own unit, and so its own
margin: the distance by which it moves when the solution and all data change in their seventh digit.
"""

from collections.abc import Mapping

import numpy as np

from opnep.core.graph import Node
from opnep.core.maps import Composition, Constant, Map
from opnep.core.spaces import Vector
from opnep.linalg.algebra import Array

TOUCHED = 1e-7
"""A bound is just touched within this share of the size of what it bounds. A solution has about eight digits."""

TRIALS = 3
"""How many random changes of the solution and the data are tried. Terms may cancel in one, but hardly in all."""


def nearby_arguments(f: Composition, x: Vector) -> list[Mapping[Node, Vector]]:
    """For each trial, the argument of each nonlinear primitive of f after a random change of x and of f's data."""
    return [_arguments(f, x, seed) for seed in range(TRIALS)]


def _arguments(f: Composition, x: Vector, seed: int) -> dict[Node, Vector]:
    found: dict[Node, Vector] = {}

    def record(node: Node, g: Map, argument: Vector) -> Vector:
        found[node] = argument
        return g(argument)

    def changed(data: Vector, number: int) -> Vector:
        return data * (1 + TOUCHED * data.space.random(TRIALS * number + seed))

    constants = [node for node in f.graph.nodes if isinstance(node.op, Constant)]
    data = {node: changed(node.op.value, k) for k, node in enumerate(constants, 1)}  # type: ignore[union-attr]
    with np.errstate(all="ignore"):
        f.evaluate(changed(x, 0), record, data)
    return found


def margin_of(x: Vector, nearby: list[Vector], size: float) -> Array | float:
    """The margin of x. For a function it is TOUCHED · size, and `nearby` is not read.

    For a list of numbers, it is max(largest move among the `nearby` values, TOUCHED · |x|) in each entry. A long list
    may be a function on a user's own grid, whose differences magnify random changes, so it gets no more than one does.
    """
    if not x.space.is_plain:
        return TOUCHED * size
    moves = np.fmax.reduce([TOUCHED * abs(x.values), *(abs(other.values - x.values) for other in nearby)])
    return moves if x.space.is_border else np.fmin(moves, TOUCHED * size)
