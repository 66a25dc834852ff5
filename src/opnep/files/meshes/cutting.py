"""Cutting cells into simplices, without new nodes.

A quadrilateral face of a solid is cut along the diagonal from its lowest node, so that the two solids beside it agree
(Dompierre, Labbé, Vallet and Camarero, "How to subdivide pyramids, prisms and hexahedra into tetrahedra", 1999).
The tetrahedra of a solid then join its lowest node to the triangles of all faces that do not contain this node.
A solid with repeated nodes, such as a prism that is written as a hexahedron, needs no rule of its own.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from opnep.errors import InputError
from opnep.files.meshes.content import Block
from opnep.files.meshes.shapes import SHAPES
from opnep.linalg.algebra import Array
from opnep.meshes.mesh import chunks, point_text, row_labels, rows_in

FLAT = 1e-6
"""A tetrahedron with a smaller share of its solid's volume is flat, up to the rounding of single precision."""

TIE = 1e-9
"""Areas that differ by less than this share count as equal, so that rounding does not choose a rectangle's diagonal."""

SWEEP = 1.0, 0.7549, 0.5698
"""A direction along which no two nodes of a usual grid are level."""

ROUNDS = 32
"""How often the nodes are reordered to unfold distorted solids: four turns for each corner of a hexahedron."""


class Simplices(NamedTuple):
    """Rows of vertices, and for each the row of its block that it was cut from."""

    vertices: Array
    owners: Array


def cut_cells(blocks: list[Block], points: Array) -> list[Simplices]:
    """The simplices of the cells that fill a domain, which come in one block for each shape."""
    solids = [block for block in blocks if block.shape in ("pyramid", "wedge", "hexahedron")]
    tetrahedra = np.vstack([np.zeros((0, 4), int), *(block.corners for block in blocks if block.shape == "tetra")])
    priority = _priority(solids, tetrahedra, points)
    pieces = []
    for block in blocks:
        if block.shape == "quad":
            pieces.append(_halves(_turned_to_inner_diagonal(block.corners, points)))
        elif block.corners.shape[1] == block.dimension + 1:
            pieces.append(Simplices(block.corners, np.arange(len(block.nodes))))
        else:
            pieces.append(_tetrahedra(block.shape, block.corners, priority))
        if (lost := np.bincount(pieces[-1].owners, minlength=len(block.nodes)) == 0).any():
            raise InputError(f"the cell at {point_text(points[block.nodes[lost][0, 0]])} has no volume")
    return pieces


def cut_facets(block: Block, cells: Array) -> Simplices:
    """The simplices of a block of facets. Quadrilaterals are cut as the tetrahedra `cells` beside them are."""
    if block.shape != "quad":
        return Simplices(block.corners, np.arange(len(block.nodes)))
    quads = block.corners
    triangles = quads[:, [[0, 1, 2], [0, 2, 3], [1, 2, 3], [1, 3, 0]]]
    is_face = lie_on(triangles.reshape(-1, 3), cells).reshape(-1, 2, 2).sum(axis=2)
    return _halves(_turned(quads, is_face[:, 1] > is_face[:, 0]))


def lie_on(simplices: Array, cells: Array) -> Array:
    """Whether each of some simplices is a vertex, an edge or a face of one of the simplices `cells`."""
    corners = simplices.shape[1]
    near = cells[np.isin(cells, simplices).sum(axis=1) >= corners]
    return rows_in(simplices, near[:, list(combinations(range(cells.shape[1]), corners))].reshape(-1, corners))


def _turned(quads: Array, which: Array) -> Array:
    return np.where(which[:, None], np.roll(quads, 1, axis=1), quads)


def _halves(quads: Array) -> Simplices:
    """The triangles on either side of the diagonal from the first corner, except those with a repeated node."""
    triangles = np.vstack([quads[:, [0, 1, 2]], quads[:, [0, 2, 3]]])
    is_proper = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
    return Simplices(triangles[is_proper], np.tile(np.arange(len(quads)), 2)[is_proper])


def _turned_to_inner_diagonal(quads: Array, points: Array) -> Array:
    """Plane quadrilaterals, each starting on the diagonal that leaves its smaller half larger.

    That diagonal is the inner one if a cell is not convex. A cell that is listed twice is cut twice in the same way.
    """
    _, first, same = np.unique(row_labels(quads), return_index=True, return_inverse=True)
    quads = quads[first[same]]
    x = points[quads]
    a, b = np.roll(x, -1, axis=1) - x, np.roll(x, 1, axis=1) - x
    at_corners = a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    at_corners *= np.sign(at_corners.sum(axis=1, keepdims=True))
    # Each is twice the area of the triangle at a corner. A diagonal leaves the triangles at the two other corners.
    smaller_half_as_listed, smaller_half_if_turned = at_corners[:, 1::2].min(axis=1), at_corners[:, ::2].min(axis=1)
    return _turned(quads, smaller_half_if_turned > (1 + TIE) * smaller_half_as_listed)


def _tetrahedra(shape: str, solids: Array, priority: Array) -> Simplices:
    """The tetrahedra of solids of one shape. The lowest of some nodes is the one with the least `priority`."""
    apex = solids[np.arange(len(solids)), priority[solids].argmin(axis=1)]
    vertices, owners = [], []
    for side in SHAPES[shape].sides:
        faces = solids[:, side]
        from_lowest = (priority[faces].argmin(axis=1)[:, None] + np.arange(len(side))) % len(side)
        faces = np.take_along_axis(faces, from_lowest, axis=1)
        for k in range(1, len(side) - 1):
            a, b, c = faces[:, 0], faces[:, k], faces[:, k + 1]
            own = np.flatnonzero((a != apex) & (a != b) & (b != c) & (c != a))
            vertices.append(np.column_stack([apex[own], a[own], b[own], c[own]]))
            owners.append(own)
    return Simplices(np.vstack(vertices), np.concatenate(owners))


