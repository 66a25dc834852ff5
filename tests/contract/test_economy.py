"""What makes large solves cheap must leave their answers alone. This folder also runs on several ranks."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from support import example, l_shape, unit_box

import opnep as op
from opnep.plan.analysis import plan_of
from opnep.plan.factoring import factored
from opnep.plan.masses import streamlined_derivative, with_masses


@pytest.mark.parametrize("bound", [None, 0.02, 0.3, 3, 1e3])
def test_mass_matrices_change_neither_a_map_nor_its_derivative(backend, bound):
    """The bounds make the inactive sets range from nearly nothing to everything."""
    fem = op.discretize(unit_box(2, 10), backend)
    S, y = fem.solution_operator(nodal=True), op.identity(fem.nodal)
    H = y
    for region, target in ("x1 < 0.6", "x2"), ("x2 > 0.3", -1):
        E, B = fem.evaluation(region), fem.evaluation()
        H = H - S @ B.H @ op.projection(fem.l2, bound and -bound, bound) @ B @ S @ E.H @ (E @ y - target) * 100
    x, h = fem.nodal.random(1), fem.nodal.random(2)
    plain, fast = H.linearize(x), with_masses(factored(H)).linearize(x)
    assert (fast.value - plain.value).norm() < 1e-13 * plain.value.norm()
    assert (streamlined_derivative(fast.derivative)(h) - plain.derivative(h)).norm() < 1e-13 * h.norm()


def test_players_without_bounds_share_one_adjoint(backend):
    game = example("four_players", 8)
    bounded = replace(game, players=[replace(player, upper=100) for player in game.players])
    for each, count in (game, 2), (bounded, 5):
        assert len(plan_of(each.discretize(backend).G).solves) == count


def test_many_players_need_no_more_iterations_and_store_only_their_own_regions(backend):
    def tile(i, j):
        region = f"{i} < 3*x1 < {i + 1} and {j} < 3*x2 < {j + 1}"
        return op.Player(observes=region, acts=region, target=1 + (i + j) % 2, alpha=1e-3, upper=20)

    game = op.Game(unit_box(2, 48), [tile(*place) for place in product(range(3), repeat=2)])
    equilibrium = game.solve(backend=backend)
    assert equilibrium.residual <= 1e-8
    assert max(step.krylov_iterations for step in equilibrium.history) <= 5
    assert equilibrium.solution.space.dimension == equilibrium.state.space.fem.l2.dimension


def test_multigrid_gives_the_answer_of_the_factorisation(backend):
    direct, iterative = (
        replace(example("manufactured"), mesh=op.discretize(op.Box([-1, -1], [1, 1], 50), backend, pde_solver=solver))
        .solve()
        .costs
        for solver in ("direct", "multigrid")
    )
    assert iterative == pytest.approx(direct, rel=1e-8)


def test_a_large_penalty_on_a_small_set_costs_few_iterations(backend):
    equilibrium = example("shared_ceiling", 64).solve(backend=backend)
    assert max(step.penalty for step in equilibrium.history) >= 1e6
    assert equilibrium.newton_steps <= 14
    assert equilibrium.krylov_iterations <= 6 * 14


@pytest.mark.parametrize(("dimension", "cells"), [(2, 100), (3, 16)])
def test_a_mesh_without_parents_gets_coarser_ones_with_its_names(backend, dimension, cells):
    mesh = l_shape(dimension, cells)
    player = op.Player(observes=op.Region("west"), target=1, alpha=1e-4, upper=60)
    game = op.Game(mesh, [player], equation=op.Elliptic(boundary=[op.Neumann("notch", 1)]))
    equilibrium = game.solve(backend=backend)
    (start, *_) = (step for step in equilibrium.history if step.level == 0)
    assert equilibrium.converged
    assert start.residual < 0.3


@pytest.mark.parametrize("cells", [[1], [1, 1], [5, 1, 2], [7, 3]])
def test_a_box_is_whole_however_few_cells_each_rank_gets(backend, cells):
    fem = op.discretize(op.Box([0] * len(cells), [2] * len(cells), cells), backend)
    assert fem.nodes == np.prod(np.add(cells, 1))
    assert fem.l2.function("x1").norm() ** 2 == pytest.approx(2 ** len(cells) * 4 / 3)
    assert fem.l2_boundary.function(1).norm() ** 2 == pytest.approx(len(cells) * 2 ** len(cells))
