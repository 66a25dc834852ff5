"""The solvers' warnings, which a solve within a solve may silence.

`warnings.catch_warnings` does not serve for that. Its filters belong to the whole process, so one thread would hide
the warnings of another, and two that overlap would leave them hidden for good.
"""

import contextlib
import functools
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from sys import _getframe

import numpy as np

_SILENCED: ContextVar[tuple[type[Warning], ...]] = ContextVar("silenced", default=())


def warn(message: str, kind: type[Warning]) -> None:
    """Give a warning that points at the user's own line, unless its kind is `silenced`."""
    if not issubclass(kind, _SILENCED.get()):
        warnings.warn(message, kind, stacklevel=_depth_of_caller())


@contextlib.contextmanager
def silenced(*kinds: type[Warning]) -> Iterator[None]:
    """Within this, and in this thread alone, `warn` drops these kinds."""
    before = _SILENCED.set((*_SILENCED.get(), *kinds))
    try:
        yield
    finally:
        _SILENCED.reset(before)


def _depth_of_caller() -> int:
    """The stack level of the first frame outside opnep and the wrappers of its decorators."""
    wrappers = contextlib.__file__, functools.__file__, np.errstate.__call__.__code__.co_filename
    own = [Path(__file__).parents[1], *map(Path, wrappers)]
    depth, frame = 1, _getframe(1)
    while frame.f_back and any(map(Path(frame.f_code.co_filename).is_relative_to, own)):
        depth, frame = depth + 1, frame.f_back
    return depth
