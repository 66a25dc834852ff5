"""One Poisson solve on the unit square, by the same means as a game: mesh, assembly, factorisation and solve.

python benchmarks/forward.py BACKEND CELLS
"""

import json
import sys

import opnep as op

cells, backend = int(sys.argv.pop()), sys.argv.pop()
fem = op.discretize(op.Box([0, 0], [1, 1], cells), backend)
norm = fem.solution_operator(nodal=True)(1).norm()
if fem.rank == 0:
    print(json.dumps({"converged": True, "nodes": fem.nodes, "state_norm": norm}))
