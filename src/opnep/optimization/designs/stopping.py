"""When a run of quasi-Newton steps ends."""

from opnep.optimization.designs.search import Search

CONFIRMING_STEPS = 2
"""A diagonal Hessian underestimates the distance to an optimum along a narrow valley. So further steps must confirm a
stationary point: one across the valley, and one along it."""

CONFIRMING_TRIALS = 12
"""So many trials confirm it too, since within them a line search lengthens its step ten million times."""

STALL_STEPS = 20
"""A run ends after so many steps that gain next to nothing, as they do when they zigzag across a kink."""

GROWTH = 100
"""Once a group is so many times as large as at the start of a run, its curvature is likely to be another."""


class StoppingTest:
    """Holds once a stationary point is confirmed, the run stalls, its units no longer fit, or the steps run out."""

    def __init__(self, search: Search) -> None:
        self._search, self._first_sizes = search, search.sizes
        self._values: list[float] = []
        """The best value after each step."""
        self._candidate = search.best.x
        """The point that is being confirmed."""
        self._steps = self._trials = 0
        """How many steps and trials have stayed near the candidate, and stationary."""
        self._has_moved = False
        """Whether the present step has left an earlier candidate."""

    @property
    def needs_new_units(self) -> bool:
        return bool(((self._search.sizes > GROWTH * self._first_sizes) & (self._first_sizes > 0)).any())

    def holds_after_trial(self) -> bool:
        search = self._search
        if not search.is_near(self._candidate, among=search.entries.counts == 1):
            self._candidate, self._trials, self._has_moved = search.best.x, 0, True
        if not search.is_stationary:
            return False
        self._trials += 1
        return self._trials > CONFIRMING_TRIALS or not search.entries.may_have_valleys

    def holds_after_step(self, value: float) -> bool:
        search = self._search
        self._values.append(value)
        self._steps = self._steps + 1 if search.is_stationary and not self._has_moved else 0
        self._has_moved = False
        return self._steps >= CONFIRMING_STEPS or self.needs_new_units or self._has_stalled or not search.has_steps_left

    @property
    def _has_stalled(self) -> bool:
        """Whether the last steps together gained less than any one group would by moving as far as the tolerance."""
        search = self._search
        gains = search.curvatures.values * (search.tolerance * search.sizes) ** 2
        least = min(gains[gains > 0], default=0.0)
        return len(self._values) > STALL_STEPS and self._values[-STALL_STEPS] - self._values[-1] <= least
