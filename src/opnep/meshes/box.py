"""Boxes, cut into simplices."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import accumulate, combinations, pairwise, permutations, product
from math import factorial
from numbers import Integral, Real

import numpy as np
import scipy.sparse as sp

from opnep.errors import InputError
from opnep.linalg.algebra import Array
from opnep.meshes.mesh import CHUNK, Mesh


@dataclass(frozen=True, init=False)
class Box:
    """An interval, rectangle or cuboid with `cells` equal cells a side, or one such number for each axis.

    Each cell is cut into the simplices that share its diagonal from the lower to the upper corner.
    """

    lower: tuple[float, ...]
    upper: tuple[float, ...]
    cells: tuple[int, ...]

    def __init__(self, lower: Sequence[float], upper: Sequence[float], cells: int | Sequence[int]) -> None:
        for name, corner in ("lower", lower), ("upper", upper):
            if not (_is_list_of(corner, Real) and 1 <= len(corner) <= 3 and np.isfinite(corner).all()):
                raise InputError(f"{name} must be a list of 1 to 3 finite numbers, got {corner!r}")
        if len(lower) != len(upper) or not np.less(lower, upper).all():
            raise InputError(f"lower must lie below upper on every axis, got {list(lower)} and {list(upper)}")
        counts = cells if isinstance(cells, Sequence | np.ndarray) else [cells] * len(lower)
        if not (_is_list_of(counts, Integral) and len(counts) == len(lower) and min(counts) > 0):
            raise InputError(
                f"cells must be a positive whole number, or one for each of {len(lower)} axes, got {cells!r}"
            )
        vars(self).update(lower=tuple(map(float, lower)), upper=tuple(map(float, upper)), cells=tuple(map(int, counts)))

    @classmethod
    def lattice(cls, lower: Iterable[float], upper: Iterable[float], cells: Iterable[int]) -> "Box":
        """A box in any number of dimensions, of which only the hat functions are used."""
        box = object.__new__(cls)
        vars(box).update(lower=tuple(lower), upper=tuple(upper), cells=tuple(cells))
        return box

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of vertices along each axis."""
        return tuple(count + 1 for count in self.cells)

    def simplices(self, cubes: Sequence[range]) -> Array:
        """The rows of `mesh().cells` that lie in a block of cubes, without listing the others."""
        corners = reduce(
            np.add.outer, [np.array(own, int) * step for own, step in zip(cubes, self._strides, strict=True)]
        )
        paths = [np.cumsum([0, *order]) for order in permutations(self._strides)]
        index = sp.get_index_dtype(maxval=np.prod(self.shape))
        return np.add.outer(corners.ravel().astype(index), np.array(paths, index)).reshape(-1, len(self.cells) + 1)

    def mesh(self, cubes: Sequence[range] | None = None) -> Mesh:
        """All cells, or those of a block of cubes with their own vertices and their share of the surface."""
        d, cubes = len(self.cells), cubes or list(map(range, self.cells))
        axes = map(np.linspace, self.lower, self.upper, self.shape)
        within = (x[own.start : own.stop + 1] if all(cubes) else x[:0] for x, own in zip(axes, cubes, strict=True))
        points = np.stack(np.meshgrid(*within, indexing="ij", copy=False)).reshape(d, -1).T
        block = Box.lattice(self.lower, self.upper, map(len, cubes))
        mesh = BoxMesh.unchecked(points, block.simplices(list(map(range, block.cells))))
        mesh.widths = np.subtract(self.upper, self.lower) / self.cells
        # Only the outermost layer of cells need be searched for the boundary.
        outer = np.ones(block.cells, bool)
        outer[(slice(1, -1),) * d] = False
        facets = Mesh.unchecked(points, mesh.cells[np.repeat(outer, factorial(d))]).surface
        x = points[facets]
        mesh.surface = facets[((x == self.lower).all(axis=1) | (x == self.upper).all(axis=1)).any(axis=1)]
        return mesh

    def indices(self, x: Array) -> Array:
        """Where in the lattice the vertices lie whose coordinates are the rows of x."""
        return np.asarray(np.rint(self._in_cells(x)).astype(int))

    def coordinates(self, vertices: Array) -> Array:
        """Where the vertices with these numbers lie: a row for each axis."""
        axes = map(np.linspace, self.lower, self.upper, self.shape)
        return np.stack([x[i] for x, i in zip(axes, np.unravel_index(vertices, self.shape), strict=True)])

    def hats(self, x: Array) -> sp.csr_array:
        """The values at some points of all piecewise linear basis functions: a row for each point."""
        position, d = self._in_cells(x), len(self.cells)
        cell = np.clip(position.astype(int), 0, np.array(self.cells)[:, None] - 1)
        # The simplex that holds a point is reached along the axes in the order of its local coordinates.
        local, strides = list(position - cell), list(self._strides)
        for i, j in combinations(range(d), 2):
            swap = local[i] < local[j]
            local[i], local[j] = np.maximum(local[i], local[j]), np.minimum(local[i], local[j])
            strides[i], strides[j] = np.where(swap, strides[j], strides[i]), np.where(swap, strides[i], strides[j])
        values = np.column_stack([a - b for a, b in pairwise([1, *local, 0])]).ravel()
        values[values < 1e-12] = 0
        index = sp.get_index_dtype(maxval=max(len(values), np.prod(self.shape)))
        vertices = np.stack(list(accumulate(strides, initial=self._strides @ cell)), axis=1, dtype=index).ravel()
        starts = np.arange(0, len(values) + 1, d + 1, dtype=index)
        hats = sp.csr_array((values, vertices, starts), shape=(x.shape[1], np.prod(self.shape)))
        hats.eliminate_zeros()
        return hats

    @property
    def _strides(self) -> Array:
        return np.cumprod([1, *self.shape[:0:-1]])[::-1]

    def _in_cells(self, x: Array) -> Array:
        scale = self.cells / np.subtract(self.upper, self.lower)
        return np.asarray((x - np.array(self.lower)[:, None]) * scale[:, None])


