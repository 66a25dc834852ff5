"""Measured data, as functions of the coordinates."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod

import numpy as np

from opnep.errors import InputError
from opnep.linalg.algebra import Array
from opnep.linalg.sharing import without_caches
from opnep.meshes.location import locate, nearest
from opnep.meshes.mesh import Mesh

SUSPECT = 8
"""Data so many times as wide as the mesh may be in another unit: centimetres and millimetres differ by 10."""

SETTLE = "If its coordinates are in another unit than the mesh's, give the factor as scale; if not, give scale = 1"


@dataclass(frozen=True, eq=False)
class Data(ABC):
    """Values that belong to rows of `points`. If they are `in_time`, the last coordinate is t."""

    points: Array
    values: Array
    in_time: bool = False
    scaled: bool = field(default=False, kw_only=True)
    """Whether the user has said how the coordinates relate to those of the mesh."""

    def __post_init__(self) -> None:
        for array in vars(self).values():
            if isinstance(array, np.ndarray):
                array.flags.writeable = False

    def __getstate__(self) -> dict[str, object]:
        return without_caches(self)

    def __call__(self, x: Array, t: Array | None = None) -> Array:
        if self.in_time and t is None:
            raise InputError("the data depends on t, but the problem does not; choose a time with at")
        points = self._placed(np.asarray(x, float).T)
        if not len(points):
            return np.zeros(0)
        lower, extent = self.places.min(axis=0), np.ptp(self.places, axis=0)
        far = (abs(points - lower - extent / 2) > extent)[:, extent > 0].any(axis=1)
        if far.mean() > 0.5 and not self.scaled:
            warnings.warn(f"measured data is used far from its points. {SETTLE}", stacklevel=1)
        return self.at(np.column_stack([points, t]) if self.in_time and t is not None else points)

    @property
    def places(self) -> Array:
        """The points without their times."""
        return self.points[:, : self.points.shape[1] - self.in_time]

    def _placed(self, points: Array) -> Array:
        """Points of a flat mesh, put into the plane of the data."""
        dimension, is_constant = self.places.shape[1], np.ptp(self.places, axis=0) <= 1e-7 * self._width
        if not 0 <= (surplus := dimension - points.shape[1]) <= is_constant.sum():
            raise InputError(
                f"the data has {dimension} coordinate{'s' * (dimension != 1)}, but the mesh has {points.shape[1]}; "
                "name the columns of a table with coordinates and time"
            )
        for axis in np.flatnonzero(is_constant)[is_constant.sum() - surplus :]:
            points = np.insert(points, axis, self.places[0, axis], axis=1)
        return points

    @property
    def _width(self) -> float:
        return float(np.ptp(self.places, axis=0).max())

    def compare(self, width: float, times: Array) -> None:
        """Warn if the data seems to be in other units than a mesh of this width, or than these times."""
        if self._width > SUSPECT * width and not self.scaled:
            warnings.warn(f"measured data is {self._width:.3g} wide, the mesh {width:.3g}. {SETTLE}", stacklevel=1)
        if self.in_time and (end := times[-1]) > 0 and not self.scaled:
            first, last = self.instants.min(), self.instants.max()
            if first >= end or not end / SUSPECT < last < SUSPECT * end:
                message = f"measured data runs from t = {first:.3g} to {last:.3g}, the problem from 0 to {end:.3g}"
                warnings.warn(f"{message}. Give the factor between their units as time_scale, even 1", stacklevel=1)

    @property
    def instants(self) -> Array:
        return self.points[:, -1]

    def when(self, time: float) -> "Data":
        """Data in time, at one instant."""
        places = np.unique(self.places, axis=0)
        values = self.at(np.column_stack([places, np.full(len(places), time)]))
        return replace(self, points=places, values=values, in_time=False)

    @abstractmethod
    def at(self, points: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Samples(Data):
    """The value at the nearest point. It stands for a function that was stored by its values."""

    scaled: bool = field(default=True, kw_only=True)

    def at(self, points: Array) -> Array:
        return self.values[nearest(self.points, points)]


class Measurements(Data):
    """Linear interpolation between distinct points, on their grid if they form one. Beyond them, the nearest value."""

    def at(self, points: Array) -> Array:
        return self._interpolant(points)

    @cached_property
    def _interpolant(self) -> Callable[[Array], Array]:
        if prod(map(len, axes := [np.unique(column) for column in self.points.T])) == len(self.points):
            return _on_grid(axes, self.values[np.lexsort(self.points.T[::-1])])
        sensors, sensor_of = np.unique(self.places, axis=0, return_inverse=True)
        if self.in_time and 2 * len(sensors) <= len(self.points):
            return _from_sensors(_scattered(sensors), sensor_of.ravel(), self.instants, self.values)
        # Space keeps its shape, and time counts as much as its longest side.
        units = np.append(np.ones(sensors.shape[1]), [np.ptp(self.instants) / self._width] * self.in_time)
        weights = _scattered(self.points / units)
        return lambda points: _mean(*weights(points / units), self.values.__getitem__)


def _mean(rows: Array, shares: Array, value: Callable[[Array], Array]) -> Array:
    return np.asarray(sum(share * value(row) for row, share in zip(rows.T, shares.T, strict=True)))


def _on_grid(axes: list[Array], values: Array) -> Callable[[Array], Array]:
    from scipy.interpolate import RegularGridInterpolator

    grid = RegularGridInterpolator(axes, values.reshape(list(map(len, axes))))
    return lambda points: grid(points.clip([x[0] for x in axes], [x[-1] for x in axes]))


def _scattered(known: Array) -> Callable[[Array], tuple[Array, Array]]:
    """For rows of points, the known ones around each and their shares. An axis on which all agree is ignored."""
    from scipy.spatial import Delaunay, QhullError

    # Qhull's tolerances grow with the distance from the origin, and then merge neighbours.
    lower, extent = known.min(axis=0), np.ptp(known, axis=0)
    axes = extent > 1e-7 * extent.max()
    known = (known - lower)[:, axes] / extent.max()
    try:
        cells = Delaunay(known) if axes.sum() > 1 else None
    except QhullError:
        raise InputError("the points of the data lie in one line or plane, so nothing is known beside that") from None

    def weights(points: Array) -> tuple[Array, Array]:
        points = (points - lower)[:, axes] / extent.max()
        if cells is None:
            order = np.argsort(known[:, 0])
            before, share = _between(known[order, 0], points[:, 0])
            return order[np.column_stack([before, before + 1])], np.column_stack([1 - share, share])
        maps = cells.transform[found := cells.find_simplex(points)]
        shares = np.einsum("nij,nj->ni", maps[:, :-1], points - maps[:, -1])
        rows, shares = cells.simplices[found], np.column_stack([shares, 1 - shares.sum(axis=1)])
        rows[found < 0], shares[found < 0] = nearest(known, points[found < 0])[:, None], 1 / rows.shape[1]
        return rows, shares

    return weights


def _from_sensors(
    weights: Callable[[Array], tuple[Array, Array]], sensors: Array, times: Array, values: Array
) -> Callable[[Array], Array]:
    """Each sensor's readings are interpolated in time, and then the sensors in space."""
    order, start, span = np.lexsort([times, sensors]), times.min(), np.ptp(times)
    # One axis holds the readings of all, one sensor after the other.
    keys, counts = (2 * sensors + (times - start) / span)[order], np.bincount(sensors)
    firsts, lasts, values = keys[counts.cumsum() - counts], keys[counts.cumsum() - 1], values[order]

    def at(points: Array) -> Array:
        t = (points[:, -1] - start) / span
        return _mean(*weights(points[:, :-1]), lambda k: np.interp((2 * k + t).clip(firsts[k], lasts[k]), keys, values))

    return at


