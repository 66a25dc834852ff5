"""What a linear solver hands from one Newton step to the next, and from a result to the solve that starts from it.

It belongs to a solve, and not to the mesh, so that the counts of a solve do not depend on what else was solved.
"""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar
from weakref import ref

from opnep.core.spaces import Space

T = TypeVar("T")


@dataclass(eq=False)
class Keepsake(Generic[T]):
    """The place for it during a solve. The `value` never changes, and whoever takes it tests whether it serves."""

    value: T | None = None


class Bequest:
    """The value of a keepsake after its solve. A pickled copy is empty.

    It may be as large as many solutions, so a sweep must not hold one for each result. It lasts until the same thread
    leaves another on the same `space`.
    """

    def __init__(self, value: object = None, space: Space | None = None) -> None:
        self._value = None
        if value is not None and space is not None:
            self._value, space.latest_bequest.value = ref(value), value

    @property
    def value(self) -> Any:
        return self._value() if self._value else None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Bequest, ()
