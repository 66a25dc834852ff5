"""The problem within a design, which is solved anew for each value of the parameters."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from opnep.core.maps import Map
from opnep.core.notices import silenced
from opnep.core.parameters import Parameter, Setting
from opnep.core.spaces import Vector
from opnep.drivers.origins import of_unknown
from opnep.drivers.results import Result
from opnep.errors import ConvergenceWarning, InputError, LinearSolveError, PerformanceWarning
from opnep.linalg.algebra import Array
from opnep.optimization.designs.entries import Entries

INNER_TOLERANCE = 1e-10
"""A gradient of 1e-6 is only seen in values that have about ten digits."""


class Trial(NamedTuple):
    """The entries x of the parameters, the result of the problem there, and the value and gradient of a map."""

    x: Array
    result: Result
    value: float
    gradient: Array


class InnerProblem:
    """The problem of a result, as a function of the entries of some parameters. It counts its `solves`."""

    def __init__(self, result: Result, parameters: Sequence[Parameter], entries: Entries) -> None:
        self.parameters, self.entries, self.solves = parameters, entries, 0
        self._origin = result._checked_origin()

    def solved(self, x: Array, start: Result) -> Result | None:
        """The result for these entries, or None if the problem has no solution there."""
        self.solves += 1
        # The first solve has told of a slow path.
        with suppress(InputError, LinearSolveError), silenced(ConvergenceWarning, PerformanceWarning):
            pairs = zip(self.parameters, self.entries.vectors(x), strict=True)
            setting: Setting = {**self._origin.setting, **{each: each.taken(value) for each, value in pairs}}
            result = self._origin.solve(setting, start, tolerance=INNER_TOLERANCE)
            if result.converged:
                return result
        return None

    def trial(self, f: Map, x: Array, result: Result) -> Trial | None:
        """The value and the gradient of f at a result, or None if it has none."""
        with np.errstate(all="ignore"), suppress(InputError):  # A map of the parameters may have left its domain.
            value = float(value_at(f, result))
            if np.isfinite(value):
                gradient = result._checked_origin().sensitivity(f, self.parameters).backward()
                if gradient is not None and np.isfinite(entries := self.entries.gathered(gradient)).all():
                    return Trial(x, result, value, entries)
        return None

    def moved(self, f: Map, x: Array, start: Trial) -> Trial | None:
        """The trial at other entries, or None if that fails."""
        result = self.solved(x, start.result)
        return None if result is None else self.trial(f, x, result)

    def rise(self, start: Trial, end: Trial) -> float:
        """By how much the value rises between two trials.

        Near an optimum, or beside a large constant, the difference is lost in the errors of the values. Within those
        errors, the trapezoidal rule on the gradients is taken, as by Hager and Zhang (2005).
        """
        difference, error = end.value - start.value, INNER_TOLERANCE * max(abs(start.value), abs(end.value))
        by_gradients = self.entries.inner_product(start.gradient + end.gradient, end.x - start.x) / 2
        return by_gradients if abs(by_gradients - difference) <= error else difference


def value_at(f: Map, result: Result) -> Vector:
    """The value of a map of the solution and of parameters, for the values that those had in a result."""
    return of_unknown(f, result.solution.space, result._checked_origin(), [])(result.solution)
