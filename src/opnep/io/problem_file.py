"""Reading a game from a problem file."""

import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from opnep.core.errors import InputError, place, printable, quoted, unknown
from opnep.games.game import Game
from opnep.games.players import Player, StateBound
from opnep.io.meshes import read_mesh
from opnep.io.tables import Reader, Values, describe, labels, read_table, text
from opnep.pde.box import Box
from opnep.pde.equations import Dirichlet, Elliptic, Neumann, Parabolic, Time
from opnep.pde.expression import Expression, check_definable
from opnep.pde.mesh import Mesh

TABLES = ("mesh", "define", "state", "time", "boundary", "constraint", "player")


def read_game(path: str | PathLike[str], define: Mapping[str, str | float] | None = None) -> Game:
    """The game that a problem file describes. `define` overrides entries of its [define] table."""
    with place(printable(str(path))):
        tables = _read_toml(Path(path))
        for name in tables:
            if name not in TABLES:
                raise unknown("table", name, TABLES)
        for name, heading in ("mesh", "[mesh]"), ("player", "[[player]]"):
            if name not in tables:
                raise InputError(f"there is no {heading} table")

        with place("define"):
            values = _definitions(tables.get("define", {}), define or {})
        with place("time"):
            readers: dict[str, Reader] = {"end": values.number, "steps": values.count}
            time = Time(**read_table(tables["time"], readers, tuple(readers))) if "time" in tables else None
        conditions = [_condition(table, number, values) for number, table in enumerate(_listed(tables, "boundary"), 1)]
        with place("state"):
            equation = _equation(tables.get("state", {}), values, conditions, time)
        with place("constraint"):
            constraint = _constraint(tables["constraint"], values) if "constraint" in tables else None
        players = [_player(table, number, values) for number, table in enumerate(_listed(tables, "player"), 1)]
        with place("mesh"):
            mesh, degree = _mesh(tables["mesh"], values, Path(path).parent)
        return Game(mesh, players, constraint=constraint, equation=equation, degree=degree, time=time)


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_bytes().decode("utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from error
    except UnicodeDecodeError as error:
        raise InputError("the file is not text in UTF-8") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"the file is not valid TOML: {printable(str(error))}") from error


def _definitions(table: Any, overrides: Mapping[str, str | float]) -> Values:
    if not isinstance(table, dict):
        raise InputError(f"expected a table, got {describe(table)}")
    for name in overrides.keys() - table.keys():
        raise unknown("name", name, table)
    values = Values()
    for name, value in {**table, **overrides}.items():
        with place(printable(name)):
            check_definable(name)
            values.definitions[name] = Expression(
                value if isinstance(value, str) else values.number(value), values.definitions
            )
    return values


def _listed(tables: dict[str, Any], name: str) -> list[Any]:
    if not isinstance(tables.get(name, []), list):
        raise InputError(f"each {name} needs the heading [[{name}]], with two pairs of brackets")
    return tables.get(name, [])


def _mesh(table: Any, values: Values, folder: Path) -> tuple[Box | Mesh, int]:
    box: dict[str, Reader] = {"lower": values.numbers, "upper": values.numbers, "cells": values.counts}
    entries = read_table(table, box | {"file": text, "refine": values.count, "degree": values.count})
    if (degree := entries.pop("degree", 1)) not in (1, 2):
        raise InputError(f"degree must be 1 or 2, got {degree}")
    if "file" in entries:
        if mixed := sorted(entries.keys() & box.keys()):
            raise InputError(f"give either a file or a box, but here are both file and {mixed[0]}")
        return read_mesh(folder / entries["file"], entries.get("refine", 0)), degree
    if "refine" in entries:
        raise InputError("refine goes with file; a box is made finer by cells")
    return Box(**read_table(entries, box, required=tuple(box))), degree


def _condition(table: Any, number: int, values: Values) -> Dirichlet | Neumann:
    with place(f"boundary {number}"):
        readers: dict[str, Reader] = {"on": labels, **dict.fromkeys(["dirichlet", "neumann", "robin"], values.data)}
        entries = read_table(table, readers, required=("on",))
        if ("dirichlet" in entries) == bool(entries.keys() & {"neumann", "robin"}):
            raise InputError("give either dirichlet, or one or both of neumann and robin")
    if "dirichlet" in entries:
        return Dirichlet(entries["on"], entries["dirichlet"])
    return Neumann(entries["on"], entries.get("neumann", 0), entries.get("robin", 0))


def _equation(table: Any, values: Values, boundary: list[Dirichlet | Neumann], time: Time | None) -> Elliptic:
    readers: dict[str, Reader] = dict.fromkeys(
        ["source", "diffusion", "reaction", "nonlinearity", "initial"], values.data
    )
    entries = read_table(table, readers | {"convection": values.vector})
    if "initial" in entries and not time:
        raise InputError("initial needs a [time] table")
    return (Parabolic if time else Elliptic)(**entries, boundary=boundary)


def _constraint(table: Any, values: Values) -> StateBound:
    readers = {"upper": values.data, "lower": values.data, "penalty": values.number, "multiplier": values.data}
    return StateBound(**read_table(table, readers))


def _player(table: Any, number: int, values: Values) -> Player:
    readers = {
        "name": text,
        "alpha": values.number,
        "target": values.data,
        "observes": values.region,
        "acts": values.region,
        "lower": values.data,
        "upper": values.data,
        "sparsity": values.data,
        "cost": values.data,
        "final_target": values.data,
        "final_weight": values.number,
    }
    with place(f"player {quoted(table.get('name', number) if isinstance(table, dict) else number)}"):
        return Player(**read_table(table, readers, required=("alpha",)))
