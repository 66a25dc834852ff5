"""Solves one of `variations.py` on a square, and prints what that takes from the mesh to the cost.

python benchmarks/systems.py NAME CELLS [STEPS or SAMPLES]
python benchmarks/systems.py poisson CELLS      one solve by pyamg, whose matrix is given
"""

import json
import sys
from time import process_time

import numpy as np
import pyamg
import variations

import opnep as op


def poisson(cells):
    A = pyamg.gallery.poisson((cells + 1, cells + 1), format="csr")
    started = process_time()
    pyamg.ruge_stuben_solver(A).solve(np.ones(A.shape[0]), tol=1e-8, accel="cg")
    return {"solve": process_time() - started}


def solved(problem, cells, count=None):
    started, in_time = process_time(), problem in variations.IN_TIME
    fem = op.discretize(op.Box([0, 0], [1, 1], cells), time=op.Time(1, count) if in_time else None)
    result = op.minimize(*(problem(fem, count) if problem is variations.samples else problem(fem)))
    figures = {"converged": result.converged, "cost": result.costs[0], "newton_steps": result.newton_steps}
    return figures | {"nodes": fem.nodes * (count or 1), "solve": process_time() - started}


if __name__ == "__main__":
    name, sizes = sys.argv[1], list(map(int, sys.argv[2:]))
    solved(variations.plain, 256)  # This loads the libraries.
    print(json.dumps(poisson(*sizes) if name == "poisson" else solved(variations.ALL[name], *sizes)))
