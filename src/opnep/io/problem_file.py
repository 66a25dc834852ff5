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
from opnep.io.tables import Reader, Values, describe, read_table, text, unsupported
from opnep.pde.box import Box
from opnep.pde.equations import Elliptic
from opnep.pde.expression import Expression, check_definable
from opnep.pde.mesh import Mesh

TABLES = ("mesh", "define", "state", "constraint", "player")


def read_game(path: str | PathLike[str], define: Mapping[str, str | float] | None = None) -> Game:
    """The game that a problem file describes. `define` overrides entries of its [define] table."""
    with place(printable(str(path))):
        tables = _read_toml(Path(path))
        for name in tables:
            if name in ("time", "boundary"):
                raise InputError(f"the table [{name}] is not supported yet")
            if name not in TABLES:
                raise unknown("table", name, TABLES)
        for name, heading in ("mesh", "[mesh]"), ("player", "[[player]]"):
            if name not in tables:
                raise InputError(f"there is no {heading} table")

        with place("define"):
            values = _definitions(tables.get("define", {}), define or {})
        with place("state"):
            equation = _equation(tables.get("state", {}), values)
        with place("constraint"):
            constraint = _constraint(tables["constraint"], values) if "constraint" in tables else None
        if not isinstance(tables["player"], list):
            raise InputError("each player needs the heading [[player]], with two pairs of brackets")
        players = [_player(table, number, values) for number, table in enumerate(tables["player"], 1)]
        with place("mesh"):
            mesh = _mesh(tables["mesh"], values, Path(path).parent)
        return Game(mesh, players, constraint=constraint, equation=equation)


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


def _mesh(table: Any, values: Values, folder: Path) -> Box | Mesh:
    box: dict[str, Reader] = {"lower": values.numbers, "upper": values.numbers, "cells": values.counts}
    file: dict[str, Reader] = {"file": text, "refine": values.count}
    entries = read_table(table, box | file)
    if "file" not in entries:
        if "refine" in entries:
            raise InputError("refine goes with file; a box is made finer by cells")
        return Box(**read_table(table, box, required=tuple(box)))
    if mixed := sorted(entries.keys() & box.keys()):
        raise InputError(f"give either a file or a box, but here are both file and {mixed[0]}")
    return read_mesh(folder / entries["file"], entries.get("refine", 0))


def _equation(table: Any, values: Values) -> Elliptic:
    later = dict.fromkeys(["diffusion", "convection", "reaction", "nonlinearity", "initial"], unsupported)
    return Elliptic(**read_table(table, {"source": values.data, **later}))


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
        "sparsity": unsupported,
    }
    with place(f"player {quoted(table.get('name', number) if isinstance(table, dict) else number)}"):
        return Player(**read_table(table, readers, required=("alpha", "target")))
