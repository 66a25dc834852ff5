"""A program that factorises matrices on which SuperLU finds no pivot, and prints how many of each kind are refused."""

import json

import numpy as np
import scipy.sparse as sp

from opnep import LinearSolveError
from opnep.linalg.sparse_lu import SparseLU

COUNT = 600


def scattered(rng):
    """Small whole numbers at random places, which mostly leave the pattern singular."""
    n = rng.integers(10, 80)
    return rng.choice([-1.0, 1, 2], (n, n)) * (rng.random((n, n)) < rng.uniform(1, 4) / n)


def with_repeated_rows(rng):
    """The pattern is regular, but the entries cancel exactly."""
    A = scattered(rng)
    np.fill_diagonal(A, 1)
    for _ in range(len(A) // 3):
        i, j = rng.choice(len(A), 2, replace=False)
        A[i] = A[j] = np.where(A[i] != 0, A[i], A[j])
    return A.T if rng.random() < 0.5 else A


def overflowing(rng):
    A = scattered(rng)
    np.fill_diagonal(A, 1)
    return A * 10 ** rng.uniform(-300, 300, A.shape)


def with_floating_parts(rng):
    """The Laplacian of a graph, as Neumann conditions give it. Each connected part has a constant in its kernel."""
    edges = np.triu(scattered(rng) > 0, 1)
    neighbours = 1.0 * (edges | edges.T)
    return np.diag(np.maximum(neighbours.sum(axis=1), 1)) - neighbours


def is_refused(kind, seed):
    try:
        SparseLU(sp.csr_array(kind(np.random.default_rng(seed))), definite=kind is with_floating_parts)
    except LinearSolveError:
        return True
    return False


if __name__ == "__main__":
    kinds = scattered, with_repeated_rows, overflowing, with_floating_parts
    print(json.dumps({kind.__name__: sum(is_refused(kind, seed) for seed in range(COUNT)) for kind in kinds}))
