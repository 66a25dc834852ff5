"""Meshes of simplices, their named regions, and their uniform refinement."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from math import factorial
from numbers import Integral
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from opnep.core.arrays import real_array, unmasked
from opnep.core.spaces import read_only
from opnep.errors import InputError, place, quoted
from opnep.linalg.algebra import Array

# The children of a simplex. Its vertices come first, then the midpoints of its edges in lexicographic order.
# A tetrahedron can be cut in several ways. This is the way of PETSc, so that both back ends get the same mesh.
CHILDREN = {
    0: [[0]],
    1: [[0, 2], [2, 1]],
    2: [[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 5, 4]],
    3: [[0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3], [5, 6, 4, 9], [8, 7, 4, 9], [9, 4, 5, 7], [9, 4, 8, 6]],
}

CHUNK = 12_000
"""So few cells are taken at a time that intermediate values stay in the cache. Each range begins a cube of a box."""


@dataclass(frozen=True)
class Region:
    """The cells that have this name or tag in the mesh."""

    name: str | int


@dataclass(frozen=True)
class Boundary:
    """The boundary facets that have a name or tag of the mesh, lie on a side such as "x1_min", or any of a list."""

    on: str | int | Sequence[str | int]

    def __post_init__(self) -> None:
        object.__setattr__(self, "on", tuple(self.on) if isinstance(self.on, list) else self.on)


@dataclass(frozen=True)
class Points:
    """Sensors `at` some rows of coordinates. A norm or an integral over them is a sum."""

    at: Any

    def __post_init__(self) -> None:
        with place("points"):
            rows = real_array(self.at)
        if not (rows.size and rows.ndim in (1, 2) and np.isfinite(rows).all()):
            raise InputError("points must be a list of one or more rows of finite coordinates")
        object.__setattr__(self, "at", tuple(map(tuple, rows.reshape(len(rows), -1).tolist())))


class Mesh:
    """Intervals, triangles or tetrahedra, to be refined uniformly `refine` times.

    `points` has a row of coordinates for each vertex, and `cells` a row of vertex numbers for each cell.
    `regions` gives the cell numbers of each name, and `boundaries` rows of the vertex numbers of facets.
    The meshes before refinement serve as coarser ones.
    """

    points: Array
    cells: Array
    regions: Mapping[str, Array]
    boundaries: Mapping[str, Array]
    refine: int
    remarks: Mapping[str, str] = MappingProxyType({})
    """Why some names in the mesh's file are neither regions nor boundaries."""
    _snapshot: Mesh | None = None

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        regions: Mapping[str, ArrayLike] | None = None,
        refine: int = 0,
        *,
        boundaries: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        if isinstance(refine, bool) or not isinstance(refine, Integral) or refine < 0:
            raise InputError(f"refine must be a whole number that is not negative, got {refine!r}")
        with place("points"):
            points = real_array(points)
        with place("cells"):
            cells = unmasked(cells)
        points = points[:, None] if points.ndim == 1 else points
        if points.ndim != 2 or not 1 <= points.shape[1] <= 3 or not np.isfinite(points).all():
            raise InputError(f"points must be rows of 1 to 3 finite coordinates, got shape {points.shape}")
        corners = points.shape[1] + 1
        if cells.ndim != 2 or cells.shape[1] != corners or len(cells) == 0:
            raise InputError(f"cells must be rows of {corners} vertex numbers, got shape {cells.shape}")
        with place("cells"):
            is_used = np.bincount((cells := _numbers(cells, len(points))).ravel(), minlength=len(points)) > 0
        used = np.flatnonzero(is_used)
        self.points, self.cells, self.refine = points[used], (np.cumsum(is_used) - 1)[cells], int(refine)
        self.regions = {}
        for name, members in (regions or {}).items():
            with place(f"region {quoted(name)}"):
                self.regions[str(name)] = _numbers(np.asarray(members), len(self.cells))
        self.boundaries = {}
        for name, facets in (boundaries or {}).items():
            with place(f"boundary {quoted(name)}"):
                if (facets := _numbers(np.asarray(facets), len(points))).ndim != 2 or facets.shape[1] != corners - 1:
                    raise InputError(f"expected rows of {corners - 1} vertex numbers, got shape {facets.shape}")
            facets = np.searchsorted(used, facets[np.isin(facets, used).all(axis=1)])
            self.boundaries[str(name)] = self.own_facets(facets)
        first, *others = (self.points.take(corner, axis=0) for corner in self.cells.T)
        squares = [np.einsum("ij,ij->i", edge := x - first, edge) for x in others]
        flat = self.volumes * factorial(corners - 1) <= 1e-14 * np.sqrt(squares).prod(axis=0)
        if flat.any():
            raise InputError(f"the cell at {point_text(self.points[self.cells[flat][0, 0]])} has no volume")
        self._snapshot = self._frozen()

    def snapshot(self) -> Mesh:
        """The mesh as it is now, with arrays that cannot be changed."""
        if self._snapshot is None or self._snapshot != self:
            now = Mesh(self.points, self.cells, self.regions, self.refine, boundaries=self.boundaries)
            self._snapshot = now.snapshot()
        self._snapshot.remarks = dict(self.remarks)
        return self._snapshot

    def _frozen(self) -> Mesh:
        twin = copy(self)
        twin.points, twin.cells = read_only(self.points.copy()), read_only(self.cells.copy())
        twin.regions = {name: read_only(own.copy()) for name, own in self.regions.items()}
        twin.boundaries = {name: read_only(own.copy()) for name, own in self.boundaries.items()}
        return twin

    def own_facets(self, rows: Array) -> Array:
        """Those rows that are facets of the mesh, each once."""
        rows = rows[np.sort(np.unique(row_labels(rows), return_index=True)[1])]
        if not (is_own := rows_in(rows, self.surface)).all():
            is_own = rows_in(rows, facets_of(self.cells[np.isin(self.cells, rows).any(axis=1)]))
        return rows[is_own]

    @classmethod
    def unchecked(cls, points: Array, cells: Array, **names: Mapping[str, Any]) -> Self:
        """A mesh from arrays that are known to be sound."""
        mesh = object.__new__(cls)
        vars(mesh).update({"points": points, "cells": cells, "regions": {}, "boundaries": {}, "refine": 0, **names})
        return mesh

    @cached_property
    def exterior(self) -> tuple[Array, Array]:
        """The facets that belong to one cell only: those cells, and rows of the facets' vertices."""
        d, facets = self.dimension, facets_of(self.cells)
        order = np.argsort(labels := row_labels(facets), kind="stable")
        same = np.diff(labels[order]) == 0
        single = order[~(np.append(same, False) | np.append(False, same))[: len(order)]]
        return single // (d + 1), np.sort(facets[single], axis=1)

    @cached_property
    def surface(self) -> Array:
        """Rows of the vertices of the facets on the boundary."""
        return self.exterior[1]

    def inner(self, name: str) -> Array:
        """The facets of a boundary that lie between two cells."""
        return self.boundaries[name][~rows_in(self.boundaries[name], self.surface)]

    def centres(self, simplices: Array) -> Array:
        return np.asarray(sum(self.points.take(corner, axis=0) for corner in simplices.T) / simplices.shape[1])

    def normals(self, chunk: slice) -> tuple[list[Array], Array]:
        """In some cells, the gradients of the hats of all corners but the first, times the determinant of the edges;
        and that determinant."""
        first, *others = (self.points.take(corner, axis=0).T for corner in self.cells[chunk].T)
        e = [np.subtract(x, first, order="C") for x in others]
        if len(e) == 3:
            normals = [_cross(e[i - 2], e[i - 1]) for i in range(3)]
        else:
            normals = [np.array([e[1][1], -e[1][0]]), np.array([-e[0][1], e[0][0]])] if len(e) == 2 else [0 * e[0] + 1]
        return normals, np.einsum("kc,kc->c", normals[0], e[0])

    @cached_property
    def volumes(self) -> Array:
        determinants = [abs(self.normals(chunk)[1]) for chunk in chunks(len(self.cells))]
        return np.concatenate([[], *determinants]) / factorial(self.dimension)

    @cached_property
    def _edge_keys(self) -> Array:
        return np.unique(self._keys(self.cells))

    def _keys(self, simplices: Array) -> Array:
        pairs = np.array(list(combinations(range(simplices.shape[1]), 2)), int).reshape(-1, 2)
        a, b = (simplices[:, ends].astype(np.int64) for ends in pairs.T)
        return np.asarray(np.minimum(a, b) * len(self.points) + np.maximum(a, b))

    def with_midpoints(self, simplices: Array) -> Array:
        """Rows of vertices, followed by the numbers that the midpoints of their edges have after a split."""
        return np.hstack([simplices, len(self.points) + np.searchsorted(self._edge_keys, self._keys(simplices))])

    @property
    def edges(self) -> tuple[Array, Array]:
        """Their lower and their upper ends, in the order of their midpoints."""
        return np.divmod(self._edge_keys, len(self.points))

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    def split(self) -> Mesh:
        """The mesh with each edge halved."""

        def children(simplices: Array) -> Array:
            return self.with_midpoints(simplices)[:, CHILDREN[simplices.shape[1] - 1]].reshape(-1, simplices.shape[1])

        count, (a, b) = 2**self.dimension, self.edges
        regions = {name: np.add.outer(count * own, range(count)).ravel() for name, own in self.regions.items()}
        boundaries = {name: children(facets) for name, facets in self.boundaries.items()}
        points = np.vstack([self.points, (self.points.take(a, axis=0) + self.points.take(b, axis=0)) / 2])
        fine = Mesh.unchecked(points, children(self.cells), regions=regions, boundaries=boundaries)
        fine.surface, fine.remarks = children(self.surface), self.remarks
        return fine

    def __eq__(self, other: object) -> bool:
        if not (isinstance(other, Mesh) and len(self._content) == len(other._content)):
            return False
        return all(map(np.array_equal, self._content, other._content))

    @property
    def _content(self) -> list[Any]:
        groups = self.regions, self.boundaries
        return [self.refine, self.points, self.cells, *map(list, groups), *(a for g in groups for a in g.values())]

    def __repr__(self) -> str:
        return f"<Mesh of {len(self.cells)} cells in {self.dimension}D, refine={self.refine}>"


