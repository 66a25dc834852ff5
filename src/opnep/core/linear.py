"""Linear primitives: pointwise factors, sparse matrices and solves."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from functools import cache
from typing import NamedTuple, Self
from weakref import ref

import numpy as np

from opnep.core.isolation import isolated
from opnep.core.maps import Composition, Linearization, Map, factorwise, identity
from opnep.core.nesting import Nested, NoCoarseVersion
from opnep.core.printing import atom, label
from opnep.core.spaces import Space, Vector
from opnep.linalg.algebra import Action, Array, Matrix
from opnep.linalg.multigrid.stencils import Bands, WeakOperator
from opnep.linalg.sharing import cached_property
from opnep.linalg.streams import deferred, is_constant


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

    def spelled_adjoint(self, argument: str) -> str:
        return self.spelled("").removesuffix("()") + f"*({argument})"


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

    @property
    def essence(self) -> Hashable:
        return Adjoint, self.original.essence

    @property
    def calls_user_code(self) -> bool:
        return self.original.calls_user_code

    def spelled(self, *arguments: str) -> str:
        return self.original.spelled_adjoint(", ".join(arguments))


class Multiplication(Linear):
    """The pointwise product with a function; with an indicator, the cut-off to its set."""

    is_pointwise = True

    def __init__(self, factor: Vector) -> None:
        self.domain = self.codomain = factor.space
        self.factor = factor

    def apply(self, x: Vector) -> Vector:
        return self.codomain.vector(self.factor.values * x.content)

    def apply_adjoint(self, y: Vector) -> Vector:
        return self.apply(y)

    @property
    def H(self) -> Map:
        return self

    @property
    def essence(self) -> Hashable:
        return Multiplication, id(self.factor)

    def spelled(self, *arguments: str) -> str:
        return f"{label(self.factor)} * {atom(arguments[0])}"


def multiplication(factor: Vector) -> Map:
    """The linear map x ↦ factor · x, pointwise."""
    if isinstance(factor, Map):
        return factor * identity(factor.codomain)
    parts = [factor] if factor.space.factors == (factor.space,) else factor.parts
    return factorwise(factor.space, [Multiplication(part.space.taken(part)) for part in parts])


class Sparse(Linear):
    """A sparse matrix B. With V and W the weights of domain and codomain, its adjoint is V⁻¹ Bᵀ W."""

    symbol = "M"

    def __init__(self, domain: Space, codomain: Space, matrix: Matrix) -> None:
        self.domain, self.codomain = domain, codomain
        self.matrix = matrix

    def apply(self, x: Vector) -> Vector:
        return self.codomain.vector(self.matrix.stream(x.values))

    def apply_adjoint(self, y: Vector) -> Vector:
        weights, values = self.codomain.weights, y.content
        if is_constant(weights):
            return self.domain.vector(self.matrix.drain(values, weights[0]) / self.domain.weights)
        return self.domain.vector(self.matrix.drain(deferred(np.multiply, weights, values)) / self.domain.weights)

    def coarsen(self) -> Self:
        if not (self.domain.is_plain and self.codomain.is_plain):
            raise NoCoarseVersion("a matrix belongs to one mesh")
        return self

    @cached_property
    def gram(self) -> Matrix:
        """The matrix Bᵀ W B."""
        return self.matrix.gram(self.codomain.weights)

    @property
    def acts_step_by_step(self) -> bool:
        """Whether its matrix on the nodes is known as one for each step in time."""
        return self.domain.grid is not None and len(self.matrix.steps) == self.domain.grid.steps

    @cached_property
    def weak_form(self) -> WeakOperator:
        """A map of nodal functions into themselves, as multigrid takes it."""
        return WeakOperator.of(self.matrix, self.domain.weights)


class Interpolation(Sparse):
    """A sparse matrix B that takes smooth functions to their values elsewhere."""

    def spelled(self, *arguments: str) -> str:
        return arguments[0]

    def spelled_adjoint(self, argument: str) -> str:
        return argument

    @cached_property
    def mass(self) -> Mass:
        return Mass(self)

    @cached_property
    def row_sums(self) -> Vector:
        """B* B 1."""
        return self.H(1)


class Mass(Sparse):
    """The map B* χ B in one step, where χ cuts off to some `members` of the points."""

    def __init__(self, B: Interpolation, members: Vector | None = None) -> None:
        self.domain = self.codomain = B.domain
        self.B, self.members = B, members

    @cached_property
    def matrix(self) -> Matrix:  # type: ignore[override]
        weights = self.B.codomain.weights
        weights = weights if self.members is None else weights * self.members.values
        return self.B.matrix.gram(weights).scaled(1 / self.domain.weights)

    @property
    def row_sums(self) -> Vector:
        return self(1) if self.B.matrix.is_fused or self.members is not None else self.B.row_sums

    @cached_property
    def _fused(self) -> Action:
        return self.B.matrix.gram_action(self.B.codomain.weights, None if self.members is None else self.members.values)

    def apply(self, x: Vector) -> Vector:
        if not self.B.matrix.is_fused:
            return super().apply(x)
        values = self._fused(x.values)
        return self.codomain.vector(np.divide(values, self.domain.weights, out=values))

    def apply_adjoint(self, y: Vector) -> Vector:
        return self.apply(y)

    @property
    def H(self) -> Map:
        return self

    def coarsen(self) -> Self:
        B = self.B.coarse
        return B.mass if self.members is None else type(self)(B, self.members.coarse)  # type: ignore[return-value]


class NoMatrix(LookupError):
    """A linear primitive is known only by its action."""


class System(Nested, ABC):
    """A discrete linear equation A y = L x on one space, with L diagonal.

    L turns a function into a load: it holds the space's weights, and zeros where y is prescribed. There, A has the
    rows and columns of the identity.
    """

    space: Space
    load: Array
    symmetric: bool = False
    is_iterative: bool = False
    estimates_errors: bool = False
    """Whether the `accuracy` of an iterative solve bounds its error, and not just its residual."""
    has_matrix: bool = True
    has_bands: bool = False
    """Whether multigrid may solve it along with other equations, by its `bands` and its `reaction`."""
    calls_user_code: bool = False

    @abstractmethod
    def invert(self, right_sides: Array, transposed: bool, accuracy: float = 0.0) -> Array:
        """A⁻¹ or A⁻ᵀ applied to each row. A relative residual of `accuracy` is enough."""

    @property
    def matrix(self) -> Matrix:
        raise NoMatrix("the equation is known only by its solver")

    @cached_property
    def diagonal(self) -> Array:
        return self.matrix.diagonal()

    def product(self, z: Array, transposed: bool) -> Array:
        """A z or Aᵀ z."""
        return self.matrix.apply_transpose(z) if transposed else self.matrix.apply(z)

    @property
    def bands(self) -> Bands:
        """The stencils of A, less the mass matrix of its `reaction`."""
        raise NoMatrix("the equation has no stencils")

    @property
    def reaction(self) -> Array | None:
        """The coefficient of a further term of order zero, at the nodes."""
        return None

    def remember(self, solutions: Sequence[Array]) -> None:
        """Take note that solves with about these values are to come, so that an iteration can start there."""

    @property
    def factor_entries(self) -> float:
        """About how many entries the factors of A have."""
        return np.inf

    @property
    def solver_entries(self) -> float:
        """About how many entries its own solver stores."""
        return self.factor_entries if self.has_matrix else 0.0

    def coarsen(self) -> Self:
        raise NoCoarseVersion("the equation is known on one mesh only")


class Row(NamedTuple):
    """The equation of a solve, at a guess z of its value for the argument b."""

    residual: Array
    tangent: Solve
    source: Map | None = None
    """Turns a change of b into what the `tangent` gets, unless that is the change itself."""


class Solve(Linear):
    """The solution x ↦ A⁻¹ L x of a system. Its adjoint is A⁻ᵀ L.

    The solution is zero where it is prescribed. If a `lift` with those values is to be added, the solve is told of it.
    """

    is_solve, symbol = True, "S"

    def __init__(
        self, system: System, transposed: bool = False, lift: Vector | None = None, accuracy: float = 0.0
    ) -> None:
        self.domain = self.codomain = system.space
        self.system, self.transposed, self.lift, self.accuracy = system, transposed, lift, accuracy

    @property
    def calls_user_code(self) -> bool:
        return self.system.calls_user_code

    def forward(self, z: Array) -> Array:
        return self.system.product(z, self.transposed)

    def row(self, z: Vector, b: Vector) -> Row:
        return Row(self.forward(z.values) - self.system.load * b.values, self)

    def map_all(self, vectors: Sequence[Vector]) -> list[Vector]:
        self.domain.algebra.pde_solves += len(vectors)
        loads = np.empty((len(vectors), self.domain.size))
        for load, x in zip(loads, vectors, strict=True):
            np.multiply(self.system.load, x.values, out=load)
        with isolated(self.domain):
            return list(map(self.codomain.vector, self.system.invert(loads, self.transposed, self.accuracy)))

    def apply(self, x: Vector) -> Vector:
        return self.map_all([x])[0]

    def apply_adjoint(self, y: Vector) -> Vector:
        return self.H(y)

    @property
    def H(self) -> Map:
        if self.system.symmetric and self.lift is None:
            return self
        return self._original() or self._adjoint

    @cached_property
    def _original(self) -> Callable[[], Solve | None]:
        """Gives the solve whose adjoint this is. A strong reference would keep factors alive until a collection."""
        return lambda: None

    @cached_property
    def _adjoint(self) -> Solve:
        adjoint = Solve(self.system, not (self.transposed or self.system.symmetric))
        adjoint.symbol = "S" if self.transposed else "S*"
        if not self.system.symmetric:
            adjoint._original = ref(self)
        return adjoint


def roughly(f: Map, accuracy: float) -> Composition:
    """The map with solves that stop at a relative error, where multigrid can tell that."""
    rough = cache(lambda g: Solve(g.system, g.transposed, g.lift, accuracy))
    return Composition.of(f).replace(
        lambda _, g: (
            rough(g)
            if isinstance(g, Solve) and g.system.is_iterative and (g.system.estimates_errors or accuracy >= 0.01)
            else g
        )
    )
