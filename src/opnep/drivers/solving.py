"""The solvers as users call them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from numbers import Integral, Real
from os import PathLike
from typing import Any, Generic, TypeVar

import numpy as np

from opnep.core.isolation import isolated
from opnep.core.maps import Composition, Map, identity
from opnep.core.parameters import fixed, is_data, setting_of
from opnep.drivers.equations import BoundedEquation, Equation
from opnep.drivers.results import ConstrainedResult, Result
from opnep.errors import InputError, place
from opnep.linalg.algebra import Krylov
from opnep.plan.analysis import plan_of
from opnep.solvers.constraints import constrained
from opnep.solvers.fast import finish, solve_plan
from opnep.solvers.globalization.deflation import search
from opnep.solvers.history import History
from opnep.solvers.krylov import krylov_solve
from opnep.solvers.paper.inactive_set import solve_on_inactive_set
from opnep.solvers.paper.newton import full_steps, projected_response
from opnep.solvers.result import Monitor, Outcome, first_guess

R = TypeVar("R", bound=Result)


def solve(
    G: Map,
    start: Any = None,
    *,
    tolerance: float = 1e-8,
    max_steps: int = 1000,
    exact: Any = None,
    monitor: Monitor | None = None,
    checkpoint: str | PathLike[str] | None = None,
    resume: bool = False,
) -> Result:
    """Solve G(u) = 0 by the fastest means that the composition of G allows, and by slower ones if those fail.

    `start` is data for u, or an earlier result, also from another mesh. Without one, or with zero, the solve
    begins on the coarsest mesh. The `tolerance` is that of the relative error of each component of u, and of the
    residual. `max_steps` holds for each mesh.

    A `checkpoint` is a file that is written every few seconds, and when Ctrl-C or SIGTERM ends the solve.
    With `resume`, the solve goes on from that file if it exists.
    """
    check(G, tolerance, max_steps)
    setting, options = setting_of(G), {"exact": exact, "monitor": monitor, "checkpoint": checkpoint, "resume": resume}
    return Equation(G, tolerance, max_steps, setting).solve(setting, start, **options)


def augmented_lagrangian(
    equation: Callable[[Map], Map],
    constraint: Map,
    lower: Any = None,
    upper: Any = None,
    start: Any = None,
    *,
    admissible: tuple[Any, Any] | None = None,
    multiplier: Any = None,
    penalty: float | None = None,
    tolerance: float = 1e-8,
    max_steps: int = 1000,
    exact: Any = None,
    monitor: Monitor | None = None,
    checkpoint: str | PathLike[str] | None = None,
    resume: bool = False,
) -> ConstrainedResult:
    """Solve equation(λ)(u) = 0 with lower ≤ constraint(u) ≤ upper, where λ is the multiplier of those bounds.

    `equation` composes G from a map that stands for λ, typically by adding `constraint.H @ λ` to a gradient.
    If u is confined to a box, `admissible` = (lower, upper) lets the loop prove that affine bounds cannot be met.
    `multiplier` and `penalty` are first guesses; by default, the penalty is as stiff as the equation. The bounds hold
    to `tolerance`, relative to how much the constraint varies.
    """
    check(constraint, tolerance, max_steps, "constraint")
    if not (penalty is None or 0 < penalty < np.inf):
        raise InputError(f"penalty must be positive and finite, got {penalty!r}")
    if is_data(lower) or is_data(upper):
        if not (lower is None or upper is None):
            raise InputError("a bound with a parameter must be the only one here; minimize and nash take any")
        constraint, lower, upper = (constraint - upper, None, 0) if lower is None else (constraint - lower, 0, None)
    problem = constrained(equation, constraint, lower, upper, admissible)
    with place("multiplier"):
        mu = None if multiplier is None else constraint.codomain.taken(multiplier)
    setting, options = setting_of(problem.G, constraint), {"exact": exact, "monitor": monitor, "multiplier": mu}
    origin = BoundedEquation(problem, penalty, tolerance, max_steps, setting)
    return origin.solve(setting, start, checkpoint=checkpoint, resume=resume, **options)


def newton(
    G: Map,
    start: Any = 0,
    *,
    tolerance: float = 1e-8,
    max_steps: int = 50,
    exact: Any = None,
    monitor: Monitor | None = None,
) -> Result:
    """Solve G(u) = 0 by the plain semi-smooth Newton method: G'(u) δ = −G(u), then u ← u + δ.

    It converges superlinearly from near a solution. `solve` is faster, and converges from further away.
    """
    check(G, tolerance, max_steps)
    u, solve_linear = first_guess(G.domain, start), partial(krylov_solve, settings=Krylov())
    with isolated(*Composition.of(G).spaces):
        outcome = full_steps(now := as_now(G), u, solve_linear, tolerance, max_steps, History(now, monitor, exact))
    return _result(G, tolerance, max_steps, outcome)


def projected_newton(
    F: Map,
    alpha: Any,
    lower: Any = None,
    upper: Any = None,
    start: Any = 0,
    *,
    tolerance: float = 1e-8,
    max_steps: int = 50,
    exact: Any = None,
    monitor: Monitor | None = None,
) -> Result:
    """Solve u = P(−F(u)/α), where P projects onto [lower, upper].

    The iterates are those of `newton`, but each linear system is solved on the inactive set only. They converge
    superlinearly from near a solution if I + χ F'(u) χ / α is coercive (Assumption 3.7 and Theorem 3.8 of the paper).
    """
    check(F, tolerance, max_steps, "F")
    G = identity(F.domain) - projected_response(F, alpha, lower, upper)
    u, solve_linear = first_guess(G.domain, start), partial(solve_on_inactive_set, settings=Krylov())
    with isolated(*Composition.of(G).spaces):
        outcome = full_steps(now := as_now(G), u, solve_linear, tolerance, max_steps, History(now, monitor, exact))
    return _result(G, tolerance, max_steps, outcome)


@dataclass(frozen=True)
class Solutions(Generic[R]):
    """Distinct solutions, as a list of results. If the first solve fails, the list holds its result alone."""

    results: list[R] = field(repr=False)
    message: str

    @property
    def distances(self) -> list[list[float]]:
        """The distance between each two solutions, in the norm of their space."""
        return [[(a.solution - b.solution).norm() for b in self] for a in self]

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, index: int) -> R:
        return self.results[index]

    def __iter__(self) -> Iterator[R]:
        return iter(self.results)


def deflate(
    G: Map, count: int, *, tolerance: float = 1e-8, max_steps: int = 1000, monitor: Monitor | None = None
) -> Solutions[Result]:
    """Up to `count` distinct solutions of G(u) = 0. If fewer are found, more may exist all the same."""
    check_count(count)
    check(G, tolerance, max_steps)
    result = partial(_result, G, tolerance, max_steps)
    plan = plan_of(G := as_now(G))
    with isolated(*Composition.of(G).spaces):
        first, history = solve_plan(G, plan, None, tolerance, max_steps, History(G, monitor)), History(G, monitor)
        found, message = search(
            first, plan, lambda z: finish(G, plan, z, tolerance, max_steps, history), count, max_steps, history
        )
    return Solutions(list(map(result, found)), message)


def _result(G: Map, tolerance: float, max_steps: int, outcome: Outcome) -> Result:
    return Result.made_of(outcome, Equation(G, tolerance, max_steps, setting_of(G), outcome))


def as_now(f: Map) -> Map:
    """With the values that its parameters have now."""
    return fixed(f, setting_of(f))


def require_map(f: Any, name: str = "G") -> None:
    if not isinstance(f, Map):
        raise InputError(
            f"{name} must be a map, from which opnep takes its derivative, but is a {type(f).__name__}. Compose it "
            "from u = op.identity(space), as in u - op.projection(space, 0, 1) @ (S @ u). A function of each value "
            "alone becomes a map by op.pointwise(space, function, derivative)"
        )


def check(G: Any, tolerance: float, max_steps: int, name: str = "G") -> None:
    require_map(G, name)
    if not (isinstance(tolerance, Real) and 0 < tolerance < 1):
        raise InputError(f"tolerance must lie between 0 and 1, got {tolerance!r}")
    if not (isinstance(max_steps, Integral) and max_steps >= 0):
        raise InputError(f"max_steps must be a whole number that is not negative, got {max_steps!r}")


def check_count(count: int) -> None:
    if not (isinstance(count, Integral) and count >= 1):
        raise InputError(f"the number of solutions to look for must be at least 1, got {count!r}")
