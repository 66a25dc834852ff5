"""Boxes, cut into simplices."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from numbers import Integral, Real

import numpy as np
import scipy.sparse as sp

from opnep.core.algebra import Array
from opnep.core.errors import InputError
from opnep.pde.mesh import Mesh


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
    def lattice(cls, lower: Array, upper: Array, cells: Sequence[int]) -> "Box":
        """A box in any number of dimensions, of which only the hat functions are used."""
        box = object.__new__(cls)
        vars(box).update(lower=tuple(lower), upper=tuple(upper), cells=tuple(cells))
        return box

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of vertices along each axis."""
        return tuple(count + 1 for count in self.cells)

    def halved(self) -> "Box":
        return Box(self.lower, self.upper, [(count + 1) // 2 if count > 2 else count for count in self.cells])

    def mesh(self) -> Mesh:
        axes = map(np.linspace, self.lower, self.upper, self.shape)
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(self.cells))
        corners = np.arange(len(points)).reshape(self.shape)[(slice(-1),) * len(self.cells)].ravel()
        paths = [np.cumsum([0, *order]) for order in permutations(self._strides)]
        return Mesh.unchecked(points, np.add.outer(corners, paths).reshape(-1, len(self.cells) + 1))

    def vertex_numbers(self, x: Array) -> Array:
        """The numbers in `mesh()` of the vertices whose coordinates are the rows of x."""
        return np.asarray(np.rint(self._in_cells(x)).astype(int) @ self._strides)

    def hats(self, x: Array) -> sp.csr_array:
        """The values at some points of all piecewise linear basis functions: a row for each point."""
        position = self._in_cells(x)
        cell = np.clip(np.floor(position), 0, np.array(self.cells) - 1).astype(int)
        # The simplex that holds a point is reached along the axes in the order of its local coordinates.
        order = np.argsort(cell - position, axis=1)
        local = np.take_along_axis(position - cell, order, axis=1)
        values = -np.diff(local, axis=1, prepend=1, append=0)
        values[values < 1e-12] = 0
        vertices = np.cumsum(np.column_stack([cell @ self._strides, self._strides[order]]), axis=1)
        starts = np.arange(0, values.size + 1, values.shape[1])
        hats = sp.csr_array((values.ravel(), vertices.ravel(), starts), shape=(len(values), np.prod(self.shape)))
        hats.eliminate_zeros()
        return hats

    @property
    def _strides(self) -> Array:
        return np.cumprod([1, *self.shape[:0:-1]])[::-1]

    def _in_cells(self, x: Array) -> Array:
        return np.asarray((x.T - self.lower) * (self.cells / np.subtract(self.upper, self.lower)))


def _is_list_of(items: object, kind: type) -> bool:
    listed = isinstance(items, list | tuple) or (isinstance(items, np.ndarray) and items.ndim == 1)
    return listed and all(isinstance(item, kind) and not isinstance(item, bool) for item in items)  # type: ignore[attr-defined]
