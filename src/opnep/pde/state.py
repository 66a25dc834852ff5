"""From the description of a state equation to its solution map and adjoint."""

from __future__ import annotations

import warnings
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from opnep.core.implicit import AdjointSolve, ImplicitSolve, NonlinearSystem
from opnep.core.linear import Solve, System, multiplication
from opnep.core.maps import Map, identity
from opnep.core.spaces import Product, Vector, read_only
from opnep.errors import InputError, place
from opnep.expressions.data import Data
from opnep.expressions.expression import Expression
from opnep.meshes.mesh import Boundary, point_text
from opnep.pde.calculus import Formula
from opnep.pde.equations import Dirichlet, Elliptic, Equation, MatrixEquation, Neumann, Parabolic, WeakForm
from opnep.pde.fields import Domain, Field
from opnep.pde.garbage import make_room
from opnep.pde.held import held, holding
from opnep.pde.operators import Stiffness
from opnep.pde.peclet import peclet_number
from opnep.pde.problems import Problem, Semilinear
from opnep.pde.systems import Coefficients, Operator, UserMatrix, UserSolver


class StateMaps(NamedTuple):
    """x ↦ y and (y, r) ↦ S'* r in the nodal space."""

    solve: Map
    adjoint: Map
    is_linear: bool

    @classmethod
    def linear(cls, system: System, source: Any, lift: Any = 0) -> StateMaps:
        S, (_, r) = (
            Solve(system, lift=lift if isinstance(lift, Vector) else None),
            identity(Product(system.space, system.space)),
        )
        return cls(S @ (identity(system.space) + source) + lift, S.H @ r, True)

    @classmethod
    def nonlinear(cls, system: NonlinearSystem) -> StateMaps:
        return cls(ImplicitSolve(system), AdjointSolve(system), False)


def state_maps(fem: Domain, equation: Equation) -> StateMaps:
    if not isinstance(equation, Equation):
        raise InputError(f"expected an equation such as Elliptic(), got a {type(equation).__name__}")
    _require_time(fem, equation)
    if isinstance(equation, WeakForm):
        system = fem.elements.weak_form(equation, fem.nodal)
        if not system.is_linear:
            return StateMaps.nonlinear(system)
        return StateMaps.linear(system.tangent(system.start), _source_of(system), system.start)
    if fem.elements.degree is None:
        raise InputError("the equation on a function space of your own is a WeakForm")
    if isinstance(equation, MatrixEquation):
        with place("source"):
            source = fem.l2.taken(equation.source)
        return StateMaps.linear(_user_system(fem, equation), fem.l2.evaluation.H(source))

    problem, f = problem_of(fem, equation)
    if f is not None:
        with place("nonlinearity"):
            system = Semilinear(problem, f)
            fem.l2.function(f(fem.l2.evaluation(system.start)).values)
        return StateMaps.nonlinear(system)
    _require_regular(problem.operator)
    lift = problem.lift if problem.lift.norm() else 0
    return StateMaps.linear(problem.operator, problem.source, lift)


def operator(fem: Domain, equation: Elliptic) -> Map:
    if not isinstance(equation, Elliptic) or fem.elements.degree is None:
        raise InputError("operator takes an Elliptic or a Parabolic equation, on Lagrange elements")
    _require_time(fem, equation)
    (problem, f), y, E = problem_of(fem, equation), identity(fem.nodal), fem.l2.evaluation
    others = problem.free * ((E.H @ f @ E if f else 0 * y) - problem.source)
    return (Stiffness(problem.operator) + multiplication(problem.clamp)) @ (y - problem.lift) + others


def _require_time(fem: Domain, equation: Equation) -> None:
    if isinstance(equation, Parabolic) != bool(fem.time):
        raise InputError("a Parabolic equation and time=Time(end, steps) go together")


def problem_of(fem: Domain, equation: Elliptic) -> tuple[Problem, Formula | None]:
    equation = held_equation(fem, equation)
    with place("source"):
        source = fem.l2.taken(equation.source)
    problem = Problem(
        _operator(fem, equation), (source, *_fluxes(fem, equation)), _initial(fem, equation), _values(fem, equation)
    )
    with place("nonlinearity"):
        return problem, _nonlinearity(fem, equation.nonlinearity)


