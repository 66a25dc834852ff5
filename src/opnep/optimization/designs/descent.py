"""The steps of a design: runs of L-BFGS-B (Byrd, Lu, Nocedal and Zhu, 1995), in units that the curvatures give.

After each run the curvatures are measured anew, and the point is judged with those. So a steep or a tiny start, whose
curvatures have nothing to do with those at the optimum, costs a further run and does not end the search early.
"""

from contextlib import suppress

import numpy as np

from opnep.core.maps import Map
from opnep.linalg.algebra import Array
from opnep.optimization.designs.search import Search
from opnep.optimization.designs.stopping import StoppingTest

MEMORY = 30
"""The pairs of vectors from which L-BFGS builds its model."""

RESTARTS = 3
"""How often a run without progress is followed by another, as a line search may fail at a kink."""

EXTENSION, LONGEST = 3, 20
"""A step along a kink is lengthened by this factor, at most so many times."""


def descend(search: Search, f: Map) -> None:
    """Minimise f, which is the objective plus the penalties of any constraints.

    It ends at a stationary point that a run has confirmed, when the steps run out, or when runs make no more progress.
    """
    search.turn_to(f)
    failures, is_confirmed = 0, search.entries.counts.min() > 1
    while search.has_steps_left and failures <= RESTARTS:
        if search.is_stationary and search.has_lower_neighbour:
            search.accept(search.curvatures.lowest)
            search.count_step()
        elif search.is_stationary and is_confirmed:
            break
        else:
            start, steps, run = search.best, search.steps, Run(search)
            run.take_steps()
            is_confirmed = not run.test.needs_new_units
            if run.has_failed or (search.entries.may_have_valleys and search.is_at_kink):
                _follow_kink(search)
            if search.steps == steps or search.is_near(start.x):
                failures += 1
        search.update_curvatures()


def _follow_kink(search: Search) -> None:
    """Take steps along the least mean of the gradients nearby, as the gradient sampling method does.

    On a kink, the first step of a new run would only cross it again. The curvatures there are those across the kink,
    and far too large along it, so each step is lengthened while that gains.
    """
    entries = search.entries
    while search.has_steps_left:
        start, direction, length = search.best, search.step_along_kink(), 1.0
        for _ in range(LONGEST):
            x = entries.projected(start.x + length * direction)
            trial = None if np.array_equal(x, search.best.x) else search.problem.moved(search.f, x, search.best)
            if trial is None or not search.consider(trial):
                break
            length *= EXTENSION
        if (entries.norms(search.best.x - start.x) <= search.tolerance * search.sizes).all():
            return
        search.count_step()


class Ended(Exception):
    """Ends SciPy's iteration from within, once the stopping test holds."""


class Run:
    """One run of L-BFGS-B on z = (x − start) / units, in which the curvatures are 1 and so is the first step.

    It sees f(x) − f(start), summed from the differences between trials, so that no constant in f takes up the digits.
    """

    def __init__(self, search: Search) -> None:
        entries, step = search.entries, search.step_along(search.best.gradient)
        curvatures = search.curvatures.values[entries.groups]
        self._search, self._start = search, search.best.x
        self._unit_of_f = entries.inner_product(curvatures * step, step)
        """Twice what the first step is expected to gain."""
        self._units = np.sqrt(self._unit_of_f / (curvatures * entries.weights))
        self._lower = (entries.lower - self._start) / self._units
        self._upper = (entries.upper - self._start) / self._units
        self._best_value = 0.0
        """The value f(best) − f(start) at the best entries so far."""
        self._last_step, self._was_stationary = self._start, search.is_stationary
        """The entries after the last step that was counted, and whether they were stationary."""
        self.test = StoppingTest(search)
        self.has_failed = False
        """Whether L-BFGS-B gave up by itself, as it does when a line search fails."""

    def take_steps(self) -> None:
        from scipy.optimize import Bounds, minimize

        if not (np.isfinite(self._units).all() and self._units.all()):  # No entry is free to move.
            return
        settings = {"bounds": Bounds(self._lower, self._upper), "options": {"maxcor": MEMORY, "ftol": 0, "gtol": 0}}
        with suppress(Ended):
            origin = np.zeros(len(self._start))
            minimize(self._evaluate, origin, jac=True, method="L-BFGS-B", callback=self._after_step, **settings)
            self.has_failed = True
        self._count_step()

    def _entries_at(self, z: Array) -> Array:
        """The entries for z, which lie exactly on a bound where z does."""
        entries = self._search.entries
        x = entries.projected(self._start + z * self._units)
        return np.where(z <= self._lower, entries.lower, np.where(z >= self._upper, entries.upper, x))

    def _scaled(self, value: float, gradient: Array) -> tuple[float, Array]:
        return value / self._unit_of_f, gradient * self._search.entries.weights * self._units / self._unit_of_f

    def _evaluate(self, z: Array) -> tuple[float, Array]:
        search, best, x = self._search, self._search.best, self._entries_at(z)
        if np.array_equal(x, best.x):
            return self._scaled(self._best_value, best.gradient)
        if (trial := search.problem.moved(search.f, x, best)) is None:
            # Where the problem has no solution, the line search is shown the end of the parabola 2t² − t, in units of
            # the slope at its start. It then steps back to the least of that, at a quarter of the way.
            slope = abs(search.entries.inner_product(best.gradient, x - best.x))
            return self._scaled(self._best_value + slope, -3 * best.gradient)
        value = self._best_value + search.problem.rise(best, trial)
        if search.consider(trial):
            self._best_value = value
        if len(search.entries.counts) == 1 and search.is_stationary:
            search.update_curvatures()  # One group needs no new units, so the run may go on with its model.
        if self.test.holds_after_trial():
            raise Ended
        return self._scaled(value, trial.gradient)

    def _after_step(self, _: Array) -> None:
        self._count_step()
        if self.test.holds_after_step(self._best_value):
            raise Ended

    def _count_step(self) -> None:
        """Count a step if the best entries are new, unless they only confirm a stationary point."""
        search = self._search
        only_confirms = self._was_stationary and search.is_near(self._last_step)
        if search.best.x is not self._last_step and not only_confirms and search.has_steps_left:
            search.count_step()
            self._last_step, self._was_stationary = search.best.x, search.is_stationary
