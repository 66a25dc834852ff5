"""Linear elements from Firedrake."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import scipy.sparse as sp
import ufl

from opnep.backends.firedrake.algebra import PetscAlgebra, PetscMatrix
from opnep.backends.firedrake.meshes import Level, level_of
from opnep.backends.firedrake.solvers import KspInverse, check_options
from opnep.core.algebra import Array, Inverse, Matrix
from opnep.core.errors import InputError, unknown
from opnep.pde.box import Box
from opnep.pde.elements import PDE_TOLERANCE, Coarsening


class FiredrakeElements:
    def __init__(self, level: Level, options: Mapping[str, Any]) -> None:
        self.level, mesh = level, level.mesh
        self.algebra = PetscAlgebra(mesh.comm, options)
        self.V = fd.FunctionSpace(mesh, "CG", 1)
        self.Q = fd.FunctionSpace(mesh, fd.FiniteElement("Quadrature", mesh.ufl_cell(), 2, quad_scheme="default"))
        coordinates = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1)).interpolate(fd.SpatialCoordinate(mesh))
        self.nodes = np.array(coordinates.dat.data_ro.reshape(-1, mesh.geometric_dimension).T, order="C")
        self.weights = np.array(fd.assemble(fd.TestFunction(self.Q) * fd.dx(degree=2)).dat.data_ro)
        self.evaluation = self._assemble(fd.interpolate(fd.TrialFunction(self.V), self.Q))
        self._condition = fd.DirichletBC(self.V, 0, "on_boundary")

    def _assemble(self, form: Any, **options: Any) -> PetscMatrix:
        return PetscMatrix(self.algebra, fd.assemble(form, mat_type="aij", **options).petscmat)

    @cached_property
    def on_boundary(self) -> Array:
        return np.isin(np.arange(self.nodes.shape[1]), self._condition.nodes)

    def region(self, name: str) -> Array:
        if name not in self.level.regions:
            raise unknown("region", name, self.level.regions)
        members = np.zeros(len(self.weights), bool)
        for tag in self.level.regions[name]:
            members[self.Q.cell_node_list[self.level.mesh.cell_subset(tag).owned_indices]] = True
        return members

    def stiffness(self) -> Matrix:
        y, v = fd.TrialFunction(self.V), fd.TestFunction(self.V)
        return self._assemble(fd.inner(fd.grad(y), fd.grad(v)) * fd.dx, bcs=self._condition)

    def inverse(self, matrix: Matrix, multigrid: bool) -> Inverse:
        assert isinstance(matrix, PetscMatrix)
        matrix.mat.setOption(fd.PETSc.Mat.Option.SPD, True)
        defaults = {
            "ksp_type": "cg",
            "ksp_rtol": PDE_TOLERANCE,
            "ksp_atol": 0,
            "ksp_norm_type": "unpreconditioned",
            "pc_type": "gamg" if multigrid else "cholesky",
            "pc_factor_mat_solver_type": "cholmod" if self.algebra.ranks == 1 else "mumps",
        }
        inverse = KspInverse("pde", matrix.mat, defaults, self.algebra.options)
        if inverse.ksp.pc.getType() in ("cholesky", "lu"):
            inverse = KspInverse("pde", matrix.mat, defaults | {"ksp_type": "preonly"}, self.algebra.options)
        return inverse

    def coarser(self) -> Coarsening | None:
        level = self.level.coarser()
        if level is None:
            return None
        coarse = FiredrakeElements(level, self.algebra.options)
        if level.box:
            return Coarsening(coarse, self._interpolation_from(level.box, coarse.nodes))
        return Coarsening(coarse, NestedTransfer(coarse.V, self.V))

    def _interpolation_from(self, box: Box, nodes: Array) -> Matrix:
        """The two meshes are dealt out differently. The box's own numbering of its vertices joins them."""
        vertices, owned = box.vertex_numbers(nodes), nodes.shape[1]
        numbering = sp.csr_array((np.ones(owned), vertices, np.arange(owned + 1)), (owned, np.prod(box.shape)))
        return self.algebra.matrix(box.hats(self.nodes), owned) @ self.algebra.matrix(numbering, owned).transposed()

    def sample(self, data: Any, at_nodes: bool) -> Array | None:
        if not isinstance(data, ufl.core.expr.Expr):
            return None
        if data.ufl_shape != ():
            raise InputError(f"expected a scalar UFL expression, got one of shape {data.ufl_shape}")
        if any(mesh is not self.level.mesh for mesh in ufl.domain.extract_domains(data)):
            raise InputError("the UFL expression belongs to another mesh; interpolate it to this one first")
        if isinstance(data, ufl.classes.Condition):
            data = ufl.conditional(data, 1.0, 0.0)
        return np.array(fd.Function(self.V if at_nodes else self.Q).interpolate(data).dat.data_ro)

    def interpolate(self, values: Array, points: Array) -> Array:
        cloud = fd.VertexOnlyMesh(
            self.level.mesh, points.T.copy(), missing_points_behaviour="ignore", redundant=False, tolerance=1e-8
        )
        found = fd.Function(fd.FunctionSpace(cloud, "DG", 0)).interpolate(self.to_firedrake(values, at_nodes=True))
        ordered = _filled(fd.Function(fd.FunctionSpace(cloud.input_ordering, "DG", 0)), np.nan)
        return np.array(ordered.interpolate(found).dat.data_ro)

    def to_firedrake(self, values: Array, at_nodes: bool) -> Any:
        return _filled(fd.Function(self.V if at_nodes else self.Q), values)


@dataclass(frozen=True)
class NestedTransfer:
    """Firedrake's own transfer between neighbours in a mesh hierarchy."""

    coarse: Any
    fine: Any

    def apply(self, x: Array) -> Array:
        return np.array(fd.prolong(_filled(fd.Function(self.coarse), x), fd.Function(self.fine)).dat.data_ro)

    def apply_transpose(self, y: Array) -> Array:
        fine = _filled(fd.Cofunction(self.fine.dual()), y)
        return np.array(fd.restrict(fine, fd.Cofunction(self.coarse.dual())).dat.data_ro)


def _filled(function: Any, values: Array | float) -> Any:
    function.dat.data[:] = values
    return function


def firedrake_elements(mesh: Any, options: Mapping[str, Any]) -> FiredrakeElements:
    check_options(options)
    return FiredrakeElements(level_of(mesh), dict(options))


def firedrake_world() -> PetscAlgebra:
    return PetscAlgebra(fd.COMM_WORLD, {})