def _source_of(system: NonlinearSystem) -> Vector:
    source = system.space.vector(-system.residual(system.start) / system.space.weights)
    source.recipe = lambda: _source_of(system.coarse)
    return source


def _operator(fem: Domain, equation: Elliptic) -> Operator:
    natural = [(c.on, c.robin) for c in equation.boundary if isinstance(c, Neumann)]
    given = tuple(c.on for c in equation.boundary if isinstance(c, Dirichlet))
    description = equation.diffusion, equation.convection, equation.reaction, natural, given
    _require_apart(fem, equation)
    for known, A in list(fem.operators):
        if _same(known, description):
            return A

    make_room(fem.nodal.size)
    with place("diffusion"):
        if (diffusion := fem.l2.taken(equation.diffusion)).min() <= 0:
            points = fem.l2.points
            with fem.l2.algebra.together():
                for first in np.flatnonzero(diffusion.values <= 0)[:1]:
                    raise InputError(
                        f"must be positive, but is {diffusion.values[first]:g} at {point_text(points[:, first])}"
                    )
    with place("reaction"):
        reaction = fem.l2.taken(equation.reaction)
    with place("convection"):
        convection = _convection(fem, equation.convection, diffusion)
    with place("robin"):
        parts = [fem.l2_boundary.function(_on(fem, names).taken(data)) for names, data in natural if not _same(data, 0)]
    robin = sum(parts[1:], parts[0]) if parts else None
    coefficients = Coefficients(diffusion, convection, reaction, robin, tuple(names for names, _ in natural), given)
    A = Operator(fem, coefficients)
    fem.operators[:] = [*fem.operators[-3:], (description, A)]
    return A


def _on(fem: Domain, names: Any) -> Any:
    return fem.subspace(fem.region(Boundary(names)))


def _convection(fem: Domain, data: Any, diffusion: Vector) -> tuple[Vector, ...]:
    if data is None or _same(data, 0):
        return ()
    if isinstance(data, str) or not hasattr(data, "__len__") or len(data) != fem.dimension:
        raise InputError(f"expected a list with one value for each of the {fem.dimension} axes")
    velocity = tuple(fem.l2.taken(component) for component in data)
    peclet = peclet_number(fem, velocity, diffusion)
    # It is compared in the digits that the warning shows, so that a mesh made for exactly 1 gets none.
    if round(peclet, 2) > 1 and fem.rank == 0:
        warnings.warn(
            f"the mesh is too coarse for the convection, so the state may oscillate: the cell Péclet number reaches "
            f"{peclet:.3g}, and falls to 1 on cells that are so many times smaller",
            stacklevel=1,
        )
    return velocity if peclet > 0 else ()


def _fluxes(fem: Domain, equation: Elliptic) -> list[Vector]:
    with place("neumann"):
        return [_on(fem, c.on).taken(c.flux) for c in equation.boundary if isinstance(c, Neumann)]


def _values(fem: Domain, equation: Elliptic) -> tuple[tuple[Any, Vector], ...]:
    with place("dirichlet"):
        return tuple((c.on, fem.nodal.sample(c.value).frozen()) for c in equation.boundary if isinstance(c, Dirichlet))


def _initial(fem: Domain, equation: Elliptic) -> Vector | None:
    """The initial state, repeated for each step."""
    if not isinstance(equation, Parabolic):
        return None
    with place("initial"):
        return fem.l2.taken(_at_start(fem, equation.initial))


