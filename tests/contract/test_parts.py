"""What the ranks hold between them is the whole matrix, and the whole mesh."""

import numpy as np
import pytest
import scipy.sparse as sp
from support import TWO_PLAYERS, assert_same, gathered, l_shape, refined, unit_box

import opnep as op
from opnep.backends import world
from opnep.files.archives import Pieces
from opnep.linalg.sparse import SparseMatrix, sparse_matrix
from opnep.meshes.blocks import Blocks


def whole(A):
    return np.vstack(A.algebra.gather(A.rows().toarray()))


def dealt(algebra, A):
    """The last rank gets most, and the first of several may get nothing."""
    rows, columns = (n * np.arange(algebra.ranks + 1) ** 3 // algebra.ranks**3 for n in A.shape)
    own = sp.csr_array(A[rows[algebra.rank] : rows[algebra.rank + 1]])
    return sparse_matrix(algebra, own, int(np.diff(columns)[algebra.rank]))


@pytest.mark.parametrize("size", [3, 30])
def test_products_of_shared_matrices_are_those_of_dense_ones(size):
    random, algebra = np.random.default_rng(0), world("petsc")
    a, b, p = (random.random((size, n)) * (random.random((size, n)) < 0.3) for n in (size, size, size // 2))
    A, B, P = (dealt(algebra, each) for each in (a, b, p))
    free = random.random(size) < 0.7
    pairs = [(A + B, a + b), (A @ P, a @ p), (P.transposed(), p.T), (A.projected(P), p.T @ a @ p)]
    own = free[A.halo.first :][: A.halo.owned]
    for found, expected in [*pairs, (A.held(own), a * np.outer(free, free) + np.diag(~free))]:
        np.testing.assert_allclose(whole(found), expected, atol=1e-13)
    np.testing.assert_allclose(np.concatenate(algebra.gather(P.apply_transpose(1.0 * own))), p.T @ free)


@pytest.mark.parametrize(("size", "columns", "density"), [(1, 1, 1), (5, 0, 1), (9, 4, 0), (9, 1, 1), (30, 12, 0.05)])
def test_products_lie_on_the_ranks_of_their_factors_even_if_rows_or_ranks_are_empty(size, columns, density):
    random, algebra = np.random.default_rng(1), world("petsc")
    a, p = (random.random((size, n)) * (random.random((size, n)) < density) for n in (size, columns))
    A, spread = dealt(algebra, a), dealt(algebra, p)
    on_first_rank = sparse_matrix(algebra, spread.rows(), columns if algebra.rank == 0 else 0)
    for P in spread, on_first_rank:
        for found, expected, row_halo, column_halo in [
            (A @ P, a @ p, A.halo, P.halo),
            (P.transposed(), p.T, P.halo, A.halo),
            (A.projected(P), p.T @ a @ p, P.halo, P.halo),
        ]:
            np.testing.assert_allclose(whole(found), expected, atol=1e-13)
            np.testing.assert_array_equal(found.halo.offsets, column_halo.offsets)
            assert found.entries.shape == (row_halo.owned, found.halo.size)


def test_products_keep_nan_where_it_belongs_and_store_no_zeros():
    a, p = np.diag([1, -1, np.nan, 1, 2, 3]), np.repeat(np.eye(3), 2, axis=0)
    A, P = (dealt(world("petsc"), each) for each in (a, p))
    for found in A.projected(P), P.transposed() @ A @ P:
        np.testing.assert_array_equal(whole(found), np.diag([0, np.nan, 5]))
        assert A.algebra.sum(found.entries.nnz) == 2


def test_two_entries_in_one_place_count_as_their_sum():
    algebra = world("petsc")
    A = sparse_matrix(algebra, sp.csr_array(([1.0, 2.0], [algebra.rank] * 2, [0, 2]), (1, algebra.ranks)), 1)
    np.testing.assert_array_equal(whole(A @ A), 9 * np.eye(algebra.ranks))


def test_the_shares_of_all_ranks_add_up_and_round_alike_each_time():
    algebra, size = world("petsc"), 20
    P = dealt(algebra, np.random.default_rng(0).random((size, size)))
    halo, shares = P.halo.widened(np.arange(size)), np.random.default_rng(1).random((algebra.ranks, size, size))
    numbers = halo.numbers(np.arange(size))
    share = sp.csr_array(shares[algebra.rank][np.ix_(numbers, numbers)])
    sums = [SparseMatrix.summed(share, halo, halo) for _ in range(10)]
    np.testing.assert_allclose(whole(sums[0]), shares.sum(axis=0))
    assert len({whole(A.projected(P)).tobytes() for A in sums}) == 1


@pytest.mark.parametrize("cells", [[1], [7], [6, 5], [3, 4, 5], [40, 3]])
def test_the_parents_of_a_box_keep_constants_and_end_small(cells):
    box, size = unit_box(len(cells), cells), np.prod(np.add(cells, 1))
    for P in map(whole, Blocks.of(box, world("petsc")).parents(box)):
        assert P.shape[0] == size > P.shape[1] == np.linalg.matrix_rank(P)
        size = P.shape[1]
        np.testing.assert_allclose(P.sum(axis=1), 1)
    assert size <= 3 ** len(cells)


MESHES = {
    "one cell": unit_box(1, 1),
    "box": unit_box(2, [9, 6]),
    "cuboid": unit_box(3, [2, 3, 2]),
    "file": l_shape(2, 8),
    "refined": refined(l_shape(2, 2), 3),
    "refined in 3D": refined(l_shape(3, 2), 1),
}


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("name", MESHES)
def test_the_parts_of_a_mesh_make_up_the_whole(name, degree):
    shared, alone = (op.discretize(MESHES[name], backend, degree=degree) for backend in ("petsc", "scipy"))
    equation = op.Elliptic(source="exp(x1)", reaction=1, boundary=[op.Neumann("x1_min", "1 + x1", robin=2)])
    for field in lambda fem: fem.solution_operator(equation, nodal=True)(0), lambda fem: fem.l2_boundary.function("x1"):
        for found, expected in zip(gathered(field(shared)), gathered(field(alone)), strict=True):
            np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("mesh", [unit_box(2, 300), unit_box(2, [301, 290]), refined(l_shape(2, 90), 2)], ids=repr)
def test_a_coarser_mesh_that_the_ranks_share_hands_on_linear_functions(backend, mesh):
    V, plane = op.discretize(mesh, backend).nodal, "1 + x1 - 2*x2"
    assert V.coarse.algebra.ranks == V.algebra.ranks
    assert abs(V.prolong(V.coarse.function(plane)) - V.function(plane)).max() < 1e-8


@pytest.mark.parametrize("method", ["auto", "active-set"])
def test_a_petsc_without_any_package_of_factorisations_serves(monkeypatch, method):
    monkeypatch.setattr("opnep.backends.petsc.solvers.PACKAGES", {})
    game = op.Game(unit_box(2, 50), TWO_PLAYERS, equation=op.Elliptic(convection=[3, 0]))
    assert_same(game.solve(backend="petsc", method=method), game.solve(backend="scipy"), 1e-7)


def test_a_pde_option_replaces_the_multigrid_of_state_equations_alone():
    fem = op.discretize(unit_box(2, 50), "petsc", pde_solver="multigrid", petsc_options={"pde_pc_type": "gamg"})
    fem.solution_operator()(1).norm()
    assert fem.nodal.algebra.cycles == 0 < fem.nodal.algebra.pde_solves
    found = op.Game(fem, TWO_PLAYERS).solve()
    assert found.cycles > 0
    assert_same(found, op.Game(unit_box(2, 50), TWO_PLAYERS).solve(backend="scipy"), 1e-7)


def test_a_rank_reads_only_the_pieces_of_a_file_that_reach_its_cells(folder, monkeypatch):
    monkeypatch.setattr("opnep.files.archives.PIECE", 100)
    fem = op.discretize(unit_box(2, 40), "petsc")
    (result := op.solve(op.identity(fem.nodal) - "x1 + x2^2")).save(folder / "result.npz")
    read, getitem = set(), Pieces.__getitem__
    monkeypatch.setattr(Pieces, "__getitem__", lambda own, k: read.add(k) or getitem(own, k))
    np.testing.assert_array_equal(op.load(folder / "result.npz", "petsc").solution.values, result.solution.values)
    assert 0 < len(read) <= fem.nodal.size / 100 + 3
