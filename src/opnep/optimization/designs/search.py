"""Where the search of a design stands, and how far that is from a stationary point.

With the curvature cₖ and the size sₖ of each group of entries, the *stationarity* is the norm of

    (P(x − ∇f / cₖ) − x) / sₖ,

where P projects onto the bounds. That is a projected Newton step with a diagonal Hessian, relative to the parameters.
It depends on no unit, on no constant in the objective, and not on the start.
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
"""How many of the latest gradients are kept, for their mean at a kink."""

NEAR = 100
"""Points within so many times the tolerance share their curvatures. It is also how closely a search must surround a
kink in a function, which has too many entries to surround it within the tolerance itself."""


class Search:
    """A search from a result. It keeps its `best` trial and its count of `steps` from one map f to the next."""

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
        self.problem, self.entries = problem, problem.entries
        self.tolerance, self.max_steps, self.steps = tolerance, max_steps, 0
        self._objective, self._monitor = objective, monitor
        self._largest = self.entries.norms(x)
        """The largest norm that each group has had."""
        self._begin(objective, x, start)

    def _begin(self, f: Map, x: Array, result: Result) -> None:
        if not np.isfinite(float(value_at(f, result))):
            raise InputError("the objective or a constraint is not finite at the start")
        if (trial := self.problem.trial(f, x, result)) is None:
            raise InputError("the solution has no derivative by the parameters at the start; it may not be unique")
        self.f, self.best = f, trial
        self._bundle = deque([(trial.x, trial.gradient)], BUNDLE)
        self.curvatures: Curvatures = measured(self.problem, f, trial, self.sizes)

    def turn_to(self, f: Map) -> None:
        """Go on from the best entries, with another map to minimise."""
        if f is not self.f:
            self._begin(f, self.best.x, self.best.result)

    def accept(self, trial: Trial) -> None:
        """Make a trial the best one."""
        self.best, self._largest = trial, np.maximum(self._largest, self.entries.norms(trial.x))

    def consider(self, trial: Trial) -> bool:
        """Add the gradient of a trial to the bundle, and accept the trial if it is lower. The value tells whether."""
        self._bundle.append((trial.x, trial.gradient))
        is_lower = self.problem.rise(self.best, trial) < 0
        if is_lower:
            self.accept(trial)
        return is_lower

    def count_step(self) -> None:
        """Count the move to the best entries as a step, and show it to the monitor."""
        self.steps += 1
        value = self.best.value if self.f is self._objective else float(value_at(self._objective, self.best.result))
        self._monitor(self.steps, value, self.stationarity())

    def update_curvatures(self) -> None:
        """Measure the curvatures anew, unless they were measured near the best entries."""
        if not self.is_near(self.curvatures.centre.x):
            self.curvatures = measured(self.problem, self.f, self.best, self.sizes)

    def curvatures_of(self, f: Map) -> Curvatures:
        """The curvatures of another map at the best entries."""
        return measured(self.problem, f, self.problem.trial(f, self.best.x, self.best.result) or self.best, self.sizes)

    @property
    def has_steps_left(self) -> bool:
        return self.steps < self.max_steps

    @property
    def sizes(self) -> Array:
        """The size of each group. One that tends to zero keeps a small share of the largest size that it had."""
        return np.maximum(self.entries.norms(self.best.x), self.tolerance * self._largest)

    @property
    def _radius(self) -> float:
        return min(NEAR * self.tolerance, PROBE)

    def is_near(self, x: Array, among: Array | bool = True) -> bool:
        """Whether some entries lie near the best ones, in all groups or `among` some."""
        is_far = self.entries.norms(x - self.best.x) > self._radius * self.sizes
        return not (is_far & among).any()

    @property
    def has_lower_neighbour(self) -> bool:
        """Whether a probe of the curvatures found a clearly lower value, as it does at a maximum or a saddle."""
        error_of_values = INNER_TOLERANCE * abs(self.best.value)
        error_of_gradients = self.tolerance * PROBE**2 * self.curvatures.variation
        return self.problem.rise(self.best, self.curvatures.lowest) < -min(error_of_values, error_of_gradients)

    def step_along(self, gradient: Array) -> Array:
        """The projected Newton step P(x − gradient / c) − x from the best entries x."""
        entries, x = self.entries, self.best.x
        return np.clip(-gradient / self.curvatures.values[entries.groups], entries.lower - x, entries.upper - x)

    @property
    def is_stationary(self) -> bool:
        return self.stationarity() <= self.tolerance

    @property
    def is_at_kink(self) -> bool:
        """Whether the best entries are stationary only by a mean of the gradients around them."""
        return self.is_stationary and self._stationarity(self.sizes, radii=0.0) > self.tolerance

    def stationarity(self) -> float:
        """The stationarity of the best entries, up to 1. A single number must surround a kink within the tolerance."""
        return self._stationarity(self.sizes, np.where(self.entries.counts == 1, self.tolerance, self._radius))

    def last_stationarity(self) -> float:
        """The stationarity with which a search ends, which allows for what no further step can mend.

        A kink need only be surrounded as closely as one in a function. And a group that is zero within the errors of
        the solves has no size to be measured by. It gets the size √(V / cₖ) at which it would change f by V: the most
        that any group has changed it, maxⱼ cⱼ sⱼ², or else the error of f.
        """
        if self.is_stationary:
            return self.stationarity()
        curvatures, sizes = self.curvatures.values, self.sizes
        variation = max(np.max(curvatures * self._largest**2), INNER_TOLERANCE * abs(self.best.value))
        natural = np.sqrt(variation / curvatures)
        return self._stationarity(np.where(sizes <= self.tolerance * natural, natural, sizes), self._radius)

    def step_along_kink(self) -> Array:
        """The direction of steepest descent for the gradients near the best entries. It follows a kink there."""
        weights = self.curvatures.values[self.entries.groups] * self.entries.weights
        steps = self._steps_around(self.sizes, self._radius)
        return _weights_of_least_mean(np.sqrt(weights) * steps) @ steps

    def _steps_around(self, sizes: Array, radii: Array | float) -> Array:
        """A row for the step along each gradient that was met within the `radii`, which are shares of the `sizes`."""
        entries, best = self.entries, self.best
        around = [gradient for x, gradient in self._bundle if (entries.norms(x - best.x) <= radii * sizes).all()]
        return np.array([self.step_along(gradient) for gradient in (best.gradient, *around)])

    def _stationarity(self, sizes: Array, radii: Array | float) -> float:
        """At a kink no gradient is small, but a mean of those around it is (Lewis and Overton, 2013)."""
        entries = self.entries
        if not (entries.norms(self.step_along(self.best.gradient)) <= sizes).all():
            return 1.0
        factors = np.sqrt(entries.weights) / np.where(sizes > 0, sizes, np.inf)[entries.groups]
        rows = factors * self._steps_around(sizes, radii)
        return float(min(np.linalg.norm(rows[0]), np.linalg.norm(_weights_of_least_mean(rows) @ rows)))


def _weights_of_least_mean(rows: Array) -> Array:
    """The weights of the point of least norm in the convex hull of some rows.

    Over w ≥ 0, the least of ‖Σ wₖ rowₖ‖² + (Σ wₖ − 1)² lies at a multiple of those weights. The triangle of a QR
    factorisation stands for the rows, which may be long.
    """
    from scipy.optimize import nnls

    first = float(np.linalg.norm(rows[0]))
    if len(rows) == 1 or not (first > 0 and np.isfinite(rows / first).all()):
        return np.eye(len(rows))[0]
    triangle = np.asarray(np.linalg.qr(rows.T / first, mode="r"))
    weights = nnls(np.vstack([triangle, np.ones(len(rows))]), np.append(np.zeros(len(triangle)), 1), maxiter=1000)[0]
    return weights / weights.sum()
