"""How spaces, vectors and maps pass to the next coarser mesh."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp


class NoCoarseVersion(LookupError):
    """There is no coarser mesh, or an object cannot be stated on it."""


class Nested:
    """An object that has a counterpart on the next coarser mesh."""

    @cached_property
    def coarse(self) -> Self:
        """The counterpart. It is made once, so what is shared here is shared there."""
        return self.coarsen()

    def coarsen(self) -> Self:
        """By default, a copy in which each space, vector and map is replaced by its counterpart."""
        twin = object.__new__(type(self))
        for name, value in vars(self).items():
            if not isinstance(getattr(type(self), name, None), cached_property):
                vars(twin)[name] = coarsened(value)
        return twin


def coarsened(value: Any) -> Any:
    if isinstance(value, Nested):
        return value.coarse
    if type(value) in (tuple, list):
        return type(value)(map(coarsened, value))
    if type(value) is dict:
        return {key: coarsened(item) for key, item in value.items()}
    if isinstance(value, np.ndarray) or sp.issparse(value):
        raise NoCoarseVersion("a bare array belongs to no space")
    return value
