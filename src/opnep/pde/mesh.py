"""Meshes of simplices, their named regions, and their uniform refinement."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from numbers import Integral

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from opnep.core.algebra import Array
from opnep.core.errors import InputError, place, quoted

# The children of a simplex. Its vertices come first, then the midpoints of its edges in lexicographic order.
# A tetrahedron can be cut in several ways. This is the way of PETSc, so that both back ends get the same mesh.
CHILDREN = {
    1: [[0, 2], [2, 1]],
    2: [[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 5, 4]],
    3: [[0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3], [5, 6, 4, 9], [8, 7, 4, 9], [9, 4, 5, 7], [9, 4, 8, 6]],
}


@dataclass(frozen=True)
class Region:
    """The cells that have this name or tag in the mesh."""

    name: str | int


class Mesh:
    """Intervals, triangles or tetrahedra, to be refined uniformly `refine` times.

    `points` has a row of coordinates for each vertex, and `cells` a row of vertex numbers for each cell.
    `regions` gives the cell numbers of each name. The meshes before refinement serve as coarser ones.
    """

    points: Array
    cells: Array
    regions: Mapping[str, Array]
    refine: int

    def __init__(
        self, points: ArrayLike, cells: ArrayLike, regions: Mapping[str, ArrayLike] | None = None, refine: int = 0
    ) -> None:
        if isinstance(refine, bool) or not isinstance(refine, Integral) or refine < 0:
            raise InputError(f"refine must be a whole number that is not negative, got {refine!r}")
        points, cells = np.asarray(points, dtype=float), np.asarray(cells)
        points = points[:, None] if points.ndim == 1 else points
        if points.ndim != 2 or not 1 <= points.shape[1] <= 3 or not np.isfinite(points).all():
            raise InputError(f"points must be rows of 1 to 3 finite coordinates, got shape {points.shape}")
        corners = points.shape[1] + 1
        if cells.ndim != 2 or cells.shape[1] != corners or len(cells) == 0:
            raise InputError(f"cells must be rows of {corners} vertex numbers, got shape {cells.shape}")
        with place("cells"):
            used, cells = np.unique(_numbers(cells, len(points)), return_inverse=True)
        self.points, self.cells, self.refine = points[used], cells.reshape(-1, corners), int(refine)
        self.regions = {}
        for name, members in (regions or {}).items():
            with place(f"region {quoted(name)}"):
                self.regions[str(name)] = _numbers(np.asarray(members), len(self.cells))
        edges = self.points[self.cells[:, 1:]] - self.points[self.cells[:, :1]]
        flat = np.abs(np.linalg.det(edges)) <= 1e-14 * np.linalg.norm(edges, axis=2).prod(axis=1)
        if flat.any():
            raise InputError(f"the cell at {point_text(self.points[self.cells[flat][0, 0]])} has no volume")

    @classmethod
    def unchecked(cls, points: Array, cells: Array, regions: Mapping[str, Array] | None = None) -> Mesh:
        """A mesh from arrays that are known to be sound."""
        mesh = object.__new__(cls)
        mesh.points, mesh.cells, mesh.regions, mesh.refine = points, cells, regions or {}, 0
        return mesh

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    def split(self) -> tuple[Mesh, sp.csr_array]:
        """The mesh with each edge halved, and the interpolation of vertex values to it."""
        count = len(self.points)
        ends = np.sort(self.cells[:, list(combinations(range(self.dimension + 1), 2))], axis=2).astype(np.int64)
        keys, edges = np.unique(ends[..., 0] * count + ends[..., 1], return_inverse=True)
        parents = np.column_stack(np.divmod(keys, count)).ravel()
        midpoints = sp.csr_array(
            (np.full(len(parents), 0.5), parents, np.arange(0, len(parents) + 1, 2)), (len(keys), count)
        )
        interpolation = sp.vstack([sp.eye_array(count), midpoints], format="csr")
        children = np.array(CHILDREN[self.dimension])
        cells = np.hstack([self.cells, count + edges.reshape(len(self.cells), -1)])[:, children]
        regions = {
            name: np.add.outer(len(children) * own, range(len(children))).ravel() for name, own in self.regions.items()
        }
        return Mesh.unchecked(interpolation @ self.points, cells.reshape(-1, children.shape[1]), regions), interpolation

    def __eq__(self, other: object) -> bool:
        if not (isinstance(other, Mesh) and (self.refine, list(self.regions)) == (other.refine, list(other.regions))):
            return False
        own, others = ([mesh.points, mesh.cells, *mesh.regions.values()] for mesh in (self, other))
        return all(map(np.array_equal, own, others))

    def __repr__(self) -> str:
        return f"<Mesh of {len(self.cells)} cells in {self.dimension}D, refine={self.refine}>"


def point_text(x: Array) -> str:
    return f"({', '.join(f'{coordinate:.6g}' for coordinate in x)})"


def _numbers(numbers: Array, count: int) -> Array:
    if numbers.size and (numbers.dtype.kind not in "iu" or numbers.min() < 0 or numbers.max() >= count):
        raise InputError(f"expected whole numbers from 0 to {count - 1}")
    return numbers.astype(int)
