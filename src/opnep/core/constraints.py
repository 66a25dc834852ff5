"""What a comparison of maps gives."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from opnep.core.maps import Map
from opnep.core.pointwise import bound
from opnep.core.printing import label
from opnep.core.spaces import Space, Vector, derived
from opnep.errors import InputError

Side = tuple[Vector | None, ...]
"""A bound for each factor of a space, or None."""


@dataclass(frozen=True, eq=False, repr=False)
class Constraint:
    """What `f <= g`, `f >= g` and `equal(f, g)` give. It holds at each point, and for all players."""

    f: Map
    lower: Side
    upper: Side
    is_equality: bool = False
    holders: tuple[int | str, ...] | None = None
    _boundary: Space | None = None
    """L² of the boundary on which alone a bound on nodal functions holds."""

    @classmethod
    def between(cls, f: Map, lower: Any, upper: Any, is_equality: bool = False) -> Constraint:
        space = f.codomain
        below, above = (
            tuple(bound(X, part, none) for X, part in zip(space.factors, space.distribute(data), strict=True))
            for data, none in [(lower, -np.inf), (upper, np.inf)]
        )
        return cls(f, below, above, is_equality)

    def on(self, where: Any) -> Constraint:
        """The constraint in a region or on a `Boundary` alone. For a nodal function, at the nodes of its cells."""
        members = [X.members(where) for X in self.f.codomain.factors]

        def within(side: Side, none: float) -> Side:
            pairs = zip(members, side, strict=True)
            return tuple(x if x is None else derived(lambda m, x: np.where(m, x, none), m, x) for m, x in pairs)

        lower, upper = within(self.lower, -np.inf), within(self.upper, np.inf)
        boundary = self.f.codomain.factors[0].boundary(where) or self._boundary
        return replace(self, lower=lower, upper=upper, is_equality=False, _boundary=boundary)

    def held_by(self, *players: int | str) -> Constraint:
        """The constraint of some players alone, by their names or their places among the costs."""
        if not players:
            raise InputError("held_by takes one or more players")
        return replace(self, holders=players)

    def __bool__(self) -> bool:
        raise InputError(
            "a constraint is neither true nor false. Write a <= f <= b as two constraints, and take np.minimum and "
            "np.maximum in place of min and max. Join an array of maps into one by np.hstack before comparing it"
        )

    def __repr__(self) -> str:
        lower, upper = (", ".join(label(x) for x in side if x is not None) for side in (self.lower, self.upper))
        if self.is_equality:
            return f"{upper} = {self.f}"
        return (
            f"{lower} <= {self.f} <= {upper}"
            if lower and upper
            else f"{upper} >= {self.f}"
            if upper
            else f"{lower} <= {self.f}"
        )
