"""Factorisations, Krylov methods and recycled solves, against dense algebra."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from support import l_shape, unit_box

from opnep import LinearSolveError, discretize
from opnep.linalg.algebra import Krylov
from opnep.linalg.dense import dense_factors
from opnep.linalg.dissection import coordinate_dissection
from opnep.linalg.recycling import KEPT, Recycling
from opnep.linalg.serial import SerialAlgebra
from opnep.linalg.sparse_lu import SparseLU, structural_rank
from opnep.meshes.assembly import Assembly, stiffness


def definite(mesh):
    cells = Assembly(mesh.cells, len(mesh.points), compiled=False)
    return stiffness(mesh, cells, 1, np.ones(mesh.cells.size), []) + sp.eye_array(len(mesh.points), format="csr")


@pytest.mark.parametrize("mesh", [unit_box(2, 120).mesh(), l_shape(2, 120)], ids=["box", "unstructured"])
def test_the_factors_of_a_dissection_have_n_log_n_entries(mesh):
    A, n = definite(mesh), len(mesh.points)
    order = coordinate_dissection(A, mesh.points.T)
    assert sorted(order) == list(range(n))
    assert splu(A[order][:, order].tocsc(), "NATURAL", 0, options={"SymmetricMode": True}).L.nnz < 3.5 * n * np.log2(n)


@pytest.mark.parametrize("options", [{"newton_ksp_max_it": 2}, {"newton_ksp_rtol": 0.5}, {}])
def test_gmres_says_whether_it_has_met_our_tolerance(options):
    algebra, diagonal = discretize(unit_box(1, 2), "petsc", petsc_options=options).l2.algebra, np.arange(1.0, 9)
    found = algebra.krylov(Krylov(tolerance=1e-8), lambda x: diagonal * x, np.ones(8))
    assert found.converged == np.allclose(found.values, 1 / diagonal) == (not options)


def test_recycling_stays_exact_and_leaves_nothing_to_do_for_a_known_right_side():
    A, starts = definite(unit_box(2, 8).mesh()), []

    def inverse(right_sides, transposed, slack, guesses):
        starts.append(guesses)
        return np.linalg.solve(A.toarray(), right_sides.T).T

    recycling = Recycling(SerialAlgebra().matrix(A, 81), inverse)
    for b in np.random.default_rng(0).standard_normal((KEPT, 3, 81)):
        np.testing.assert_allclose(A @ recycling(b).T, b.T, atol=1e-12)
    recycling(b[:1] - 2 * b[1:2])
    np.testing.assert_allclose(A @ starts[-1][0], b[0] - 2 * b[1], atol=1e-10)


@pytest.mark.parametrize("diagonal", [0, 1e-14])
def test_a_saddle_point_is_factorised_without_much_fill(diagonal):
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(40, 40))
    A, small = sp.kronsum(line, line), diagonal * sp.eye_array(1600)
    K, x = sp.block_array([[small, A], [A, -small]], format="csr"), np.sin(np.arange(3200))
    inverse = SparseLU(K, fields=2)
    np.testing.assert_allclose(inverse((K @ x)[None])[0], x, atol=1e-9)
    assert inverse._factors.nnz < 100 * 3200


@pytest.mark.parametrize("entry", [0, 1e-17, -1e-300])
def test_a_tiny_entry_on_the_diagonal_is_no_pivot(entry):
    A, b = np.array([[4, 0, 2, 2], [0, 4, 2, 2], [2, 2, 6, 0], [2, 2, 0, entry]]), np.arange(4.0)
    np.testing.assert_allclose(SparseLU(sp.csr_array(A))(b[None])[0], np.linalg.solve(A, b))


def test_a_matrix_that_needs_free_pivots_is_factorised_completely():
    for seed in range(50):
        rng = np.random.default_rng(seed)
        A = (rng.standard_normal((150, 150)) * (rng.random((150, 150)) < 0.02) + 5 * np.eye(150))[rng.permutation(150)]
        inverse, b = SparseLU(sp.csr_array(A)), rng.random(150)
        np.testing.assert_allclose(inverse(b[None])[0], np.linalg.solve(A, b), atol=1e-12)
        np.testing.assert_allclose(inverse(b[None], True)[0], np.linalg.solve(A.T, b), atol=1e-12)


FAULTY = {
    "not finite": [[1, np.nan], [0, 1]],
    "3 equations for 2 unknowns": [[1, 0], [0, 1], [1, 1]],
    "singular: ": [[1, 1], [0, 0]],
    "singular$": [[1, 2], [2, 4]],
}


@pytest.mark.parametrize("factorize", [dense_factors, lambda A: SparseLU(sp.csr_array(A))], ids=["dense", "sparse"])
@pytest.mark.parametrize("cause", FAULTY)
def test_a_matrix_without_factors_is_refused_with_its_cause(factorize, cause):
    with pytest.raises(LinearSolveError, match=cause):
        factorize(np.array(FAULTY[cause], float))


def test_a_stored_zero_is_no_part_of_the_pattern():
    with pytest.raises(LinearSolveError, match="at most 1 of 2"):
        SparseLU(sp.csr_array(([1.0, 1.0, 0.0], [0, 1, 1], [0, 2, 3])))


@pytest.mark.parametrize("method", ["gmres", "bicgstab"])
def test_a_krylov_method_takes_any_right_side_and_any_product(backend, method):
    algebra, settings = discretize(unit_box(1, 2), backend).nodal.algebra, Krylov(method)
    diagonal, ones = np.array([1.0, 2, 4]), np.ones(3)
    for size in 0, 1e-300, 1e300:
        x = algebra.krylov(settings, lambda x: diagonal * x, size * ones).values
        np.testing.assert_allclose(x, size / diagonal, rtol=1e-10)
    for bad in np.nan, np.inf:
        assert np.isnan(algebra.krylov(settings, lambda x: x, bad * ones).values).all()
        assert np.isnan(algebra.krylov(settings, lambda x, bad=bad: bad * x, ones).values).all()


def test_the_structural_rank_is_the_rank_for_random_values():
    rng = np.random.default_rng(0)
    for _ in range(50):
        A = rng.uniform(1, 2, (20, 20)) * (rng.random((20, 20)) < 0.12)
        assert structural_rank(sp.csr_array(A)) == np.linalg.matrix_rank(A)
