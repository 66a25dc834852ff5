"""The border of a block system: the few numbers among its unknowns and its rows, beside the functions on a mesh."""

from dataclasses import dataclass

import numpy as np

from opnep.core.graph import ZERO, inputs
from opnep.core.maps import Composition
from opnep.core.spaces import BORDER, Product, Space, Vector
from opnep.linalg.algebra import Array
from opnep.linalg.sharing import cached_property


def is_in_border(X: Space) -> bool:
    """Whether a factor holds a few numbers: amplitudes, the values of integrals, or the multipliers of some sensors."""
    return X.is_border or (X.is_listed and X.dimension <= BORDER)


@dataclass(frozen=True, eq=False)
class Partition:
    """The factors of a space, sorted into its interior and its border.

    Every rank works with all *numbers* of the border, also with those of sensors that lie on another rank.
    """

    space: Space

    @cached_property
    def in_border(self) -> list[bool]:
        """For each factor, whether it belongs to the border."""
        return [is_in_border(X) for X in self.space.factors]

    @cached_property
    def interior(self) -> list[Space]:
        return [X for X, chosen in zip(self.space.factors, self.in_border, strict=True) if not chosen]

    @cached_property
    def border(self) -> list[Space]:
        return [X for X, chosen in zip(self.space.factors, self.in_border, strict=True) if chosen]

    @property
    def count(self) -> int:
        """How many numbers the border has."""
        return sum(X.dimension for X in self.border)

    def embedding(self, of_border: bool) -> Composition:
        """The map of the border, or of the interior, into the whole space. The other part is zero."""
        part = self.border if of_border else self.interior
        following = iter(inputs(len(part)))
        edges = [next(following) if chosen == of_border else ZERO for chosen in self.in_border]
        return Composition(Product(*part), self.space, edges)

    def separated(self, x: Vector) -> tuple[Array, Array]:
        """This rank's entries of the interior, and the numbers of the border."""
        pairs = list(zip(self.space.split(x.values), self.in_border, strict=True))
        interior = np.concatenate([np.zeros(0), *(values for values, chosen in pairs if not chosen)])
        return interior, self.numbers(np.concatenate([values for values, chosen in pairs if chosen]))

    def joined(self, interior: Array, numbers: Array) -> Vector:
        """The vector that is `separated` into these."""
        left, parts = {False: interior, True: self.own(numbers)}, []
        for X, chosen in zip(self.space.factors, self.in_border, strict=True):
            parts.append(left[chosen][: X.size])
            left[chosen] = left[chosen][X.size :]
        return self.space.vector(np.concatenate(parts))

    def numbers(self, own: Array) -> Array:
        """All numbers of the border, from this rank's entries of it."""
        if self.space.algebra.ranks == 1:
            return own
        counts = np.concatenate([np.full(X.size, X.counts_in(self.space.algebra)) for X in self.border])
        numbers = np.zeros(self.count)
        numbers[self._places[counts]] = own[counts]
        return self.space.algebra.sum(numbers)

    def own(self, numbers: Array) -> Array:
        """This rank's entries of the border, from all its numbers."""
        return numbers if self.space.algebra.ranks == 1 else numbers[self._places]

    @cached_property
    def _places(self) -> Array:
        """The place of each of this rank's entries among the numbers."""
        ends = np.cumsum([X.dimension for X in self.border]).tolist()
        lists = (X.function(list(range(end - X.dimension, end))) for X, end in zip(self.border, ends, strict=True))
        return np.concatenate([x.values for x in lists]).astype(int)
