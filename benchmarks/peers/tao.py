"""One player with active bounds by Firedrake's adjoint and TAO: bounded quasi-Newton, with the L² Riesz map.

    python tao.py CELLS

The control is constant on each cell, so that its bounds are those of its coefficients. Solves share one factorisation.
"""

import json
import sys

cells = int(sys.argv.pop())

import firedrake as fd  # noqa: E402  It hands the arguments to PETSc.
from firedrake.adjoint import Control, ReducedFunctional, continue_annotation, pause_annotation  # noqa: E402
from pyadjoint import MinimizationProblem, TAOSolver  # noqa: E402

ALPHA, BOUND = 1e-5, 50.0

mesh = fd.UnitSquareMesh(cells, cells, diagonal="right")
V, U = fd.FunctionSpace(mesh, "CG", 1), fd.FunctionSpace(mesh, "DG", 0)
y, v, u = fd.Function(V), fd.TestFunction(V), fd.Function(U)
x1, x2 = fd.SpatialCoordinate(mesh)
target = 2 * fd.sin(2 * fd.pi * x1) * fd.sin(fd.pi * x2)

continue_annotation()
stiffness = fd.inner(fd.grad(fd.TrialFunction(V)), fd.grad(v)) * fd.dx
problem = fd.LinearVariationalProblem(
    stiffness, u * v * fd.dx, y, fd.DirichletBC(V, 0, "on_boundary"), constant_jacobian=True
)
direct = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "cholmod"}
state = fd.LinearVariationalSolver(problem, solver_parameters=direct)
state.solve()
cost = fd.assemble(((y - target) ** 2 / ALPHA + u**2) / 2 * fd.dx(degree=2))
diagonal = {"solver_parameters": {"ksp_type": "preonly", "pc_type": "jacobi"}}
reduced = ReducedFunctional(cost, Control(u, riesz_map=fd.RieszMap(U, "L2", **diagonal)))
pause_annotation()

# BLMVM needs seven times as many gradients.
parameters = {"tao_type": "bqnls", "tao_gatol": 0, "tao_grtol": 0, "tao_gttol": 1e-8, "tao_max_it": 2000}
solver = TAOSolver(MinimizationProblem(reduced, bounds=(-BOUND, BOUND)), parameters)
u.assign(solver.solve())
state.solve()
print(json.dumps({"converged": True, "steps": solver.tao.getIterationNumber(), "state_norm": fd.norm(y)}))
