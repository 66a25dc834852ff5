"""Where the search of a design stands, and how far that is from a stationary point.

The *stationarity* is the length of the projected gradient step, with the curvatures for a Hessian, where each group
of entries is measured by its own size. It depends on no unit, on no constant in the objective, and not on the start.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from opnep.core.maps import Map
from opnep.drivers.results import Result
from opnep.errors import InputError
from opnep.linalg.algebra import Array
from opnep.optimization.designs.curvatures import PROBE, Curvatures, measured
from opnep.optimization.designs.problem import INNER_TOLERANCE, InnerProblem, Trial, value_at

Monitor = Callable[[int, float, float], object]

BUNDLE = 20
"""How many of the latest gradients count at a kink; and the steps without a gain after which a run ends."""

NEAR = 100
"""Points within so many times the tolerance count as one. The objective differs there by about its square."""

STALLED = "no step gains more, as at a kink or beside values for which the problem has no solution"


class Search:
    """A search from a result. It keeps its `best` trial and its count of `steps` from one map to the next."""

    def __init__(
        self,
        problem: InnerProblem,
        objective: Map,
        x: Array,
        start: Result,
        tolerance: float,
        max_steps: int,
        monitor: Monitor,
    ) -> None:
        self.problem, self.entries, self.tolerance, self.max_steps = problem, problem.entries, tolerance, max_steps
        self._objective, self._monitor = objective, monitor
        self.steps, self.stationarity = 0, np.inf
        self._largest = self.entries.norms(x)
        self._begin(objective, x, start)

    def _begin(self, f: Map, x: Array, result: Result) -> None:
        if not np.isfinite(float(value_at(f, result))):
            raise InputError("the objective or a constraint is not finite at the start")
        if (trial := self.problem.trial(f, x, result)) is None:
            raise InputError("the solution has no derivative by the parameters at the start; it may not be unique")
        self.f, self.best = f, trial
        self._recent = deque([(trial.x, trial.gradient)], BUNDLE)
        self.curvatures: Curvatures = measured(self.problem, f, trial, self.sizes)
        self.judge(self.sizes)

    @property
    def sizes(self) -> Array:
        """The size of each group. One that tends to zero keeps a small share of the largest size that it had."""
        return np.maximum(self.entries.norms(self.best.x), self.tolerance * self._largest)

    @property
    def is_stationary(self) -> bool:
        return self.stationarity <= self.tolerance

    @property
    def cause(self) -> str:
        """Why the search ended, if not at a stationary point."""
        return STALLED if self.has_steps_left else "the steps ran out"

    @property
    def has_steps_left(self) -> bool:
        return self.steps < self.max_steps

    def turn_to(self, f: Map) -> None:
        """Go on from the best entries, with another map to minimise."""
        if f is not self.f:
            self._begin(f, self.best.x, self.best.result)

    def curvatures_of(self, f: Map) -> Curvatures:
        """The curvatures of another map at the best entries."""
        return measured(self.problem, f, self.problem.trial(f, self.best.x, self.best.result) or self.best, self.sizes)

    def measure_if_moved(self) -> None:
        """Judge the best entries, with curvatures that were measured at them."""
        if not self.is_near(self.curvatures.centre.x):
            self.curvatures = measured(self.problem, self.f, self.best, self.sizes)
        self.judge(self.sizes)

    def judge_finally(self) -> None:
        """Set the stationarity with which a search ends."""
        if not self.is_stationary:
            self.judge(self._sizes_with_zeros())
        if self.has_lower_neighbour:
            self.stationarity = max(self.stationarity, PROBE)

    @property
    def may_have_valleys(self) -> bool:
        """Whether there are several groups, and a single number among them."""
        return len(self.entries.counts) > 1 and self.entries.counts.min() == 1

    @property
    def has_lower_neighbour(self) -> bool:
        """Whether measuring the curvatures met a clearly lower value, as it does at a maximum."""
        return self.curvatures.lowest.value < self.best.value - INNER_TOLERANCE * abs(self.best.value)

    def _sizes_with_zeros(self) -> Array:
        """The sizes for a search that can go no further.

        A group that is zero but for errors has no digits of its own. It gets the size at which it would change the
        objective as much as some group has done, or by as much as the objective's own error.
        """
        curvatures, sizes = self.curvatures.values, self.sizes
        change = max(np.max(curvatures * self._largest**2), INNER_TOLERANCE * abs(self.best.value))
        reach = np.sqrt(change / curvatures)
        return np.where(sizes <= self.tolerance * reach, reach, sizes)

    def is_near(self, x: Array, among: Array | bool = True) -> bool:
        """Whether some entries count as the best ones, in all groups or `among` some."""
        is_far = self.entries.norms(x - self.best.x) > min(NEAR * self.tolerance, PROBE) * self.sizes
        return not (is_far & among).any()

    def accept(self, trial: Trial) -> None:
        self.best, self._largest = trial, np.maximum(self._largest, self.entries.norms(trial.x))

    def remember(self, trial: Trial) -> None:
        self._recent.append((trial.x, trial.gradient))

    def step_along(self, gradient: Array) -> Array:
        """The projected step from the best entries that a gradient gives, with the curvatures for a Hessian."""
        entries, x = self.entries, self.best.x
        return np.clip(-gradient / self.curvatures.values[entries.groups], entries.lower - x, entries.upper - x)

    def judge(self, sizes: Array) -> None:
        """Set the stationarity, for groups of these sizes.

        At a kink no gradient is small, but a mean of those around it is (Lewis and Overton, 2013).
        """
        entries, step = self.entries, self.step_along(self.best.gradient)
        if not (entries.norms(step) <= sizes).all():
            self.stationarity = 1.0
            return
        gradients = [self.best.gradient, *(gradient for x, gradient in self._recent if self.is_near(x))]
        factors = np.sqrt(entries.weights) / np.where(sizes > 0, sizes, np.inf)[entries.groups]
        self.stationarity = _least_mean(np.array([factors * self.step_along(each) for each in gradients]))

    def count_step(self) -> None:
        self.steps += 1
        value = self.best.value if self.f is self._objective else float(value_at(self._objective, self.best.result))
        self._monitor(self.steps, value, self.stationarity)


def _least_mean(rows: Array) -> float:
    """The least norm in the convex hull of some rows."""
    from scipy.optimize import nnls

    first = float(np.linalg.norm(rows[0]))
    if first == 0:
        return 0.0
    triangle = np.asarray(np.linalg.qr(rows.T, mode="r")) / first
    shares = nnls(np.vstack([triangle, np.ones(len(rows))]), np.append(np.zeros(len(triangle)), 1), maxiter=1000)[0]
    return min(first, float(np.linalg.norm(shares @ rows) / shares.sum()))