def _between(steps: Array, x: Array) -> tuple[Array, Array]:
    """The step before each x, and the share of the one after it."""
    before = (np.searchsorted(steps, x) - 1).clip(0, len(steps) - 2)
    return before, ((x - steps[before]) / (steps[before + 1] - steps[before])).clip(0, 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class MeshData(Data):
    """A field on the `cells` of a mesh: linear between its vertices or, `by_cell`, constant on each cell.

    In time, the `values` have a column for each of the `times`, and the `points` have none.
    """

    cells: Array
    by_cell: bool
    times: Array | None = None

    @property
    def places(self) -> Array:
        return self.points

    @property
    def instants(self) -> Array:
        return np.zeros(1) if self.times is None else self.times

    def when(self, time: float) -> Data:
        (k,), (later,) = _between(self.instants, np.array([time]))
        return replace(self, values=self.values[:, k : k + 2] @ [1 - later, later], in_time=False, times=None)

    def at(self, points: Array) -> Array:
        if self.times is None:
            return _mean(*self._weights(points), self.values.__getitem__)
        places, same = np.unique(points[:, :-1], axis=0, return_inverse=True)
        (rows, shares), (k, later) = self._weights(places), _between(self.times, points[:, -1])
        same = same.ravel()
        return _mean(
            rows[same], shares[same], lambda i: (1 - later) * self.values[i, k] + later * self.values[i, k + 1]
        )

    def _weights(self, points: Array) -> tuple[Array, Array]:
        mesh = Mesh.unchecked(self.points, self.cells)
        cells, shares = locate(mesh, points)
        rows, shares = (cells[:, None], np.ones((len(cells), 1))) if self.by_cell else (self.cells[cells], shares)
        if (beyond := cells < 0).any():
            known = mesh.centres(self.cells) if self.by_cell else self.points
            rows[beyond], shares[beyond] = nearest(known, points[beyond])[:, None], 1 / rows.shape[1]
        return rows, shares
