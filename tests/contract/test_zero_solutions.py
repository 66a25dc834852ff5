"""A solution of zero has no size to measure errors by, and converges all the same."""

import numpy as np
import pytest
from support import unit_box

import opnep as op

CELLS = 46
"""The mesh is then too large for exact Newton steps, so that the solver has to estimate their accuracy."""

IDLE = op.Player(target=0, alpha=0.01)
GAMES = {
    "nothing to do": {"players": [IDLE]},
    "on a bound": {"players": [op.Player(target=1, alpha=0.01, upper=0)]},
    "at a kink": {"players": [op.Player(target=0, alpha=0.01, lower=0)]},
    "amplitudes": {"players": [op.Player(target=0, alpha=0.01, shapes=[1, "x1"])]},
    "budget": {"players": [op.Player(target=0, alpha=0.01, budget=1)]},
    "nonlinear": {"players": [IDLE], "equation": op.Elliptic(nonlinearity="y^3")},
    "state bound": {"players": [IDLE], "constraint": op.StateBound(upper=1)},
}


@pytest.fixture(scope="module")
def fem(backend):
    return op.discretize(unit_box(2, CELLS), backend)


@pytest.mark.parametrize("start", [None, 1])
@pytest.mark.parametrize("name", GAMES)
def test_a_control_of_zero_is_found(fem, name, start):
    found = op.Game(fem, **GAMES[name]).solve(start=start, max_steps=8)
    assert found.solution.norm() == 0
    assert "singular" not in found.message


@pytest.mark.parametrize("method", ["newton", "active-set"])
def test_the_methods_of_the_paper_stay_at_zero(fem, method):
    assert op.Game(fem, [IDLE]).solve(method=method).solution.norm() == 0


def test_a_control_of_zero_is_found_in_time(backend):
    fem = op.discretize(unit_box(2, 16), backend, time=op.Time(1, 8))
    assert op.Game(fem, [IDLE], equation=op.Parabolic()).solve(max_steps=8).solution.norm() == 0


def test_opposed_players_leave_a_state_of_zero(fem):
    """With y = 0, each control is ±S*(1)/α."""
    found = op.Game(fem, [op.Player(target=1, alpha=0.01), op.Player(target=-1, alpha=0.01)]).solve(max_steps=8)
    expected = fem.solution_operator().H(1).norm() / 0.01
    assert found.state.norm() < 1e-12
    np.testing.assert_allclose([each.norm() for each in found.controls], expected, rtol=1e-8)


def test_a_multiplier_of_zero_is_found_from_afar(fem):
    u, integral = op.identity(fem.l2), fem.integral()
    J = integral @ ((fem.solution_operator() @ u) ** 2 + 0.01 * u**2)
    found = op.minimize(J, [op.equal(integral @ u, 0)], start=1, max_steps=4)
    assert found.solution.norm() == float(found.multipliers[0]) == 0
