"""A mesh file of any format, as simplices in flat space."""

from pathlib import Path

import numpy as np

from opnep.core import notices
from opnep.errors import InputError, printable
from opnep.files.meshes.content import CURVED, Block, merged
from opnep.files.meshes.cutting import Simplices, cut_cells, cut_facets
from opnep.files.meshes.formats import read_content
from opnep.files.meshes.shapes import SHAPES
from opnep.linalg.algebra import Array
from opnep.meshes.mesh import chunks

FLATNESS = 1e-7
"""The thickness of a flat mesh, as a share of its width. Many files have single precision."""

DETOUR = 1e-9
"""An edge is straight if the way through its further nodes is longer by less than this share."""

NO_DOMAIN = "Gmsh saves only the cells in physical groups: is the group of the whole domain missing?"


class MeshFile:
    """The cells of the highest `dimension` fill the domain, and `points` has only the coordinates that vary in it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.content = content = read_content(path)
        self.dimension = d = content.dimension
        self.points = content.points[:, self._axes()]
        for message in content.warnings:
            self.warn(message)
        if content.drawn > d:
            self.warn(f"the mesh is {d}D, its model {content.drawn}D. {NO_DOMAIN}")
        if d > 1 and any(_is_curved(block, self.points) for block in self.blocks(d)):
            self.warn(CURVED)

    def warn(self, message: str) -> None:
        notices.warn(f"{printable(str(self.path))}: {message}", UserWarning)

    def blocks(self, dimension: int) -> list[Block]:
        return [block for block in self.content.blocks if block.dimension == dimension and len(block.nodes)]

    def cells(self) -> tuple[Array, Array]:
        """Rows of the vertices of the domain's simplices, and the number of the file's cell that each comes from."""
        blocks = merged(self.blocks(self.dimension))
        return _joined(self.dimension, blocks, cut_cells(blocks, self.points))

    def facets(self, cells: Array) -> tuple[Array, Array]:
        """Rows of the vertices of the facets that the file lists, cut as `cells` are, and the number of each."""
        blocks = merged(self.blocks(self.dimension - 1))
        return _joined(self.dimension - 1, blocks, [cut_facets(block, cells) for block in blocks])

    def _axes(self) -> Array:
        """The coordinates that vary in the domain, which must be as many as its dimension."""
        d, content = self.dimension, self.content
        if content.points.shape[1] < d:
            raise InputError(f"the cells are {d}D, but their points are {content.points.shape[1]}D")
        is_used = np.zeros(len(content.points), bool)
        for block in self.blocks(d):
            is_used[block.nodes] = True
        extents = np.ptp(content.points[is_used], axis=0)
        axes = np.sort(np.argsort(-extents, kind="stable")[:d])
        if np.delete(extents, axes).max(initial=0) > FLATNESS * extents.max():
            kind = ["lines that are not along one axis", "surfaces that lie in no coordinate plane"][d - 1]
            may_lack_domain = content.drawn > d or not content.drawn
            raise InputError(f"the cells are {kind}. {NO_DOMAIN}" if may_lack_domain else f"the cells are {kind}")
        return axes


def _joined(dimension: int, blocks: list[Block], pieces: list[Simplices]) -> tuple[Array, Array]:
    rows = [np.zeros((0, dimension + 1), int), *(piece.vertices for piece in pieces)]
    numbers = [block.numbers[piece.owners] for block, piece in zip(blocks, pieces, strict=True)]
    return np.concatenate(rows), np.concatenate([np.zeros(0, int), *numbers])


def _is_curved(block: Block, points: Array) -> bool:
    """Whether a node on an edge lies off all straight edges. Every format lists those nodes next after the corners."""
    shape = SHAPES[block.shape]
    further = block.nodes[:, shape.corners : shape.corners + len(shape.edges)]
    if further.shape[1] < 2 or (block.shape, further.shape[1]) == ("tetra", 4):
        return False  # These few nodes are the centres of cells or faces.
    i, j = np.transpose(shape.edges)
    for chunk in chunks(len(further)):
        x = points[block.corners[chunk]]
        ways = np.linalg.norm(points[further[chunk]][:, :, None] - x[:, None], axis=3)
        lengths = np.linalg.norm(x[:, i] - x[:, j], axis=2)[:, None]
        if (ways[:, :, i] + ways[:, :, j] > (1 + DETOUR) * lengths).all(axis=2).any():
            return True
    return False