def _at_start(fem: Domain, data: Any) -> Any:
    """The data of an initial state: a formula at t = 0, or the end of an earlier run that is given over time."""
    data = Expression(data) if isinstance(data, str) else data
    if isinstance(data, Field) and data.space.fem is not fem:
        raise InputError("an earlier run serves only on the same discretisation; use one `fem` for both")
    if isinstance(data, Field) and data.label is not None:  # It was made from a formula, and its first step counts.
        return data
    if isinstance(data, Vector) or (isinstance(data, np.ndarray) and data.ndim):
        return at_end(fem.l2.function(data).frozen())
    if isinstance(data, Expression | Data):
        return lambda x: data(x[:-1], t=0 * x[-1])
    if callable(data) and not fem.elements.is_native(data):
        return lambda x: data(np.vstack([x[:-1], 0 * x[-1]]))
    return data


def at_end(history: Field) -> Field:
    """The function that is constant in time, and has the values of the last step of `history`."""
    fem = history.space.fem
    end = history.space.vector(read_only(np.tile(fem.slices(history.values)[-1], fem.steps).copy()))
    end.recipe = lambda: at_end(history.coarse)
    return end


def held_equation(fem: Domain, equation: Elliptic) -> Elliptic:
    """The equation with the values that its data has now."""
    changes: dict[str, Any] = {"boundary": tuple(_held_condition(fem, each) for each in equation.boundary)}
    if hasattr(velocity := equation.convection, "__len__") and not isinstance(velocity, str):
        with place("convection"):
            changes["convection"] = held(list(velocity), fem.l2)  # type: ignore[arg-type]
    if isinstance(equation, Parabolic) and not isinstance(equation.initial, str | Expression | Data):
        with place("initial"):
            changes["initial"] = held(_at_start(fem, equation.initial), fem.l2)
    return holding(replace(equation, **changes), ["source", "diffusion", "reaction"], fem.l2)


def _held_condition(fem: Domain, condition: Dirichlet | Neumann) -> Dirichlet | Neumann:
    condition = replace(condition, on=Boundary(condition.on).on)
    if isinstance(condition, Dirichlet):
        with place("dirichlet"):
            return replace(condition, value=held(condition.value, fem.nodal))
    with place("boundary"):
        space = _on(fem, condition.on)
    with place("neumann"):
        return holding(replace(condition, flux=held(condition.flux, space)), ["robin"], space)


def _nonlinearity(fem: Domain, data: Any) -> Formula | None:
    if data is None or _same(data, 0):
        return None
    if not isinstance(data, str | Real | Expression):
        raise InputError(f"expected an expression in y, got a {type(data).__name__}")
    return Formula(fem.l2, data if isinstance(data, Expression) else Expression(data))  # type: ignore[arg-type]


def _require_apart(fem: Domain, equation: Elliptic) -> None:
    with place("boundary"):
        for condition in equation.boundary:
            (fem.surface.outer if isinstance(condition, Neumann) else fem.surface.nodes_on)(condition.on)
        taken = sum(1 * fem.surface.facets(condition.on) for condition in equation.boundary)
        if fem.l2.algebra.any(taken > 1):
            raise InputError("a part of the boundary has two conditions")


def _require_regular(A: Operator) -> None:
    c = A.coefficients
    terms = [c.reaction, *([] if c.robin is None else [c.robin])]
    if not (A.fem.time or A.space.algebra.any(~A.free) or any(term.norm() > 0 for term in terms)):
        raise InputError(
            "the equation is singular: with only Neumann conditions and no reaction, any constant can be added to "
            "the state. Give a reaction, or a Dirichlet or Robin condition"
        )


def _user_system(fem: Domain, equation: MatrixEquation) -> System:
    free = np.ones(fem.nodal.size, bool)
    with place("fixed"), fem.nodal.algebra.together():
        try:
            free[np.asarray(equation.fixed, None if len(equation.fixed) else int)] = False
        except (IndexError, TypeError) as error:
            raise InputError(f"expected numbers or a mask of the {len(free)} nodes") from error
    return (UserSolver if equation.matrix is None else UserMatrix)(fem, free, equation)


def _same(a: Any, b: Any) -> bool:
    """Whether two descriptions are equal for certain. Numbers and formulas can be compared."""
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(_same, a, b))
    plain = Real | str | Expression | None
    return isinstance(a, plain) and isinstance(b, plain) and a == b
