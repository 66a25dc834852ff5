"""Users' equations with their parameters in them, which can be solved for any values of those."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from hashlib import sha256
from typing import Any

from opnep.core.isolation import isolated
from opnep.core.maps import Composition, Map
from opnep.core.parameters import Parameter, Setting, fixed
from opnep.core.spaces import widest
from opnep.drivers.origins import Origin, of_unknown, sensitivity_of
from opnep.drivers.results import ConstrainedResult, Result
from opnep.errors import InputError
from opnep.files.checkpoints import checkpoint_at, keeping
from opnep.pde.fields import FunctionSpace
from opnep.plan.analysis import plan_of
from opnep.solvers.augmented import Loop
from opnep.solvers.constraints import Constrained
from opnep.solvers.fast import solve_plan
from opnep.solvers.history import History
from opnep.solvers.result import Monitor
from opnep.solvers.sensitivity import Sensitivity


@dataclass(frozen=True)
class Equation(Origin):
    """G with its parameters in it, and the `outcome` for a setting of those."""

    G: Map
    tolerance: float
    max_steps: int
    setting: Setting
    outcome: Any = None

    def solve(self, setting: Setting, start: Any, **options: Any) -> Result:
        G, tolerance = fixed(self.G, setting), options.get("tolerance", self.tolerance)
        plan = plan_of(G)
        with checkpointed(G, start, options) as (start, monitor):
            history = History(G, monitor, options.get("exact"))
            outcome = solve_plan(G, plan, start, tolerance, self.max_steps, history)
        return Result.made_of(outcome, replace(self, setting=setting, outcome=outcome))

    def sensitivity(self, f: Map, parameters: Sequence[Parameter]) -> Sensitivity:
        f = of_unknown(f, self.G.domain, self, parameters)
        return sensitivity_of(fixed(self.G, self.setting, parameters), f, self.outcome, parameters)


@dataclass(frozen=True)
class BoundedEquation(Origin):
    """The same for an equation under pointwise bounds."""

    problem: Constrained
    penalty: float | None
    tolerance: float
    max_steps: int
    setting: Setting
    outcome: Any = None

    def _fixed(self, setting: Setting, changing: Sequence[Parameter] = ()) -> Constrained:
        G, c = (fixed(f, setting, changing) for f in (self.problem.G, self.problem.c))
        return replace(self.problem, G=G, c=c)

    def solve(self, setting: Setting, start: Any, **options: Any) -> ConstrainedResult:
        problem, tolerance = self._fixed(setting), options.get("tolerance", self.tolerance)
        with checkpointed(problem.G, start, options) as (start, monitor):
            history = History(problem.given(0 * problem.c), monitor, options.get("exact"))
            loop = Loop(self.penalty, self.max_steps, history)
            outcome = loop.solve(problem, start, options.get("multiplier"), tolerance)
        return ConstrainedResult.made_of(outcome, replace(self, setting=setting, outcome=outcome))

    def sensitivity(self, f: Map, parameters: Sequence[Parameter]) -> Sensitivity:
        f = of_unknown(f, self.problem.c.domain, self, parameters)
        return sensitivity_of(self._fixed(self.setting, parameters), f, self.outcome, parameters)


@contextmanager
def checkpointed(G: Map, start: Any, options: Mapping[str, Any]) -> Iterator[tuple[Any, Monitor | None]]:
    """The start and the monitor of a solve, which keeps the checkpoint that its options ask for.

    A checkpoint knows G by the kinds and spaces of its primitives. With other data, it is a start all the same.
    """

    def hashes() -> tuple[str, str]:
        if any(isinstance(X, FunctionSpace) and not X.fem.elements.degree for X in G.domain.factors):
            raise InputError("a checkpoint needs scalar Lagrange elements of degree 1 or 2")
        shape = sorted({f"{type(f).__name__} {f.domain} {f.codomain}" for f in Composition.of(G).primitives})
        return sha256(repr([G.domain, shape]).encode()).hexdigest(), ""

    path, resume, monitor = options.get("checkpoint"), options.get("resume", False), options.get("monitor")
    spaces = Composition.of(G).spaces
    keeper = checkpoint_at(path, resume, hashes, widest(spaces), monitor)
    with isolated(*spaces), keeping(keeper):
        yield None if keeper and keeper.resumed else start, keeper or monitor
