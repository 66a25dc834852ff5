"""Formulas of maps: their values, their derivatives, how they print, and what is said of a mistake."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from support import unit_box

import opnep as op
from opnep.core.ufuncs import PARTIALS

FEM = op.discretize(unit_box(2, 5))
E, S, D = FEM.evaluation(), FEM.solution_operator(nodal=True), FEM.grad()
CUBIC = FEM.solution_operator(op.Elliptic(nonlinearity="y^3"))
A = FEM.operator(
    op.Elliptic(
        convection=[1, 2], nonlinearity="sin(y)", boundary=[op.Neumann(["x1_min", "x1_max", "x2_min", "x2_max"])]
    )
)
SPAN, SENSORS = FEM.span(["x1", "exp(x2)"]), FEM.evaluation(op.Points([[0.3, 0.4], [0.9, 0.15]]))
WALL = op.Boundary("x1_min")
u, v, a = op.identity(FEM.l2 * FEM.nodal * op.Space(2))


class Cubing(op.Map):
    domain = codomain = FEM.l2

    def linearize(self, x):
        return op.Linearization(x**3, op.multiplication(3 * x**2))


def tame(f):
    """Between 0.2 and 0.8, where every function of the table is defined."""
    return 0.5 + 0.3 * np.sin(f)


UNARY = [
    *(
        lambda f, ufunc=ufunc: ufunc(tame(f) + (ufunc is np.arccosh))
        for ufunc in PARTIALS
        if ufunc.nin == 1 and PARTIALS[ufunc][0]
    ),
    lambda f: abs(f - 0.37),
    lambda f: np.clip(f, "-x1", 0.61),
    lambda f: np.maximum(f - 0.21, 0) ** 2,
    lambda f: "1 + x2" * f / "2 + x1" - 1,
    lambda f: 2 ** tame(f) + tame(f) ** -1.5 + 1 / tame(f),
    lambda f: FEM.indicator("x1 < 0.6") @ f,
    lambda f: E @ S @ E.H @ f,
    lambda f: CUBIC @ f,
    lambda f: E @ A @ S @ E.H @ f,
    lambda f: (D @ S @ E.H @ f)[1],
    lambda f: f * (FEM.integral("x2 > 0.4") @ f),
    lambda f: f + FEM.integral(WALL) @ (FEM.evaluation(WALL) @ E.H @ f) ** 2,
    lambda f: SPAN @ (np.array([[1, 2], [0, 1]]) @ (SENSORS @ E.H @ f)),
    lambda f: op.pointwise(FEM.l2, np.sin, np.cos) @ f,
    lambda f: Cubing() @ tame(f),
]
BINARY = [
    np.add,
    np.subtract,
    np.multiply,
    *(
        lambda f, g, ufunc=ufunc: ufunc(tame(f), tame(g + 1))
        for ufunc in PARTIALS
        if ufunc.nin == 2 and PARTIALS[ufunc][0]
    ),
]
LEAVES = st.sampled_from([u, E @ v, (D @ v)[0] / 10, SPAN @ a, a[0] * u + np.sum(a**2)])


def grown(parts):
    return st.builds(lambda f, x: f(x), st.sampled_from(UNARY), parts) | st.builds(
        lambda f, *x: f(*x), st.sampled_from(BINARY), parts, parts
    )


def assert_derivatives(f, seed):
    """Of the map, of a cost made of it, and of that cost's gradient."""
    x, h = 0.5 * f.domain.random(seed), f.domain.random(seed + 1)
    J = FEM.integral() @ (f * "1 + x1")
    gradient = op.gradient(J)
    slope = J.linearize(x).derivative(h)
    assert gradient(x).dot(h) == pytest.approx(float(slope), rel=1e-8, abs=1e-10)
    for g in f, J, gradient:
        # The steps are so short that they pass no kink, across which a gradient would jump.
        local = g.linearize(x)
        change, linear = (g(x + 1e-6 * h) - g(x - 1e-6 * h)) / 2e-6, local.derivative(h)
        assert (change - linear).norm() <= 1e-6 * (linear.norm() + local.value.norm() + 1e-2), str(g)
    assert op.taylor_test(f, x, 0.01 * h) or not f.linearize(x).derivative(h).norm()


