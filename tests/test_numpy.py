"""NumPy's functions give a map or a vector the value that they give an array, or are refused."""

import importlib
import math
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing.overrides import get_overridable_numpy_array_functions, get_overridable_numpy_ufuncs
from support import graded_square, unit_box

import opnep as op
from opnep.core.array_functions import FUNCTIONS

# A function is listed as overridable once its module has been imported.
for name in "fft", "linalg", "polynomial", "strings", "char", "lib.recfunctions", "lib.scimath", "lib.stride_tricks":
    importlib.import_module(f"numpy.{name}")

POINT, OTHER = np.array([0.7, 0.2, 0.9, 0.4]), np.array([1.5, -2.0, 0.25, 3.0])
MATRIX = np.arange(12.0).reshape(3, 4) - 5
CALLS = [
    lambda f, x: f(x),
    lambda f, x: f(x, x),
    lambda f, x: f(x, x**2),
    lambda f, x: f(x, OTHER),
    lambda f, x: f(OTHER, x),
    lambda f, x: f(list(OTHER), x),
    lambda f, x: f(MATRIX, x),
    lambda f, x: f(x, MATRIX),
    lambda f, x: f(x, MATRIX.T),
    lambda f, x: f(x, 0),
    lambda f, x: f(x, 1),
    lambda f, x: f(x, 3),
    lambda f, x: f(x, -1),
    lambda f, x: f(2.5, x),
    lambda f, x: f(x[0], x),
    lambda f, x: f(x, [2, 0]),
    lambda f, x: f(x, 0.3, 0.8),
    lambda f, x: f(OTHER, x, 1.0),
    lambda f, x: f([x, x**2]),
    lambda f, x: f([x[1], 2.0, x[0]]),
    lambda f, x: f([x[:2], OTHER, x[3:]]),
    lambda f, x: f(x, axis=0),
    lambda f, x: f(x, axis=1),
    lambda f, x: f(x, keepdims=True),
    lambda f, x: f(x, ddof=1),
    lambda f, x: f(x, weights=OTHER),
    lambda f, x: f(OTHER, weights=x),
    lambda f, x: f(x, where=OTHER > 0),
    lambda f, x: f(x, prepend=2.0),
    lambda f, x: f(x, ord=np.inf),
]
x = op.identity(op.Space(4))


class Asked(Exception):
    pass


class Witness:
    """Stands for a map, to tell whether NumPy hands a call over."""

    def __array_function__(self, *_):
        raise Asked

    def __array_ufunc__(self, *_, **__):
        raise Asked

    def __getitem__(self, index):
        return self if isinstance(index, slice) or index < 4 else [][0]

    def __pow__(self, _):
        return self


def is_handed_over(call, function):
    try:
        with warnings.catch_warnings(action="ignore"):
            call(function, Witness())
    except Asked:
        return True
    except Exception:  # NumPy itself refuses these arguments.
        return False
    return False


@pytest.mark.filterwarnings("ignore:Passing more than 2 positional")
def test_each_function_that_can_be_overridden_gives_the_value_of_the_array_or_is_refused():
    functions, taken = get_overridable_numpy_array_functions() | get_overridable_numpy_ufuncs(), set()
    # Those that make an array `like` another are not handed their arguments, and would write files or print.
    functions = [f for f in functions if isinstance(f, np.ufunc | type(np.sum))]
    assert len(functions) > 350
    for function in functions:
        for number, call in enumerate(CALLS):
            if not is_handed_over(call, function):
                continue
            try:
                f = call(function, x)
            except op.InputError:
                continue
            if isinstance(f, op.Constraint):
                assert function in (np.less_equal, np.greater_equal)
                continue
            with np.errstate(all="ignore"):
                try:
                    expected = np.ravel(call(function, POINT.copy()))
                except (TypeError, ValueError):  # NumPy tells a number from a list of one, and maps do not.
                    continue
                found = f(POINT).values
            np.testing.assert_allclose(found, expected, rtol=1e-13, err_msg=f"{function} in call {number}")
            taken.add(function)
    assert taken >= {*FUNCTIONS, np.exp, np.matmul, np.vecdot}


def test_the_functions_of_a_list_have_their_derivatives():
    f = np.hstack([np.std(x), np.prod(x), np.linalg.norm(x, 3), np.linalg.norm(x), np.dot(x, np.flip(x)), np.cumsum(x)])
    assert op.taylor_test(f, POINT)
    assert op.taylor_test(op.gradient(np.sum(f)), POINT)


