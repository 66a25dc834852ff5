"""Designs and derivatives whose answers are known, in any units and from any start."""

import numpy as np
import pytest

import opnep as op


def designed(start, objective, constraints=lambda x, p: [], **options):
    """The solution of the inner problem is the parameter itself."""
    x, p = op.identity(op.Space(len(start))), op.Parameter(start)
    return op.design(op.solve(x - p), objective(x), [p], constraints(x, p), monitor=lambda *_: None, **options)


LONG = np.repeat([2e5, 3e-3], 40)
OPTIMA = {
    "tiny start": ([1e-20, 1], lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 2, [1, 2]),
    "huge start": ([1e8], lambda x: np.hypot(x[0] - 1, 1), [1]),
    "steep start": ([20], lambda x: np.exp(x[0]) - 2 * x[0], [np.log(2)]),
    "start at a maximum": ([0], lambda x: (x[0] ** 2 - 1) ** 2, [1]),
    "maximum with a fixed cost": ([0], lambda x: 1e7 + ((x[0] / 1e4) ** 2 - 1) ** 2, [1e4]),
    "start at a saddle": ([0, 0], lambda x: (x[0] * x[1] - 1) ** 2 + (x[0] - x[1]) ** 2, [1, 1]),
    "start at an inflection": ([0], lambda x: 4 * x[0] ** 3 + 3 * x[0] ** 4, [-1]),
    "sharp bend": ([1000], lambda x: np.hypot(x[0] - 1000.3, 1e-3), [1000.3]),
    "fixed cost": ([0, 1], lambda x: 1e15 + np.cosh(x[0] - 3) + (x[1] - x[0]) ** 2, [3, 3]),
    "units": ([0, 0], lambda x: (x[0] / 2e9 - 1) ** 2 + (x[1] / 2e-9 - x[0] / 2e9) ** 2, [2e9, 2e-9]),
    "units in a long list": (LONG / np.linspace(1, 1.5, 80), lambda x: np.sum((x / LONG - 1) ** 2), LONG),
    "slight weight": ([3, 3], lambda x: (x[0] - 1) ** 2 + 1e-20 * (x[1] - 2) ** 2, [1, 2]),
    "narrow valley": ([1, 1], lambda x: 1e8 * (x[0] - x[1]) ** 2 + (x[0] + x[1] - 6) ** 2, [3, 3]),
    "edge of the domain": ([5], lambda x: x[0] - 1e-4 * np.log(x[0]), [1e-4]),
    "zero": ([1, 2], lambda x: np.cosh(x[0]) + (x[1] - 1 + x[0]) ** 2, [0, 1]),
    "zero within rounding": ([0], lambda x: 1 + (x[0] + 0.1) ** 2 + (x[0] + 0.2) ** 2 + (x[0] - 0.3) ** 2, [0]),
}


@pytest.mark.parametrize("case", OPTIMA)
def test_a_design_converges_to_its_optimum_in_each_entry(case):
    start, objective, optimum = OPTIMA[case]
    found = designed(start, objective)
    assert found.converged
    assert found.values[0].values == pytest.approx(optimum, rel=1e-5, abs=1e-9 * (0 in optimum))


def test_a_design_follows_a_kink_to_within_100_times_its_tolerance():
    found = designed([3, 1], lambda x: 10 * abs(x[0] - x[1]) + (x[1] - 2) ** 2)
    assert found.converged
    assert found.values[0].values == pytest.approx([2, 2], rel=1e-4)


def test_a_design_without_a_least_value_does_not_converge():
    with pytest.warns(op.ConvergenceWarning):
        assert not designed([1], lambda x: -x[0], max_steps=10).converged


@pytest.mark.parametrize(
    ("start", "objective", "constraints", "optimum", "multiplier"),
    [
        ([1e6, 1], lambda x: 1e7 + np.sum((x - [3, 4]) ** 2), lambda x, p: [np.sum(p) <= 5], [2, 3], [2]),
        ([0], lambda x: x[0] ** 2, lambda x, p: [x >= 1e-9], [1e-9], [2e-9]),
        ([12, 1], lambda x: np.sum(np.exp(x)), lambda x, p: [np.sum(x) >= 2], [1, 1], [np.e]),
        (
            [1e5, 1e-3],
            lambda x: np.sum((x / [1e5, 1e-3] - [3, 4]) ** 2),
            lambda x, p: [x**2 <= [4e10, 4e-6]],
            [2e5, 2e-3],
            [0.5e-10, 1e6],
        ),
    ],
)
def test_a_design_holds_each_constraint_in_its_own_units(start, objective, constraints, optimum, multiplier):
    found = designed(start, objective, constraints)
    assert found.converged
    assert found.values[0].values == pytest.approx(optimum, rel=1e-5, abs=0)
    assert found.multipliers[0].values == pytest.approx(multiplier, rel=1e-3, abs=0)


