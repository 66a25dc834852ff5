"""The record that a driver keeps of its steps."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from hashlib import blake2b
from typing import Any

import numpy as np

from opnep.core.maps import ActiveSet, Composition, Map, identity
from opnep.core.notices import warn
from opnep.core.spaces import Vector
from opnep.errors import ConvergenceWarning, place
from opnep.linalg.algebra import Algebra, Array
from opnep.solvers.keepsake import Bequest, Keepsake
from opnep.solvers.result import EXPLANATIONS, Monitor, Outcome, Status, Step
from opnep.solvers.waypoints import Keeper, Resumption, Waypoint


class History:
    """Collects the steps of one solve of G, shows them to a monitor, and sums them up as a result.

    `solution` turns an iterate on the finest mesh into the u that is compared with `exact`.
    """

    def __init__(self, G: Map, monitor: Monitor | None, exact: Any = None) -> None:
        self._solves_before = {X.algebra: _counts(X.algebra) for X in Composition.of(G).spaces}
        self._monitor, self._said = monitor, set[str]()
        self.solution: Callable[[Vector], Vector] = identity(G.domain)
        with place("exact"):
            self._exact = None if exact is None else G.domain.function(exact)
        self.steps: list[Step] = []
        self.level, self.rung = 0, "full steps"
        self.parameter: float | None = None
        self.penalty: float | None = None
        self.linear_solver = ""
        self.fallbacks: list[str] = []
        """Those since the latest step."""
        self.keepsake = Keepsake[Any]()
        self._keeper = monitor if isinstance(monitor, Keeper) else None
        self._waypoint: Waypoint | None = None

    @property
    def resumed(self) -> Resumption | None:
        """Where an earlier solve left off, if that was on this level."""
        waypoint = self._keeper.resumed if self._keeper else None
        return waypoint if waypoint and waypoint.level == self.level else None

    def mark(self, *unknowns: Vector) -> None:
        """Note all that a driver would need to go on from here."""
        if self._keeper:
            self._waypoint = Waypoint(self.level, [part for x in unknowns for part in x.parts], self.penalty)

    def start(self, x: Vector, sets: Sequence[ActiveSet], residual: float, *carried: Vector) -> None:
        self._first = len(self.steps)
        self._x, self._sets = x, sets
        self._fingerprints: list[list[bytes]] = []
        self.record(x, sets, residual, 0.0, 0, *carried)

    def record(
        self,
        x: Vector,
        sets: Sequence[ActiveSet],
        residual: float,
        length: float,
        krylov_iterations: int,
        *carried: Vector,
    ) -> None:
        """Add a step. `carried` are the further unknowns of a driver that has some."""
        earlier, algebra = self.steps[self._first :], x.space.algebra
        changed = {name: 0 for name, _ in sets if name}
        for (name, new), (_, old) in zip(sets, self._sets, strict=False):
            if name and new.space.counts_in(algebra):
                changed[name] += int(np.count_nonzero(new.values != old.values))
        own = blake2b(b"".join(np.packbits(members.values).tobytes() for _, members in sets), digest_size=16)
        reports = algebra.gather((own.digest(), changed))
        self._fingerprints.append([fingerprint for fingerprint, _ in reports])
        with np.errstate(all="ignore"):
            distance = (x - self._x).norm() if earlier else None
            error = None if self._exact is None or self.level else (self.solution(x) - self._exact).norm()
        errors = [*(step.error for step in earlier), error]
        step = Step(
            level=self.level,
            unknowns=x.space.dimension,
            number=len(earlier),
            rung=self.rung,
            parameter=self.parameter,
            penalty=self.penalty,
            residual=residual,
            length=length,
            krylov_iterations=krylov_iterations,
            changed={name: sum(counts[name] for _, counts in reports) for name in changed},
            distance=distance,
            order=_order([*(step.distance for step in earlier), distance]),
            error=error,
            rate=error / before if error is not None and earlier and (before := earlier[-1].error) else None,
            exact_order=_order(errors),
            linear_solver=self.linear_solver,
            fallback="; ".join(dict.fromkeys(self.fallbacks)),
        )
        self._x, self._sets, self.fallbacks = x, sets, []
        self.steps.append(step)
        if self._monitor:
            self._show(self._monitor, step)
        # A loop over penalties marks its own waypoints.
        if self.penalty is None and np.isfinite(residual):
            self.mark(x, *carried)
        if self._keeper:
            self._keeper.watch(algebra, self._waypoint)

    def _show(self, monitor: Monitor, step: Step) -> None:
        """What a monitor solves for itself is left out of the counts."""
        counts = {algebra: _counts(algebra) for algebra in self._solves_before}
        monitor(step)
        for algebra, before in counts.items():
            self._solves_before[algebra] += _counts(algebra) - before

    def settle(self, error: float) -> None:
        """A component that vanishes is all correction, so the verdict may know the last error better than its step."""
        self.steps[-1:] = [replace(step, residual=min(step.residual, error)) for step in self.steps[-1:]]

    def warn_once(self, message: str, kind: type[Warning], topic: str) -> None:
        if topic not in self._said:
            self._said.add(topic)
            warn(message, kind)

    def forget(self) -> None:
        """Begin the record and the counts of another solve."""
        self.steps = []
        self._solves_before = {algebra: _counts(algebra) for algebra in self._solves_before}

    @property
    def sets_repeat(self) -> bool:
        return len(self._fingerprints) > 1 and self._fingerprints[-1] == self._fingerprints[-2]

    @property
    def cycle_length(self) -> int | None:
        """How many steps ago the iteration was where it is now, if it has left that place in between."""
        if self.sets_repeat:
            return None
        for lag in range(2, len(self._fingerprints)):
            alike = np.isclose(self.steps[-1 - lag].residual, self.steps[-1].residual, rtol=1e-6, atol=0)
            if alike and self._fingerprints[-1 - lag] == self._fingerprints[-1]:
                return lag
        return None

    def outcome(
        self,
        solution: Vector,
        status: Status,
        residual: float,
        error: float,
        detail: str = "",
        iterate: Vector | None = None,
    ) -> Outcome:
        finest = [step for step in self.steps if step.level == 0 and step.number > 0]
        steps = f"{len(finest)} Newton step{'s' * (len(finest) != 1)}"
        if status is Status.CONVERGED:
            accuracy = f" and an estimated error of {error:.0e}" * bool(np.isfinite(error))
            message = f"Converged in {steps}, to a residual of {residual:.1e}{accuracy}. {detail}".strip()
        else:
            cause = EXPLANATIONS[status].format(detail=detail)
            message = f"Not converged after {steps}, at a residual of {residual:.1e}: {cause}."
            warn(message, ConvergenceWarning)
        solves, cycles = np.sum([_counts(each) - before for each, before in self._solves_before.items()], 0).tolist()
        return Outcome(
            solution=solution,
            status=status,
            residual=residual,
            error_estimate=error,
            history=tuple(self.steps),
            newton_steps=len(finest),
            krylov_iterations=sum(step.krylov_iterations for step in finest),
            pde_solves=solves,
            cycles=cycles,
            message=message,
            _iterate=iterate,
            _bequest=Bequest(self.keepsake.value, None if iterate is None else iterate.space.factors[0]),
        )


def _counts(algebra: Algebra) -> Array:
    return np.array([algebra.pde_solves, algebra.cycles])


def _order(sizes: Sequence[float | None]) -> float | None:
    """The order at which the last three of some sizes fall."""
    last = [size for size in sizes[-3:] if size is not None and 0 < size < np.inf]
    if len(last) < 3 or last[0] == last[1]:
        return None
    return float(np.log(last[2] / last[1]) / np.log(last[1] / last[0]))
