"""Maps between a few numbers, which every rank has, and functions, which the ranks share."""

from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
import scipy.sparse as sp

from opnep.core.linear import Linear, Sparse
from opnep.core.maps import Map, linear_combination
from opnep.core.printing import label
from opnep.core.spaces import Space, Vector
from opnep.linalg.algebra import Array
from opnep.linalg.streams import deferred, reductions


class Span(Linear):
    """The map a ↦ Σ aₖ φₖ for some `shapes` φ. It has no matrix, since that would be dense."""

    is_dense = True

    def __init__(self, shapes: Sequence[Vector], domain: Space | None = None) -> None:
        self.domain, self.codomain = domain or Space(len(shapes)), shapes[0].space
        self.shapes = tuple(shapes)

    def with_shapes(self, shapes: Sequence[Vector]) -> "Span":
        """The map of the same amplitudes with other shapes."""
        return Span(shapes, self.domain)

    def apply(self, x: Vector) -> Vector:
        combination = partial(_combined, x.values.tolist())
        return self.codomain.vector(deferred(combination, *(shape.values for shape in self.shapes)))

    def apply_adjoint(self, y: Vector) -> Vector:
        arrays = self.codomain.weights, y.content, *(shape.values for shape in self.shapes)
        moments = self.codomain.algebra.sum(np.sum(reductions(_moments, *arrays), axis=0))
        return self.domain.vector(moments / self.domain.weights)

    def spelled(self, *arguments: str) -> str:
        return f"span[{', '.join(map(label, self.shapes))}]({arguments[0]})"


class Repetition(Span):
    """A number as a constant function. Its adjoint is the integral."""

    repeats = True

    def __init__(self, space: Space) -> None:
        super().__init__([space.function(1)])

    @property
    def essence(self) -> Hashable:
        return Repetition, self.codomain

    def apply(self, x: Vector) -> Vector:
        return self.codomain.vector(np.broadcast_to(float(x), self.codomain.size))

    def spelled(self, *arguments: str) -> str:
        return arguments[0]

    def spelled_adjoint(self, argument: str) -> str:
        return f"∫({argument})"


class Ones(Sparse):
    """The same for a space without a mesh, where a matrix serves the factorisations. Its adjoint is the sum."""

    repeats, essence, spelled = True, Repetition.essence, Repetition.spelled

    def __init__(self, space: Space) -> None:
        super().__init__(Space(1), space, space.algebra.matrix(sp.csr_array(np.ones((space.size, 1))), 1))

    def spelled_adjoint(self, argument: str) -> str:
        return f"sum({argument})"


def repetition(space: Space) -> Map:
    return Ones(space) if space.is_plain else Repetition(space)


def _combined(amplitudes: Sequence[float], *shapes: Array) -> Array:
    return 1.0 * np.asarray(linear_combination(amplitudes, shapes))


def _moments(weights: Array, y: Array, *shapes: Array) -> Array:
    weighted = weights * y
    return np.array([np.einsum("i,i", weighted, shape) for shape in shapes])
