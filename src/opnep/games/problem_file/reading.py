"""Reading a game from a problem file."""

import re
import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from opnep.errors import InputError, place, printable, quoted, unknown
from opnep.expressions.expression import check_definable
from opnep.expressions.parser import decimal_comma
from opnep.files.meshes import read_mesh
from opnep.files.text import read_text
from opnep.games.game import Game
from opnep.games.players import Player, StateBound
from opnep.games.problem_file.tables import (
    Reader,
    Values,
    describe,
    flag,
    labels,
    lower_case,
    names,
    read_table,
    text,
    texts,
)
from opnep.games.problem_file.toml import line_of, parse_toml
from opnep.meshes.box import Box
from opnep.meshes.mesh import Mesh
from opnep.pde.equations import Dirichlet, Elliptic, Neumann, Parabolic, Time

TABLES = ("mesh", "define", "state", "time", "boundary", "constraint", "player")

LARGEST, MOST = 1, 1000
"""The limit of a file in MB, and that of its players, conditions and definitions."""


def read_game(path: str | PathLike[str], define: Mapping[str, str | float] | None = None) -> Game:
    """The game that a problem file describes. `define` overrides entries of its [define] table."""
    with place(printable(str(path))):
        source, guessed = read_text(Path(path), LARGEST)
        values = Values(source, Path(path).parent)
        tables = lower_case(parse_toml(values.source))
        for name in tables:
            if name not in TABLES:
                raise unknown("table", name, TABLES)
        for name, heading in ("mesh", "[mesh]"), ("player", "[[player]]"):
            if name not in tables:
                raise InputError(f"there is no {heading} table")

        with place("define"):
            _define(tables.get("define", {}), define or {}, values)
        with place("mesh"):
            mesh, degree = _mesh(tables["mesh"], values)
        with place("time"):
            readers: dict[str, Reader] = {"end": values.number, "steps": values.count}
            time = Time(**read_table(tables["time"], readers, tuple(readers))) if "time" in tables else None
        conditions = [_condition(table, number, values) for number, table in enumerate(_listed(tables, "boundary"), 1)]
        with place("state"):
            equation = _equation(tables.get("state", {}), values, conditions, time)
        if isinstance(given := tables.get("constraint"), list):
            constraint: Any = [
                _constraint(table, f" {k}", values) for k, table in enumerate(_listed(tables, "constraint"), 1)
            ]
        else:
            constraint = None if given is None else _constraint(given, "", values)
        players = [_player(table, number, values) for number, table in enumerate(_listed(tables, "player"), 1)]
        for name in [player.name for player in players if guessed and player.name and not player.name.isascii()][:1]:
            warnings.warn(
                f"the file is read as Windows-1252; if {quoted(name)} is wrong, save it as UTF-8", stacklevel=2
            )
        return Game(mesh, players, constraint=constraint, equation=equation, degree=degree, time=time)


def defined_number(path: str | PathLike[str], define: Mapping[str, str | float], name: str) -> float:
    """The value of an entry of [define] that is a number."""
    with place(printable(str(path))), place("define"):
        values = Values(read_text(Path(path), LARGEST)[0], Path(path).parent)
        _define(lower_case(parse_toml(values.source)).get("define", {}), define, values)
        if name not in values.definitions:
            raise unknown("name", name, values.definitions)
        return float(values.definitions[name])


def _define(table: Any, overrides: Mapping[str, str | float], values: Values) -> None:
    if not isinstance(table, dict):
        raise InputError(f"expected a table, got {describe(table)}")
    if len(table) > MOST:
        raise InputError(f"there are more than {MOST:,} definitions")
    for name in overrides.keys() - table.keys():
        raise unknown("name", name, table)
    for name, value in {**table, **overrides}.items():
        with place(printable(name)):
            check_definable(name)
            values.definitions[name] = values.expression(value if isinstance(value, str) else values.number(value))


def _listed(tables: dict[str, Any], name: str) -> list[Any]:
    if not isinstance(tables.get(name, []), list):
        raise InputError(f"each {name} needs the heading [[{name}]], with two pairs of brackets")
    if len(tables.get(name, [])) > MOST:
        raise InputError(f"there are more than {MOST:,} [[{name}]] tables")
    return tables.get(name, [])


def _mesh(table: Any, values: Values) -> tuple[Box | Mesh, int]:
    box: dict[str, Reader] = {"lower": values.numbers, "upper": values.numbers, "cells": values.counts}
    file: dict[str, Reader] = {"file": text, "tags": texts, "refine": values.count}
    entries = read_table(table, box | file | {"degree": values.count})
    if (degree := entries.pop("degree", 1)) not in (1, 2):
        raise InputError(f"degree must be 1 or 2, got {degree}")
    if "file" in entries:
        if mixed := sorted(entries.keys() & box.keys()):
            raise InputError(f"give either a file or a box, but here are both file and {mixed[0]}")
        values.mesh_file = entries["file"]
        tags = [values.folder / name for name in entries.get("tags", [])]
        return read_mesh(values.folder / entries["file"], entries.get("refine", 0), tags=tags), degree
    if "tags" in entries:
        raise InputError("tags goes with file; a box has the sides x1_min to x3_max")
    if "refine" in entries:
        raise InputError("refine goes with file; a box is made finer by cells")
    if len(entries.get("lower", [])) != len(entries.get("upper", [])):
        for corner in filter(decimal_comma, re.findall(r"\[[^\[\]\n]*[1-9][^\[\]\n]*\]", values.source)):
            raise InputError(
                f"{line_of(values.source, corner)}the corners differ in length; perhaps {decimal_comma(corner)}"
            )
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
    readers: dict[str, Reader] = dict.fromkeys(["source", "diffusion", "reaction", "initial"], values.data)
    entries = read_table(table, readers | {"convection": values.vector, "nonlinearity": values.formula})
    if "initial" in entries and not time:
        raise InputError("initial needs a [time] table")
    return (Parabolic if time else Elliptic)(**entries, boundary=boundary)


def _constraint(table: Any, number: str, values: Values) -> StateBound:
    readers: dict[str, Reader] = dict.fromkeys(["upper", "lower", "multiplier"], values.data_or_list)
    with place(f"constraint{number}"):
        return StateBound(
            **read_table(table, readers | {"penalty": values.number, "on": values.region, "held_by": names})
        )


def _player(table: Any, number: int, values: Values) -> Player:
    readers = {
        "name": text,
        "alpha": values.number,
        "target": values.data_or_list,
        "observes": values.region,
        "acts": values.region,
        "lower": values.data_or_list,
        "upper": values.data_or_list,
        "sparsity": values.data_or_list,
        "cost": values.formula,
        "final_target": values.data_or_list,
        "final_weight": values.number,
        "shapes": values.shapes,
        "steady": flag,
        "budget": values.number,
        "leader": flag,
    }
    given = [value for key, value in table.items() if key.lower() == "name"] if isinstance(table, dict) else []
    with place(f"player {quoted(given[0] if given else number)}"):
        return Player(**read_table(table, readers, required=("alpha",)))
