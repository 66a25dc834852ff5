"""What surrounds every solve, so that it disturbs neither other threads nor what comes after a Ctrl-C."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import numpy as np

from opnep.core.notices import silenced
from opnep.core.spaces import Space
from opnep.linalg.serial import SerialAlgebra
from opnep.linalg.sharing import petsc_turn


@contextmanager
def isolated(*spaces: Space) -> Iterator[None]:
    """Work on some spaces. If one of them lies on PETSc's ranks, no other thread uses PETSc meanwhile.

    Without arguments, `np.errstate` and `silenced` restore their state on exit, even if Ctrl-C skipped an inner exit.
    """
    ranks = [X.algebra.ranks for space in spaces for X in space.factors if not isinstance(X.algebra, SerialAlgebra)]
    with petsc_turn(max(ranks)) if ranks else nullcontext(), np.errstate(), silenced():
        yield
