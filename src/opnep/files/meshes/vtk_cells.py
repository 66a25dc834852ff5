"""The kinds of cells that VTK's formats share."""

import numpy as np

from opnep.files.meshes.content import Block, Content, Frame, chained, polygons, unsupported
from opnep.files.meshes.shapes import SHAPES
from opnep.linalg.algebra import Array

EMPTY, VERTICES, LINES, STRIP, POLYGON, PIXEL, VOXEL = 0, 2, 4, 6, 7, 8, 11
CHAINS = {VERTICES: "vertex", LINES: "line", STRIP: "triangle"}
NODES: dict[str, dict[int, int | None]] = {
    "vertex": {1: 1},
    "line": {3: 2, 21: 3, 35: 4, 68: None, 75: None},
    "triangle": {5: 3, 22: 6, 34: 7, 69: None, 76: None},
    "quad": {PIXEL: 4, 9: 4, 23: 8, 28: 9, 30: 6, 70: None, 77: None},
    "tetra": {10: 4, 24: 10, 71: None, 78: None},
    "pyramid": {14: 5, 27: 13, 37: 19, 74: None, 81: None},
    "wedge": {13: 6, 26: 15, 31: 12, 32: 18, 73: None, 80: None},
    "hexahedron": {VOXEL: 8, 12: 8, 25: 20, 29: 27, 33: 24, 72: None, 79: None},
}
"""For each shape, VTK's types and their numbers of nodes. Lagrange and Bézier cells may have any order."""

UNSUPPORTED = {15: "pentagonal prism", 16: "hexagonal prism", 36: "quadratic polygon", 41: "convex point set"}
UNSUPPORTED |= {42: "polyhedron"}

POLYDATA = VERTICES, LINES, POLYGON, STRIP
"""The types of the four lists of cells in polygonal data, in the order in which its cells are numbered."""

RING_ORDER = 0, 1, 3, 2, 4, 5, 7, 6
"""The corners of a pixel or voxel, which are listed axis by axis, in the order that goes round its faces."""

HIDDEN_NODE, HIDDEN_CELL = 2, 32
"""The bits of the array vtkGhostType that blank a part of a grid."""


def blocks(types: Array, ends: Array, nodes: Array) -> list[Block]:
    """The cells of these types, each of which has the nodes up to its end."""
    ends = ends.astype(int)
    sizes, found = np.diff(ends, prepend=0), []
    if len(types) != len(ends) or sizes.min(initial=0) < 0 or ends.max(initial=0) != len(nodes):
        raise ValueError("the lists of cells do not agree")
    is_cell = (types != EMPTY) | (sizes > 0)
    for kind in np.unique(types[is_cell]):
        for size in np.unique(sizes[is_cell & (types == kind)]):
            numbers = np.flatnonzero((types == kind) & (sizes == size))
            found.append(_block(int(kind), nodes[ends[numbers, None] + np.arange(-size, 0)].astype(int), numbers))
    return found


def _block(kind: int, rows: Array, numbers: Array) -> Block:
    size = rows.shape[1]
    if kind in CHAINS:
        return chained(CHAINS[kind], rows, numbers)
    if kind == POLYGON:
        return polygons(rows, numbers)
    for shape, kinds in NODES.items():
        if kind in kinds:
            # Gmsh gives a pyramid of the second order the type of the first.
            has_edge_nodes = shape != "line" and size >= SHAPES[shape].corners + len(SHAPES[shape].edges)
            if kinds[kind] not in (None, size) and not has_edge_nodes:
                raise ValueError(f"a cell of type {kind} must have {kinds[kind]} nodes, but has {size}")
            return Block(shape, rows[:, RING_ORDER[: kinds[kind]]] if kind in (PIXEL, VOXEL) else rows, numbers)
    raise unsupported(UNSUPPORTED.get(kind, f"{kind} of VTK"))


def grid(counts: Array) -> list[Block]:
    """The cells between so many points along each axis, of which the first varies fastest."""
    nodes = np.arange(counts.prod()).reshape(counts[::-1]).squeeze()
    if not (d := nodes.ndim):
        return []
    # NumPy's last axis varies fastest, so these are the corners of lines, pixels or voxels.
    corners = [nodes[tuple(slice(1, None) if up else slice(-1) for up in step)] for step in np.ndindex((2,) * d)]
    rows = np.column_stack([corners[k].ravel() for k in RING_ORDER[: 2**d]])
    return [Block(("line", "quad", "hexahedron")[d - 1], rows, np.arange(len(rows)))]


def remove_blanked(content: Content, name: str, frame: Frame) -> None:
    """Remove the cells that this field tells VTK to hide, if any, since they are no part of the domain."""
    if name != "vtkGhostType":
        return
    (on, flags, _), count = frame, 0
    for k, (shape, nodes, numbers) in enumerate(content.blocks):
        own = flags[nodes, 0] if on == "nodes" else flags[numbers, :1]
        is_shown = ~(own.astype(int) & (HIDDEN_NODE if on == "nodes" else HIDDEN_CELL)).any(axis=1)
        content.blocks[k] = Block(shape, nodes[is_shown], numbers[is_shown])
        count += int(np.count_nonzero(~is_shown))
    if count:
        content.warnings.append(f"the file blanks {count} of its cells, which are left out")