@dataclass(frozen=True)
class Halving:
    """The interpolation from a box to the one with its cells halved, by slices in place of a matrix."""

    box: Box

    def apply(self, x: Array) -> Array:
        coarse, fine = x.reshape(*self.box.shape, *x.shape[1:]), np.empty((*self._halved, *x.shape[1:]))
        for midpoints, low, high in _edges(len(self._halved)):
            fine[midpoints] = (coarse[low] + coarse[high]) / 2
        return fine.reshape(-1, *x.shape[1:])

    def apply_transpose(self, y: Array) -> Array:
        coarse, fine = np.zeros((*self.box.shape, *y.shape[1:])), y.reshape(*self._halved, *y.shape[1:])
        for midpoints, low, high in _edges(len(self._halved)):
            coarse[low] += (half := fine[midpoints] / 2)
            coarse[high] += half
        return coarse.reshape(-1, *y.shape[1:])

    @property
    def _halved(self) -> list[int]:
        """How many nodes the finer box has along each axis."""
        return [2 * count + 1 for count in self.box.cells]


def _edges(dimension: int) -> Iterator[tuple[tuple[slice, ...], ...]]:
    """For each direction of the edges, and for none: their midpoints in the finer grid, and their two ends."""
    across, along = (np.s_[::2], np.s_[:], np.s_[:]), (np.s_[1::2], np.s_[:-1], np.s_[1:])
    return (tuple(zip(*axes, strict=True)) for axes in product([across, along], repeat=dimension))


class BoxMesh(Mesh):
    """The mesh of a box, in which every cube repeats the simplices of the first."""

    widths: Array

    def normals(self, chunk: slice) -> tuple[list[Array], Array]:
        (normals, determinant), count = self._repeated, chunk.stop - chunk.start
        return [normal[:, :count] for normal in normals], determinant[:count]

    @cached_property
    def _repeated(self) -> tuple[list[Array], Array]:
        cube = Box.lattice(0 * self.widths, self.widths, [1] * self.dimension).mesh()
        normals, determinant = Mesh.normals(cube, slice(None))
        copies = -(-min(len(self.cells) + 1, CHUNK) // len(determinant))
        return [np.tile(normal, copies) for normal in normals], np.tile(determinant, copies)

    @cached_property
    def volumes(self) -> Array:
        return np.broadcast_to(abs(self._repeated[1][0]) / factorial(self.dimension), len(self.cells))


def cell_counts(extents: Array, total: float) -> list[int]:
    """Counts with about this product, for cells that are as square as at least four a side allow."""
    counts = np.zeros(len(extents), int)
    for done, axis in enumerate(order := np.argsort(extents)):
        width = (np.prod(extents[order[done:]]) / total) ** (1 / (len(extents) - done))
        counts[axis] = max(4, round(extents[axis] / width))
        total /= counts[axis]
    return list(counts)


def _is_list_of(items: object, kind: type) -> bool:
    listed = isinstance(items, list | tuple) or (isinstance(items, np.ndarray) and items.ndim == 1)
    return listed and all(isinstance(item, kind) and not isinstance(item, bool) for item in items)  # type: ignore[attr-defined]
