"""The spaces and operators on one mesh, the same for every back end."""

from __future__ import annotations

from collections.abc import Sequence
from hashlib import blake2b
from typing import Any, Self

import numpy as np

from opnep.core.linear import Multiplication
from opnep.core.maps import Map, stack
from opnep.core.nesting import Nested, NoCoarseVersion
from opnep.core.spaces import read_only
from opnep.errors import InputError
from opnep.expressions.expression import Expression
from opnep.linalg.algebra import Array
from opnep.linalg.halos import Halo
from opnep.linalg.multigrid.grids import Grid
from opnep.linalg.sharing import Registry, cached_property
from opnep.linalg.steps import in_all_steps
from opnep.linalg.streams import is_constant
from opnep.meshes.box import Box
from opnep.meshes.mesh import Boundary, Mesh, Points, Region
from opnep.pde.boundary import Surface, missing
from opnep.pde.elements import Coarsening, Elements
from opnep.pde.equations import Elliptic, Equation, Time, step_ends
from opnep.pde.fields import Field, NodalSpace, QuadratureSpace, Subspace
from opnep.pde.garbage import REGIONS, make_room
from opnep.pde.geometry import Cells
from opnep.pde.operators import Integral, Slope, span
from opnep.pde.parametric import maps_in, parametric
from opnep.pde.sensors import SensorSpace
from opnep.pde.state import StateMaps, operator, state_maps
from opnep.pde.stored import StoredElements
from opnep.pde.systems import Operator

FACTORIZABLE = {1: np.inf, 2: 4_000_000, 3: 10_000}
"""For each dimension, the number of nodes up to which a factorisation is preferred to multigrid on each field."""

CYCLED = 50_000
"""From so many nodes on in 2D, our multigrid solves a steady state equation faster than a factorisation does."""

SMALL = 2000
"""Up to so many nodes, no coarser mesh is used for a start."""


