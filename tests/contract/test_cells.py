"""The matrices from nodes to quadrature points: values and slopes, steady and in time."""

import pickle

import numpy as np
import pytest
from support import unit_box

import opnep as op
from opnep.backends import world
from opnep.linalg.algebra import Integrand, bilinear_form
from opnep.linalg.sparse import stored
from opnep.meshes.assembly import Assembly
from opnep.meshes.cells import CellMatrix
from opnep.meshes.points import CellPoints

CELLS = {1: 9, 2: 4, 3: 2}


@pytest.fixture(scope="module", params=[(1, 1), (1, 2), (2, 1), (2, 2), (3, 1), (3, 2)], ids=str)
def fem(request, backend):
    dimension, degree = request.param
    return op.discretize(unit_box(dimension, CELLS[dimension]), backend, degree=degree, time=op.Time(1, 4))


def in_space(fem):
    return [f.matrix.steps[0] for f in (fem.evaluation(), *fem.slopes)]


def assert_acts_as(A, B):
    random = np.random.default_rng(A.algebra.rank)
    x, y = random.random(B.owned_columns), random.random(B.owned_rows)
    np.testing.assert_allclose(A.apply(x), B.apply(x), rtol=1e-12, atol=1e-12)
    np.testing.assert_allclose(A.apply_transpose(y), B.apply_transpose(y), rtol=1e-12, atol=1e-12)


def from_steps(A):
    return A.algebra.blocks([{k: step} for k, step in enumerate(A.steps)], [step.owned_columns for step in A.steps])


def assert_form_is_the_sum_of_products(pairs):
    size, random = pairs[0][0].owned_rows, np.random.default_rng(0)
    weights = [np.broadcast_to(0.5, size), *random.random((len(pairs) - 1, size))]
    terms = [Integrand(test, w, trial) for (test, trial), w in zip(pairs, weights, strict=True)]
    products = [Integrand(stored(test), w, stored(trial)) for test, w, trial in terms]
    assert_acts_as(bilinear_form(terms), bilinear_form(products))


def test_slopes_are_exact_for_the_polynomials_of_the_elements(fem):
    linear, degree = " + ".join(f"{k + 2}*x{k + 1}" for k in range(fem.dimension)), fem.elements.degree
    y = fem.nodal.function(f"t*({linear})^{degree}")
    for k, slope in enumerate(fem.slopes):
        expected = fem.l2.function(f"{degree * (k + 2)}*t*({linear})^{degree - 1}")
        assert (slope(y) - expected).norm() < 1e-10


def test_values_and_slopes_in_time_are_their_rows_and_their_steps(fem):
    members = fem.region("x1 < 0.1 + 0.6*t").values
    for f in fem.evaluation(), fem.slopes[-1]:
        A, rows = f.matrix, stored(f.matrix)
        pairs = [
            (A, rows),
            (A.with_entries(abs), rows.with_entries(abs)),
            (A.selected(members), rows.selected(members)),
        ]
        for found, expected in pairs:
            assert_acts_as(found, expected)
            assert_acts_as(from_steps(found), expected)


def test_a_bilinear_form_is_the_sum_of_its_products(fem):
    E, *D = in_space(fem)
    assert_form_is_the_sum_of_products([(D[0], D[-1]), (E, E), (E, D[0]), (D[-1], E), (stored(E), D[0])])


@pytest.mark.parametrize(("dimension", "degree"), [(2, 1), (2, 2)])
def test_compiled_loops_give_the_same_slopes_and_forms(dimension, degree):
    E, D, *_ = in_space(op.discretize(unit_box(dimension, 3), "scipy", degree=degree))
    halo = E.points.halo
    points = CellPoints(halo, Assembly(E.points.cells.nodes, halo.size, compiled=True), E.points.in_cell)
    values, slopes = CellMatrix(points, E.entries), CellMatrix(points, D.entries)
    members = np.random.default_rng(0).random(points.size) < 0.5
    assert_acts_as(slopes, D)
    assert_acts_as(slopes.selected(members), stored(D).selected(members))
    assert_form_is_the_sum_of_products([(slopes, slopes), (values, values), (values, slopes), (slopes, values)])


def test_the_form_of_the_laplacian_on_a_square_has_five_points(backend):
    fem = op.discretize(unit_box(2, 6), backend)
    K = bilinear_form([Integrand(D, fem.l2.weights, D) for D in in_space(fem)[1:]])
    assert fem.elements.algebra.max(np.diff(K.rows().indptr).max(initial=0)) == 5


@pytest.mark.parametrize(
    ("where", "kinds"),
    [
        (None, 1),
        ("x1 < 0.4", 1),
        ("x1 < 0.3 or 0.4 < t < 0.6", 2),
        ("x1 < 0.9*t", 4),
        (op.Boundary("x1_min"), 1),
        (op.Points([[0.3, 0.4], [0.9, 0.8]]), 1),
    ],
    ids=str,
)
def test_equal_steps_of_an_evaluation_and_its_mass_share_one_matrix(backend, where, kinds):
    E = op.discretize(unit_box(2, 4), backend, time=op.Time(1, 4)).evaluation(where)
    for A in E.matrix, E.mass.matrix:
        assert (len(A.steps), len(set(A.steps))) == (4, kinds)
        assert_acts_as(A, from_steps(A))
    y = E.domain.random()
    assert (E.mass(y) - E.H(E(y))).norm() < 1e-12


def test_amplitudes_act_on_a_region_that_moves(backend):
    fem = op.discretize(unit_box(2, 4), backend, time=op.Time(1, 4))
    B = fem.span(["1", "x2"], "x1 < t - 0.3")
    a, y = B.domain.vector(np.column_stack([fem.times, -2 * fem.times]).ravel()), B.codomain.random()
    assert (B(a) - B.codomain.function("t - 2*t*x2")).norm() < 1e-13
    assert B(a).dot(y) == pytest.approx(a.dot(B.H(y)))


def test_expressions_on_many_steps_need_no_array_of_all_points(backend):
    fem = op.discretize(unit_box(2, 16), backend, time=op.Time(1, 300))
    found = fem.l2.function("x1 + t*x2").values
    assert "points" not in vars(fem.l2)
    x1, x2, t = fem.l2.points
    np.testing.assert_allclose(found, x1 + t * x2, rtol=1e-14)


def test_each_step_is_carried_to_the_finer_mesh_as_it_is(backend):
    fem = op.discretize(unit_box(2, 24), backend, time=op.Time(1, 3))
    coarse, fine = (each.nodal.function("t*x1 - x2") for each in (fem.coarse, fem))
    assert (fem.nodal.prolong(coarse) - fine).norm() < 1e-13
    assert fem.nodal.restrict(fem.nodal.function("t")).values == pytest.approx(fem.coarse.nodal.function("t").values)


def test_a_pickled_gradient_gives_the_same_slopes(fem):
    if world().ranks > 1:
        pytest.skip("ranks do not pickle what they share")
    y = fem.nodal.random()
    grad, copy = pickle.loads(pickle.dumps((fem.grad(), y)))
    np.testing.assert_allclose(grad(copy).values, fem.grad()(y).values, atol=1e-11)
