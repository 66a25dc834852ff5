"""What a mesh file holds, whatever its format.

A reader raises a plain `ValueError` for a file that contradicts its format, which is then called damaged, and an
`InputError` for a sound file that uses something we do not support.
"""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from opnep.errors import InputError, quoted
from opnep.files.meshes.shapes import SHAPES, SIDE_SHAPES
from opnep.linalg.algebra import Array

MOST_TAGS = 1000
"""An array of whole numbers on the cells sorts them into groups, unless it has more values than this."""

UNTAGGED = 2**32 - 1
"""FEniCS marks an entity without a tag by the largest unsigned integer, which is this or more."""

CURVED = "the mesh has curved cells; only their corners are used, so the edges are straight"

Place: TypeAlias = Literal["nodes", "cells", "corners"]


class Block(NamedTuple):
    """Cells of one of the `SHAPES`: rows of nodes, corners first, and each cell's number in the file."""

    shape: str
    nodes: Array
    numbers: Array

    @property
    def dimension(self) -> int:
        return SHAPES[self.shape].dimension

    @property
    def corners(self) -> Array:
        return self.nodes[:, : SHAPES[self.shape].corners]


class Frame(NamedTuple):
    """A field at one time: a row of components for each node, cell or corner of a cell, and NaN where none is given."""

    on: Place
    values: Array
    time: float = 0.0


@dataclass
class Content:
    """Nodes and cells are numbered from 0. A group holds numbers of cells, which may differ in their dimension."""

    points: Array
    blocks: list[Block]
    groups: list[tuple[str, Array]] = field(default_factory=list)
    node_sets: dict[str, Array] = field(default_factory=dict)
    fields: dict[str, list[Frame]] = field(default_factory=dict)
    remarks: dict[str, str] = field(default_factory=dict)
    """Why a name in the file has no cells."""
    unread: dict[str, str] = field(default_factory=dict)
    """Why a field in the file cannot be used."""
    warnings: list[str] = field(default_factory=list)
    drawn: int = 0
    """The dimension of the geometry, if the file tells it."""
    numbered_by_dolfin: bool = False
    """Whether the nodes and cells have the numbers that DOLFIN's files of tags rely on."""
    _next_number: int | None = None

    @property
    def dimension(self) -> int:
        return max((block.dimension for block in self.blocks if len(block.nodes)), default=0)

    @property
    def cell_count(self) -> int:
        return max((int(block.numbers.max(initial=-1)) + 1 for block in self.blocks), default=0)

    def add_cells(self, shape: str, nodes: Array) -> Array:
        """Append cells, and return the numbers that they get."""
        first = self.cell_count if self._next_number is None else self._next_number
        numbers, self._next_number = first + np.arange(len(nodes)), first + len(nodes)
        self.blocks.append(Block(shape, nodes, numbers))
        return numbers

    def add_sides(self, cells: Array, side: tuple[int, ...]) -> Array:
        """Append the side between some corners of some cells, and return the numbers that these sides get."""
        if not len(cells):
            return np.zeros(0, int)
        return self.add_cells(SIDE_SHAPES[len(side)], cells[:, side])

    def add_tags(self, numbers: Array, tags: Array, names: dict[int, str] | None = None) -> None:
        """Sort the cells with these numbers into groups, which go by their tag, and by its name if it has one."""
        for tag in np.unique(tags[tags < UNTAGGED]).tolist():
            members = numbers[tags == tag]
            self.groups.append((str(tag), members))
            if names and names.get(tag):
                self.groups.append((names[tag], members))

    def covers_cells(self, name: str, values: Array, cells: int) -> bool:
        """Whether a field has a row for each of so many cells. If not, that is noted: the mesh can do without it."""
        if len(values) != cells:
            self.leave_out(name, f"it has {len(values)} values for {cells} cells")
        return len(values) == cells

    def leave_out(self, name: str, reason: str) -> None:
        """Note a field on the cells that cannot be used. It gets a warning, since it may hold tags."""
        if name not in self.unread:
            self.warnings.append(f"the field {quoted(name)} is left out: {reason}")
        self.unread[name] = reason

    def with_tags_as_groups(self) -> "Content":
        """Add a group for each value of each array of whole numbers on the cells, for formats without groups."""
        firsts = {name: frames[0] for name, frames in self.fields.items()}
        whole = {name: f.values for name, f in firsts.items() if f.on == "cells" and f.values.dtype.kind in "iu"}
        tags = {name: a[:, 0] for name, a in whole.items() if a.shape[1] == 1 and len(np.unique(a)) <= MOST_TAGS}
        # Files that meshio converted from Gmsh's carry its elementary entities too.
        tags = {name: tags[name] for name in tags.keys() & {"gmsh:physical"}} or {
            name: a for name, a in tags.items() if not name.startswith("gmsh:")
        }
        for name, array in tags.items():
            for tag in np.unique(array[array < UNTAGGED]):
                self.groups.append((str(tag) if len(tags) == 1 else f"{name}={tag}", np.flatnonzero(array == tag)))
        return self


