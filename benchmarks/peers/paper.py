"""Example 1 of the paper by its Algorithm 2 or 3, in plain scikit-fem and SciPy.

    python paper.py newton|active-set CELLS

The controls have no bounds, so they are finite element functions, and only the set Y of the penalty changes.
"""

import json
import sys

import numpy as np
import scipy.sparse as sp
import skfem
from scipy.sparse.linalg import LinearOperator, gmres, splu, spsolve
from skfem.models import laplace

ALPHA, RHO, TARGETS = 1e-5, 10, [0, 1, 2, 3]
method, cells = sys.argv[1], int(sys.argv[2])

axis = np.linspace(0, 1, cells + 1)
basis = skfem.Basis(skfem.MeshTri.init_tensor(axis, axis), skfem.ElementTriP1(), intorder=2)
free = basis.complement_dofs(basis.get_dofs())
x1, x2 = basis.global_coordinates().value
ceiling = -2 * x1 + 2 * x2 + 2
quadrants = [(x1 < 0.5) & (x2 < 0.5), (x1 > 0.5) & (x2 < 0.5), (x1 > 0.5) & (x2 > 0.5), (x1 < 0.5) & (x2 > 0.5)]


def mass(weight):
    return skfem.BilinearForm(lambda u, v, _: weight * u * v).assemble(basis)[free][:, free]


def load(source):
    return skfem.LinearForm(lambda v, _: source * v).assemble(basis)[free]


def at_points(y):
    whole = basis.zeros()
    whole[free] = y
    return basis.interpolate(whole).value


K, M = laplace.assemble(basis)[free][:, free].tocsc(), mass(1.0)
K.eliminate_zeros()
observed = [mass(1.0 * quadrant) for quadrant in quadrants]
targets = [load(1.0 * target * quadrant) for target, quadrant in zip(TARGETS, quadrants, strict=True)]
n, N = len(free), len(TARGETS)
if method == "newton":
    lu = splu(K, "MMD_AT_PLUS_A", 0, relax=1, panel_size=4, options={"SymmetricMode": True})


def newton_step(penalised, loads, u):
    """Algorithm 2: uν + S*(χν + ρ χ_Y) S Σ u / α = S* loadν / α, with the adjoints solved as one block."""

    def product(v):
        y = lu.solve(M @ v.reshape(N, n).sum(axis=0))
        shared = penalised @ y
        return v + lu.solve(np.array([own @ y + shared for own in observed]).T).T.ravel() / ALPHA

    right_side = lu.solve(np.array(loads).T).T.ravel() / ALPHA
    u, failed = gmres(LinearOperator((N * n, N * n), product, dtype=float), right_side, u, rtol=1e-12, restart=200)
    assert not failed
    return lu.solve(M @ u.reshape(N, n).sum(axis=0)), u


def active_set_step(penalised, loads, _):
    """Algorithm 3: one sparse system for the state, the controls and the adjoints."""
    identity = sp.eye_array(N * n)
    system = sp.block_array(
        [
            [K, sp.hstack([-M] * N), None],
            [None, identity, identity / ALPHA],
            [-sp.vstack([own + penalised for own in observed]), None, sp.block_diag([K] * N)],
        ],
        format="csc",
    )
    solution = spsolve(system, np.concatenate([np.zeros(n + N * n), -np.concatenate(loads)]))
    return solution[:n], solution[n : n + N * n]


step = newton_step if method == "newton" else active_set_step
Y, before, u, steps = np.ones(x1.shape, bool), None, np.zeros(N * n), 0
while not np.array_equal(Y, before) and steps < 50:
    push = load(RHO * Y * ceiling)
    y, u = step(mass(RHO * 1.0 * Y), [target + push for target in targets], u)
    Y, before, steps = at_points(y) > ceiling, Y, steps + 1
print(json.dumps({"converged": steps < 50, "steps": steps, "state_norm": np.sqrt(y @ M @ y)}))
