"""How spaces, vectors and maps pass to the next coarser mesh."""

from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from opnep.linalg.sharing import cached_property, without_caches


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
        vars(twin).update({name: coarsened(value) for name, value in without_caches(self).items()})
        return twin

    def __getstate__(self) -> dict[str, object]:
        """A copy makes its coarser versions, factors and other cached values anew."""
        return without_caches(self)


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
