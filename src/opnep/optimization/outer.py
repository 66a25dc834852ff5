"""Quasi-Newton steps on parameters, where each value of the objective takes a solve."""

from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from opnep.core.maps import Map
from opnep.core.notices import silenced
from opnep.core.parameters import Parameter
from opnep.core.spaces import Space, Vector
from opnep.drivers.origins import of_unknown
from opnep.errors import ConvergenceWarning, InputError, LinearSolveError, PerformanceWarning
from opnep.linalg.algebra import Array

INNER_TOLERANCE = 1e-10
"""A gradient of 1e-6 is only seen in values that have about ten digits."""

MEMORY = 30
"""The pairs of vectors from which L-BFGS builds its model."""

RESTARTS = 3
"""How often the model is forgotten after a line search has failed, as it may at a kink."""

BUNDLE = 20
"""How many of the latest gradients count at a kink; and the steps without a gain after which a search ends."""

NEAR = 100
"""They count within so many times the tolerance. The objective differs there by about its square."""

STALLED = "no step gains more, as at a kink or beside values for which the problem has no solution"


class Outer:
    """A problem at the `values` of some parameters for which it was last solved."""

    def __init__(self, result: Any, parameters: Sequence[Parameter]) -> None:
        self.result, self.parameters, self.solves = result, parameters, 0
        self._setting = {each: each.value for each in parameters} | dict(result._checked_origin().setting)

    @property
    def values(self) -> list[Vector]:
        return [self._setting[each] for each in self.parameters]

    def move(self, values: Sequence[Vector]) -> bool:
        """Solve for other values, and stay where it was if that fails."""
        setting = self._setting | {each: each.taken(x) for each, x in zip(self.parameters, values, strict=True)}
        self.solves += 1
        # The first solve has told of a slow path.
        with suppress(InputError, LinearSolveError), silenced(ConvergenceWarning, PerformanceWarning):
            if (found := self.result._origin.solve(setting, self.result, tolerance=INNER_TOLERANCE)).converged:
                self.result, self._setting = found, setting
                return True
        return False

    def return_to(self, result: Any) -> None:
        self.result, self._setting = result, dict(result._origin.setting)

    def value(self, f: Map, result: Any = None) -> Vector:
        at = result or self.result
        return of_unknown(f, at.solution.space, at._origin, [])(at.solution)

    def gradient(self, f: Map) -> list[Vector] | None:
        return self.result._origin.sensitivity(f, self.parameters).backward()


class Trial(NamedTuple):
    """A point with its objective and gradient, all scaled."""

    x: Array
    value: float
    gradient: Array
    result: Any


class Ended(Exception):
    """The search is stationary enough, or gains no more."""


