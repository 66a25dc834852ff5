"""The solution map of a nonlinear equation, and the adjoint of its derivative."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from opnep.core.graph import ZERO, Edge
from opnep.core.isolation import isolated
from opnep.core.linear import Row, Solve, System
from opnep.core.maps import Linearization, Map, identity, stack
from opnep.core.nesting import Nested
from opnep.core.notices import warn
from opnep.core.spaces import Product, Space, Vector
from opnep.errors import ConvergenceWarning, LinearSolveError
from opnep.linalg.algebra import Array
from opnep.linalg.sharing import PerThread, cached_property

ACCURACY = 1e-4
"""The relative error of a correction to a state, where that is solved for by iteration. The next one mends it."""


class NonlinearSystem(Nested, ABC):
    """A smooth discrete equation E(y) = L x, where L is the load of its tangents."""

    space: Space
    free: Array
    """Where y is not prescribed."""
    is_linear: bool = False

    @property
    @abstractmethod
    def start(self) -> Vector:
        """A first guess, which has the prescribed values."""

    @abstractmethod
    def residual(self, y: Vector) -> Array:
        """E(y), with zeros where y is prescribed."""

    @abstractmethod
    def tangent(self, y: Vector) -> System:
        """The system with the matrix E'(y)."""

    @abstractmethod
    def curvature(self, y: Vector, p: Vector) -> Map:
        """The derivative of y ↦ E'(y)ᵀ p, divided by the weights."""

    def guess(self, x: Vector) -> Vector | None:
        """A first guess for the source x, if there is a way to a better one than `start`."""
        return None

    def held(self, y: Vector) -> Vector:
        """The function with the prescribed values."""
        return self.space.vector(np.where(self.free, y.values, self.start.values))

    def tangent_at(self, y: Vector) -> Solve:
        """The state and all adjoints ask at the same y, and share a factorisation."""
        y, latest = self.held(y), self._latest.value
        if latest is None or y.space.algebra.any(latest[0].values != y.values):
            latest = self._latest.value = y, Solve(self.tangent(y))
        return latest[1]

    @cached_property
    def _latest(self) -> PerThread[tuple[Vector, Solve]]:
        return PerThread()


class ImplicitSolve(Map):
    """The map x ↦ y with E(y) = L x. Where no solution is found it is NaN, and warns as NumPy would.

    Arguments in a row tend to be close, so the iteration starts from the last solution, with the last factorisation.
    """

    is_solve, symbol = True, "S"

    def __init__(self, system: NonlinearSystem) -> None:
        self.domain = self.codomain = system.space
        self.system = system

    @cached_property
    def _last(self) -> PerThread[tuple[Vector, System]]:
        return PerThread()

    def __call__(self, x: Vector) -> Vector:
        x = self.domain.function(x)
        with isolated(self.domain), np.errstate(all="ignore"):
            for y, tangent in self._starts(x):
                with suppress(LinearSolveError):
                    if found := self._iterate(x, y, tangent):
                        self._last.value = found
                        return found[0]
        if np.geterr()["invalid"] != "ignore":
            message = "the nonlinear state equation was not solved, and may have no solution; the state is NaN"
            warn(message, ConvergenceWarning)
        return self.domain.vector(np.full(self.domain.size, np.nan))

    def remember(self, y: Vector) -> None:
        """Start the next solve from here."""
        if np.isfinite(y.norm()):
            self._last.value = self.system.held(y), self.system.tangent_at(y).system

    def _starts(self, x: Vector) -> Iterator[tuple[Vector, System | None]]:
        if np.isfinite(x.norm()):
            if self._last.value is not None:
                yield self._last.value
            with suppress(LinearSolveError):
                if (guess := self.system.guess(x)) is not None:
                    yield guess, None
            yield self.system.start, None

    def _iterate(self, x: Vector, y: Vector, tangent: System | None) -> tuple[Vector, System] | None:
        """Newton's method, which keeps a tangent while that gains a digit a step, and damps by the next correction."""

        def correction(tangent: System, y: Vector) -> Vector:
            self.domain.algebra.pde_solves += 1
            defect = tangent.load * x.values - self.system.residual(y)
            return self.domain.vector(tangent.invert(defect[None], False, ACCURACY)[0])

        fresh, tangent = tangent is None, tangent or self.system.tangent(y)
        step, length = correction(tangent, y), 1.0
        for _ in range(200):
            size, scale = step.norm(), y.norm()
            if not size > 1e-14 * scale:
                return (y + step, tangent) if np.isfinite(size) else None
            trial = y + length * step
            following = correction(tangent, trial)
            contraction = following.norm() / size
            if contraction <= 0.1:
                y, step, length, fresh = trial, following, 1.0, False
            elif size <= 1e-11 * scale:
                return y, tangent
            elif fresh and not contraction <= 1 - length / 4:
                if (length := length / 4) < 1e-30:
                    return None
            else:
                y = trial if contraction < 1 else y
                tangent, fresh = self.system.tangent(y), True
                step, length = correction(tangent, y), min(1.0, 16 * length)
        return None

    def linearize(self, x: Vector) -> Linearization:
        y = self(x)
        return Linearization(y, self.system.tangent_at(y))

    def pullback(self, x: Map, value: Map, seed: Map) -> Map:
        return AdjointSolve(self.system) @ stack(value, seed)

    def row(self, z: Vector, b: Vector) -> Row:
        y, tangent = self.system.held(z), self.system.tangent_at(z)
        return Row(self.system.residual(y) + (z - y).values - tangent.system.load * b.values, tangent)


class AdjointSolve(Map):
    """The map (y, r) ↦ p with E'(y)ᵀ p = L r: the adjoint of the derivative of the solution map whose value is y.

    Its derivative is δp = E'(y)⁻ᵀ L (δr − E''(y)[p] δy). That second-order term keeps Newton's method superlinear.
    """

    is_solve, symbol = True, "S'*"

    def __init__(self, system: NonlinearSystem) -> None:
        self.domain, self.codomain = Product(system.space, system.space), system.space
        self.system = system

    @property
    def essence(self) -> Hashable:
        return AdjointSolve, id(self.system)

    def trace(self, args: Sequence[Edge]) -> list[Edge]:
        return [ZERO] if args[1] == ZERO else super().trace(args)

    def __call__(self, x: Vector) -> Vector:
        y, r = self.domain.function(x)
        return self.system.tangent_at(y).H(r) if np.isfinite(y.norm()) else y

    def linearize(self, x: Vector) -> Linearization:
        p = self(x)
        return Linearization(p, self.system.tangent_at(x[0]).H @ self._source(x[0], p))

    def row(self, z: Vector, b: Vector) -> Row:
        y, r = b
        tangent: Any = self.system.tangent_at(y).H
        return Row(tangent.row(z, r).residual, tangent, self._source(y, z))

    def _source(self, y: Vector, p: Vector) -> Map:
        dy, dr = identity(self.domain)
        return dr - self.system.curvature(self.system.held(y), p) @ dy
