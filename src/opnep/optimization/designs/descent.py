"""The steps of a design: runs of L-BFGS-B (Byrd, Lu, Nocedal and Zhu, 1995), in units that the curvatures give.

After each run the curvatures are measured anew, and the point is judged with those. So a steep or a tiny start, whose
curvatures have nothing to do with those at the optimum, costs a further run and does not end the search early.
"""

from contextlib import suppress

import numpy as np

from opnep.core.maps import Map
from opnep.linalg.algebra import Array
from opnep.optimization.designs.search import BUNDLE, Search

MEMORY = 30
"""The pairs of vectors from which L-BFGS builds its model."""

RESTARTS = 3
"""How often a run without progress is followed by another, as a line search may fail at a kink."""

OUTGROWN = 100
"""A run ends, and the curvatures are measured anew, once a group is so many times as large as it was."""

QUIET_STEPS = 2
"""On the floor of a narrow valley, no single number can gain by itself. So a stationary point is put to the test of
further steps: one across the valley, and one along it."""

QUIET_TRIALS = 12
"""The test also ends after so many trials, within which a line search lengthens its step ten million times."""


def descend(search: Search, f: Map) -> None:
    """Minimise f, which is the objective plus the penalties of any constraints, and judge the point that is found."""
    search.turn_to(f)
    failures, is_tested = 0, not search.may_have_valleys
    while search.has_steps_left and failures <= RESTARTS:
        if search.is_stationary and search.has_lower_neighbour:
            search.accept(search.curvatures.lowest)
            search.count_step()
        elif search.is_stationary and is_tested:
            break
        else:
            start, steps, run = search.best, search.steps, Run(search)
            run.take_steps()
            is_tested = not run.is_outgrown
            if search.steps == steps or search.is_near(start.x):
                failures += 1
        search.measure_if_moved()
    search.judge_finally()


class Ended(Exception):
    """A run is stationary, has outgrown its units, or gains no more."""


class Run:
    """One run of L-BFGS-B on z = (x − start) / units, in which the curvatures are 1 and so is the first step.

    The values that it sees are *levels*: sums of the rises from the start, in which no constant takes up the digits.
    """

    def __init__(self, search: Search) -> None:
        entries, step = search.entries, search.step_along(search.best.gradient)
        curvatures = search.curvatures.values[entries.groups]
        self._search, self._start, self._first_sizes = search, search.best.x, search.sizes
        self._gain = entries.inner_product(curvatures * step, step)
        """Twice what the first step is expected to gain. It is the unit of the levels."""
        self._units = np.sqrt(self._gain / (curvatures * entries.weights))
        self._lower, self._upper = ((bound - self._start) / self._units for bound in (entries.lower, entries.upper))
        self._level = 0.0
        """That of the best entries."""
        self._levels: list[float] = []
        """The level after each step."""
        self._resting, self._quiet_steps, self._quiet_trials = self._start, 0, 0
        """Entries from which no single number has moved away, for so many stationary steps and trials."""
        self._counted, self._was_stationary = self._start, search.is_stationary
        """The entries at the last step that was counted, and whether they were stationary."""
        self.is_outgrown = False

    def take_steps(self) -> None:
        from scipy.optimize import Bounds, minimize

        if not (np.isfinite(self._units).all() and self._units.all()):  # No entry is free to move.
            return
        settings = {"bounds": Bounds(self._lower, self._upper), "options": {"maxcor": MEMORY, "ftol": 0, "gtol": 0}}
        with suppress(Ended):
            origin = np.zeros(len(self._start))
            minimize(self._evaluate, origin, jac=True, method="L-BFGS-B", callback=self._after_step, **settings)
        self._count()

    def _entries_at(self, z: Array) -> Array:
        """The entries for z, which lie exactly on a bound where z does."""
        entries = self._search.entries
        x = entries.projected(self._start + z * self._units)
        return np.where(z <= self._lower, entries.lower, np.where(z >= self._upper, entries.upper, x))

    def _scaled(self, level: float, gradient: Array) -> tuple[float, Array]:
        return level / self._gain, gradient * self._search.entries.weights * self._units / self._gain

    def _evaluate(self, z: Array) -> tuple[float, Array]:
        search, best, x = self._search, self._search.best, self._entries_at(z)
        if np.array_equal(x, best.x):
            return self._scaled(self._level, best.gradient)
        if (trial := search.problem.moved(search.f, x, best)) is None:
            # A wall as high as the slope is steep, from which the line search steps back.
            wall = abs(search.entries.inner_product(best.gradient, x - best.x))
            return self._scaled(self._level + wall, -3 * best.gradient)
        rise = search.problem.rise(best, trial)
        level = self._level + rise
        search.remember(trial)
        if rise <= 0:
            self._level = level
            search.accept(trial)
        search.judge(search.sizes)
        self._end_if_settled()
        return self._scaled(level, trial.gradient)

    def _end_if_settled(self) -> None:
        search = self._search
        if not search.is_near(self._resting, among=search.entries.counts == 1):
            # The step in which the entries moved is no quiet one.
            self._resting, self._quiet_steps, self._quiet_trials = search.best.x, -1, 0
        if search.is_stationary and len(search.entries.counts) == 1:
            search.measure_if_moved()  # One group needs no new units, so the run may go on with its model.
        if search.is_stationary:
            self._quiet_trials += 1
            if not search.may_have_valleys or self._quiet_trials > QUIET_TRIALS:
                raise Ended

    def _count(self) -> None:
        """Count a step if the best entries are new, unless they only confirm a stationary point."""
        search = self._search
        only_confirms = self._was_stationary and search.is_near(self._counted)
        if search.best.x is not self._counted and not only_confirms and search.has_steps_left:
            search.count_step()
            self._counted, self._was_stationary = search.best.x, search.is_stationary

    def _after_step(self, _: Array) -> None:
        search = self._search
        self._count()
        self._levels.append(self._level)
        self._quiet_steps = self._quiet_steps + 1 if search.is_stationary else 0
        self.is_outgrown = bool(((search.sizes > OUTGROWN * self._first_sizes) & (self._first_sizes > 0)).any())
        if self._quiet_steps >= QUIET_STEPS or self.is_outgrown or not search.has_steps_left:
            raise Ended
        if len(self._levels) > BUNDLE and self._levels[-BUNDLE] - self._level <= self._least_gain:
            raise Ended

    @property
    def _least_gain(self) -> float:
        """What the objective gains as the least weighty group moves by the tolerance."""
        search = self._search
        gains = search.curvatures.values * (search.tolerance * search.sizes) ** 2
        return float(gains[gains > 0].min(initial=self._gain))