@pytest.mark.parametrize("index", [-1, slice(1, None), slice(None, None, -1), [3, 0, 0], OTHER > 0], ids=str)
def test_lists_of_numbers_are_indexed_like_arrays(index):
    fem = op.discretize(unit_box(1, 10))
    sensors = fem.evaluation(op.Points(POINT))
    for f, point in (x, POINT), (sensors, "x1"), (op.identity(op.Space(POINT)), POINT):
        np.testing.assert_allclose(f[index](point).values, np.atleast_1d(POINT[index]))
        np.testing.assert_allclose(f(point)[index].values, np.atleast_1d(POINT[index]))
        assert float(np.dot(f, f)(point)) == pytest.approx(POINT @ POINT)
        assert float(np.mean(f)(point)) == pytest.approx(POINT.mean())
    assert float(np.linalg.norm(op.stack(*x))(POINT)) == pytest.approx(np.linalg.norm(POINT))


@pytest.mark.parametrize(
    ("constraint", "nearest"),
    [
        (lambda z: np.mean(z) <= 1, [0.5, 1.5]),
        (lambda z: np.linalg.norm(z) <= 1, [0.6, 0.8]),
        (lambda z: np.vdot(z, z) <= 1, [0.6, 0.8]),
        (lambda z: np.diff(z) <= 0, [3.5, 3.5]),
    ],
)
def test_a_projection_onto_a_set_that_numpy_describes(constraint, nearest):
    z = op.identity(op.Space(2))
    result = op.minimize(np.linalg.norm(z - [3, 4]) ** 2, [constraint(z)])
    np.testing.assert_allclose(result.solution.values, nearest, atol=1e-7)


def test_the_methods_of_an_array_see_the_entries_of_a_map():
    for formula in MATRIX.dot, OTHER.dot, lambda f: np.asarray(f).sum(), lambda f: sp.csr_array(MATRIX).dot(f):
        assert float(np.sum(formula(x) ** 2)(POINT)) == pytest.approx(np.sum(formula(POINT) ** 2))


def test_the_sum_and_the_mean_of_a_function_do_not_depend_on_its_mesh():
    fem = op.discretize(op.Mesh(2 * graded_square(6, 3).points, graded_square(6, 3).cells))
    u, value = op.identity(fem.l2), fem.l2.function("x1")
    for reduction, expected in (np.sum, 4), (np.mean, 1), (np.average, 1):
        assert float(reduction(u)(value)) == pytest.approx(expected)
        assert reduction(value) == pytest.approx(expected)
    best = op.minimize(np.sum((u - "3 * x1") ** 2), [np.mean(u) <= 2])
    assert (best.solution - "3 * x1 - 1").norm() < 1e-9
    with pytest.raises(op.InputError, match=r"np.sum\(f \* g\)"):
        np.dot(u, u)


def test_axis_0_runs_across_the_components_of_a_product():
    fem = op.discretize(unit_box(2, 3))
    slopes, y = fem.grad(), fem.nodal.function("3*x1 + 4*x2")
    for reduction, expected in (np.sum, 7), (np.mean, 3.5), (np.prod, 12), (np.linalg.norm, 5):
        for found in reduction(slopes, axis=0)(y), reduction(slopes(y), axis=0):
            assert (found - fem.l2.function(expected)).norm() < 1e-12
    assert (np.max(slopes(y), axis=0) - 4).norm() < 1e-12
    with pytest.raises(op.InputError, match="list of numbers"):
        np.std(slopes(y), axis=0)


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_coefficient_multiplies_a_gradient_in_any_dimension(dimension):
    fem = op.discretize(unit_box(dimension, 4))
    (k, y), D = op.identity(fem.l2 * fem.nodal), fem.grad()
    assert float(np.sum(k * (D @ y) ** 2)(["x1", "x1"])) == pytest.approx(0.5)
    assert np.sum(fem.l2.function("x1") * D("x1") ** 2) == pytest.approx(0.5)


@pytest.mark.parametrize(
    "square",
    [
        lambda f: abs(f) ** 2,
        lambda f: np.square(np.abs(f)),
        lambda f: abs(f) * abs(f),
        lambda f: (2 * abs(f)) ** 2 / 4,
        lambda f: ("1 + x1" * abs(f)) ** 2 / "(1 + x1)^2",
        lambda f: np.hypot(0.6 * f, 0.8 * f) ** 2,
        lambda f: np.linalg.norm(op.stack(0.6 * f, 0.8 * f), axis=0) ** 2,
    ],
)
def test_a_square_has_its_curvature_at_the_kink_beneath_it(square):
    fem = op.discretize(unit_box(1, 4))
    hessian = op.gradient(np.sum(square(op.identity(fem.l2)))).linearize(fem.l2.zeros()).derivative
    assert (hessian("x1") - "2 * x1").norm() < 1e-12