@pytest.mark.parametrize("k", range(len(UNARY) + len(BINARY)))
def test_each_operation_has_its_derivatives(k):
    assert_derivatives(UNARY[k](u * (E @ v)) if k < len(UNARY) else BINARY[k - len(UNARY)](u, E @ v), k)


@settings(max_examples=120)
@given(st.recursive(LEAVES, grown, max_leaves=6), st.integers(0, 1000))
def test_random_formulas_have_their_derivatives(f, seed):
    assert_derivatives(f, seed)


def test_a_formula_of_numbers_has_the_value_that_numpy_gives():
    M = np.array([[1.0, 2, 3], [4, 5, 6]])

    def formula(x):
        return np.hypot(M @ x, x[:2]) * x[-1] - np.clip(sp.csr_array(M) @ x**2, 0, 9) / np.sum(abs(x)) + [1, 2]

    point = np.array([0.5, -1.5, 2])
    np.testing.assert_allclose(formula(op.identity(op.Space(3)))(point).values, formula(point))


def test_a_minimum_keeps_the_digits_of_its_smaller_side():
    x, y = op.identity(op.Space(1) ** 2)
    assert float(np.minimum(x, y)([1e-20, 1e20])) == 1e-20


def test_maps_print_as_formulas():
    w, solve = op.identity(FEM.l2), FEM.solution_operator()
    J = FEM.integral() @ ((solve @ w - "sin(x1)") ** 2 + 0.01 * abs(w))
    assert str(J) == "∫((S(u) - [sin(x1)])^2 + 0.01 * abs(u))"
    assert str(np.minimum(2 * w, 1) * np.exp(-w)) == "min(2 * u, 1) * exp(-u)"
    assert str(w**2 <= 3) == "3 >= u^2"
    for _ in range(40):
        w = np.sin(w) * w
    assert len(str(w)) < 1500


def test_equality_and_hashing_keep_their_meaning():
    assert (u == u, u == v, len({u, u, v})) == (True, False, 2)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: u + v, r"in f \+ g.*nodal.*fem.evaluation"),
        (lambda: u * op.identity(FEM.l2), "the argument of g"),
        (lambda: FEM.evaluation("x1 < 0.5") @ v - u, "Each region has a space"),
        (lambda: 0 <= u <= 1, "two constraints"),
        (lambda: max(u, 0), "np.maximum and np.minimum"),
        (lambda: np.floor(u), 'unknown function of maps "floor"'),
        (lambda: np.ones(3) @ a, r"shape \(1, 3\), but f has 2"),
        (lambda: u[0], "components only"),
        (lambda: op.gradient(u**2), "one number.*integral"),
        (lambda: op.minimize(np.sum(u), [u == 0]), "op.equal"),
        (lambda: op.minimize(np.sum(u**2), [u >= 1, u <= 0]), "cannot be met"),
        (lambda: op.nash([np.sum(u)] * 2), "2 costs need an unknown with a component for each"),
        (lambda: op.nash({"a": a[0], "b": a[1], "c": a[1]}, [(u <= 0).held_by("d")]), 'unknown player "d"'),
        (lambda: (a <= 0).on("x1 < 0"), "no mesh"),
        (lambda: FEM.evaluation(op.Points([[2, 0]])), r"\(2, 0\) lies outside"),
        (lambda: SENSORS - [1, 2, 3], "each of the 2 points"),
    ],
)
def test_a_mistake_is_named_on_its_line(mistake, message):
    with pytest.raises(op.InputError, match=message):
        mistake()
