"""The spaces and operators on one mesh, the same for every back end."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Self

import numpy as np

from opnep.core.algebra import Array, Inverse, Matrix
from opnep.core.errors import InputError, LinearSolveError, place
from opnep.core.linear import Multiplication, Solve, System
from opnep.core.maps import Map, identity
from opnep.core.nesting import Nested, NoCoarseVersion
from opnep.pde.coarse_space import lattice_basis
from opnep.pde.elements import Coarsening, Elements, Transfer
from opnep.pde.equations import Elliptic
from opnep.pde.expression import Expression
from opnep.pde.fields import Field, NodalSpace, QuadratureSpace
from opnep.pde.mesh import Region

SMALL = 2000
"""Up to so many nodes, a Newton system is cheap to solve directly, and no coarser mesh is used."""

FACTORIZABLE = {1: np.inf, 2: 4_000_000, 3: 10_000}
"""For each dimension, the number of nodes up to which a factorisation is preferred to multigrid."""

FACTOR_ENTRIES = 5e8
"""How large the factors of a block system may be on each rank: about 6 GB."""


class Discretization(Nested):
    """Linear finite elements on a mesh. `discretize` makes one.

    States lie in `nodal`. Controls, targets and indicators lie in `l2`, as values at quadrature points,
    where a projection is exact and its kinks cost no accuracy.
    """

    def __init__(
        self, elements: Elements, multigrid: bool | None = None, source: tuple[Any, Any] = (None, None)
    ) -> None:
        self.elements = elements
        self.source = source
        """The mesh and the name of the back end that were asked for."""
        self.dimension, owned = elements.nodes.shape
        self.nodes: int = elements.algebra.sum(owned)
        self.rank = elements.algebra.rank
        self._multigrid = multigrid
        self.nodal = NodalSpace(self)
        self.l2 = QuadratureSpace(self)
        self._regions: list[tuple[Any, Field]] = []
        self._subspaces: dict[int, QuadratureSpace] = {}

    def indicator(self, where: Any) -> Map:
        """The multiplication in `l2` by the characteristic function of a region."""
        region = self._region(where)
        self._require_points(region.values)
        return Multiplication(region)

    def evaluation(self, where: Any = None) -> Map:
        """The embedding of `nodal` into L² of a region, or into `l2`. Its adjoint turns a function into a source."""
        space = self.l2 if where is None else self.subspace(self._region(where))
        self._require_points(space.size > 0)
        return space.evaluation

    def solution_operator(self, equation: Elliptic | None = None, *, nodal: bool = False) -> Map:
        """The map S from a control to its state, in `l2`; `S.H` is the adjoint of its linear part.

        With `nodal`, it maps `nodal` into itself. Compose that with `evaluation` to keep data on regions.
        """
        equation = Elliptic() if equation is None else equation
        if not isinstance(equation, Elliptic):
            raise InputError(f"expected an equation such as Elliptic(), got a {type(equation).__name__}")
        E = self.l2.evaluation
        with place("source"):
            source = self.l2.function(equation.source)
        S = self._poisson @ (identity(self.nodal) + self._load(source))
        return S if nodal else E @ S @ E.H

    def _load(self, source: Field) -> Any:
        load = self.l2.evaluation.H(source)
        load.recipe = lambda: self.coarse._load(source.coarse)
        return load

    @cached_property
    def _poisson(self) -> Solve:
        return Solve(Poisson(self))

    @property
    def uses_multigrid(self) -> bool:
        return self.nodes > FACTORIZABLE[self.dimension] if self._multigrid is None else self._multigrid

    @cached_property
    def quadrature_points(self) -> Array:
        # A point may lie on the edge of a region, as on x1 + x2 = 1, where rounding would decide its side.
        # A shift in no special direction, just above the rounding errors, decides alike on every back end.
        algebra, B = self.elements.algebra, self.elements.evaluation
        shifts = 1e-13 * np.sqrt([1, 0.3, 0.07])
        sizes = [algebra.max(np.abs(x).max(initial=0)) for x in self.elements.nodes]
        return np.stack([B.apply(x + shifts[axis] * sizes[axis]) for axis, x in enumerate(self.elements.nodes)])

    def subspace(self, region: Field) -> QuadratureSpace:
        """L² of the points where `region` is true. On a coarse mesh there may be none."""
        if id(region) not in self._subspaces:
            self._subspaces[id(region)] = QuadratureSpace(self, region)
        return self._subspaces[id(region)]

    def _region(self, where: Any) -> Field:
        """Whether each quadrature point lies in a region. The same description gives the same field."""
        where = Expression(where) if isinstance(where, str) else where
        for known, region in self._regions:
            if known is where or (isinstance(where, Expression | Region) and where == known):
                return region
        if isinstance(where, Expression) and not where.term.is_condition:
            raise InputError(f"expected a condition such as x1 < 0.5, got {where}")
        values = self.elements.region(str(where.name)) if isinstance(where, Region) else self.l2.function(where).values
        if self.elements.algebra.any((values != 0) & (values != 1)):
            raise InputError("a region is a condition, a Region, or a function that is 1 in it and 0 elsewhere")
        region = self.l2.vector(values == 1)
        if isinstance(where, Expression | Region):
            region.recipe = lambda: self.coarse._region(where)
        else:
            region.recipe = lambda: self.l2.restrict(region) > 0.5
        self._regions.append((where, region))
        return region

    def _require_points(self, found: Array | bool) -> None:
        if not self.elements.algebra.any(found):
            raise InputError("the region holds no quadrature point; check it, or refine the mesh")

    @cached_property
    def _coarsening(self) -> Coarsening:
        coarsening = self.elements.coarser() if self.nodes > SMALL else None
        if coarsening is None:
            raise NoCoarseVersion("there is no coarser mesh")
        return coarsening

    def coarsen(self) -> Self:
        return type(self)(self._coarsening.elements, self._multigrid)

    @property
    def prolongation(self) -> Transfer:
        return self._coarsening.prolongation

    def __repr__(self) -> str:
        return f"<Discretization of {self.nodes} nodes in {self.dimension}D>"


class Poisson(System):
    """−Δy = x with y = 0 on the boundary. It is assembled and factorised when first needed."""

    def __init__(self, fem: Discretization) -> None:
        self.fem, self.space = fem, fem.nodal
        self.load = np.where(fem.elements.on_boundary, 0, fem.nodal.weights)
        self._trusted = False

    @cached_property
    def matrix(self) -> Matrix:  # type: ignore[override]
        return self.fem.elements.stiffness()

    @cached_property
    def _inverse(self) -> Inverse:
        return self.fem.elements.inverse(self.matrix, self.fem.uses_multigrid)

    def invert(self, right_sides: Array) -> Array:
        solutions = self._inverse(right_sides)
        if not self._trusted:
            self._verify(solutions[0], right_sides[0])
        return solutions

    def _verify(self, y: Array, b: Array) -> None:
        """Solver options can make solves inexact, and the Newton residual, made of them, would not show it."""
        algebra = self.space.algebra
        error, load, terms = (
            algebra.max(np.abs(v).max(initial=0)) for v in (self.matrix.apply(y) - b, b, self.matrix.diagonal() * y)
        )
        if error > 1e-8 * load + 1e-13 * terms:
            raise LinearSolveError(
                f"the PDE solver leaves a relative residual of {error / load:.0e}; tighten its options"
            )
        self._trusted = load > 0

    def can_factorize(self, fields: int) -> bool:
        # Nested dissection leaves about 5 n log n entries in 2D and 12 n^(4/3) in 3D, for each pair of fields.
        n = self.fem.nodes
        entries = fields**2 * {1: 4 * n, 2: 5 * n * np.log(n), 3: 12 * n ** (4 / 3)}[self.fem.dimension]
        return bool(entries <= FACTOR_ENTRIES * self.space.algebra.ranks)

    @cached_property
    def basis(self) -> Matrix | None:
        if self.fem.nodes <= SMALL:
            return None
        return lattice_basis(self.fem.nodal.function(Solve(self)(self.space.function(1))))

    def coarsen(self) -> Self:
        return self.fem.coarse._poisson.system  # type: ignore[return-value]
