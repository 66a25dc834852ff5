"""Pickling of results: stand-ins for the parts that hold code, and so cannot go to another process."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn, TypeVar

from opnep.core.maps import Map
from opnep.core.parameters import Parameter, Setting
from opnep.drivers.origins import Origin
from opnep.errors import InputError, LinearSolveError

T = TypeVar("T")

NO_PROBLEM = (
    "this result is a pickled copy, which has the numbers but not the code of its problem; "
    "solve that problem again with the copy as a start"
)


@dataclass(frozen=True)
class LostOrigin(Origin):
    """The origin of a copy whose problem stayed behind. It knows the values of the parameters, and nothing else."""

    setting: Setting

    def solve(self, setting: Setting, start: Any, **options: Any) -> NoReturn:
        raise InputError(NO_PROBLEM)

    def sensitivity(self, f: Map, parameters: Sequence[Parameter]) -> NoReturn:
        raise InputError(NO_PROBLEM)


def is_picklable(item: object) -> bool:
    """Whether an object of the user's can come along. A lambda cannot, nor can Firedrake's meshes and functions."""
    try:
        pickle.dumps(item)
    except Exception:  # Each class refuses with an error of its own choice.
        return False
    return True


def evaluated(compute: Callable[[], list[T]]) -> Callable[[], list[T]]:
    """A function that can be pickled, and that gives or raises what `compute` does now."""
    try:
        return partial(list, compute())
    except (InputError, LinearSolveError) as error:
        return partial(_raise, error)


def _raise(error: Exception) -> NoReturn:
    raise error
