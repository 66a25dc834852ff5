"""A multiplier is a density where its bound holds, and its integral is the rate at which the cost falls."""

import numpy as np
import pytest
from support import unit_box

import opnep as op

FLOOR = op.Boundary("x2_min")


@pytest.mark.parametrize(("dimension", "degree", "cells"), [(2, 1, 4), (2, 1, 9), (2, 2, 4), (3, 1, 3), (3, 2, 2)])
def test_the_pressure_on_a_floor_balances_the_load(backend, dimension, degree, cells):
    fem = op.discretize(op.Box([0] * dimension, [0.1] * dimension, cells), backend, degree=degree)
    w = op.identity(fem.nodal)
    energy = 1e9 * np.sum((fem.grad() @ w) ** 2) / 2 + 1e6 * fem.integral(op.Boundary("x2_max")) @ w
    result = op.minimize(energy + 1e3 * fem.integral() @ w**2, [(w >= 0).on(FLOOR)])
    (pressure,) = result.multipliers
    assert [pressure.min(), pressure.max()] == pytest.approx([1e6, 1e6], rel=1e-5)
    assert float(fem.integral(FLOOR)(pressure)) == pytest.approx(1e6 * 0.1 ** (dimension - 1), rel=1e-5)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("where", [None, "x1 < 0.5", FLOOR], ids=str)
def test_the_integral_of_a_multiplier_is_the_rate_at_which_the_cost_falls(backend, where, degree):
    fem, ceiling = op.discretize(unit_box(2, 4), backend, degree=degree), op.Parameter(0.2)
    player = op.Player(target=1, alpha=0.01)
    equation, bound = op.Elliptic(boundary=[op.Neumann("x2_min")]), op.StateBound(upper=ceiling, on=where)
    first = op.Game(fem, [player], equation=equation, constraint=bound).solve(tolerance=1e-10)
    ceiling.value = 0.2 + 1e-6
    rate = (first.costs[0] - first.again().costs[0]) / 1e-6
    assert np.sum(first.multiplier) == pytest.approx(rate, rel=1e-3)
    if where is FLOOR or degree == 1:
        assert float(fem.integral(FLOOR if where is FLOOR else None)(first.multiplier)) == pytest.approx(rate, rel=1e-3)
    assert first.multiplier.min() >= 0


@pytest.mark.parametrize(("weight", "rate"), [(0.75, 0.25), (1.5, 0)])
@pytest.mark.parametrize("side", [1, -1])
def test_an_absolute_value_in_the_cost_takes_its_share_of_the_force(backend, side, weight, rate):
    fem = op.discretize(unit_box(1, 8), backend)
    u = op.identity(fem.l2)
    (multiplier,) = op.minimize(np.sum((u + side) ** 2 / 2 + weight * abs(u)), [side * u >= 0]).multipliers
    assert (multiplier - rate).norm() < 1e-9


def test_a_budget_on_the_absolute_value_takes_its_share_of_the_force():
    x = op.identity(op.Space(2))
    bound, budget = op.minimize(np.sum((x - [-3, 2]) ** 2) / 2, [x >= 0, np.sum(abs(x)) <= 1]).multipliers
    assert [*bound.values, float(budget)] == pytest.approx([2, 0, 1])


def test_of_two_bounds_on_a_small_entry_the_active_one_has_the_multiplier():
    x = op.identity(op.Space(2))
    loose, tight = op.minimize(np.sum((x - [1e8, -1]) ** 2), [x >= 0, x >= 1e-3]).multipliers
    assert [loose.values[1], tight.values[1]] == pytest.approx([0, 2.002])


def test_reductions_of_a_field_cover_all_ranks(backend):
    f = op.discretize(op.Box([0, 0], [2, 1], 6), backend).nodal.function("x1")
    assert [np.sum(f), np.mean(f), np.max(f), np.min(f), np.ptp(f)] == pytest.approx([2, 1, 2, 0, 2])
    assert (np.any(f > 1.9), np.all(f < 1.9)) == (True, False)
