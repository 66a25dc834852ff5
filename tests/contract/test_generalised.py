"""Exact state bounds, certificates, several equilibria and warm starts. This folder also runs on several ranks."""

from dataclasses import replace

import numpy as np
import pytest
from support import orders, unit_box

import opnep as op


@pytest.fixture(scope="module")
def fem(backend):
    return op.discretize(unit_box(2, 12), backend)


def two_players(mesh, constraint, alpha=2e-3):
    players = [
        op.Player(observes="x1 < 0.6", target=1, alpha=alpha, lower=-20, upper=20),
        op.Player(observes="x1 > 0.4", target="-2*x2", alpha=2 * alpha, lower=-20, upper=20),
    ]
    return op.Game(mesh, players, constraint=constraint)


def test_exact_bounds_hold_with_complementarity_and_certify(fem):
    equilibrium = two_players(fem, op.StateBound(lower=-0.05, upper=0.1)).solve()
    y, multiplier = equilibrium.state, equilibrium.multiplier
    assert (y.min(), y.max()) == pytest.approx((-0.05, 0.1), abs=1e-8)
    assert multiplier.min() < 0 < multiplier.max()
    assert ((multiplier > 0) * (y - 0.1)).norm() + ((multiplier < 0) * (y + 0.05)).norm() < 1e-8
    assert max(equilibrium.constraint_violation, equilibrium.complementarity) < 1e-8
    assert equilibrium.certify()
    assert not equilibrium.certify([0.99 * u for u in equilibrium.controls])


def test_a_lower_bound_that_touches_at_one_point_has_a_point_mass(backend):
    """The adjoint is −φ, where −Δφ = δ − 1/(πR²) within R = 0.4 of the centre, and φ = 0 beyond."""
    s = "min(hypot(x1 - 0.5, x2 - 0.5) / 0.4, 1)"
    phi, state, alphas = f"((-log({s}) + ({s}^2 - 1)/2) / (2*pi))", "sin(pi*x1) * sin(pi*x2)", [0.05, 0.1]
    target, exact = f"{state} - ({s} < 1) / (pi * 0.4^2)", [f"{phi} / {alpha}" for alpha in alphas]
    game = op.Game(
        None,
        [op.Player(observes=seen, target=target, alpha=a) for seen, a in zip([None, "x1 > 0.05"], alphas, strict=True)],
        constraint=op.StateBound(lower="1 - 12*((x1 - 0.5)^2 + (x2 - 0.5)^2)"),
        equation=op.Elliptic(source=" - ".join([f"2*pi^2 * {state}", *exact])),
    )
    errors = []
    for cells in 16, 32, 64:
        equilibrium = replace(game, mesh=unit_box(2, cells)).solve(backend=backend)
        errors.append((equilibrium.solution - equilibrium.solution.space.function(exact)).norm())
    multiplier = equilibrium.multiplier
    assert min(orders(errors)) > 0.9
    assert multiplier.dot(multiplier.space.function(1)) == pytest.approx(-1, rel=0.01)
    assert multiplier.space.algebra.sum(np.count_nonzero(multiplier.values)) == 1


@pytest.mark.parametrize(
    ("bound", "cause"),
    [
        (op.StateBound(upper=-0.01), "no control has any effect"),
        (op.StateBound(lower="60*x1*(1 - x1)*x2*(1 - x2)"), "beyond the reach of the controls"),
    ],
)
def test_a_bound_that_cannot_be_met_ends_soon_and_says_so(fem, bound, cause):
    with pytest.warns(op.ConvergenceWarning, match=f"cannot be met.*{cause}"):
        equilibrium = two_players(fem, bound).solve()
    assert equilibrium.status is op.Status.INFEASIBLE
    assert equilibrium.newton_steps < 25


def test_a_bound_at_the_edge_of_the_controls_reach_is_met(fem):
    reach = fem.solution_operator(nodal=True)(40)
    assert two_players(fem, op.StateBound(lower=0.98 * reach)).solve().constraint_violation < 1e-7


def test_the_certificate_passes_an_equilibrium_and_exposes_a_perturbed_one(fem):
    equilibrium = two_players(fem, op.StateBound(upper=0.1, penalty=50)).solve()
    assert max(equilibrium.certify().relative_gains) < 1e-8
    first, second = equilibrium.controls
    gains = [equilibrium.certify([share * first, second]) for share in (0.99, 0.98)]
    assert not gains[0]
    assert 'player "1" could lower its cost' in gains[0].message
    assert "breaks its bounds" in equilibrium.certify([first + 30, second]).message


def test_the_gain_is_the_fall_of_the_cost(fem):
    """Alone, a player gains all the way to the optimum."""
    equilibrium = op.Game(fem, [op.Player(target=1, alpha=0.01)]).solve()
    assert equilibrium.certify([0]).gains == pytest.approx([0.5 - equilibrium.costs[0]])


def test_the_search_finds_one_equilibrium_where_there_is_one(fem):
    for bound in None, op.StateBound(upper=0.02):
        found = two_players(fem, bound, alpha=0.05).equilibria(2)
        assert len(found) == 1
        assert "found no more; more may exist" in found.message


@pytest.mark.parametrize("bound", [None, op.StateBound(upper=0.1)], ids=["plain", "exact bound"])
def test_an_earlier_equilibrium_is_a_start_and_lends_its_factorisation(backend, bound):
    first = two_players(unit_box(2, 20), bound, alpha=1e-4).solve(backend=backend)
    nearby = two_players(unit_box(2, 20), bound, alpha=1.1e-4)
    warm, cold = nearby.solve(start=first), nearby.solve(backend=backend)
    assert warm.state.space is first.state.space
    assert warm.costs == pytest.approx(cold.costs)
    assert warm.newton_steps < cold.newton_steps

    finer = replace(nearby, mesh=op.Box([0, 0], [1, 1], [27, 23]))
    carried, cold = finer.solve(start=warm, backend=backend), finer.solve(backend=backend)
    assert carried.costs == pytest.approx(cold.costs)
    assert carried.newton_steps < cold.newton_steps


def test_fields_have_values_at_any_points(fem):
    field, mine = fem.nodal.function("1 + x1 - 2*x2"), 0.1 * fem.rank
    values = field.at([[0.31, 0.2 + mine], [2, 2], [1, 1]])
    np.testing.assert_allclose(values, [0.91 - 2 * mine, np.nan, 0], atol=1e-12)