def _cross(a: Array, b: Array) -> Array:
    return np.array([a[k - 2] * b[k - 1] - a[k - 1] * b[k - 2] for k in range(3)])


def facets_of(cells: Array) -> Array:
    """Rows of the vertices of each cell's facets."""
    d = cells.shape[1] - 1
    return cells[:, list(combinations(range(d + 1), d))].reshape(-1, d)


def chunks(count: int) -> list[slice]:
    return [slice(start, min(start + CHUNK, count)) for start in range(0, count, CHUNK)]


def row_labels(rows: Array) -> Array:
    """Numbers that are equal where rows of vertices are, in any order. They grow with the least vertex."""
    columns = _sorted_columns(rows)
    count, labels = max(column.max(initial=0) for column in columns) + 1, columns[0]
    for column in columns[1:]:
        if labels.max(initial=0) >= 2**62 // count:
            labels = np.unique(labels, return_inverse=True)[1]
        labels = labels * count + column
    return labels


def _sorted_columns(rows: Array) -> list[Array]:
    """The columns after sorting each row, which NumPy does slowly for short rows."""
    columns = list(rows.T.astype(np.int64, copy=False))
    for i, j in combinations(range(len(columns)), 2):
        columns[i], columns[j] = np.minimum(columns[i], columns[j]), np.maximum(columns[i], columns[j])
    return columns


def rows_in(rows: Array, among: Array) -> Array:
    """Whether each row of vertices is one of some others, in any order."""
    labels = row_labels(np.vstack([rows, among]))
    return np.isin(labels[: len(rows)], labels[len(rows) :])


def point_text(x: Array) -> str:
    return f"({', '.join(f'{coordinate:.6g}' for coordinate in x)})"


def _numbers(numbers: Array, count: int) -> Array:
    if numbers.size and (numbers.dtype.kind not in "iu" or numbers.min() < 0 or numbers.max() >= count):
        raise InputError(f"expected whole numbers from 0 to {count - 1}")
    return numbers.astype(int)
