"""Users' data, fixed at the values that it has now."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from opnep.core.arrays import unmasked
from opnep.errors import place
from opnep.expressions.data import Data
from opnep.expressions.expression import Expression

if TYPE_CHECKING:
    from opnep.core.spaces import Vector

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Held:
    """The values of a function in each space that needs them. Any other space converts the first."""

    fields: tuple[Vector, ...]

    def in_space(self, space: object) -> Vector:
        return next((field for field in self.fields if field.space is space), self.fields[0])


def held(data: Any, *spaces: Any) -> Any:
    """Data that cannot change stays as it is, so that it can be stored and used on other meshes."""
    if isinstance(data, Real | str | Expression | Data | Held | None):
        return data
    if isinstance(data, np.ndarray) and spaces[0].is_listed:
        data = unmasked(data).ravel().tolist()
    if isinstance(data, list | tuple):
        return tuple(held(item, *spaces) for item in data)
    if isinstance(data, np.ndarray) and data.ndim == 0 and data.dtype.kind in "biuf":
        return float(unmasked(data))
    return Held(
        tuple(space.sample(data).frozen() for space in (spaces[:1] if isinstance(data, np.ndarray) else spaces))
    )


def holding(description: T, names: list[str], *spaces: Any) -> T:
    """A description with some of its attributes held."""
    values = {}
    for name in names:
        with place(name):
            values[name] = held(getattr(description, name), *spaces)
    return replace(description, **values)  # type: ignore[type-var]
