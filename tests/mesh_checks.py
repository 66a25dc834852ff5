"""What the tests of mesh files share: a running Gmsh, measures of groups, and files from lines of text."""

from contextlib import contextmanager
from itertools import combinations
from math import factorial

import gmsh
import numpy as np


@contextmanager
def modelling(**options):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        for name, value in {"General.Terminal": 0, **{f"Mesh.{key}": v for key, v in options.items()}}.items():
            gmsh.option.setNumber(name, value)
        yield gmsh.model
    finally:
        gmsh.finalize()


def measure(points, simplices):
    """The total length, area or volume of some simplices, by their Gram determinants."""
    edges = points[simplices[:, 1:]] - points[simplices[:, :1]]
    return np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1))).sum() / factorial(edges.shape[1])


def volume(mesh, region=None):
    return measure(mesh.points, mesh.cells if region is None else mesh.cells[mesh.regions[region]])


def area(mesh, boundary):
    return measure(mesh.points, mesh.boundaries[boundary])


def outer_area(mesh):
    """The area of the facets that only one cell has. It exceeds that of the domain's boundary if any face hangs."""
    d = mesh.dimension
    facets = np.sort(mesh.cells, axis=1)[:, list(combinations(range(d + 1), d))].reshape(-1, d)
    facets, counts = np.unique(facets, axis=0, return_counts=True)
    assert counts.max() <= 2
    return measure(mesh.points, facets[counts == 1])


def written(path, text):
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path
