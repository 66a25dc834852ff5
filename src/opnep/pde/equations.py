"""Descriptions of state equations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from math import inf
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np

from opnep.errors import InputError
from opnep.linalg.algebra import Array

Names: TypeAlias = str | int | Sequence[str | int]


@dataclass(frozen=True)
class Dirichlet:
    """y = value on a boundary: a name or tag of the mesh, a side such as "x1_min", or a list of them."""

    on: Names
    value: Any = 0


@dataclass(frozen=True)
class Neumann:
    """diffusion ∂y/∂n + robin y = flux on a boundary. A control there adds to the flux."""

    on: Names
    flux: Any = 0
    robin: Any = 0


@dataclass(frozen=True, kw_only=True)
class Elliptic:
    """−div(diffusion ∇y) + convection · ∇y + reaction y + nonlinearity(y) = source + u.

    y = 0 where `boundary` gives no condition. The `nonlinearity` is an expression that may use y.
    """

    source: Any = 0
    diffusion: Any = 1
    convection: Sequence[Any] | None = None
    reaction: Any = 0
    nonlinearity: Any = None
    boundary: Sequence[Dirichlet | Neumann] = ()

    def __post_init__(self) -> None:
        if not (isinstance(self.boundary, Sequence) and all(isinstance(c, Dirichlet | Neumann) for c in self.boundary)):
            raise InputError("boundary must be a list of Dirichlet and Neumann conditions")


@dataclass(frozen=True, kw_only=True)
class Parabolic(Elliptic):
    """The same with ∂y/∂t added, and y = initial at t = 0. All data may depend on t."""

    initial: Any = 0


@dataclass(frozen=True)
class Time:
    """The interval from 0 to `end`, in equal `steps` of the implicit Euler method."""

    end: float
    steps: int

    def __post_init__(self) -> None:
        if not (isinstance(self.end, Real) and 0 < self.end < inf):
            raise InputError(f"end must be a positive number, got {self.end!r}")
        if not (isinstance(self.steps, Integral) and self.steps > 0):
            raise InputError(f"steps must be a positive whole number, got {self.steps!r}")

    @property
    def step(self) -> float:
        return self.end / self.steps


def step_ends(time: Time) -> Array:
    """When each step ends. Each is rounded only once, so the third of ten steps to 1 ends at what is written 0.3."""
    end = Fraction(str(float(time.end)))
    return np.array([float(k * end / int(time.steps)) for k in range(1, time.steps + 1)])


@dataclass(frozen=True, eq=False)
class MatrixEquation:
    """A y = b in the nodal values, where bᵢ = ∫ (source + u) φᵢ, and y = 0 at the nodes that are `fixed`.

    Give the sparse `matrix` A, or functions that `solve` with A and, unless it is symmetric, with Aᵀ.
    """

    matrix: Any = None
    solve: Callable[[Array], Array] | None = field(default=None, kw_only=True)
    solve_transposed: Callable[[Array], Array] | None = field(default=None, kw_only=True)
    fixed: Any = field(default=(), kw_only=True)
    source: Any = field(default=0, kw_only=True)

    def __post_init__(self) -> None:
        if (self.matrix is None) == (self.solve is None):
            raise InputError("give either a matrix or a solve function")


@dataclass(frozen=True, eq=False)
class WeakForm:
    """residual(state; v) = ∫ u · v for all test functions v, as a UFL form in the Firedrake `Function` `state`."""

    residual: Any
    state: Any
    bcs: Sequence[Any] = ()
    solver_parameters: Mapping[str, Any] | None = field(default=None, kw_only=True)


Equation: TypeAlias = Elliptic | MatrixEquation | WeakForm
