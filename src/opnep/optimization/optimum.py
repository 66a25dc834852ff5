"""The result of `minimize` and `nash`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from opnep.core.spaces import Product, Vector
from opnep.drivers.copies import evaluated
from opnep.drivers.results import Result
from opnep.files.results import record_of
from opnep.linalg.sharing import cached_property


@dataclass(frozen=True, kw_only=True)
class Optimum(Result):
    """A point that meets the first-order conditions, if `converged`. For convex costs and constraints, they suffice."""

    _costs: Callable[[], list[float]] = field(repr=False)
    _multipliers: Callable[[], Sequence[Vector]] = field(repr=False)
    _raw: Any = field(default=None, repr=False)
    """The outcome of the solver, from which another may start."""

    @cached_property
    def costs(self) -> list[float]:
        """The value of each cost."""
        return self._costs()

    @cached_property
    def multipliers(self) -> list[Vector]:
        """One for each constraint, where its map has its values: how fast a cost falls as the bound gives way.

        That of f = g is how fast it falls as g rises. That of a function is a density.
        """
        return list(self._multipliers())

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {
            "_costs": evaluated(lambda: self.costs),
            "_multipliers": evaluated(lambda: self.multipliers),
        }

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"costs": self.costs}

    def _fields(self) -> dict[str, Vector]:
        named = {f"multiplier {k}": x for k, x in enumerate(self.multipliers) if not isinstance(x.space, Product)}
        return super()._fields() | named

    def _record(self) -> dict[str, Any]:
        multipliers = {f"multiplier {k}": x for k, x in enumerate(self.multipliers)}
        return {"summary": self.summary(), **record_of(self, multipliers)}