class Search:
    """L-BFGS-B, on entries that are scaled so that their Euclidean norm is that of the spaces, and of order 1."""

    def __init__(
        self,
        outer: Outer,
        boxes: Sequence[tuple[Vector | None, Vector | None]],
        max_steps: int,
        monitor: Callable[[int, float, float], object],
    ) -> None:
        self.outer, self.max_steps, self._monitor = outer, max_steps, monitor
        self._spaces = [each.codomain for each in outer.parameters]
        self._lower = self._filled([box[0] for box in boxes], -np.inf)
        self._upper = self._filled([box[1] for box in boxes], np.inf)
        self._weights = self._gathered([X.vector(X.weights) for X in self._spaces])
        self.steps, self.stationarity, self.cause = 0, np.inf, ""
        self._units, self._slope = np.zeros(0), 0.0
        start = self._gathered(outer.values)
        if not outer.move(self._dealt(start.clip(self._lower, self._upper))):
            raise InputError("the problem cannot be solved for the first values that meet the bounds")

    def _filled(self, bounds: Sequence[Vector | None], missing: float) -> Array:
        pairs = zip(self._spaces, bounds, strict=True)
        return self._gathered([X.vector(np.full(X.size, missing)) if own is None else own for X, own in pairs])

    def _gathered(self, vectors: Sequence[Vector]) -> Array:
        """Every rank takes the same steps on the whole list of entries."""
        return np.concatenate([own for x in vectors for own in x.space.algebra.gather(1.0 * x.values)])

    def _dealt(self, entries: Array) -> list[Vector]:
        def own(X: Space, whole: Array) -> Vector:
            return X.vector(whole[X.algebra.offsets(X.size)[X.algebra.rank] :][: X.size].copy())

        return list(map(own, self._spaces, np.split(entries, np.cumsum([X.dimension for X in self._spaces])[:-1])))

    def _calibrate(self, value: float, gradient: list[Vector]) -> None:
        """A step of length 1 changes a parameter by its own size, or else could bring the objective to zero."""
        pairs = zip(self.outer.values, gradient, strict=True)
        lengths = [x.norm() or (abs(value) / g.norm() if value and g.norm() else 1.0) for x, g in pairs]
        self._units = np.repeat(lengths, [X.dimension for X in self._spaces]) / np.sqrt(self._weights)
        self._slope = max(float(np.linalg.norm(self._scaled(gradient))), abs(value)) or 1.0

    def _scaled(self, gradient: list[Vector]) -> Array:
        return self._gathered(gradient) * self._weights * self._units

    def run(self, f: Map, objective: Map, tolerance: float) -> None:
        """Minimise f, which is the `objective` that the monitor sees, plus the penalties of any constraints."""
        from scipy.optimize import Bounds, minimize

        outer, self._f, self._objective, self._tolerance = self.outer, f, objective, tolerance
        if (gradient := outer.gradient(f)) is None:
            raise InputError("the solution is not locally unique, and so has no derivative by the parameters")
        if not len(self._units):
            self._calibrate(float(outer.value(f)), gradient)
        self._bounds = Bounds(self._lower / self._units, self._upper / self._units)
        self._best = first = self._trial(self._gathered(outer.values) / self._units, gradient)
        self._recent, self._values, self.cause = deque([first], BUNDLE), list[float](), "the steps ran out"
        try:
            self._judge()
            for _ in range(1 + RESTARTS):
                if (left := self.max_steps - self.steps) > 0:
                    options = {"maxiter": left, "maxcor": MEMORY, "ftol": 0, "gtol": 0}
                    arguments = {"bounds": self._bounds, "callback": self._stepped, "options": options}
                    minimize(self._evaluate, self._best.x, jac=True, method="L-BFGS-B", **arguments)
            self.cause = self.cause if self.steps >= self.max_steps else STALLED
        except Ended:
            if self.stationarity <= tolerance and self._best is not first:
                self._count()
        outer.return_to(self._best.result)

    def _trial(self, x: Array, gradient: list[Vector]) -> Trial:
        value = float(self.outer.value(self._f))
        return Trial(x.copy(), value / self._slope, self._scaled(gradient) / self._slope, self.outer.result)

    def _evaluate(self, x: Array) -> tuple[float, Array]:
        if np.array_equal(x, (best := self._best).x):
            return best.value, best.gradient
        has_moved = self.outer.move(self._dealt((x * self._units).clip(self._lower, self._upper)))
        gradient = self.outer.gradient(self._f) if has_moved else None
        if gradient is None or not np.isfinite((trial := self._trial(x, gradient)).value):
            # A wall as high as the slope is steep, from which the line search steps back.
            return best.value + abs(best.gradient @ (x - best.x)), -3 * best.gradient
        self._recent.append(trial._replace(result=None))
        # Near the optimum, values differ by their rounding errors alone.
        self._best = trial if trial.value <= best.value + INNER_TOLERANCE * abs(best.value) else best
        self._judge()
        return trial.value, trial.gradient

    def _judge(self) -> None:
        """At a kink no gradient is small, but a mean of those around it is (Lewis and Overton, 2013)."""
        from scipy.optimize import nnls

        x, bounds = self._best.x, self._bounds
        near = [self._best, *(each for each in self._recent if np.linalg.norm(each.x - x) <= NEAR * self._tolerance)]
        slopes = np.array([x - (x - each.gradient).clip(bounds.lb, bounds.ub) for each in near])
        rows = np.asarray(np.linalg.qr(slopes.T, mode="r")) / (np.linalg.norm(slopes[0]) or 1)
        shares = nnls(np.vstack([rows, np.ones(len(near))]), np.append(np.zeros(len(rows)), 1), maxiter=1000)[0]
        self.stationarity = float(np.linalg.norm(shares @ slopes) / shares.sum())
        if self.stationarity <= self._tolerance:
            raise Ended

    def _count(self) -> None:
        self.steps += 1
        is_plain, best = self._objective is self._f, self._best
        value = best.value * self._slope if is_plain else float(self.outer.value(self._objective, best.result))
        self._monitor(self.steps, value, self.stationarity)

    def _stepped(self, _: Array) -> None:
        self._count()
        self._values.append(self._best.value)
        if len(self._values) > BUNDLE and self._values[-BUNDLE] - self._best.value <= self._tolerance**2:
            self.cause = STALLED
            raise Ended
