"""Data is taken as it is meant, or refused: parameters, masks, values that are not finite, times, and later changes."""

import warnings
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from support import unit_box

import opnep as op

FEM = op.discretize(unit_box(1, 4))
R = op.Space(2)
x, u = op.identity(R), op.identity(FEM.l2)


@pytest.mark.parametrize(
    "place",
    [
        lambda p: op.Points([[p]]),
        lambda p: op.Points(np.array([p, 0.5])),
        lambda p: op.matrix([[p, 0], [0, 1]], R),
        lambda p: op.Space([p, 1]),
        lambda p: op.Mesh([0, p, 1], [[0, 1], [1, 2]]),
        lambda p: op.Box([0], [p], 4),
        lambda p: op.Time(p, 4),
        lambda p: op.Parameter([p, 1]),
        lambda p: R.function([p, 1]),
        lambda p: R.function(1) * [p, 1],
        lambda p: FEM.l2.function(lambda x: p * x[0]),
        lambda p: FEM.span([p]),
        lambda p: FEM.l2.function(1).at([[p]]),
        lambda p: FEM.evaluation(op.Points([0.2, 0.4])) - [p, 1],
        lambda p: FEM.solution_operator(op.MatrixEquation(np.diag([p, 1, 1, 1, 1]))),
        lambda p: op.pointwise(R, lambda v: p * v, lambda v: p + 0 * v)(1),
        lambda p: op.pointwise(R, np.multiply, np.add, p),
        lambda p: np.array([p, 1], float),
        lambda p: np.roll(x, p),
    ],
)
def test_a_parameter_is_refused_where_it_would_keep_one_value(place):
    with pytest.raises(op.InputError):
        place(op.Parameter(0.3))


@pytest.mark.parametrize(
    "product",
    [
        lambda p: [[p, 0]] @ x,
        lambda p: np.array([[0, 0], [p, 0]]) @ x * [0, 1] - [-4, 0],
        lambda p: np.dot(x, [p, 0]),
        lambda p: np.sum(x * [p, 0]),
        lambda p: np.polyval([p, 0], x[0]),
    ],
)
def test_a_parameter_among_the_entries_of_an_array_is_followed(product):
    """The least of (p a − 4)² + b² has a = 4/p."""
    p = op.Parameter(2.0)
    result = op.minimize(np.sum((product(p) - 4) ** 2) + x[1] ** 2)
    assert float(result.derivative(x[0], p)) == pytest.approx(-1)
    p.value = 8
    assert result.again().solution.values[0] == pytest.approx(0.5)


def spoilt(kind, size):
    values = np.ones(size)
    if kind == "masked":
        return np.ma.masked_array(values, np.arange(size) == 1)
    values[1] = {"nan": np.nan, "inf": np.inf}[kind]
    return values


@pytest.mark.parametrize("kind", ["masked", "nan", "inf"])
@pytest.mark.parametrize(
    "place",
    [
        lambda bad: x - bad(2),
        lambda bad: bad(2) * x,
        lambda bad: x / bad(2),
        lambda bad: x ** bad(2),
        lambda bad: x[0] * bad(2),
        lambda bad: x * bad(2)[1],
        lambda bad: x >= bad(2),
        lambda bad: bad(2) @ x,
        lambda bad: np.dot(x, bad(2)),
        lambda bad: np.append(x, bad(2)),
        lambda bad: op.equal(x, bad(2)),
        lambda bad: op.matrix([bad(2), bad(2)], R),
        lambda bad: op.Parameter(bad(2)),
        lambda bad: op.Space(bad(2)),
        lambda bad: op.Points(bad(2)),
        lambda bad: op.Mesh(bad(3) * [0, 1, 2], [[0, 1], [1, 2]]),
        lambda bad: bad(2)[1] * FEM.integral(),
        lambda bad: u - bad(8),
        lambda bad: u - FEM.l2.function(1) * bad(8),
        lambda bad: op.multiplication(FEM.l2.function(1) * bad(8)),
        lambda bad: u - (lambda points: bad(points.shape[1])),
        lambda bad: FEM.evaluation(op.Points([0.2, 0.4])) - bad(2),
        lambda bad: FEM.solution_operator(op.Elliptic(source=bad(8))),
        lambda bad: op.Game(FEM, [op.Player(target=FEM.l2.function(1) * bad(8), alpha=1)]).solve(),
        lambda bad: op.Game(FEM, [op.Player(target=bad(2), observes=op.Points([0.2, 0.4]), alpha=1)]).solve(),
    ],
)
def test_masked_data_and_data_that_is_not_finite_are_refused(place, kind):
    with pytest.raises(op.InputError, match=r"masked|finite|nan|inf|positive"):
        place(lambda size: spoilt(kind, size))


def test_a_bound_may_be_infinite_and_a_mask_may_be_empty():
    wish = np.ma.masked_invalid([3.0, 4.0])
    result = op.minimize(np.sum((np.minimum(x, np.inf) - wish) ** 2), [x <= [1, np.inf], x >= -np.inf])
    assert result.solution.values == pytest.approx([1, 4])