def _priority(solids: list[Block], tetrahedra: Array, points: Array) -> Array:
    """The order in which nodes count as lowest: that of their numbers, unless it folds a solid.

    A thin, warped solid folds if its two large faces are cut crosswise. They are cut alike if the nodes are sorted by
    their position instead.
    """

    def folds(priority: Array) -> int:
        return sum(int(_is_folded(block.shape, block.corners, priority, points).sum()) for block in solids)

    by_number = _with_required_diagonals(solids, tetrahedra, np.arange(len(points)))
    if not (count := folds(by_number)):
        return by_number
    by_position = _with_required_diagonals(solids, tetrahedra, np.argsort(np.argsort(points @ SWEEP, kind="stable")))
    return _unfolded(solids, points, by_position if folds(by_position) < count else by_number)


def _with_required_diagonals(blocks: list[Block], tetrahedra: Array, priority: Array) -> Array:
    """The given order of the nodes, except where a quadrilateral face lies against two tetrahedra of the file.

    The edge between these tetrahedra is a required diagonal of the face. A face is cut from its lowest node, so one end
    of the diagonal must come before the two other corners. This is a topological sort, in the manner of Kahn: the next
    nodes are the ends of required diagonals that are no other corner of a remaining face, and their faces are then
    settled. Faces whose requirements form a cycle remain, and are not joined to their tetrahedra.
    """
    faces = [block.corners[:, side] for block in blocks for side in SHAPES[block.shape].sides if len(side) == 4]
    if not (faces and len(tetrahedra)):
        return priority
    quads, is_shared = np.vstack(faces), np.bincount(tetrahedra.ravel(), minlength=len(priority)) > 0
    quads = quads[is_shared[quads].all(axis=1) & (quads != np.roll(quads, 1, axis=1)).all(axis=1)]
    # Of the two ways to list a face, keep the one whose required diagonal joins its corners 0 and 2.
    quads = np.vstack([quads, np.roll(quads, 1, axis=1)])
    quads = quads[lie_on(quads[:, :3], tetrahedra)]
    ends, other_corners = quads[:, ::2], quads[:, 1::2]
    in_order = [np.zeros(0, int)]
    while len(next_nodes := np.setdiff1d(ends, other_corners)):
        in_order.append(next_nodes)
        remains = ~np.isin(ends, next_nodes).any(axis=1)
        ends, other_corners = ends[remains], other_corners[remains]
    first, priority = np.concatenate(in_order), priority.copy()
    priority[first] = np.arange(-len(first), 0)
    return priority


def _unfolded(blocks: list[Block], points: Array, priority: Array) -> Array:
    """An order of the nodes, close to the given one, in which no solid gets a flat or inverted tetrahedron.

    Any order gives tetrahedra that conform, and any serves for convex solids. A solid with a flat or reentrant corner
    must be cut from that corner. So each folded solid moves one of its nodes to the front of the order: first that of
    its flattest corner, then that of the next, until no solid is folded.
    """
    priority = priority.copy()
    has_moved = np.ones(len(points), bool)
    for turn in range(ROUNDS + 1):
        wanted = [np.zeros(0, int)]
        for block in blocks:
            suspects = block.corners[has_moved[block.corners].any(axis=1)]
            folded = suspects[_is_folded(block.shape, suspects, priority, points)]
            by_flatness = np.argsort(_sharpness(block.shape, points[folded]), axis=1, kind="stable")
            wanted.append(folded[np.arange(len(folded)), by_flatness[:, turn % folded.shape[1]]])
        if not len(nodes := np.unique(np.concatenate(wanted))):
            return priority
        priority[nodes] = priority.min() - 1 - np.arange(len(nodes))
        has_moved = np.bincount(nodes, minlength=len(points)) > 0
    raise InputError(
        f"the cell at {point_text(points[nodes[0]])} is flat, or so distorted that it cannot be cut into tetrahedra; "
        "check the order of its nodes, or mesh that place anew"
    )


def _is_folded(shape: str, solids: Array, priority: Array, points: Array) -> Array:
    """Whether any tetrahedron of a solid is flat, or has another orientation than the solid."""
    is_folded = np.zeros(len(solids), bool)
    for chunk in chunks(len(solids)):
        vertices, owners = _tetrahedra(shape, solids[chunk], priority)
        a, b, c = (points[vertices[:, k]] - points[vertices[:, 0]] for k in (1, 2, 3))
        volumes = np.einsum("ij,ij->i", np.cross(a, b), c)
        of_solid = np.bincount(owners, volumes)[owners]
        is_folded[chunk.start + owners[volumes * np.sign(of_solid) <= FLAT * abs(of_solid)]] = True
    return is_folded


def _sharpness(shape: str, x: Array) -> Array:
    """For each corner of solids with the coordinates x, a volume that is zero or negative if it is flat or reentrant.

    It is the least volume that the corner's two edges in one face span with the direction to the solid's centre.
    """
    corners, volumes = [], []
    for side in SHAPES[shape].sides:
        for k, corner in enumerate(side):
            at = x[:, corner]
            normal = np.cross(x[:, side[k - 1]] - at, x[:, side[(k + 1) % len(side)]] - at)
            corners.append(corner)
            volumes.append(np.einsum("ij,ij->i", normal, x.mean(axis=1) - at))
    oriented = np.array(volumes) * np.sign(np.sum(volumes, axis=0))
    return np.column_stack([oriented[np.equal(corners, k)].min(axis=0) for k in range(x.shape[1])])
