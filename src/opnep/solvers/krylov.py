"""Krylov solves in the inner products of the spaces."""

from typing import NamedTuple

import numpy as np

from opnep.core.maps import Map
from opnep.core.spaces import Vector
from opnep.errors import InputError
from opnep.linalg.algebra import Array, Krylov


class LinearSolution(NamedTuple):
    x: Vector
    iterations: int


def krylov_solve(A: Map, b: Vector, settings: Krylov) -> LinearSolution:
    """Solve A x = b.

    Entries are scaled by the roots of their weights, which makes the back end's Euclidean norm
    that of the space. Iteration counts then do not depend on the mesh, however it is graded.
    """
    X, Y = A.domain, A.codomain
    if X.algebra.any(X.size != Y.size):
        raise InputError(f"Newton's method needs as many equations as unknowns, but the map goes from {X} to {Y}")
    root_x = np.sqrt(X.weights)
    root_y = root_x if X == Y else np.sqrt(Y.weights)

    def apply(x: Array) -> Array:
        return np.asarray(root_y * A(X.vector(x / root_x)).values)

    x, iterations, _ = X.algebra.krylov(settings, apply, root_y * b.values)
    return LinearSolution(X.vector(x / root_x), iterations)
