"""The shapes of the cells in mesh files.

A cell lists its corners first, and then any further nodes. The corners of a quadrilateral go round it. Those of a
pyramid, wedge or hexahedron go round its base, and are followed by the apex, or by the corners above in the same order.
Either sense of rotation will do, and with that freedom all formats agree.
"""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple


class Shape(NamedTuple):
    """`sides` are the corners of the ends of a line, of the edges of a 2D cell, or of the faces of a solid.

    The faces of a solid all turn in the same sense when seen from outside. Sides are in the order of Exodus II.
    """

    dimension: int
    corners: int
    sides: tuple[tuple[int, ...], ...]

    @property
    def edges(self) -> list[tuple[int, int]]:
        """The pairs of corners that an edge joins, for a shape of two or three dimensions."""
        pairs = [(side[k - 1], side[k]) for side in self.sides for k in range(len(side))]
        return sorted({(min(pair), max(pair)) for pair in pairs})


SHAPES: Mapping[str, Shape] = MappingProxyType(
    {
        "vertex": Shape(0, 1, ()),
        "line": Shape(1, 2, ((0,), (1,))),
        "triangle": Shape(2, 3, ((0, 1), (1, 2), (2, 0))),
        "quad": Shape(2, 4, ((0, 1), (1, 2), (2, 3), (3, 0))),
        "tetra": Shape(3, 4, ((0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1))),
        "pyramid": Shape(3, 5, ((0, 1, 4), (1, 2, 4), (2, 3, 4), (0, 4, 3), (0, 3, 2, 1))),
        "wedge": Shape(3, 6, ((0, 1, 4, 3), (1, 2, 5, 4), (0, 3, 5, 2), (0, 2, 1), (3, 4, 5))),
        "hexahedron": Shape(3, 8, ((0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (0, 4, 7, 3), (0, 3, 2, 1), (4, 5, 6, 7))),
    }
)

SIDE_SHAPES = MappingProxyType({1: "vertex", 2: "line", 3: "triangle", 4: "quad"})
"""The shape of a side with so many corners."""

KINDS = "points", "curves", "surfaces", "volumes"
"""What messages call the cells of each dimension."""
