"""Bounds on a vector, and proofs that no admissible u meets them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from opnep.core.maps import Composition, Constant, Map
from opnep.core.nesting import Nested
from opnep.core.pointwise import projection
from opnep.core.spaces import Space, Vector


@dataclass(frozen=True)
class Bounds(Nested):
    """A box, kept as the projection onto it."""

    project: Map

    @classmethod
    def of(cls, space: Space, lower: Any, upper: Any, name: str | None = None) -> Self:
        return cls(projection(space, lower, upper, name=name))

    def towards(self, direction: Vector) -> Vector:
        """The upper bound where the direction is positive and the lower where it is negative; elsewhere 0."""
        space = direction.space
        corner = self.project(space.vector(np.where(direction.values > 0, np.inf, -np.inf)))
        return space.vector(np.where(direction.values == 0, 0, corner.values))

    def excess(self, x: Vector) -> Vector:
        return abs(x - self.project(x))

    def slack(self, x: Vector, multiplier: Vector) -> Vector:
        """The distance from the bound that the multiplier belongs to."""
        return abs(self.towards(multiplier) - x) * (multiplier != 0)


def why_infeasible(c: Map, bounds: Bounds, admissible: Bounds | None, direction: Vector, margin: float) -> str:
    """The reason why an affine c misses its bounds by more than `margin` for every admissible u, or "".

    By Farkas' lemma there is then a direction d in which ⟨d, c(u)⟩ always exceeds ⟨d, v⟩ for all v within the
    bounds. The multipliers of an infeasible problem grow in such a direction.
    """
    if not all(f.is_linear or isinstance(f, Constant) for f in Composition.of(c).primitives):
        return ""
    linear, offset = c.H.H, c(c.domain.zeros())
    fixed = linear(c.domain.random()) == 0
    if (excess := (fixed * bounds.excess(offset)).max()) > margin:
        return f"they are missed by {excess:.3g} where no control has any effect, as on a boundary with given values"
    if admissible is None or (mass := abs(direction).dot(direction.space.function(1))) == 0:
        return ""
    gradient = c.H(direction)
    gradient = gradient * (abs(gradient) > 1e-14 * abs(gradient).max())
    least = gradient.dot(admissible.towards(-gradient)) + direction.dot(offset)
    if (excess := (least - direction.dot(bounds.towards(direction))) / mass) > margin:
        return f"they are beyond the reach of the controls: any admissible ones miss them by at least {excess:.3g}"
    return ""
