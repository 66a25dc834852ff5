"""Getting Newton's method to converge on one mesh: by one strategy after the other, the boldest first."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from opnep.core.maps import kinks_of
from opnep.core.spaces import Vector
from opnep.plan.plan import Plan
from opnep.solvers.globalization.continuation import LOOSE, Pair, Path
from opnep.solvers.globalization.homotopies import Family, smoothing, weakening
from opnep.solvers.globalization.searches import Damping, FullSteps, NaturalDamping, Roaming, settled
from opnep.solvers.newton import Newton, Search
from opnep.solvers.result import Status
from opnep.solvers.verdict import Verdict

NEAR = 0.1
"""A smoothed solution that moved by less than this share when the kinks were sharpened is tried on the plan itself."""


@np.errstate(all="ignore")  # A trial point may overflow or leave the domain of a map. The verdict tells of that.
def climb(newton: Newton, plan: Plan, z: Vector, goal: float, final: bool = False) -> Verdict:
    """The verdict of the first attempt that solves the plan, or else of the one that came nearest."""
    verdicts = []
    for verdict in _attempts(newton, plan, z, goal, final):
        verdicts.append(verdict)
        if verdict.converged or newton.steps_left <= 0 or not _may_go_on(verdict, z):
            break
    best = min(verdicts, key=_rank)
    return (
        best if best.is_at_floor or best.converged or newton.steps_left > 0 else replace(best, status=Status.MAX_STEPS)
    )


def _attempts(newton: Newton, plan: Plan, z: Vector, goal: float, final: bool) -> Iterator[Verdict]:
    for rung, strategy in STRATEGIES:
        newton.history.rung, newton.history.parameter = rung, None
        for start, roams in strategy(newton, plan, z):
            newton.history.parameter = None
            yield newton.run(plan.at(start), FullSteps(), goal, final)
            if roams:
                yield newton.run(settled(plan, start), Roaming(newton.systems), goal, final)


def _rank(verdict: Verdict) -> tuple[bool, bool, float]:
    """A singular point at which F vanishes tells more than any near miss."""
    return not verdict.converged, not verdict.is_at_floor, verdict.error


def _may_go_on(verdict: Verdict, start: Vector) -> bool:
    return not (verdict.status is Status.NOT_FINITE and verdict.z is start and verdict.error == np.inf)


# A strategy offers starts for full steps, and says for each whether it is its last word and so worth roaming from.
Starts = Iterator[tuple[Vector, bool]]


def damped(newton: Newton, plan: Plan, z: Vector) -> Starts:
    """The start as it is, since its inner fields are a far better guess than settled ones. Then damped steps."""
    yield z, False
    searches: list[Search] = [
        Damping(newton.systems, patience=8),
        *([] if kinks_of(plan.sources) else [NaturalDamping(newton.systems)]),
    ]
    for search in searches:
        if (verdict := newton.run(settled(plan, z), search, LOOSE**2)).error < NEAR:
            yield verdict.z, False


def smoothed(newton: Newton, plan: Plan, z: Vector) -> Starts:
    """Round the kinks as widely as it takes to find a solution, then sharpen them step by step."""
    family = smoothing(plan, settled(plan, z).z)
    first = family and _first_solved(newton, family, [1, 100, 1e4, 1e6], z)
    if not (family and first):
        return
    (width, z), factor = first, 4.0
    while width > 1e-12 and factor > 1.5 and newton.steps_left > 0:
        before = newton.steps_left
        found = _first_solved(newton, family, [width / factor], z)
        if found is None:
            factor **= 0.5
            continue
        moved = (plan.outer(found[1]) - plan.outer(z)).norm() / (plan.outer(z).norm() or 1)
        factor = min(2 * factor, 30) if before - newton.steps_left <= 3 else factor
        width, z = found
        if moved < NEAR and width < NEAR:
            yield z, False
    yield z, True


def continued(newton: Newton, plan: Plan, z: Vector) -> Starts:
    """Weaken the coupling until there is a solution, and follow that back. Where the path is lost, jump ahead.

    The branch that comes from a unique solution tends to be the plainest, so the first path starts far out.
    Paths from other starts lie on other branches.
    """
    if (family := weakening(plan)) is None:
        return
    path = Path(lambda t: family(np.exp(t)), newton)
    for strongest in 1e-4, 1e-1, 1e-6, 1e-2:
        start = _first_solved(newton, family, strongest * 0.01 ** np.arange(6), z)
        for _ in range(4):
            if start is None:
                break
            end, t = path.follow(Pair(start[1], np.log(start[0])))
            if t > -3:
                yield end, True
            shares = np.exp(t) * np.array([1.5, 3, 1.1])
            start = _first_solved(newton, family, shares[shares < 1], end, roam=True)


def _first_solved(
    newton: Newton, family: Family, parameters: Iterable[float], z: Vector, roam: bool = False
) -> tuple[float, Vector] | None:
    """The first of some members of a family that can be solved from z, and its solution."""
    for parameter in parameters:
        if newton.steps_left <= 0:
            break
        newton.history.parameter = float(parameter)
        search = Roaming(newton.systems) if roam else Damping(newton.systems, patience=4)
        if (verdict := newton.run(settled(family(parameter), z), search, LOOSE)).converged:
            return parameter, verdict.z
    return None


STRATEGIES = ("damping", damped), ("smoothing", smoothed), ("continuation", continued)
