"""A control problem with a cost of its own, composed from primitives. It also runs under mpiexec.

Minimise  ∫ log cosh(y − target) over x1 < 0.5  +  α/2 ‖u‖²,  where −Δy = u and −10 ≤ u ≤ 10.
The minimiser is the zero of  G(u) = u − P(−S*(χ tanh(Su − target)) / α).
"""

import numpy as np

import opnep as op

fem = op.discretize(op.Box([0, 0], [1, 1], cells=128))
U, S, west = fem.l2, fem.solution_operator(op.Elliptic()), fem.indicator("x1 < 0.5")
tanh = op.pointwise(U, np.tanh, lambda r: 1 - np.tanh(r) ** 2)
alpha = 1e-4

u = op.identity(U)
p = S.H @ west @ tanh @ (S @ u - "sin(2*pi*x2)")
G = u - op.projection(U, lower=-10, upper=10) @ (-p / alpha)

result = op.solve(G)
norm = result.solution.norm()  # All ranks take part in a norm, but one prints it.
if fem.rank == 0:
    print(result.message, f"The control has the norm {norm:.6f}, after {result.pde_solves} PDE solves.")