def test_vectors_take_the_data_that_maps_take():
    fem = op.discretize(unit_box(2, 4))
    u, pair = op.identity(fem.l2), op.identity(fem.l2**2)
    formulas = [
        (u, lambda f: "x2" * f - (lambda x: x[0]) / (2 + f)),
        (u, lambda f: np.clip(f, "x2 / 2", 0.7) + f.clip(0.2, "1 - x2 / 2")),
        (u, lambda f: np.maximum("x2", f) * f.sum() - np.mean(f)),
        (u, lambda f: f - np.sum(a=np.clip(f, 0, 0.5)) * np.sum(np.clip(f, None, a_max=0.2))),
        (pair, lambda f: f * f[0] - ["x2", 1]),
        (x, lambda f: (MATRIX @ f)[1:] * f[0] + f[3] * np.array([1, 2]) - f[:2]),
        (x, lambda f: np.hypot(f, list(OTHER)) * np.sum(f) + f[1] * [1, 2, 3, 4]),
    ]
    for unknown, formula in formulas:
        point = unknown.domain.random() ** 2
        assert (formula(point) - formula(unknown)(point)).norm() < 1e-12


def test_other_functions_see_the_values_of_a_vector():
    v = op.Space(4).function(OTHER)
    for function in np.max, np.min, np.ptp, np.any, np.all, np.sort, np.linalg.norm, np.add.reduce, np.cumsum:
        np.testing.assert_array_equal(function(v), function(OTHER))
    assert type(np.clip(v, 0, 1)) is np.ndarray
    assert v @ v == OTHER @ OTHER
    np.testing.assert_array_equal(np.divmod(v, 2)[1].values, OTHER % 2)


def test_out_is_filled_and_augmented_assignment_spares_the_old_vector():
    v, total, target = op.Space(4).function(OTHER), np.ones(4), op.Space(4).zeros()
    seen, old = total, v
    total += v
    np.negative(v, out=target, where=v > 0)
    v += 1
    np.testing.assert_array_equal(seen, OTHER + 1)
    np.testing.assert_array_equal(target.values, -OTHER.clip(0))
    np.testing.assert_array_equal([old.values, v.values], [OTHER, OTHER + 1])
    with pytest.raises(op.InputError, match="cannot be changed"):
        np.negative(v, out=op.Space(4).function(0))


@pytest.mark.parametrize(
    "product",
    [
        lambda u: x @ x,
        lambda u: 0.5 * x @ (np.eye(4) @ x),
        lambda u: (x - 1) @ (x - 2),
        lambda u: x @ op.Space(4).function(1),
        lambda u: u @ u,
        lambda u: (u - 1) @ (u - 1),
    ],
)
def test_what_looks_like_an_inner_product_chains_and_warns(product):
    with pytest.warns(UserWarning, match=r"np.dot\(f, g\)") as told:
        product(op.identity(op.discretize(unit_box(1, 4)).l2))
    assert [each.filename for each in told] == [__file__]


def test_operators_chain_without_a_warning():
    fem, M = op.discretize(unit_box(1, 4)), op.matrix(sp.eye_array(4), x.domain)
    S, u = fem.solution_operator(), op.identity(fem.l2)
    with warnings.catch_warnings(action="error"):
        chains = [S @ S @ u, (u - S) @ (2 * u), op.projection(fem.l2) @ u, M @ M @ x, op.projection(x.domain) @ x]
    np.testing.assert_array_equal(chains[-1](POINT).values, POINT)
    with pytest.warns(UserWarning):
        np.testing.assert_array_equal((x @ x)(POINT).values, POINT)


def add_in_place(total):
    total += x


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (lambda: np.max(x), "further unknown t"),
        (lambda: np.where(OTHER > 0, x, 0), "np.maximum"),
        (lambda: np.sum(x, keepdims=True), "only the arguments a, axis"),
        (lambda: np.add.reduce(x), "np.sum"),
        (lambda: add_in_place(np.zeros(4)), "a = a \\+ f"),
        (lambda: x @ OTHER, r"np.dot\(f, array\)"),
        (lambda: (MATRIX @ x) @ (MATRIX @ x), "inner product"),
        (lambda: np.equal(OTHER, x), "op.equal"),
        (lambda: math.exp(x[0]), "in place of those of math"),
        (lambda: x[4:], "one or more numbers"),
    ],
)
def test_a_refusal_says_what_to_write(mistake, advice):
    with pytest.raises(op.InputError, match=advice):
        mistake()
