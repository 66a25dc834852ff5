"""The hooks by which maps and vectors reach NumPy's functions, whose modules in turn need maps and vectors."""

from collections.abc import Callable, Mapping, Sequence
from functools import singledispatch
from typing import Any


@singledispatch
def operate(some: object, function: Callable[..., Any], *operands: Any) -> Any:
    """A ufunc of operands, one of which is `some` map. `core.language` defines it."""
    raise NotImplementedError


@singledispatch
def call(some: object, function: Callable[..., Any], arguments: Sequence[Any], options: Mapping[str, Any]) -> Any:
    """Any other call of NumPy's that has `some` map or vector among its arguments.

    `core.array_functions` defines it for maps, and `core.vector_functions` for vectors.
    """
    raise NotImplementedError


@singledispatch
def adjoint_of(f: object) -> Any:
    """The adjoint of a map that has parameters in it. `core.gradients` defines it."""
    raise NotImplementedError