def numbered(cells: list[tuple[str, Array]]) -> list[Block]:
    """Blocks whose cells are numbered in the order given."""
    starts = np.cumsum([0, *(len(nodes) for _, nodes in cells)])
    return [Block(*each, start + np.arange(len(each[1]))) for each, start in zip(cells, starts, strict=False)]


def merged(blocks: list[Block]) -> list[Block]:
    """The corners of the cells, in one block for each shape."""
    found = []
    for shape in dict.fromkeys(block.shape for block in blocks):
        own = [block for block in blocks if block.shape == shape]
        found.append(Block(shape, np.vstack([b.corners for b in own]), np.concatenate([b.numbers for b in own])))
    return found


def chained(shape: str, rows: Array, numbers: Array) -> Block:
    """The points of poly-vertices, the segments of polylines, or the triangles of strips, with the number of each."""
    corners = SHAPES[shape].corners
    if rows.shape[1] < corners:
        return Block(shape, rows, numbers)
    links = sliding_window_view(rows, corners, axis=1).transpose(1, 0, 2).reshape(-1, corners)
    # A strip repeats a node to turn a corner. That makes a link of no extent, which is no cell.
    is_cell = (np.diff(np.sort(links, axis=1), axis=1) > 0).all(axis=1) | (rows.shape[1] == corners)
    return Block(shape, links[is_cell], np.resize(numbers, len(links))[is_cell])


def polygons(rows: Array, numbers: Array) -> Block:
    """Cells that a file calls polygons, if they are triangles or quadrilaterals."""
    if rows.shape[1] > 4:
        raise unsupported(f"polygon with {rows.shape[1]} corners")
    return Block("quad" if rows.shape[1] == 4 else "triangle", rows, numbers)


def positions(tags: Array, wanted: Array, what: str) -> Array:
    """Where each wanted tag stands among the tags that a file gives to its nodes or cells. Of equal tags, the last."""
    if not len(tags) and wanted.size:
        raise ValueError(f"the {what} {wanted.flat[0]} is used but not listed")
    if len(tags) and 0 <= tags.min() <= tags.max() < 4 * len(tags):
        table = np.zeros(tags.max() + 1, int)
        table[tags] = np.arange(len(tags))
        found = table.take(wanted, mode="clip")
    else:
        order = np.argsort(tags, kind="stable")
        found = order.take(np.searchsorted(tags, wanted, "right", sorter=order) - 1, mode="clip")
    if (missing := tags[found] != wanted).any():
        raise ValueError(f"the {what} {wanted[missing][0]} is used but not listed")
    return found


def require_count(what: str, announced: int, found: int) -> None:
    """Refuse a list that is longer or shorter than its head says."""
    if announced != found:
        raise ValueError(f"it announces {announced} {what}, but lists {found}")


def unsupported(kind: str) -> InputError:
    return InputError(
        f"cells of type {kind} are not supported; mesh the domain with triangles or quadrilaterals, "
        "or with tetrahedra, pyramids, prisms or hexahedra"
    )
