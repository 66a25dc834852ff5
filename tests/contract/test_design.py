"""Designs, leaders and cooperation."""

from dataclasses import replace

import numpy as np
import pytest
from support import example, unit_box

import opnep as op


def quietly(*_):
    pass


def taxed(cells, backend):
    fem = op.discretize(unit_box(2, cells), backend)
    u, tax = op.identity(fem.l2), op.Parameter(fem.l2.function(0.002))
    y = fem.solution_operator() @ u
    result = op.minimize(fem.integral() @ ((y - 1) ** 2 + 1e-2 * u**2 + tax * u), [u <= 3])
    return op.design(result, fem.integral() @ ((y - "0.2*x1") ** 2 + 0.1 * tax**2), [tax], [tax >= 0], monitor=quietly)


def test_the_steps_of_a_design_do_not_grow_with_the_mesh(backend):
    coarse, fine = [taxed(cells, backend) for cells in (12, 16, 20)], taxed(48, backend)
    assert fine.converged and "local" in fine.message
    # Between neighbouring meshes, the count scatters by a few steps.
    assert fine.steps <= 1.2 * np.mean([each.steps for each in coarse]) + 1
    assert fine.objective == pytest.approx(coarse[1].objective, rel=0.02)


def with_shapes(leads, **limits):
    """Players with one amplitude each, whose costs are quadratics in three numbers."""
    wishes = [("x2 > 0.5", 0.25), ("x1 < 0.5", 1), ("x1 > 0.5", -0.5)]
    return [
        op.Player(
            observes=where, shapes=[where], target=target, alpha=1e-3, leader=k in leads, **(limits if k == 0 else {})
        )
        for k, (where, target) in enumerate(wishes)
    ]


@pytest.mark.parametrize(
    ("leads", "limits"),
    [([0], {}), ([0], {"upper": 1}), ([0], {"budget": 0.5}), ([0], {"sparsity": 1e-3}), ([0, 1], {})],
)
def test_leaders_minimise_their_costs_along_the_answer_of_the_followers(backend, leads, limits):
    fem, players = op.discretize(unit_box(2, 12), backend), with_shapes(leads, **limits)
    states = [fem.solution_operator()(f"1 * ({each.observes})") for each in players]
    H = np.array([[[fem.indicator(p.observes)(a).dot(b) for a in states] for b in states] for p in players])
    H, g = (
        H + 1e-3 * np.eye(3)[:, :, None] * np.eye(3)[:, None],
        np.array([[fem.indicator(p.observes)(p.target).dot(a) for a in states] for p in players]),
    )
    rest = [k for k in range(3) if k not in leads]
    own = np.array([H[k, k] for k in rest])
    moves = np.eye(3)
    moves[np.ix_(leads, rest)] = -np.linalg.solve(own[:, rest], own[:, leads]).T
    rows, sides = np.einsum("ki,kij->kj", moves, H), np.einsum("ki,ki->k", moves, g)
    if "sparsity" in limits:
        sides[0] -= limits["sparsity"]
    elif limits:
        rows[0], sides[0] = [1, 0, 0], 1
    found = op.Game(fem, players).solve()
    np.testing.assert_allclose(found.solution.values, np.linalg.solve(rows, sides), rtol=2e-5)
    assert found.certify()


def test_a_leader_with_bounded_followers_does_better_than_without_its_lead(backend, folder):
    game = example("leader", 16)
    agency, west, east = game.players
    game = replace(game, players=[replace(agency, lower=0), replace(west, upper=12), east])
    led, level = (
        game.solve(backend=backend),
        replace(game, players=[replace(game.players[0], leader=False), *game.players[1:]]).solve(backend=backend),
    )
    assert led.costs[0] < level.costs[0]
    assert led.certify()
    assert "agency" in led.certify([led.controls[0].space.vector(level.controls[0].values), *led.controls[1:]]).message
    led.save(folder / "result.npz")
    assert op.load(folder / "result.npz", backend).costs == pytest.approx(led.costs)


def test_the_price_of_anarchy_is_that_of_an_independent_solver(backend):
    game = example("leader")
    together = replace(game, players=game.players[1:]).cooperate(backend=backend)
    assert together.summary()["price_of_anarchy"] == pytest.approx(1.08189, abs=1e-5)
    assert sum(together.gains) == pytest.approx(0.08189 * sum(together.costs), rel=1e-3)
