"""Finite elements from Firedrake."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from opnep.backends.firedrake.forms import FormSystem
from opnep.backends.firedrake.geometry import Geometry
from opnep.backends.firedrake.meshes import FACET_TAGS, Level, level_of
from opnep.backends.firedrake.spaces import Spaces, entries, filled, has_simplices
from opnep.backends.firedrake.transfers import NestedTransfer, nested_rows
from opnep.backends.nesting import coarsening
from opnep.backends.petsc.algebra import PetscAlgebra
from opnep.core.implicit import NonlinearSystem
from opnep.core.spaces import Space
from opnep.errors import InputError
from opnep.linalg.algebra import Array, Matrix
from opnep.linalg.halos import Halo
from opnep.linalg.sharing import cached_property, petsc_turn
from opnep.linalg.sparse import SparseMatrix
from opnep.meshes.assembly import Assembly, is_large
from opnep.meshes.blocks import Blocks
from opnep.meshes.box import Box
from opnep.meshes.cells import CellEvaluation
from opnep.meshes.mesh import Mesh
from opnep.pde.elements import Coarsening, Facets
from opnep.pde.equations import WeakForm

LOADED, FOR_A_POINT = 280 * 2**20, 300
"""The bytes that Firedrake takes to load; and those of its mesh, maps and matrices for each entry at a point."""


class FiredrakeElements:
    is_portable = False

    def __init__(self, level: Level, spaces: Spaces, options: Mapping[str, Any]) -> None:
        self.level, self.spaces, self.algebra = level, spaces, PetscAlgebra(level.mesh.comm, options)
        self.V, self.Q, self.degree, self.components = spaces.V, spaces.Q, spaces.degree, int(np.prod(spaces.shape))
        self.weights = np.repeat(entries(fd.assemble(fd.TestFunction(self.Q) * spaces.dx)), self.components)
        by_cells = self._by_cells() if self.degree else None
        self.evaluation: Matrix = by_cells or self._stored_evaluation()
        self._geometry = Geometry(level.mesh, self.algebra)
        self.is_periodic = self._geometry.is_periodic
        self.is_flat = self.degree == 1 and self._geometry.is_linear
        self.evaluation = self._of_whole_state(self.evaluation)

    def _of_whole_state(self, matrix: Matrix) -> Matrix:
        """A matrix on the part of a mixed space that is evaluated, with zeros in the columns of the other parts."""
        if self.spaces.part is None:
            return matrix
        widths = [part.dof_dset.size * part.block_size for part in self.V]
        return self.algebra.blocks([{self.spaces.part: matrix}], widths)

    def _stored_evaluation(self) -> SparseMatrix:
        """The evaluation as a matrix, without the zeros that Firedrake keeps between different components."""
        B = self._assemble(fd.interpolate(fd.TrialFunction(self.spaces.evaluated), self.spaces.values))
        B.entries.eliminate_zeros()
        return SparseMatrix(B.entries.copy(), B.halo)

    def _by_cells(self) -> CellEvaluation | None:
        """That of Lagrange elements without a matrix, unless the cells differ in the order of their points."""
        V, Q, d = self.V, self.Q, self.level.mesh.topological_dimension
        basis = V.finat_element.fiat_equivalent.tabulate(0, Q.finat_element.dual_basis[1].points)[(0,) * d].T
        # Firedrake stores the points of one cell after the other, but within each in an order of its own.
        within = Q.cell_node_list - len(basis) * np.arange(len(Q.cell_node_list))[:, None]
        within = within[: self.level.mesh.cell_set.size]
        if self.algebra.any(within != within[:1]):
            return None
        owned, nodes = V.dof_dset.size, V.cell_node_map().values.astype(np.intp)
        halo = Halo(self.algebra, self.algebra.offsets(owned), V.dof_dset.lgmap.indices[owned:])
        cells = Assembly(nodes, halo.size, is_large(nodes, self.algebra))
        return CellEvaluation(halo, cells, basis[np.argsort(within[0])] if len(within) else basis)

    @cached_property
    @petsc_turn()
    def of_a_component(self) -> FiredrakeElements | None:
        spaces = None if self.has_moved else self.spaces.of_a_component
        return FiredrakeElements(self.level, spaces, self.algebra.options) if spaces else None

    @property
    def library_bytes(self) -> int:
        return LOADED + FOR_A_POINT * len(self.weights)

    @property
    def has_moved(self) -> bool:
        return self._geometry.has_moved

    @property
    def _still(self) -> Spaces:
        """The spaces on the mesh as it was when it was discretised."""
        return self._twin if self.has_moved else self.spaces

    @cached_property
    @petsc_turn()
    def _twin(self) -> Spaces:
        if self.degree is None:
            self._geometry.require_still()
        return Spaces.lagrange(self._geometry.twin(), self.degree or 1)

    @cached_property
    @petsc_turn()
    def nodes(self) -> Array:
        dimension = self.level.mesh.geometric_dimension
        if self.degree is None:
            return np.full((dimension, self.evaluation.owned_columns), np.nan)
        return np.array(entries(self.spaces.coordinates).reshape(-1, dimension).T, order="C")

    @cached_property
    @petsc_turn()
    def node_weights(self) -> Array:
        if self.degree == 1:
            return self.evaluation.apply_transpose(self.weights)
        mass = fd.inner(fd.TrialFunction(self.V), fd.TestFunction(self.V)) * self.spaces.dx
        diagonal = entries(fd.assemble(mass, diagonal=True))
        return diagonal * (self.algebra.sum(self.weights.sum()) / self.algebra.sum(diagonal.sum()))

    @petsc_turn()
    def _assemble(self, form: Any) -> SparseMatrix:
        return self.algebra.taken(fd.assemble(form, mat_type="aij").petscmat)

    @property
    @petsc_turn()
    def points(self) -> Array:
        if self.is_flat:
            return np.stack([self.evaluation.apply(x) for x in self.nodes])
        still = self._still
        rows = [entries(fd.Function(still.Q).interpolate(x)) for x in fd.SpatialCoordinate(still.mesh)]
        return np.repeat(rows, self.components, axis=1)

    @property
    @petsc_turn()
    def cells(self) -> Array:
        element, owned = self.V.finat_element, self.level.mesh.cell_set.size
        dofs, corners = element.entity_dofs(), element.cell.get_topology()
        order = [dof for d in (0, 1) for entity in sorted(dofs[d], key=corners[d].get) for dof in dofs[d][entity]]
        return self.V.dof_dset.lgmap.indices[self.V.cell_node_list[:owned, order]]

    @property
    def regions(self) -> list[str]:
        return list(self.level.regions)

    @cached_property
    @petsc_turn()
    def facets(self) -> Facets:
        exterior, d = self.level.mesh.exterior_facets, len(self.nodes)
        own, x = (
            np.arange(exterior.set.size),
            self._still.cell_coordinates if self.is_periodic else self.spaces.coordinates,
        )
        local, places = (self._nodes_on(exterior, each.exterior_facet_node_map(), own) for each in (self.V, x))
        return Facets(self.V.dof_dset.lgmap.indices[local], x.dat.data_ro_with_halos.reshape(-1, d)[places])

    @petsc_turn()
    def inner_facets(self, name: str) -> Array:
        interior = self.level.mesh.interior_facets
        # Firedrake's own subsets would warn that they are empty, as they mostly are.
        strata = [self.level.mesh.topology_dm.getStratumIS(FACET_TAGS, tag) for tag in self.level.boundaries[name]]
        tagged = np.concatenate([[], *(each.indices for each in strata if each)])
        own = np.flatnonzero(np.isin(interior.facets[: interior.set.size], tagged))
        local = self._nodes_on(interior, self.V.interior_facet_node_map(), own)
        return self.V.dof_dset.lgmap.indices[local]

    def _nodes_on(self, facets: Any, nodes_of_cells: Any, chosen: Array) -> Array:
        """This rank's numbers of the nodes of some facets, vertices first."""
        element, d = self.V.finat_element, len(self.nodes)
        closures = element.entity_closure_dofs()[d - 1]
        vertices = {dof for dofs in element.entity_dofs()[0].values() for dof in dofs}
        on_facet = np.array([sorted(closures[facet], key=lambda dof: dof not in vertices) for facet in range(d + 1)])
        sides = facets.local_facet_dat.data_ro_with_halos[chosen]
        within = on_facet[sides if sides.ndim == 1 else sides[:, 0]]
        return np.take_along_axis(nodes_of_cells.values_with_halo[chosen], within, axis=1)

    @property
    def remarks(self) -> Mapping[str, str]:
        return self.level.description.remarks if isinstance(self.level.description, Mesh) else {}

    @cached_property
    @petsc_turn()
    def boundaries(self) -> Mapping[str, Array]:
        exterior, members = self.level.mesh.exterior_facets, {}
        for name, tags in self.level.boundaries.items():
            members[name] = np.zeros(exterior.set.size, bool)
            for tag in tags:
                members[name][exterior.subset(tag).owned_indices] = True
        return members

    @petsc_turn()
    def region(self, name: str) -> Array:
        members = np.zeros(len(self.weights) // self.components, bool)
        for tag in self.level.regions[name]:
            members[self.Q.cell_node_list[self.level.mesh.cell_subset(tag).owned_indices]] = True
        return np.repeat(members, self.components)

    @petsc_turn()
    def stiffness(self, diffusion: Array, convection: Sequence[Array]) -> Matrix:
        still = self._still
        y, v = fd.TrialFunction(still.V), fd.TestFunction(still.V)
        kappa, *b = (filled(fd.Function(still.Q), values) for values in (diffusion, *convection))
        form = kappa * fd.inner(fd.grad(y), fd.grad(v)) + sum(b_i * y.dx(axis) * v for axis, b_i in enumerate(b))
        return self._assemble(form * self.spaces.dx)

    @petsc_turn()
    def weak_form(self, equation: WeakForm, space: Space) -> NonlinearSystem:
        return FormSystem(equation, self.V, space, self.algebra, self._geometry)

    def parents(self) -> Iterable[SparseMatrix]:
        if isinstance(box := self.level.description, Box) and self.degree == 1:
            return Blocks.of(box, self.algebra).parents(box, list(box.indices(self.nodes)))
        coarse, P = self._parent or (None, None)
        return (
            chain([P], coarse.parents())
            if isinstance(coarse, FiredrakeElements) and isinstance(P, SparseMatrix)
            else ()
        )

    @cached_property
    @petsc_turn()
    def _parent(self) -> Coarsening | None:
        """Linear elements on the same mesh, or on the one before it in a hierarchy."""
        if self.has_moved:
            return None
        if self.degree == 2:
            linear = self._linear_on(self.level)
            P = self._assemble(fd.interpolate(fd.TrialFunction(linear.V), self.V))
            return Coarsening(linear, P.with_entries(lambda entries: entries.round(12)))
        if not (self.degree and (parent := self.level.parent())):
            return None
        coarse = self._linear_on(parent)
        rows = nested_rows(coarse.spaces, self.spaces) if self.is_flat and coarse.is_flat else None
        if self.algebra.any(rows is None):
            return Coarsening(coarse, NestedTransfer(coarse.V, self.V))
        return Coarsening(coarse, self.algebra.matrix(rows, coarse.nodes.shape[1]))

    def coarser(self) -> Coarsening | None:
        if self.has_moved:
            return None
        mesh = self.level.description
        return self._parent or (None if mesh is None else coarsening(mesh, self.nodes, self.algebra))

    @petsc_turn()
    def _linear_on(self, level: Level) -> FiredrakeElements:
        return FiredrakeElements(level, Spaces.lagrange(level.mesh, 1), self.algebra.options)

    @cached_property
    def linear(self) -> FiredrakeElements:
        return self._linear_on(self.level)

    @petsc_turn()
    def at_vertices(self, values: Array, at_nodes: bool) -> list[Array]:
        self._geometry.require_still()
        function, V = self.to_firedrake(values, at_nodes), self.linear.V
        function = function.sub(self.spaces.part) if at_nodes and self.spaces.part is not None else function
        parts = [function[index] if index else function for index in np.ndindex(*self.spaces.shape)]
        if at_nodes:
            return [entries(fd.Function(V).interpolate(part)) for part in parts]
        *integrals, volumes = (entries(fd.assemble(f * fd.TestFunction(V) * self.spaces.dx)) for f in [*parts, 1.0])
        return [integral / volumes for integral in integrals]

    @petsc_turn()
    def to_vertices(self, at_nodes: bool) -> Sequence[Matrix]:
        if self.has_moved or not has_simplices(self.level.mesh):
            return []
        V, count = self.linear.V, self.components
        if not at_nodes:
            moments = self._assemble(fd.interpolate(fd.TrialFunction(V), self.Q)).scaled(self.weights[::count])
            means = moments.transposed().scaled(1 / moments.apply_transpose(np.ones(len(self.weights) // count)))
            own = np.arange(len(self.weights)) % count
            return [means @ self.algebra.diagonal(np.ones(len(own))).selected(own == k) for k in range(count)]
        trial = fd.TrialFunction(self.spaces.evaluated)
        parts = [trial[index] if index else trial for index in np.ndindex(*self.spaces.shape)]
        return [self._of_whole_state(self._assemble(fd.interpolate(part, V))) for part in parts]

    def is_native(self, data: Any) -> bool:
        return isinstance(data, ufl.core.expr.Expr)

    @petsc_turn()
    def sample(self, data: Any, at_nodes: bool, points: Array | None = None) -> Array:
        self._geometry.require_still()
        if data.ufl_shape not in ((), self.spaces.shape):
            raise InputError(
                f"expected a UFL expression of shape {self.spaces.shape}, got one of shape {data.ufl_shape}"
            )
        if any(mesh is not self.level.mesh for mesh in ufl.domain.extract_domains(data)):
            raise InputError("the UFL expression belongs to another mesh; interpolate it to this one first")
        if isinstance(data, ufl.classes.Condition):
            data = ufl.conditional(data, 1.0, 0.0)
        if points is not None:
            # A discontinuous function has no values at the nodes. Only on a curved mesh can a point lie outside.
            return _at_points(self.level.mesh, data, points, tolerance=1e-8 if self._geometry.is_linear else 0.5)
        if at_nodes or data.ufl_shape:
            return entries(fd.Function(self.V if at_nodes else self.spaces.values).interpolate(data))
        return np.repeat(entries(fd.Function(self.Q).interpolate(data)), self.components)

    @petsc_turn()
    def interpolate(self, values: Array, points: Array) -> Array:
        if self.degree is None:
            raise InputError("a field in a function space of your own is evaluated by way of to_firedrake()")
        still = self._still
        return _at_points(still.mesh, filled(fd.Function(still.V), values), points, tolerance=1e-8)

    @petsc_turn()
    def to_firedrake(self, values: Array, at_nodes: bool) -> Any:
        return filled(fd.Function(self.V if at_nodes else self.spaces.values), values)


def _at_points(mesh: Any, expression: Any, points: Array, tolerance: float) -> Array:
    """A cloud of points sets the tolerance of its mesh, which may be the user's, and so that is set back."""
    theirs = mesh.tolerance
    try:
        options = {"missing_points_behaviour": "ignore", "redundant": False, "tolerance": tolerance}
        cloud = fd.VertexOnlyMesh(mesh, points.T.copy(), **options)
    finally:
        mesh.tolerance = theirs
    found = fd.Function(fd.FunctionSpace(cloud, "DG", 0)).interpolate(expression)
    ordered = filled(fd.Function(fd.FunctionSpace(cloud.input_ordering, "DG", 0)), np.nan)
    return np.array(ordered.interpolate(found).dat.data_ro)


@petsc_turn()
def firedrake_elements(mesh: Any, options: Mapping[str, Any], degree: int) -> FiredrakeElements:
    if isinstance(mesh, ufl.FunctionSpace):
        return FiredrakeElements(level_of(mesh.mesh().unique()), Spaces(mesh), options)
    level = level_of(mesh)
    return FiredrakeElements(level, Spaces.lagrange(level.mesh, degree), options)
