"""What a saved equilibrium holds."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from opnep.core.spaces import Product, Vector
from opnep.errors import InputError
from opnep.expressions.data import Samples
from opnep.files.archives import Shared
from opnep.files.records import decoded, encoded
from opnep.files.results import figures_and_fields, further_vectors, mesh_of, outcome_in, vectors_in
from opnep.files.samples import sampled
from opnep.games.absent import AbsentEquation
from opnep.games.optimality import DiscreteGame
from opnep.games.players import Player, StateBound
from opnep.games.records import KINDS
from opnep.pde.equations import Dirichlet, Elliptic, Neumann
from opnep.pde.fields import Field
from opnep.pde.held import Held
from opnep.solvers.result import Outcome


def record_of(game: DiscreteGame, outcome: Outcome, state: Vector, constraint: Any) -> dict[str, Any]:
    """All ranks must ask. The `constraint` is the game's as it was given: none, one, or a list."""
    vectors = {"controls": outcome.solution, "state": state} | further_vectors(outcome)
    problem = {name: encoded(item, KINDS) for name, item in _problem(game, constraint).items()}
    return {"problem": problem, **figures_and_fields(outcome, vectors)}


def problem_in(record: dict[str, Any]) -> dict[str, Any]:
    return {name: decoded(tree, KINDS) for name, tree in record["problem"].items()}


def outcome_and_state(record: dict[str, Any], game: DiscreteGame) -> tuple[Outcome, Vector]:
    nodal, stored = game.fem.nodal, record["fields"]
    spaces = {"controls": game.X, "state": nodal}
    if "multiplier" in stored:
        first, *others = (each.constraint.f.codomain for each in game.exact)
        spaces["multiplier"] = Product(first, *others) if others else first
    if stored.get("iterate"):
        has_border = any(X.is_plain for X in game.X.factors)
        spaces["iterate"] = game.plan.unknowns if has_border else nodal ** len(stored["iterate"])
    vectors = vectors_in(
        record, {name: X for name, X in spaces.items() if len(X.factors) == len(stored[name]) or name != "iterate"}
    )
    return outcome_in(record, vectors["controls"], vectors), vectors["state"]


def _problem(game: DiscreteGame, constraint: Any) -> dict[str, Any]:
    """The arguments of `Game`, with values in place of the functions among its data."""
    pde = game.pde
    kind, equation = (pde.kind, pde.description) if isinstance(pde, AbsentEquation) else (type(pde).__name__, pde)
    if not isinstance(equation, Elliptic):
        raise InputError(
            f"a {kind} is code, which a result file never holds; keep the `values` of the fields, "
            "or give their to_firedrake() to a CheckpointFile"
        )
    bounds = [_with_values(each.bound) for each in game.bounds]
    return {
        "mesh": mesh_of(game.fem),
        "players": [_with_values(each.player) for each in game.players.values()],
        "constraint": bounds if isinstance(constraint, list | tuple) else next(iter(bounds), None),
        "equation": _with_values(equation),
        "degree": game.fem.elements.degree,
        "time": game.fem.time,
    }


def _with_values(item: Any) -> Any:
    if isinstance(item, Player | StateBound | Elliptic | Dirichlet | Neumann):
        return replace(item, **{name: _with_values(value) for name, value in vars(item).items()})
    if isinstance(item, tuple):
        return list(map(_with_values, item))
    if isinstance(item, Field) and item.space is not item.space.fem.l2:
        raise InputError("a part of the boundary can be saved only as a Boundary")
    if not isinstance(item, Field | Held):
        return item
    parts = sampled(item.fields if isinstance(item, Held) else [item])
    points, values = (np.concatenate([1.0 * part[key].own for part in parts]) for key in ("points", "values"))
    return Samples(Shared(points), Shared(values), parts[0]["in_time"])  # type: ignore[arg-type]
