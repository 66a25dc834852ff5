"""Which of the general solvers a game is given to."""

from dataclasses import replace
from functools import partial
from typing import Any, get_args

from opnep.core.spaces import Product, Vector
from opnep.drivers.solving import check, check_count
from opnep.errors import InputError, place, unknown
from opnep.games.absent import AbsentEquation
from opnep.games.equilibrium import Equilibrium
from opnep.games.leaders import solve_with_leaders
from opnep.games.optimality import DiscreteGame
from opnep.linalg.algebra import Krylov, KrylovMethod
from opnep.optimization.drivers import solved
from opnep.plan.plan import Plan
from opnep.solvers.augmented import Loop
from opnep.solvers.constraints import Estimate
from opnep.solvers.fast import finish
from opnep.solvers.globalization.deflation import search
from opnep.solvers.history import History
from opnep.solvers.paper.inactive_set import solve_on_inactive_set
from opnep.solvers.paper.lifted import lifted_newton, solve_unfolded
from opnep.solvers.result import Monitor, Outcome, first_guess

METHODS = ("auto", "newton", "active-set")


def solve_fast(
    game: DiscreteGame, start: Any, tolerance: float, exact: Any, monitor: Monitor | None, max_steps: int = 1000
) -> Outcome:
    check(game.G, tolerance, max_steps)
    if game.leaders or not isinstance(start, Outcome | None):
        with place("start"):
            start = first_guess(game.U, start[1] if _is_triple(game, start) else start)
    if game.leaders:
        return solve_with_leaders(game, start, monitor, tolerance=tolerance, max_steps=max_steps)
    start = start._result if isinstance(start, Equilibrium) else start
    with place("constraint"), place("multiplier"):
        guesses = [each.constraint.f.codomain.taken(each.bound.multiplier) for each in game.exact]
    guess = Product(*(x.space for x in guesses)).function(guesses) if len(guesses) > 1 else next(iter(guesses), None)
    guess = guess if guess is not None and guess.norm() else None
    return solved(game, start, tolerance, max_steps, History(game.G, monitor, exact), guess)


def plan_of_game(game: DiscreteGame) -> Plan:
    """Under exact state bounds, the plan of each penalised game."""
    return game.constrained.plan(game.constrained.c.codomain.zeros(), 1.0) if game.exact else game.plan


def solve_as_in_paper(
    game: DiscreteGame,
    method: str,
    krylov: KrylovMethod,
    start: Any,
    tolerance: float,
    exact: Any,
    monitor: Monitor | None,
    max_steps: int = 100,
) -> Outcome:
    check(game.G, tolerance, max_steps)
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if krylov not in get_args(KrylovMethod):
        raise unknown("Krylov method", krylov, get_args(KrylovMethod))
    if krylov != "gmres" and method != "newton":
        raise InputError('only the method "newton" has a choice of Krylov method')
    if game.priced or game.leaders:
        raise InputError(f'the method "{method}" knows no budgets and no leaders; "auto" does')
    if game.exact:
        raise InputError(f'the method "{method}" needs a penalty for the state bounds; "auto" holds them exactly')
    solve_linear = partial(solve_on_inactive_set, settings=Krylov(krylov)) if method == "newton" else solve_unfolded
    history = History(game.G, monitor, exact)
    return lifted_newton(game.G, game.lifted, _start(game, start), solve_linear, tolerance, max_steps, history)


def solve_for_several(
    game: DiscreteGame, count: int, tolerance: float, max_steps: int, monitor: Monitor | None
) -> tuple[list[Outcome], str]:
    check_count(count)
    if game.leaders:
        raise InputError("the search for several equilibria knows no leaders; solve from several starts")
    first, history = solve_fast(game, None, tolerance, None, monitor, max_steps), History(game.G, monitor)
    if not game.exact:
        plan = game.plan
        return search(
            first, plan, lambda z: finish(game.G, plan, z, tolerance, max_steps, history), count, max_steps, history
        )
    # Under exact bounds, each solution of a mildly penalised game starts a loop of its own.
    problem, mu = game.constrained, game.constrained.c.codomain.zeros()
    rho = problem.natural_penalty()

    def polish(z: Vector) -> Outcome:
        found = Loop(rho, max_steps, history).finish(problem, Estimate(z, mu, rho), tolerance)
        return replace(found, multiplier=game.scaled(found.multiplier))

    return search(first, problem.plan(mu, rho), polish, count, max_steps, history)


def _start(game: DiscreteGame, start: Any) -> tuple[Vector, Vector]:
    """The vectors u and (y, p), from an equilibrium or from data for (y, u, p)."""
    U, Z = game.U, game.lifted.codomain
    with place("start"):
        if isinstance(start, Equilibrium):
            return first_guess(U, start.solution), Z.adopt(_lifted(start))
        if start is None or _is_triple(game, start):
            y, u, p = start or (0, 0, 0)
            return 1.0 * U.function(u), Z.function([y, p])
        u = first_guess(U, start)
        return u, game.lifted(u)


def _lifted(earlier: Equilibrium) -> Vector:
    """The state and the adjoints of an equilibrium. A pickled copy may be unable to solve for them."""
    if not isinstance(earlier._game.pde, AbsentEquation):
        return earlier._game.lifted(earlier.solution)
    fields = [earlier.state, *earlier.adjoints]
    return Product(*(x.space for x in fields)).function(fields)


def _is_triple(game: DiscreteGame, start: Any) -> bool:
    """Three values stand for (y, u, p), unless they are the controls of three players."""
    if not (isinstance(start, tuple | list) and len(start) == 3):
        return False
    pairs = zip(start, game.U.factors, strict=False)
    return len(game.players) != 3 or not all(isinstance(u, Vector) and u.space.resembles(U) for u, U in pairs)