class Discretization(Nested):
    """Finite elements on a mesh, and perhaps steps in time. `discretize` makes one.

    States lie in `nodal`. Controls, targets and indicators lie in `l2`, as values at quadrature points,
    where a projection is exact and its kinks cost no accuracy. In time, a vector holds one step after the other.
    """

    def __init__(
        self, elements: Elements, time: Time | None = None, multigrid: bool | None = None, source: Any = None
    ) -> None:
        self.elements, self.time, self.steps = elements, time, time.steps if time else 1
        self.source = source
        """The arguments from which it was made."""
        self.dimension, owned = elements.nodes.shape
        self.nodes: int = elements.algebra.sum(owned)
        self.rank = elements.algebra.rank
        self._multigrid = multigrid
        self.nodal = NodalSpace(self)
        self.l2 = QuadratureSpace(self, elements, "the domain")
        self._described: Registry[Field] = Registry(elements.algebra)
        self._subspaces: Registry[Subspace] = Registry(elements.algebra)
        self._sensors: Registry[SensorSpace] = Registry(elements.algebra)
        self.operators: list[tuple[Any, Operator]] = []
        """The latest linear operators, by their descriptions, so that their factorisations serve again."""

    def serves(self, backend: str | None, mesh: Any, degree: int, time: Time | None) -> bool:
        """Whether these arguments would give the same discretisation again."""
        own_backend, own_mesh, *others = self.source
        # Firedrake's spaces compare equal even if they are different parts of a mixed one.
        is_same_mesh = mesh is own_mesh or (isinstance(mesh, Box | Mesh) and mesh == own_mesh)
        is_same = is_same_mesh and backend in (None, own_backend) and others == [degree, time]
        return is_same and not (self.elements.has_moved or isinstance(self.elements, StoredElements))

    def __reduce__(self) -> tuple[type[Self], tuple[Elements, Time | None, bool | None, Any]]:
        """A pickled copy lies on SciPy, in the same numbering, and has nothing assembled or factorised yet."""
        if self.elements.algebra.ranks > 1:
            raise InputError(
                "what lies on a mesh that several ranks share cannot be pickled, since each has only its part. "
                "Write a result with its `save`, and open it with op.load"
            )
        elements = self.elements if self.elements.is_portable else StoredElements(self.elements)
        mesh = self.source[1] if self.source and isinstance(self.source[1], Box | Mesh) else None
        return type(self), (elements, self.time, self._multigrid, ("scipy", mesh, elements.degree, self.time))

    def __deepcopy__(self, memo: object) -> Self:
        """Nothing in it changes, and vectors fit together only if they have the very same one."""
        return self

    def __copy__(self) -> Self:
        return self

    def indicator(self, where: Any) -> Map:
        """The multiplication in `l2` by the characteristic function of a region."""
        region = self.region(where)
        if region.space is not self.l2:
            raise InputError("a boundary has no volume; restrict to it with evaluation(Boundary(...))")
        self._require_points(region.values)
        return Multiplication(region)

    def evaluation(self, where: Any = None) -> Map:
        """The embedding of `nodal` into L² of a region, a `Boundary` or some `Points`, or into `l2`.

        Its adjoint turns a function there into a source, or into a flux through the boundary.
        """
        if isinstance(where, Points):
            return self._sensors.get(where, lambda: SensorSpace(self, where)).evaluation
        space = self.l2 if where is None else self.subspace(self.region(where))
        self._require_points(space.size > 0)
        return space.evaluation

    def integral(self, where: Any = None) -> Map:
        """The map from a function to its integral over a region, a `Boundary` or the domain; and over time."""
        return Integral(self.evaluation(where))

    def grad(self) -> Map:
        """The map from `nodal` to the derivatives along each axis, in `l2`. Its adjoint is −div, in the weak sense."""
        return stack(*self.slopes)

    def span(self, shapes: Sequence[Any], where: Any = None, *, steady: bool = False) -> Map:
        """The map from amplitudes a to Σ aₖ shapes[k], in `l2` or on a region.

        In time, each step has its own amplitudes, unless they are `steady`.
        """
        if isinstance(shapes, str) or not (isinstance(shapes, Sequence) and shapes):
            raise InputError("shapes must be a list of one or more functions")
        space = self.evaluation(where).codomain
        return span([space.taken(shape) for shape in shapes], bool(self.time) and not steady)

    def operator(self, equation: Elliptic | None = None) -> Map:
        """The map of `nodal` into itself that gives the equation's left side less its source.

        Where the state is given, it is a huge multiple of the difference, which no further term can outweigh.
        """
        return parametric(self, equation, solves=False) or operator(self, Elliptic() if equation is None else equation)

    @cached_property
    def cells(self) -> Cells:
        return Cells(self.elements)

    @cached_property
    def slopes(self) -> list[Slope]:
        return [Slope(self, axis, matrix) for axis, matrix in enumerate(self.cells.slopes())]

    def solution_operator(self, equation: Equation | None = None, *, nodal: bool = False) -> Map:
        """The map S from a control to its state, in `l2`. If it is affine, `S.H` is the adjoint of its linear part.

        With `nodal`, it maps `nodal` into itself. Compose that with `evaluation` to keep data on regions.
        """
        S, E = parametric(self, equation, solves=True) or self.state_maps(equation).solve, self.l2.evaluation
        return S if nodal else E @ S @ E.H

    def adjoint_operator(self, equation: Equation | None = None) -> Map:
        """The map (y, r) ↦ S'* r in `nodal`, where S' is the derivative of the solution operator at the state y."""
        if maps_in(equation):
            raise InputError("this equation has parameters, so take op.gradient of the cost, which holds the adjoint")
        return self.state_maps(equation).adjoint

    def state_maps(self, equation: Equation | None) -> StateMaps:
        return state_maps(self, Elliptic() if equation is None else equation)

    @cached_property
    def surface(self) -> Surface:
        return Surface(self.elements)

    @cached_property
    def l2_boundary(self) -> QuadratureSpace:
        return QuadratureSpace(self, self.surface, "the boundary")

    @cached_property
    def width(self) -> float:
        """The longest side of the box around the mesh."""
        largest, x = self.elements.algebra.max, self.elements.nodes if self.elements.degree else self.elements.points
        return max(largest(row.max(initial=-np.inf)) + largest(-row.min(initial=np.inf)) for row in x)

    @property
    def uses_multigrid(self) -> bool:
        if self._multigrid is not None:
            return self._multigrid
        return self.nodes > (CYCLED if self._has_own_solver and self.dimension == 2 else FACTORIZABLE[self.dimension])

    @property
    def _has_own_solver(self) -> bool:
        """Whether our multigrid would get a whole state equation, and not PETSc's solver, nor one step at a time."""
        return not (self.elements.algebra.is_steered or self.time or self._multigrid is False)

    @cached_property
    def grid(self) -> Grid | None:
        """The nodes as multigrid sees them, if the unknowns are values at nodes."""
        scalar = self.elements if self.elements.degree else self.elements.of_a_component
        if scalar is None:
            return None
        nodes, components = Halo.of(self.elements.algebra, scalar.nodes.shape[1]), self.elements.components
        allows_multigrid = self._multigrid is not False
        return Grid(nodes, scalar.nodes, self.steps, scalar.parents, self.uses_multigrid, allows_multigrid, components)

    def in_time(self, weights: Array) -> Array:
        """The weights in space and time, from those in space. A constant stays one number in memory."""
        if not self.time:
            return weights
        if is_constant(weights):
            return np.broadcast_to(float(self.time.step * weights[0]), self.steps * len(weights))
        return np.tile(self.time.step * weights, self.steps)

    @cached_property
    def times(self) -> Array:
        """When each step ends; without time, just 0."""
        return read_only(step_ends(self.time) if self.time else np.zeros(1))

    def with_times(self, points: Array) -> Array:
        if not self.time:
            return points
        return np.vstack([np.tile(points, self.steps), np.repeat(self.times, points.shape[1])])

    def slices(self, values: Array) -> list[Array]:
        """The entries of each time step."""
        return np.split(values, self.steps, axis=-1)

    def subspace(self, region: Field) -> Subspace:
        """L² of the points where `region` is true. On a coarse mesh there may be none."""
        digests = self.elements.algebra.gather(blake2b(np.packbits(region.values).tobytes()).digest())

        def new() -> Subspace:
            make_room(self.nodal.size // REGIONS)
            return Subspace(region.frozen())

        return self._subspaces.get((region.space, *digests), new)

    def region(self, where: Any) -> Field:
        """Whether each quadrature point lies in a region."""
        where = Expression(where) if isinstance(where, str) else where
        if not isinstance(where, Expression | Region | Boundary):
            region = self._members(where).frozen()
            region.recipe = lambda: self.coarse.region(region.space.restrict(region) > 0.5)
            return region
        return self._described.get(where, lambda: self._described_region(where))

    def _described_region(self, where: Expression | Region | Boundary) -> Field:
        region = self._members(where).frozen()
        region.recipe, region.label = lambda: self.coarse.region(where), getattr(where, "text", None) or str(where)
        return region

    def _members(self, where: Any) -> Field:
        if isinstance(where, Points):
            raise InputError("points are no region; take values there with evaluation(Points(...))")
        if isinstance(where, Boundary):
            return self.l2_boundary.vector(np.tile(self.surface.points_of(self.surface.outer(where.on)), self.steps))
        if isinstance(where, Region):
            if str(where.name) not in self.elements.regions:
                raise missing("region", str(where.name), self.elements)
            return self.l2.vector(np.tile(self.elements.region(str(where.name)), self.steps))
        if isinstance(where, Expression):
            if not where.term.is_condition:
                raise InputError(f"expected a condition such as x1 < 0.5, got {where}")
            return self.l2.vector(self.l2.evaluate(where))
        given = isinstance(where, Field) and isinstance(where.space, QuadratureSpace)
        field = (where.space.whole if given else self.l2).function(where)
        if self.elements.algebra.any((field.values != 0) & (field.values != 1)):
            raise InputError("a region is a condition, a Region, or a function that is 1 in it and 0 elsewhere")
        return field.space.vector(field.values == 1)

    def _require_points(self, found: Array | bool) -> None:
        if not self.elements.algebra.any(found):
            raise InputError("the region holds no quadrature point; check it, or refine the mesh")

    def scalar(self, field: Field) -> list[Field]:
        """A field as scalar functions that can be drawn."""
        if self.elements.degree:
            return [field]
        values = self.elements.at_vertices(field.space.extended(1.0 * field.values), field.space is self.nodal)
        return list(map(self._linear.nodal.vector, values))

    @cached_property
    def _linear(self) -> Discretization:
        return Discretization(self.elements.linear)

    @cached_property
    def _coarsening(self) -> Coarsening:
        # The way to a first solution may take many steps. So once there are coarser meshes, they go further down.
        least = SMALL / 5 if self.time or self.source is None else SMALL
        coarsening = self.elements.coarser() if self.nodes > least else None
        if coarsening is None:
            raise NoCoarseVersion("there is no coarser mesh")
        return coarsening

    def coarsen(self) -> Self:
        return type(self)(
            self._coarsening.elements, self.time, (self._has_own_solver and self.uses_multigrid) or self._multigrid
        )

    def transfer(self, values: Array, down: bool) -> Array:
        """Interpolate nodal values from the coarser mesh or, going `down`, apply the transpose of that."""
        P = self._coarsening.prolongation
        return in_all_steps(P.apply_transpose if down else P.apply, values, self.steps)

    def __repr__(self) -> str:
        return f"<Discretization of {self.nodes} nodes in {self.dimension}D>"
