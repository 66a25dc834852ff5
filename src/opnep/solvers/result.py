"""What every solver returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from math import nan
from typing import Any, TypeAlias

from opnep.core.spaces import Product, Space, Vector
from opnep.solvers.keepsake import Bequest


class Status(StrEnum):
    """Why a solver stopped."""

    CONVERGED = "converged"
    MAX_STEPS = "max_steps"
    STALLED = "stalled"
    CYCLE = "cycle"
    INFEASIBLE = "infeasible"
    BOUNDS_NOT_MET = "bounds_not_met"
    NOT_FINITE = "not_finite"
    LINEAR_SOLVE_FAILED = "linear_solve_failed"
    SINGULAR = "singular"
    SADDLE = "saddle"


EXPLANATIONS = {
    Status.MAX_STEPS: "the steps ran out. Allow more with max_steps, or start nearer to a solution",
    Status.STALLED: "the Newton corrections do not shrink, and there may be no solution. Start from the result of an "
    "easier problem, such as one with a larger alpha, or refine the mesh; "
    "check a derivative of your own with taylor_test",
    Status.INFEASIBLE: "the bounds on the state cannot be met, since {detail}",
    Status.BOUNDS_NOT_MET: "the bounds on the state are still exceeded by {detail} at the largest penalty, so probably "
    "they cannot be met. Relax them, or give the controls more room",
    Status.CYCLE: "the active sets run through a cycle{detail}",
    Status.NOT_FINITE: "{detail} is not finite. Check the data, or start nearer to a solution",
    Status.LINEAR_SOLVE_FAILED: "a linear system was not solved: {detail}",
    Status.SINGULAR: "the derivative is singular, or so nearly that rounding decides the solution. The equation may "
    "have no solution, or a whole family of them",
    Status.SADDLE: "the point is stationary, but a cost curves downwards from it. Start elsewhere, or give bounds",
}


@dataclass(frozen=True, kw_only=True)
class Step:
    """One entry of the history: a start on a mesh or of a new equation there (number 0), or a Newton step."""

    level: int
    """0 on the finest mesh, and one more on each coarser one."""
    unknowns: int
    number: int
    rung: str
    """What served: "full steps", "damping", "smoothing", "continuation" or "deflation"."""
    parameter: float | None
    """The relative width of the smoothing, or the share of 1/α that the continuation has reached."""
    penalty: float | None
    """The penalty ρ of an augmented Lagrangian loop."""
    residual: float
    """The relative residual. The default solver gives its relative Newton correction, which estimates the error."""
    length: float
    """The share of the Newton step that was taken."""
    krylov_iterations: int
    changed: Mapping[str, int]
    """For each named set, how many of its points entered or left it."""
    distance: float | None
    """dₖ = ‖xₖ − xₖ₋₁‖ for the unknown that is iterated."""
    order: float | None
    """The estimate κ = log(dₖ/dₖ₋₁) / log(dₖ₋₁/dₖ₋₂) of the order of convergence."""
    error: float | None
    """eₖ = ‖uₖ − ū‖ on the finest mesh, if an exact solution ū was given."""
    rate: float | None
    """R = eₖ/eₖ₋₁."""
    exact_order: float | None
    """κ_ex = log(eₖ/eₖ₋₁) / log(eₖ₋₁/eₖ₋₂)."""
    linear_solver: str = ""
    """What solved for the Newton correction at this point, as `explain` names it. The paper's methods name none."""
    fallback: str = ""
    """Which linear solvers have failed since the entry before, and why."""


Monitor: TypeAlias = Callable[[Step], object]


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A solution or, unless `converged`, the iterate at which the solver stopped.

    The counts concern the finest mesh; the history covers all meshes.
    """

    solution: Vector
    status: Status
    residual: float
    """The relative residual of the equation as it was given, computed from `solution`."""
    error_estimate: float = nan
    """How far the worst component of `solution` may lie from that of the discrete problem, relative to its norm."""
    history: tuple[Step, ...] = field(repr=False)
    newton_steps: int
    krylov_iterations: int
    pde_solves: int
    cycles: int = 0
    """The cycles of multigrid that the solves took, where one on several fields counts once for each."""
    message: str
    """The outcome in a sentence; after a failure, also what to try."""
    _iterate: Vector | None = field(default=None, repr=False)
    """The unknowns of the plan. They are the better start, since errors in u count 1/α times in the next step."""
    _bequest: Bequest = field(default_factory=Bequest, repr=False, compare=False)
    """What the linear solver has left for a solve that starts from here."""

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED


@dataclass(frozen=True, kw_only=True)
class ConstrainedOutcome(Outcome):
    multiplier: Vector
    """Positive at the upper bound and negative at the lower. It is a density: times its weight, an entry is a mass."""
    violation: float
    """The largest excess of the constraint over its bounds."""
    complementarity: float
    """The integral of |multiplier| times the distance from its bound."""
    penalty: float = field(repr=False)
    """The last penalty."""


def first_guess(space: Space, start: Any) -> Vector:
    """A vector of its own, from data or from an earlier solution, also on another mesh."""
    start = start.solution if isinstance(start, Outcome) else 0 if start is None else start
    if isinstance(start, list | tuple) and isinstance(space, Product) and len(start) == len(space.components):
        return space.function([first_guess(*pair) for pair in zip(space.components, start, strict=True)])
    is_earlier = isinstance(start, Vector) and start.space.resembles(space)
    return 1.0 * (space.adopt(start) if is_earlier else space.function(start))
