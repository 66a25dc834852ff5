"""Games on which plain Newton steps fail."""

from dataclasses import replace

import pytest
from random_games import random_game
from support import PROBLEMS, example, unit_box

import opnep as op
from opnep.plan.analysis import plan_of
from opnep.solvers.globalization.continuation import Pair, Path
from opnep.solvers.history import History
from opnep.solvers.newton import Newton


def manufactured(alpha, cells):
    game = op.read_game(PROBLEMS / "manufactured.toml", define={"alpha": alpha})
    return replace(game, mesh=op.Box([-1, -1], [1, 1], cells))


def rungs(result):
    return {step.rung for step in result.history}


def test_an_easy_game_stays_on_the_first_rung():
    assert rungs(example("four_players", 64).solve()) == {"damping"}


def test_smoothing_serves_where_damping_fails(backend):
    game = example("four_players", 16)
    players = [replace(player, alpha=1e-7, lower=-200, upper=200) for player in game.players]
    equilibrium = replace(game, players=players).solve(backend=backend)
    assert "smoothing" in rungs(equilibrium)
    assert equilibrium.certify()


def test_continuation_serves_where_smoothing_fails():
    equilibrium = manufactured(1e-7, 32).solve()
    assert "continuation" in rungs(equilibrium)
    assert equilibrium.certify()


@pytest.mark.parametrize("seed", [3, 18, 29])
def test_random_games_converge_and_certify(seed):
    assert random_game(seed).solve().certify()


def test_a_path_is_followed_around_its_folds():
    """x³ − 3x = 8 (t + 1) turns at x = −1 and at x = 1."""
    R = op.Space(1)
    cubic = op.pointwise(R, lambda x: x**3 - 3 * x, lambda x: 3 * x**2 - 3)
    path = Path(lambda t: plan_of(cubic - 8 * (t + 1)), Newton(1000, History(cubic, None)))
    x, t = path.follow(Pair((R**1).function(-3), -3.25))
    assert t == 0
    assert 2.4 < x.max() < 2.6  # The root is 2.492.


def test_when_the_steps_run_out_the_best_iterate_remains():
    with pytest.warns(op.ConvergenceWarning, match="max_steps"):
        equilibrium = manufactured(1e-7, 16).solve(max_steps=25)
    assert equilibrium.newton_steps <= 25
    assert not equilibrium.certify()


def test_small_alpha_has_several_equilibria():
    found = manufactured(3e-4, 24).equilibria(2)
    assert len(found) == 2
    assert found.distances[0][1] > 1
    assert all(equilibrium.certify() for equilibrium in found)


def test_deflation_finds_the_three_roots_of_a_cubic():
    cubic = op.pointwise(op.Space(1), lambda x: (x - 1) * (x - 2) * (x - 3), lambda x: 3 * x**2 - 12 * x + 11)
    assert sorted(result.solution.max() for result in op.deflate(cubic, 5)) == pytest.approx([1, 2, 3])


def test_a_constraint_of_ones_own_is_held_exactly():
    """The point of the disc x² + y² ≤ 1 nearest to (3, 4), for a constraint that is not linear."""
    X, C = op.Space(2), op.Space(1)

    class Total(op.Linear):
        domain, codomain = X, C
        apply, apply_adjoint = (lambda _, x: C.function(x.values.sum())), (lambda _, y: X.function(y.values[0]))

    class Product(op.Map):
        domain, codomain = X**2, X

        def linearize(self, x):
            both = op.identity(self.domain)
            return op.Linearization(x[0] * x[1], op.multiplication(x[1]) @ both[0] + op.multiplication(x[0]) @ both[1])

    x, total = op.identity(X), Total()
    c = total @ Product() @ op.stack(x, x)
    target = X.vector(X.weights * [3, 4])
    result = op.augmented_lagrangian(lambda m: x - target + 2 * Product() @ op.stack(x, total.H @ m), c, upper=1)
    assert result.solution.values == pytest.approx([0.6, 0.8])
    assert result.multiplier.max() == pytest.approx(2)


def test_the_papers_methods_refuse_exact_bounds():
    game = op.Game(unit_box(1, 4), [op.Player(target=1, alpha=1)], constraint=op.StateBound(upper=1))
    with pytest.raises(op.InputError, match="needs a penalty"):
        game.solve(method="newton")
