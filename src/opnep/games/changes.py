"""How an equilibrium moves with a number in its description.

That number may stand anywhere, even within a formula. So the equation is differenced between two nearby games, at the
controls that were found, and the Newton matrix is solved with once.
"""

from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from typing import Any

from opnep.core.graph import Edge, Node
from opnep.core.maps import Composition, Map, constant
from opnep.core.parameters import Change, Parameter, fixed, is_data, setting_of
from opnep.core.spaces import Vector
from opnep.drivers.origins import sensitivity_of
from opnep.errors import InputError
from opnep.expressions.data import Data
from opnep.games.optimality import DiscreteGame
from opnep.optimization.multipliers import pointwise_multipliers
from opnep.solvers.feasibility import Bounds
from opnep.solvers.result import ConstrainedOutcome, Outcome
from opnep.solvers.sensitivity import Sensitivity

STEP = 1e-6
"""The relative step of the difference."""


def with_values(item: Any, setting: dict[Parameter, Vector]) -> Any:
    """A description with values for its parameters. Those that `setting` lacks are added, as they are now."""
    if is_data(item):
        setting.update(setting_of(item) | setting)
        value = fixed(item, setting)(0)
        return float(value) if value.space.is_number else value.values.tolist() if value.space.is_plain else value
    if isinstance(item, list | tuple):
        items = [with_values(each, setting) for each in item]
        return item if all(a is b for a, b in zip(items, item, strict=True)) else items
    if is_dataclass(item) and not isinstance(item, type | Data):
        own = {each.name: getattr(item, each.name) for each in fields(item)}
        changes = {name: new for name, old in own.items() if (new := with_values(old, setting)) is not old}
        return replace(item, **changes) if changes else item
    return item


def size_along(value: Vector, change: Vector) -> float:
    """The least multiple of a change that is as large as a value or, in a list of numbers, as one of its entries."""
    if not value.space.is_plain:
        return value.norm() / (change.norm() or 1)
    is_moved = (value.values != 0) & (change.values != 0)
    return float(min(abs(value.values[is_moved] / change.values[is_moved]), default=1 / (change.norm() or 1)))


def sensitivity_between(
    game: DiscreteGame,
    outcome: Outcome,
    f: Callable[[DiscreteGame], Map],
    nearby: Callable[[float], DiscreteGame],
    size: float,
) -> Sensitivity:
    """Of a map that each game gives, along the games `nearby`(t) for a number t of this `size`."""
    if game.leaders:
        raise InputError("a game with leaders has no derivatives; solve it for two nearby values")
    step, x = STEP * (abs(size) or 1.0), outcome.solution
    multipliers = pointwise_multipliers(game, outcome)

    def values(t: float) -> list[Vector]:
        other = nearby(t)
        if not other.X.resembles(game.X) or [X.dimension for X in other.X.factors] != [
            X.dimension for X in game.X.factors
        ]:
            raise InputError("the number moves a region or the mesh, by which there is no derivative")
        other.steer_like(game)
        own = other.X.vector(x.values)
        found = [
            other.equation([constant(other.X, each.space, each) for each in multipliers])(own),
            f(other)(other.u(own)),
        ]
        for each, multiplier in zip(other.exact, multipliers, strict=True):
            found.append((each.constraint.f @ other.state)(other.u(own)) - Bounds(each.project).towards(multiplier))
        return found

    try:
        ends, width = (values(step), values(-step)), 2 * step
    except InputError:  # The number is at the end of its range, as a sparsity of zero is.
        ends, width = (values(step), values(0.0)), step
    t = Parameter(0.0)
    change = Composition(game.X, t.codomain, [Edge(Node(Change(t)))])
    dG, df, *dc = ((a.values - b.values) / width for a, b in zip(*ends, strict=True))
    wanted = f(game) @ game.u
    wanted = wanted + wanted.codomain.vector(df) * change
    if not isinstance(outcome, ConstrainedOutcome):
        return sensitivity_of(game.G + game.X.vector(dG) * change, wanted, outcome, [t])
    problem, C = game.constrained, game.constrained.c.codomain
    moved = Composition(problem.G.domain, game.X, (game.X.vector(dG) * change).ends)
    problem = replace(problem, G=problem.G + moved, c=problem.c + game.scaled(C.join(dc)) * change)
    return sensitivity_of(problem, wanted, replace(outcome, multiplier=game.scaled(outcome.multiplier, -1)), [t])
