"""State equations from a user's matrices, and steps under refinement."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from support import PROBLEMS, example, unit_box

import opnep as op

CELLS = 40
PLAYERS = [op.Player(target=1, alpha=1e-3, upper=9), op.Player(observes="x1 > 0.5", target=0, alpha=1e-3)]


def convection_diffusion():
    """The matrix of −y'' + 5 y' on linear elements, with the rows of the identity at both ends."""
    A = sp.diags_array([-CELLS - 2.5, 2.0 * CELLS, -CELLS + 2.5], offsets=[-1, 0, 1], shape=(CELLS + 1,) * 2).toarray()
    A[[0, -1]] = np.eye(CELLS + 1)[[0, -1]]
    return sp.csc_array(A)


def test_a_matrix_or_solve_functions_give_the_game_of_the_built_in_equation():
    game = op.Game(unit_box(1, CELLS), PLAYERS, equation=op.Elliptic(convection=[5], source=2))
    lu = splu(convection_diffusion())
    for equation in (
        op.MatrixEquation(convection_diffusion(), fixed=[0, CELLS], source=2),
        op.MatrixEquation(solve=lu.solve, solve_transposed=lambda b: lu.solve(b, "T"), fixed=[0, CELLS], source=2),
    ):
        assert replace(game, equation=equation).solve().costs == pytest.approx(game.solve().costs)
        S = op.discretize(game.mesh).solution_operator(equation)
        assert op.adjoint_test(S)
        assert op.taylor_test(S, S.domain.random())


@pytest.mark.parametrize(
    ("equation", "message"),
    [
        (op.MatrixEquation(sp.eye_array(3)), r"has the shape \(41, 41\)"),
        (op.MatrixEquation(convection_diffusion(), fixed=[99]), "fixed: expected numbers"),
        (op.MatrixEquation(solve=splu(convection_diffusion()).solve, fixed=[0, CELLS]), "give solve_transposed"),
        (op.Parabolic(), "go together"),
    ],
)
def test_equations_that_do_not_fit_are_refused(equation, message):
    with pytest.raises(op.InputError, match=message):
        op.Game(unit_box(1, CELLS), PLAYERS, equation=equation).solve()


@pytest.mark.parametrize("name", ["river", "walls", "sparse"])
def test_newton_steps_do_not_grow_under_refinement(name):
    """From 64 cells on, all these meshes start from a coarser one."""
    steps = [example(name, cells).solve().newton_steps for cells in (64, 128, 256)]
    assert max(steps[1:]) <= steps[0]


@pytest.mark.parametrize("path", sorted(PROBLEMS.glob("*.toml")), ids=lambda path: path.stem)
def test_every_kind_of_game_can_be_stated_on_a_coarser_mesh(path):
    """The solver would do without, unnoticed but for the time."""
    game = op.read_game(path)
    if isinstance(game.mesh, op.Box):
        cells = {1: 2048, 2: 24 if game.time else 48, 3: 13}[len(game.mesh.cells)]
        game = replace(game, mesh=op.Box(game.mesh.lower, game.mesh.upper, cells))
    with pytest.warns(op.ConvergenceWarning):
        assert game.solve(max_steps=0).history[0].level > 0