def test_a_design_refuses_what_it_cannot_choose():
    x, p = op.identity(op.Space(1)), op.Parameter(1, "p")
    result = op.solve(x - p)
    with pytest.raises(op.InputError, match="q appears neither"):
        op.design(result, x**2, [p, op.Parameter(1, "q")])
    with pytest.raises(op.InputError, match="p is listed twice"):
        op.design(result, x**2, [p, p])
    with pytest.raises(op.InputError, match="not finite at the start"):
        op.design(result, np.log(-x), [p])


@pytest.mark.filterwarnings("error::opnep.KinkWarning")
@pytest.mark.parametrize("written_as", ["a bound", "a minimum", "a constraint on a map"])
def test_a_small_entry_is_not_taken_to_touch_its_bound(written_as):
    x, p, slopes = op.identity(op.Space(2)), op.Parameter(1), np.array([1e6, 0.01])
    cost = np.sum((x - slopes * p) ** 2)
    result = {
        "a bound": lambda: op.minimize(cost, [x >= 0]),
        "a minimum": lambda: op.solve(np.minimum(x, x - slopes * p)),
        "a constraint on a map": lambda: op.minimize(cost, [np.flip(x) >= 0]),
    }[written_as]()
    assert result.derivative(x, p).values == pytest.approx(slopes, rel=1e-7)


@pytest.mark.parametrize("optimum", [[1e6, 1e-2], [2e11, 5e-3]])
@pytest.mark.parametrize("bounds", [lambda x: [x >= 0], lambda x: [x[0] >= 0], lambda x: [x[0] >= 0, x[1] >= 0]])
def test_an_idle_bound_does_not_hide_the_gradient_of_a_large_entry(optimum, bounds):
    x, p = op.identity(op.Space(2)), op.Parameter(1)
    result = op.minimize(np.sum((x / optimum - p) ** 2), bounds(x))
    assert result.solution.values == pytest.approx(optimum, rel=1e-9)
    assert result.derivative(x, p).values == pytest.approx(optimum, rel=1e-7)


def test_the_kink_of_a_small_entry_is_told():
    x, p = op.identity(op.Space(2)), op.Parameter(0.3)
    result = op.minimize((x[0] - 1e6 * p) ** 2 + (x[1] - 0.01 * (0.1 + 0.2) + 0.01 * p) ** 2, [x >= 0])
    with pytest.warns(op.KinkWarning):
        result.derivative(x, p)
    assert [result.derivative(x, p, side=side).values[1] for side in (1, -1)] == pytest.approx([0, -0.01])


@pytest.mark.parametrize("limit", [2, 2 + 1e-12])
def test_a_nonlinear_constraint_that_is_just_touched_is_told(limit):
    x, p = op.identity(op.Space(2)), op.Parameter(limit)
    result = op.minimize(np.sum((x - 1) ** 2), [np.dot(x, x) <= p])
    with pytest.warns(op.KinkWarning):
        result.derivative(x, p)
    assert [result.derivative(x, p, side=side).values[0] for side in (1, -1)] == pytest.approx([0, 0.25], abs=1e-7)


@pytest.mark.parametrize("values", [0, [0, 1]])
def test_an_infinite_slope_gives_no_derivative(values):
    x, p = op.identity(op.Space(1)), op.Parameter(values)
    result = op.solve(x - np.sqrt(p[0]) - 1 if values == 0 else x - np.sum(p) + 1)
    with pytest.warns(op.ConvergenceWarning, match="no finite slope"), np.errstate(all="ignore"):
        assert np.isnan(result.derivative(np.sqrt(x), p).values).all()


def test_a_kink_in_a_map_of_the_parameter_alone_is_told():
    x, p = op.identity(op.Space(1)), op.Parameter(0)
    result = op.solve(x - np.maximum(p, 0) - 3 * abs(p) - 1)
    with pytest.warns(op.KinkWarning):
        result.derivative(x, p)
    assert [float(result.derivative(x, p, side=side)) for side in (1, -1)] == pytest.approx([4, -3])


def test_a_game_is_differentiated_by_a_small_entry_beside_a_large_one():
    data = op.Parameter([1e6, 0.01])
    game = op.Game(op.Box([0], [1], 8), [op.Player(target=data[0] / 1e6, alpha=data[1])])
    found, alone = game.solve(), op.Parameter(0.01)
    expected = op.Game(op.Box([0], [1], 8), [op.Player(target=1, alpha=alone)]).solve().derivative("costs", alone)
    assert found.derivative("costs", data, [0, 1]).values == pytest.approx(expected.values, rel=1e-6)
