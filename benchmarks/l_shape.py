"""Writes a fine Gmsh file with no coarser parents: the unit square or cube without the corner x1, x2 > 0.5.

    python benchmarks/l_shape.py FILE DIMENSION NODES

Inner nodes are moved at random, and nodes and cells are shuffled, so that no structure is left to exploit.
"""

import sys

import meshio
import numpy as np

import opnep as op


def l_shape(dimension, nodes):
    count, rng = 2 * round(((nodes / 0.75) ** (1 / dimension) - 1) / 2), np.random.default_rng(0)
    box = op.Box([0] * dimension, [1] * dimension, count).mesh()
    mesh = op.Mesh(box.points, box.cells[(box.centres(box.cells)[:, :2] < 0.5).any(axis=1)])
    shifts = rng.uniform(-0.15, 0.15, mesh.points.shape) / count
    shifts[mesh.exterior[1]] = 0
    order = rng.permutation(len(shifts))
    return (mesh.points + shifts)[order], rng.permutation(np.argsort(order)[mesh.cells])


if __name__ == "__main__":
    points, cells = l_shape(int(sys.argv[2]), int(sys.argv[3]))
    kind, tags = {3: "triangle", 4: "tetra"}[cells.shape[1]], [np.ones(len(cells), int)]
    content = meshio.Mesh(points, [(kind, cells)], cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags})
    meshio.gmsh.write(sys.argv[1], content, "2.2", binary=True)
