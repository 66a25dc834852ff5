"""Linear primitives: pointwise factors, sparse matrices and solves."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from opnep.core.algebra import Array, Matrix
from opnep.core.maps import Linearization, Map, factorwise
from opnep.core.nesting import Nested
from opnep.core.spaces import Space, Vector


class Linear(Map):
    """A linear primitive. A new one sets its two spaces, and defines `apply` and `apply_adjoint`."""

    is_linear = True

    @abstractmethod
    def apply(self, x: Vector) -> Vector: ...

    @abstractmethod
    def apply_adjoint(self, y: Vector) -> Vector:
        """The vector A*y with ⟨Ax, y⟩ = ⟨x, A*y⟩ for all x, in the inner products of the spaces."""

    def linearize(self, x: Vector) -> Linearization:
        return Linearization(self.apply(x), self)

    @cached_property
    def H(self) -> Map:
        return Adjoint(self)


class Adjoint(Linear):
    def __init__(self, original: Linear) -> None:
        self.domain, self.codomain = original.codomain, original.domain
        self.original = original

    def apply(self, x: Vector) -> Vector:
        return self.original.apply_adjoint(x)

    def apply_adjoint(self, y: Vector) -> Vector:
        return self.original.apply(y)

    @property
    def H(self) -> Map:
        return self.original


class SelfAdjoint(Linear):
    def apply_adjoint(self, y: Vector) -> Vector:
        return self.apply(y)

    @property
    def H(self) -> Map:
        return self


class Multiplication(SelfAdjoint):
    """The pointwise product with a function; with an indicator, the cut-off to its set."""

    def __init__(self, factor: Vector) -> None:
        self.domain = self.codomain = factor.space
        self.factor = factor

    def apply(self, x: Vector) -> Vector:
        return self.codomain.vector(self.factor.values * x.values)


def multiplication(factor: Vector) -> Map:
    """The linear map x ↦ factor · x, pointwise."""
    parts = [factor] if factor.space.factors == (factor.space,) else factor.parts
    return factorwise(factor.space, [Multiplication(part) for part in parts])


class Interpolation(Linear):
    """A sparse matrix B whose rows sum to one, such as the evaluation of nodal values at points.

    With V and W the weights of domain and codomain, the adjoint is V⁻¹ Bᵀ W.
    """

    def __init__(self, domain: Space, codomain: Space, matrix: Matrix) -> None:
        self.domain, self.codomain = domain, codomain
        self.matrix = matrix

    def apply(self, x: Vector) -> Vector:
        return self.codomain.vector(self.matrix.apply(x.values))

    def apply_adjoint(self, y: Vector) -> Vector:
        return self.domain.vector(self.matrix.apply_transpose(self.codomain.weights * y.values) / self.domain.weights)


class System(Nested, ABC):
    """A discrete linear equation A y = L x on one space, with A symmetric and L diagonal.

    L turns a function into a load: it holds the space's weights, and zeros where y is prescribed.
    """

    space: Space
    matrix: Matrix
    load: Array

    @abstractmethod
    def invert(self, right_sides: Array) -> Array:
        """A⁻¹ applied to each row."""

    @abstractmethod
    def can_factorize(self, fields: int) -> bool:
        """Whether the factors of a block system of so many such equations fit in memory."""

    @property
    @abstractmethod
    def basis(self) -> Matrix | None:
        """A few columns that span the smooth solutions well, or None if the space itself is that small."""

    @cached_property
    def coarse_matrix(self) -> Matrix:
        """PᵀAP for the basis P. The small shift lets columns depend on each other, as on a graded mesh."""
        P = self.basis
        assert P is not None
        product = P.transposed() @ (self.matrix @ P)
        return product + self.space.algebra.diagonal(1e-10 * product.diagonal())


class Solve(SelfAdjoint):
    """The solution x ↦ A⁻¹ L x of a system. It is its own adjoint."""

    is_solve = True

    def __init__(self, system: System) -> None:
        self.domain = self.codomain = system.space
        self.system = system

    def map_all(self, vectors: Sequence[Vector]) -> list[Vector]:
        self.domain.algebra.pde_solves += len(vectors)
        solutions = self.system.invert(np.stack([self.system.load * x.values for x in vectors]))
        return [self.codomain.vector(values) for values in solutions]

    def apply(self, x: Vector) -> Vector:
        return self.map_all([x])[0]
