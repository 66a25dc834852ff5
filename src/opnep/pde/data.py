"""Measured data, as functions of the coordinates."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from opnep.core.algebra import Array
from opnep.core.errors import InputError
from opnep.pde.location import locate, nearest
from opnep.pde.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Data(ABC):
    """Values that belong to rows of `points`. If they are `in_time`, the last coordinate is t."""

    points: Array
    values: Array
    in_time: bool = False

    def __call__(self, x: Array, t: Array | None = None) -> Array:
        if (dimension := self.points.shape[1] - self.in_time) != len(x):
            raise InputError(f"the data has {dimension} coordinate{'s' * (dimension != 1)}, but the mesh has {len(x)}")
        if self.in_time and t is None:
            raise InputError("the data depends on t, but the problem does not")
        return self.at((np.vstack([x, t]) if self.in_time and t is not None else x).T) if x.size else np.zeros(0)

    @abstractmethod
    def at(self, points: Array) -> Array: ...


class Samples(Data):
    """The value at the nearest point. It stands for a function that was stored by its values."""

    def at(self, points: Array) -> Array:
        return self.values[nearest(self.points, points)]


class Measurements(Data):
    """Linear interpolation between distinct points, on their grid if they form one. Beyond them, the nearest value."""

    def at(self, points: Array) -> Array:
        lower, extent = self.points.min(axis=0), np.ptp(self.points, axis=0)
        if (abs(points - lower - extent / 2) > extent).any(axis=1).mean() > 0.5:
            warnings.warn("measured data is used far from its points; are they in the units of the mesh?", stacklevel=1)
        values = self._linear(points)
        if (beyond := np.isnan(values)).any():
            values[beyond] = self.values[nearest(self.points / self._units, points[beyond] / self._units)]
        return values

    @cached_property
    def _units(self) -> Array:
        """Space keeps its shape, and time counts as much as its longest side."""
        extent = np.ptp(self.points, axis=0)
        return np.array([extent[:-1].max()] * (len(extent) - 1) + [extent[-1] if self.in_time else extent[:-1].max()])

    @cached_property
    def _linear(self) -> Callable[[Array], Array]:
        from scipy.interpolate import LinearNDInterpolator, RegularGridInterpolator
        from scipy.spatial import QhullError

        axes = [np.unique(column) for column in self.points.T]
        if prod(map(len, axes)) == len(self.points):
            table = self.values[np.lexsort(self.points.T[::-1])].reshape(list(map(len, axes)))
            grid = RegularGridInterpolator(axes, table)
            return lambda points: grid(points.clip(self.points.min(axis=0), self.points.max(axis=0)))
        try:
            if min(map(len, axes)) > 1:
                scattered = LinearNDInterpolator(self.points / self._units, self.values)
                return lambda points: scattered(points / self._units)
        except QhullError:
            pass
        raise InputError("the points of the data lie in one line or plane, so nothing is known beside that")


@dataclass(frozen=True, eq=False, kw_only=True)
class MeshData(Data):
    """A field on the `cells` of a mesh: linear between its vertices or, `by_cell`, constant on each cell."""

    cells: Array
    by_cell: bool

    def at(self, points: Array) -> Array:
        mesh = Mesh.unchecked(self.points, self.cells)
        cells, shares = locate(mesh, points)
        values = self.values[cells] if self.by_cell else (shares * self.values[self.cells[cells]]).sum(axis=1)
        if (beyond := cells < 0).any():
            if beyond.mean() > 0.5:
                warnings.warn("a field is used far outside its own mesh; are both in the same units?", stacklevel=1)
            known = mesh.centres(self.cells) if self.by_cell else self.points
            values[beyond] = self.values[nearest(known, points[beyond])]
        return values
