"""The parameters of a design as one array, in groups that each have one unit."""

from collections.abc import Sequence

import numpy as np

from opnep.core.spaces import BORDER, Space, Vector
from opnep.linalg.algebra import Array

Box = tuple[Vector | None, Vector | None]

DECADES = 2
"""In a long list, entries are taken to share a unit if they start in the same range of so many powers of ten."""


class Entries:
    """The layout of an array with the entries of all parameters: their weights, their bounds and their groups.

    A function is one group. In a list of numbers each entry is a group, since it may have a unit of its own.
    Every rank has the whole array, and so takes the same steps.
    """

    def __init__(self, values: Sequence[Vector], boxes: Sequence[Box]) -> None:
        self._spaces = [x.space for x in values]
        self.weights = self.gathered([X.vector(X.weights) for X in self._spaces])
        self.lower = self._bounds([lower for lower, _ in boxes], -np.inf)
        self.upper = self._bounds([upper for _, upper in boxes], np.inf)
        labels = [_groups_of(x) for x in values]
        firsts = np.cumsum([0, *(own.max() + 1 for own in labels)])
        self.groups: Array = np.concatenate([first + own for first, own in zip(firsts, labels, strict=False)])
        """The number of the group of each entry."""
        self.counts: Array = np.bincount(self.groups)
        """How many entries each group has."""

    @property
    def may_have_valleys(self) -> bool:
        """Whether a single number has other groups beside it, with which it may be strongly coupled."""
        return len(self.counts) > 1 and self.counts.min() == 1

    def _bounds(self, bounds: Sequence[Vector | None], missing: float) -> Array:
        pairs = zip(self._spaces, bounds, strict=True)
        return self.gathered([X.vector(np.full(X.size, missing)) if own is None else own for X, own in pairs])

    def gathered(self, vectors: Sequence[Vector]) -> Array:
        """The array of a vector for each parameter."""
        return np.concatenate([own for x in vectors for own in x.space.algebra.gather(1.0 * x.values)])

    def vectors(self, x: Array) -> list[Vector]:
        """A vector for each parameter, from the array."""

        def own_part(X: Space, whole: Array) -> Vector:
            first = X.algebra.offsets(X.size)[X.algebra.rank]
            return X.vector(whole[first : first + X.size].copy())

        ends = np.cumsum([X.dimension for X in self._spaces])
        return list(map(own_part, self._spaces, np.split(x, ends[:-1])))

    def projected(self, x: Array) -> Array:
        """The nearest entries that meet the bounds."""
        return x.clip(self.lower, self.upper)

    def inner_product(self, a: Array, b: Array) -> float:
        return float(np.sum(self.weights * a * b))

    def norms(self, x: Array) -> Array:
        """The norm of each group, in the inner product of its space."""
        largest = np.zeros(len(self.counts))
        np.maximum.at(largest, self.groups, abs(x))
        # Divided by the largest, no square of a tiny gradient becomes zero.
        shares = x / np.where(largest > 0, largest, 1)[self.groups]
        return largest * np.sqrt(np.bincount(self.groups, self.weights * shares**2))


def _groups_of(value: Vector) -> Array:
    """Each group costs a solve to measure, so the entries of a long list are grouped by their magnitudes."""
    X = value.space
    if not (X.is_plain and X.times is None):
        return np.zeros(X.dimension, int)
    if X.size <= BORDER:
        return np.arange(X.size)
    with np.errstate(divide="ignore"):
        magnitudes = np.floor(np.log10(abs(value.values)) / DECADES)
    return np.unique(magnitudes, return_inverse=True)[1]
