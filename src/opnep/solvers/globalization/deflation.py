"""A search for several solutions of one equation, by deflation (Farrell, Birkisson and Funke, 2015)."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count as counting
from typing import TypeVar

import numpy as np

from opnep.core.notices import silenced
from opnep.core.spaces import Vector
from opnep.errors import ConvergenceWarning
from opnep.plan.plan import Plan, Point
from opnep.solvers.corrections import Correction
from opnep.solvers.fast import COARSE_TOLERANCE, coarser_mesh
from opnep.solvers.globalization.continuation import LOOSE
from opnep.solvers.globalization.ladder import climb
from opnep.solvers.globalization.searches import Roaming
from opnep.solvers.history import History
from opnep.solvers.linear.systems import NewtonSystems
from opnep.solvers.newton import Newton
from opnep.solvers.residual import ratio
from opnep.solvers.result import Outcome

R = TypeVar("R", bound=Outcome)

STEPS = 40
"""The Newton steps from each start."""

STARTS = 12
"""How many starts in a row may find nothing new before the search ends."""

SHIFTS = (0.1, 0.03, 0.3, 0.01, 1.0)
"""How far the starts lie from a known solution, relative to its size."""

RADII = (0.01, 0.01, 1.0)
"""The relative distances within which known solutions repel. Solutions lie close together where α is small."""

DISTINCT = 1e-3
"""The relative distance from which two solutions count as different."""


def search(
    first: R, plan: Plan, polish: Callable[[Vector], R], count: int, max_steps: int, history: History
) -> tuple[list[R], str]:
    """Add to a first result those that `polish` makes of further solutions of a plan. A message comes with them."""
    if not first.converged:
        return [first], first.message
    found, guesses = [first], _guesses(plan, max_steps, history)
    while len(found) < count and (guess := next(guesses, None)) is not None:
        with silenced(ConvergenceWarning):
            result = polish(guess)
        history.forget()
        if result.converged and all(_differ(result.solution, other.solution) for other in found):
            found.append(result)
    message = f"Found {len(found)} distinct solution{'s' * (len(found) > 1)}."
    return found, message if len(found) == count else f"{message} The search found no more; more may exist."


def _differ(u: Vector, v: Vector) -> bool:
    return (u - v).norm() > DISTINCT * max(u.norm(), v.norm())


def _guesses(plan: Plan, max_steps: int, history: History, level: int = 0) -> Iterator[Vector]:
    """Starts near distinct solutions. They are found on the coarsest mesh, and solved for on each finer one."""
    coarse = None
    with coarser_mesh(plan, history):
        plan.coarse.at(plan.coarse.start())
        coarse = plan.coarse
    if coarse is None:
        yield from _deflated_solutions(plan, max_steps, history, level)
        return
    # Each rank may search its own copy of the coarser mesh, with its own rounding errors.
    guesses, on_any_rank = _guesses(coarse, max_steps, history, level + 1), plan.unknowns.algebra.any
    while not on_any_rank((guess := next(guesses, None)) is None) and guess is not None:
        history.level = level + 1
        verdict = climb(Newton(max_steps, history), coarse, guess, COARSE_TOLERANCE)
        history.level = level
        if not on_any_rank(not verdict.converged):
            yield plan.prolonged(verdict.z)


class Deflated(Roaming):
    """Roams on m F with m(y) = Π (1 + radius²/‖y − yᵢ‖²), which has the zeros of F but for the `known` ones, yᵢ.

    Its Newton step is that of F, divided by 1 − (log m)'(y) δ.
    """

    def __init__(self, systems: NewtonSystems, known: list[Vector], radius: float) -> None:
        super().__init__(systems)
        self.known, self.radius = known, radius

    def merit(self, step: Correction, point: Point) -> float:
        y = point.plan.outer(point.z)
        factors = [1 + ratio(self.radius, (y - root).norm()) ** 2 for root in self.known]
        return super().merit(step, point) * float(np.prod(factors))

    def move(self, step: Correction, merit: float) -> tuple[Point, float]:
        y, delta = (step.point.plan.outer(x) for x in (step.point.z, step.delta))
        slope = 0.0
        for root in self.known:
            square = (y - root).norm() ** 2
            slope -= 2 * self.radius**2 * (y - root).dot(delta) / (square * (square + self.radius**2))
        return super().move(replace(step, delta=step.delta / ((1 - slope) or 1)), merit)


def _deflated_solutions(plan: Plan, max_steps: int, history: History, level: int) -> Iterator[Vector]:
    history.level = level
    verdict = climb(Newton(max_steps, history), plan, plan.start(), COARSE_TOLERANCE)
    centre, known, failures = plan.outer(verdict.z), list[Vector](), 0
    size, point = centre.norm() or 1.0, plan.at(verdict.z)
    if verdict.converged:
        known.append(centre)
        yield verdict.z
    for seed in counting():
        if failures == STARTS:
            return
        shift, near = _smooth_noise(point, seed), [centre, *known][-1 - seed % max(len(known), 1)]
        start = plan.settled(near + shift * (size * SHIFTS[seed % len(SHIFTS)] / (shift.norm() or 1)))
        history.level, history.rung, history.parameter = level, "deflation", None
        newton = Newton(min(STEPS, max_steps), history)
        deflated = Deflated(newton.systems, known, size * RADII[seed % len(RADII)])
        verdict, failures = newton.run(plan.at(start), deflated, LOOSE * DISTINCT), failures + 1
        if verdict.converged and all(_differ(plan.outer(verdict.z), root) for root in known):
            known.append(plan.outer(verdict.z))
            failures = 0
            yield verdict.z


def _smooth_noise(point: Point, seed: int) -> Vector:
    """A random direction, passed through the solves, if there are any: solutions differ by smooth functions."""
    plan, J = point.plan, point.jacobian
    noise = plan.unknowns.random(seed)
    parts = [0 * part.values if i in plan.inner else part.values for i, part in enumerate(noise.parts)]
    for stage, coupling in zip(J.stages, J.couplings_of_stages, strict=True):
        for i, source in zip(stage, coupling(plan.unknowns.join(parts)), strict=True):
            parts[i] = J.solves[i](source).values
    smooth = plan.outer(plan.unknowns.join(parts))
    return smooth if smooth.norm() > 0 else plan.outer(noise)
