"""Results that draw, save and export themselves."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from html import escape
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from opnep.core.maps import Map
from opnep.core.parameters import Parameter, fixed, is_data
from opnep.core.spaces import Product, Vector, widest
from opnep.drivers.copies import NO_PROBLEM, LostOrigin
from opnep.drivers.origins import Origin, derivative
from opnep.errors import InputError, quoted
from opnep.files import folders
from opnep.files.results import further_vectors, record_of
from opnep.linalg.algebra import Algebra
from opnep.solvers.result import ConstrainedOutcome, Outcome

if TYPE_CHECKING:
    from collections.abc import Sequence

    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class Result(Outcome):
    """A solution or, unless `converged`, the iterate at which the solver stopped.

    The counts concern the finest mesh; the history covers all meshes. Under MPI, all ranks call each method.
    """

    _origin: Origin | None = field(default=None, repr=False)

    @classmethod
    def made_of(cls, outcome: Outcome, origin: Origin | None = None) -> Self:
        return cls(**vars(outcome), _origin=origin)

    def __getstate__(self) -> dict[str, Any]:
        """A pickled copy has all the numbers. The maps of the problem may hold any code, and stay behind."""
        own = {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}
        return own | {"_origin": self._origin and LostOrigin(self._origin.setting)}

    def __copy__(self) -> Self:
        return dataclasses.replace(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """The copy has vectors of its own, and shares the problem and the mesh."""
        own = {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}
        own |= {name: deepcopy(item, memo) for name, item in own.items() if isinstance(item, Vector | Result)}
        return type(self)(**own)

    @property
    def parameters(self) -> dict[Parameter, Vector]:
        """The value that each `Parameter` had for this solve."""
        return dict(self._origin.setting) if self._origin else {}

    def again(self) -> Self:
        """Solve the same problem for the values that its parameters have now, starting from this solution."""
        origin = self._checked_origin(converged=False)
        return origin.solve({each: each.value for each in origin.setting}, self if self.converged else None)

    def derivative(self, f: Map, parameter: Parameter, direction: Any = None, *, side: int = 0) -> Vector:
        """How a map f of the solution changes with a parameter.

        By a number, or in a `direction`, it is a vector where f has its values. Else f is a number, and this is its
        gradient in the space of the parameter, by the adjoint. Either takes one linear solve.

        At a kink it gives a `KinkWarning`; `side` = 1 or -1 is then the derivative for a rising or a falling parameter.
        Where the solution is not locally unique, it is NaN. The vector says so in its `message`, and by `is_smooth`.
        """
        return derivative(self._checked_origin(), f, parameter, direction, side)

    def _checked_origin(self, converged: bool = True) -> Origin:
        if self._origin is None:
            raise InputError(
                "this result does not know its problem, as a loaded one does not; solve again from it as a start"
            )
        if isinstance(self._origin, LostOrigin):
            raise InputError(NO_PROBLEM)
        if converged and not self.converged:
            raise InputError("this result is no solution, since its solve did not converge")
        return self._origin

    def summary(self) -> dict[str, Any]:
        """The figures of the solve, as plain values."""
        counts = "message", "residual", "error_estimate", "newton_steps", "krylov_iterations", "pde_solves", "cycles"
        return {
            "converged": self.converged,
            "status": str(self.status),
            **{name: getattr(self, name) for name in counts},
            "rungs": list(dict.fromkeys(step.rung for step in self.history)),
        }

    def plot(
        self,
        path: str | PathLike[str] | None = None,
        *,
        fields: Mapping[str, Vector | Map] | None = None,
        times: Sequence[float] | None = None,
        slices: Sequence[str] | None = None,
    ) -> Figure:
        """Draw the solution, or else some `fields` by their titles, and the convergence history.

        A map among the fields is taken at the solution, and a pair of functions on a 2D mesh is drawn with arrows.
        The figure goes to a PNG, PDF or SVG file or, without a `path`, to pyplot. `times` chooses the steps of a
        problem in time, and `slices` the planes of a 3D mesh, as in ["x3 = 0.5"].
        """
        from opnep.pictures.plots import draw

        shown, notes = (
            self._pictured() if fields is None else ([(*item, ()) for item in self._named(fields).items()], [])
        )
        notes = [f"Not converged: the residual is {self.residual:.1e}."] * (not self.converged) + notes
        return draw(shown, self.history, " ".join(notes), path and Path(path), times=times, slices=slices)  # type: ignore[arg-type]

    def save(self, path: str | PathLike[str]) -> None:
        """Write one file with the result and its mesh, for `load`."""
        folders.save(Path(path), self._record(), self._algebra)

    @property
    def _algebra(self) -> Algebra:
        return widest(x.space for x in (self.solution, *further_vectors(self).values()))

    def export(self, folder: str | PathLike[str], *, fields: Mapping[str, Vector | Map] | None = None) -> None:
        """Fill a folder with ParaView files of the solution and of further `fields`, a summary, the history and the
        saved result."""
        self._export(Path(folder), self.summary(), self._named(fields or {}))

    def _export(self, folder: Path, summary: dict[str, Any], further: Mapping[str, Vector]) -> None:
        vectors = self._fields() | dict(further)
        folders.export(folder, vectors, self._record, self.history, summary, self._algebra)

    def _named(self, fields: Mapping[str, Vector | Map]) -> dict[str, Vector]:
        if not isinstance(fields, Mapping):
            raise InputError('fields must give each its title, as in {"state": S}')
        for name, item in fields.items():
            if not isinstance(item, Vector | Map):
                raise InputError(f"the field {quoted(name)} must be a vector or a map, got a {type(item).__name__}")
        return {str(name): self._at_solution(item) if isinstance(item, Map) else item for name, item in fields.items()}

    def _at_solution(self, f: Map) -> Vector:
        return fixed(f, self.parameters)(0 if is_data(f) else self.solution)

    def _fields(self) -> dict[str, Vector]:
        named = {"solution": self.solution, "multiplier": getattr(self, "multiplier", None)}
        return {
            f"{name} {k}" if isinstance(vector.space, Product) else name: part
            for name, vector in named.items()
            if vector is not None
            for k, part in enumerate(vector.parts)
        }

    def _pictured(self) -> tuple[list[tuple[str, Vector, Sequence[Vector]]], list[str]]:
        """The title, the field and the active sets of each panel, and some notes."""
        return [(name, field, ()) for name, field in self._fields().items()], []

    def _record(self) -> dict[str, Any]:
        return {"summary": self.summary(), **record_of(self)}

    def _repr_html_(self) -> str:
        figures = {
            "outcome": self.message,
            "residual": f"{self.residual:.1e}",
            "Newton steps": self.newton_steps,
            "Krylov iterations": self.krylov_iterations,
            "PDE solves": self.pde_solves,
        }
        rows = "".join(f"<tr><th>{name}</th><td>{escape(str(value))}</td></tr>" for name, value in figures.items())
        return f"<table>{rows}</table>"


@dataclass(frozen=True, kw_only=True)
class ConstrainedResult(ConstrainedOutcome, Result):
    """A result with the multiplier of its bounds. Its `residual` is that of the equation at this multiplier."""

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"violation": self.violation, "complementarity": self.complementarity}
