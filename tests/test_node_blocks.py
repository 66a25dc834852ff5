"""The smoother and the Galerkin products of a system on nodes, against dense algebra."""

import numpy as np
import pytest
import scipy.sparse as sp
from support import unit_box

import opnep as op
from opnep.linalg.multigrid.blocks import factorized_blocks
from opnep.linalg.multigrid.matrices import NodeMatrix, Term
from opnep.linalg.multigrid.smoothers import NodeBlocks
from opnep.linalg.multigrid.stencils import Stencil

GRID = op.discretize(unit_box(1, 8), "scipy").nodal.grid
NODES = 9


def samples_in_time(count, steps):
    """States that run forwards and adjoints that run backwards, joined by one last field. Some unknowns are fixed."""
    random, hub = np.random.default_rng(0), 2 * count

    def stencil(diagonal):
        rows = sp.diags_array(random.random((3, NODES)) + np.c_[[0, diagonal, 0]], offsets=[-1, 0, 1], shape=(9, 9))
        return Stencil(GRID.nodes.algebra.matrix(rows.tocsr(), NODES))

    terms, pairs = [], [(hub, hub)]
    for y, p in np.arange(hub).reshape(-1, 2).tolist():
        for field, lag in (y, 1), (p, -1):
            terms.append(Term(field, field, 0, 2.0, [stencil(4) for _ in range(steps)], lag < 0))
            terms += [Term(field, field, lag, -1.0, [stencil(1)] * steps, lag < 0)] * (steps > 1)
        pairs += [(p, y), (y, hub), (hub, p)]
    couplings = {pair: 1 + random.random((NODES, steps)) for pair in pairs}
    masks = [np.ones(NODES, bool), np.arange(NODES) > 2]
    return NodeMatrix(GRID.nodes, terms, couplings, masks, random.integers(2, size=(hub + 1, steps)))


@pytest.mark.parametrize(("count", "steps"), [(1, 1), (2, 5), (9, 2)])
def test_the_substitutions_invert_the_block_of_each_node(count, steps):
    matrix = samples_in_time(count, steps)
    A, width, factors = matrix.assembled().toarray(), matrix.width, factorized_blocks(matrix)
    for node, values in enumerate(factors.values):
        r, own = np.eye(width), slice(node * width, (node + 1) * width)
        for (i, j), f in zip(factors.places, values, strict=True):
            r[i] = f * r[i] if i == j else r[i] - f * r[j]
        np.testing.assert_allclose(r, np.linalg.inv(A[own, own]) * matrix.free[node], atol=1e-10)


def test_the_factors_grow_linearly_in_the_steps_and_in_the_samples():
    def entries(count, steps):
        return len(factorized_blocks(samples_in_time(count, steps)).places)

    assert entries(2, 100) < 11 * entries(2, 10)
    assert entries(100, 1) < 11 * entries(10, 1)
    assert entries(100, 3) < 11 * entries(10, 3)


def test_a_loop_that_is_compiled_for_one_structure_smooths_as_the_general_one(monkeypatch):
    matrix = samples_in_time(2, 1)
    b, found = np.random.default_rng(1).random(matrix.free.shape), []
    for nodes in 10**9, 0:
        monkeypatch.setattr("opnep.linalg.multigrid.smoothers.MANY_NODES", nodes)
        NodeBlocks(matrix).smooth(b, x := np.zeros_like(b))
        found.append(x)
    assert found[0].any()
    np.testing.assert_allclose(*found, atol=1e-13)


def test_the_restricted_defect_and_the_coarse_stencils_are_those_of_the_assembled_matrix():
    matrix, (transfer, *_) = samples_in_time(2, 3), GRID.coarsenings[0].parents
    P, A = np.kron(transfer.P.entries.toarray(), np.eye(matrix.width)) * matrix.free.reshape(-1, 1), matrix.assembled()
    b, x = np.random.default_rng(1).random((2, *matrix.free.shape)) * matrix.free
    found = NodeBlocks(matrix).restricted_defect(transfer.P, b, x)
    np.testing.assert_allclose(found.ravel(), P.T @ (b.ravel() - A @ x.ravel()), atol=1e-12)
    bare = NodeMatrix(matrix.nodes, matrix.terms, {}, matrix.masks, matrix.mask_of)
    free = np.ix_(*[(coarse := bare.coarsened(transfer)).free.ravel()] * 2)
    np.testing.assert_allclose(coarse.assembled().toarray()[free], (P.T @ bare.assembled() @ P)[free], atol=1e-12)
