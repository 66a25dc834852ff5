"""The record that a driver keeps of its steps."""

import warnings
from pathlib import Path
from sys import _getframe

from opnep.core.maps import Composition, Map
from opnep.core.spaces import Vector
from opnep.solvers.result import ConvergenceWarning, Monitor, Result, Status, Step


class History:
    """Collects the steps of one solve of G, shows them to a monitor, and sums them up as a result."""

    def __init__(self, G: Map, monitor: Monitor | None) -> None:
        spaces = [G.domain, *(f.domain for f in Composition.of(G).primitives)]
        self._solves_before = {s.algebra: s.algebra.pde_solves for space in spaces for s in space.factors}
        self._monitor = monitor
        self._level = self._number = 0
        self.steps: list[Step] = []

    def start(self, x: Vector, residual: float, level: int = 0) -> None:
        self._level, self._number = level, -1
        self.record(x, residual, length=0.0, krylov_iterations=0)

    def record(self, x: Vector, residual: float, length: float, krylov_iterations: int) -> None:
        self._number += 1
        step = Step(
            level=self._level,
            unknowns=x.space.dimension,
            number=self._number,
            residual=residual,
            length=length,
            krylov_iterations=krylov_iterations,
        )
        self.steps.append(step)
        if self._monitor:
            self._monitor(step)

    def result(self, solution: Vector, status: Status, residual: float) -> Result:
        finest = [step for step in self.steps if step.level == 0 and step.number > 0]
        result = Result(
            solution=solution,
            status=status,
            residual=residual,
            history=tuple(self.steps),
            newton_steps=len(finest),
            krylov_iterations=sum(step.krylov_iterations for step in finest),
            pde_solves=sum(algebra.pde_solves - before for algebra, before in self._solves_before.items()),
        )
        if not result.converged:
            warnings.warn(result.message, ConvergenceWarning, stacklevel=_depth_of_caller())
        return result


def _depth_of_caller() -> int:
    """The stack level of the first frame outside opnep."""
    depth, frame = 1, _getframe(1)
    while frame.f_back and Path(frame.f_code.co_filename).is_relative_to(Path(__file__).parents[1]):
        depth, frame = depth + 1, frame.f_back
    return depth
