"""Values at a few points."""

from typing import Any, Self

import numpy as np

from opnep.core.arrays import unmasked
from opnep.core.nesting import NoCoarseVersion
from opnep.core.spaces import Vector
from opnep.errors import InputError
from opnep.linalg.algebra import Array
from opnep.meshes.mesh import Points
from opnep.pde.fields import Field, QuadratureSpace
from opnep.pde.geometry import Sensors


class SensorSpace(QuadratureSpace):
    """A value for each of some `Points`, and each step in time. Data may list them all, on every rank."""

    rule: Sensors
    is_listed = True

    def __init__(self, fem: Any, where: Points) -> None:
        super().__init__(fem, Sensors(fem.cells, np.array(where.at)), "some sensors")
        self.where, self.listed_weight = where, fem.time.step if fem.time else 1.0
        self._own = np.tile(self.rule.own, fem.steps)

    def __reduce__(self) -> tuple[Any, ...]:
        return _space_of, (self.fem, self.where)

    def sample(self, data: Any) -> Field:
        if not isinstance(data, list | tuple | np.ndarray):
            return super().sample(data)
        values, count = unmasked(data).ravel(), len(self.rule.own)
        if values.dtype.kind not in "biuf" or len(values) not in (count, self.dimension):
            raise InputError(f"expected a number for each of the {count} points, got {len(values)} values")
        values = np.resize(1.0 * values, self.dimension)
        field = self.vector(values[self._own])
        field.recipe = lambda: self.coarse.sample(values)
        return field

    def entries(self, x: Vector) -> Array:
        values = np.zeros(self.dimension)
        values[self._own] = x.values
        return self.algebra.sum(values)

    def coarsen(self) -> Self:
        try:
            return self.fem.coarse.evaluation(self.where).codomain  # type: ignore[attr-defined]
        except InputError as error:
            raise NoCoarseVersion(str(error)) from error

    def prolong(self, coarse: Vector) -> Field:
        return self.sample(self.coarse.entries(coarse))

    def restrict(self, fine: Vector) -> Field:
        return self.coarse.sample(self.entries(fine))


def _space_of(fem: Any, where: Points) -> SensorSpace:
    return fem.evaluation(where).codomain