@pytest.mark.parametrize(
    "mistake", [lambda: x / 0, lambda: x / [1, 0], lambda: 1j * np.eye(2) @ x, lambda: op.matrix(1j * sp.eye(2), R)]
)
def test_a_divisor_of_zero_and_complex_data_are_refused(mistake):
    with pytest.raises(op.InputError, match=r"zero|complex"):
        mistake()


@pytest.mark.parametrize("cells", [8, 190])
def test_a_result_outlasts_a_change_in_the_function_of_a_user(cells):
    fem, level, target = op.discretize(unit_box(2, cells)), [2.0], op.Parameter(9.0)
    w, S = op.identity(fem.l2), fem.solution_operator()
    saturation = op.pointwise(fem.l2, lambda v: level[0] * np.tanh(v), lambda v: level[0] / np.cosh(v) ** 2)
    result = op.solve(w - saturation @ (S.H @ (target - S)))
    level[0] = 4.0
    assert (result.solution - 2 * np.tanh(S.H(9 - S(result.solution)))).norm() < 1e-7
    with pytest.warns(UserWarning, match="other values than during the solve"):
        result.derivative(w, target)


def test_costs_and_multipliers_outlast_a_change_in_the_function_of_a_user():
    wish, scale = [3.0], op.Parameter(1.0)
    misfit = op.pointwise(R, lambda v: (v - wish[0]) ** 2, lambda v: 2 * (v - wish[0]))
    result = op.minimize(scale * np.sum(misfit), [x <= 1])
    with warnings.catch_warnings(action="error"):
        assert result.derivative(x, scale).norm() == 0
    wish[0] = 5.0
    assert result.costs == pytest.approx([8])
    assert result.multipliers[0].values == pytest.approx([4, 4])


def test_the_second_derivative_of_a_function_of_a_user_suits_each_entry():
    """The least of p x − log x is 1/p."""
    slopes, p = np.array([1e-6, 100]), op.Parameter(1.0)
    logarithm = op.pointwise(R, np.log, np.reciprocal)
    result = op.minimize(np.sum(p * slopes * x - logarithm), start=0.9 / slopes)
    assert result.derivative(x, p).values == pytest.approx(-1 / slopes, rel=1e-7)


@pytest.mark.parametrize(("end", "steps"), [("1", 10), ("0.7", 7), ("2.1", 30), ("86400.3", 9), ("1e-9", 20)])
def test_a_time_in_a_condition_selects_the_steps_of_exact_arithmetic(end, steps):
    fem = op.discretize(unit_box(1, 1), time=op.Time(float(end), steps))

    def count(data):
        return round(np.mean(fem.l2.function(data)) * steps, 9)

    for k in range(1, steps + 1):
        typed, computed = float(Fraction(end) * k / steps), f"{k} * ({end} / {steps})"
        for time in typed, computed:
            found = [count(f"t {sign} {time}") for sign in ("<=", "<", "==", ">=", ">")]
            assert found == [k, k - 1, 1, steps - k + 1, steps - k]
        assert count(f"t - {computed} <= 0 and x1 < 2") == count(lambda x, typed=typed: x[-1] <= typed) == k
        assert count(f"floor(t / ({end} / {steps})) == {k}") == count(f"ceil(t * {steps} / {end}) == {k}") == 1
        assert count(f"sign(t - {computed})") == steps - 2 * k + 1


def test_a_switch_by_a_sine_falls_on_its_zeros():
    fem = op.discretize(unit_box(1, 1), time=op.Time(2, 8))
    assert list(fem.l2.function("sin(pi * t) > 0").values[::2]) == [1, 1, 1, 0, 0, 0, 0, 0]


def test_an_earlier_run_as_the_initial_state_counts_at_its_end():
    fem = op.discretize(unit_box(1, 4), time=op.Time(10, 5))

    def warmed(initial):
        heat = op.Parabolic(initial=initial, source=1, boundary=[op.Neumann(["x1_min", "x1_max"])])
        return fem.solution_operator(heat, nodal=True)(0)

    first = warmed(293)
    for earlier in first, fem.l2.function(first), fem.l2.function(first).values:
        assert warmed(earlier).max() == pytest.approx(313)
    assert warmed(op.Parameter(fem.l2.function("303 * (t < 3)"))).max() == pytest.approx(313)
    with pytest.raises(op.InputError, match="last step"):
        warmed(op.Parameter(first))


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(("flow", "number"), [([0.5, 0], 12.5), ([0, 40], 5), ([0, 0.5], None), ([0.04, 0], None)])
def test_the_peclet_number_takes_the_extent_of_a_cell_along_the_flow(flow, number, degree):
    """The cells are 50 long and 0.25 wide."""
    fem = op.discretize(op.Box([0, 0], [200, 1], 4), degree=degree)
    with warnings.catch_warnings(record=True, action="always") as told:
        fem.solution_operator(op.Elliptic(convection=flow))
    assert [f"reaches {number / degree:.3g}," in str(each.message) for each in told] == ([True] if number else [])
