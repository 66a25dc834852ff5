"""The whole optimality system of Example 1 in plain Firedrake, with SNES and MUMPS.

    python snes.py CELLS

The controls −pν/α are eliminated. Steps are full, as in the paper, and MUMPS analyses the matrix only once.
"""

import json
import sys

cells = int(sys.argv.pop())

import firedrake as fd  # noqa: E402  It hands the arguments to PETSc.

ALPHA, RHO, TARGETS = 1e-5, 10, [0, 1, 2, 3]

mesh = fd.UnitSquareMesh(cells, cells, diagonal="right")
V = fd.FunctionSpace(mesh, "CG", 1)
W = fd.MixedFunctionSpace([V] * 5)
z = fd.Function(W)
(y, *p), (v, *q) = fd.split(z), fd.TestFunctions(W)
x1, x2 = fd.SpatialCoordinate(mesh)
west, south = fd.conditional(x1 < 0.5, 1, 0), fd.conditional(x2 < 0.5, 1, 0)
quadrants = [west * south, (1 - west) * south, (1 - west) * (1 - south), west * (1 - south)]
multiplier = RHO * fd.max_value(y - (-2 * x1 + 2 * x2 + 2), 0)

F = fd.inner(fd.grad(y), fd.grad(v)) + sum(p) / ALPHA * v
for own, test, quadrant, target in zip(p, q, quadrants, TARGETS, strict=True):
    F += fd.inner(fd.grad(own), fd.grad(test)) - (quadrant * (y - target) + multiplier) * test
parameters = {
    "snes_linesearch_type": "basic",
    "snes_rtol": 1e-8,
    "snes_stol": 0,
    "snes_divergence_tolerance": -1,
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
}
bcs = [fd.DirichletBC(part, 0, "on_boundary") for part in W]
solver = fd.NonlinearVariationalSolver(
    fd.NonlinearVariationalProblem(F * fd.dx(degree=2), z, bcs), solver_parameters=parameters
)
solver.solve()
print(json.dumps({"converged": True, "steps": solver.snes.its, "state_norm": fd.norm(z.sub(0))}))
