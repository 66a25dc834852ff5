"""Typed access to the tables of a problem file, with errors that name the key."""

from collections.abc import Callable, Mapping
from math import isinf
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

from opnep.errors import InputError, place, quoted, unknown
from opnep.expressions.data import Data
from opnep.expressions.expression import Expression
from opnep.expressions.parser import DecimalComma
from opnep.files.tables.reading import read_data
from opnep.games.problem_file.toml import line_of
from opnep.meshes.mesh import Boundary, Points, Region

Reader: TypeAlias = Callable[[Any], Any]


def read_table(table: Any, readers: Mapping[str, Reader], required: tuple[str, ...] = ()) -> dict[str, Any]:
    """The entries of a table, each passed through the reader of its key. Other keys are refused."""
    entries = {}
    for key, value in lower_case(table).items():
        if key not in readers:
            raise unknown("key", key, readers)
        with place(key):
            entries[key] = readers[key](value)
    for key in required:
        if key not in entries:
            raise InputError(f"{key} is missing")
    return entries


def lower_case(table: Any) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"expected a table, got {describe(table)}")
    entries: dict[str, Any] = {}
    for key, value in table.items():
        if key.lower() in entries:
            raise InputError(f"{quoted(key.lower())} is given twice, in different letter case; spell it in one way")
        entries[key.lower()] = value
    return entries


def describe(value: Any) -> str:
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    return quoted(value) if isinstance(value, str) else str(value).lower()


def text(value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"expected a text in quotes, got {describe(value)}")
    return value


def texts(value: Any) -> list[str]:
    """One text, or a list of them."""
    return list(map(text, value if isinstance(value, list) else [value]))


class Values:
    """Readers for values, which may use the definitions made so far."""

    def __init__(self, source: str, folder: Path) -> None:
        self.source, self.folder = source, folder
        self.definitions: dict[str, Expression] = {}
        self.mesh_file: str | None = None

    def expression(self, value: str | float) -> Expression:
        try:
            return Expression(value, self.definitions)
        except DecimalComma as error:
            own = next(line for line in str(value).split("\n") if error.number in line or "," in line)
            raise InputError(f"{line_of(self.source, own)}{error}") from None

    def data(self, value: Any) -> Data | Expression | float:
        """A formula, or measured data."""
        if not isinstance(value, dict):
            return self.formula(value)
        columns = {"field": _label, "coordinates": _columns, "time": _label, "decimal": text, "sheet": _label}
        entries = read_table(
            value, {"file": text, **columns, **dict.fromkeys(["scale", "time_scale", "at"], self.number)}
        )
        if not (file := entries.pop("file", self.mesh_file if entries else None)):
            raise InputError("expected { file = NAME }, or { field = NAME } of a mesh file")
        return read_data(self.folder / file, **entries)

    def data_or_list(self, value: Any) -> Any:
        """A list has an entry for each shape, or for each point."""
        return list(map(self.formula, value)) if isinstance(value, list) else self.data(value)

    def shapes(self, value: Any) -> list[Any]:
        if not isinstance(value, list):
            raise InputError(f"expected a list of expressions, got {describe(value)}")
        return list(map(self.data, value))

    def points(self, value: Any) -> Points:
        if not (isinstance(value, list) and all(isinstance(row, list) for row in value)):
            raise InputError("expected a list of points, such as [[0.25, 0.5], [0.75, 0.5]]")
        return Points(list(map(self.numbers, value)))

    def formula(self, value: Any) -> Expression | float:
        """A number, or a function of the coordinates."""
        if isinstance(value, str):
            expression = self.expression(value)
            return expression if expression.variables else _finite(float(expression), value)
        if isinstance(value, bool) or not isinstance(value, Real):
            raise InputError(f"expected a number, or an expression in quotes, got {describe(value)}")
        # Through its text, an integer beyond all floats becomes inf, and no OverflowError.
        return value if isinstance(value, float) else _finite(float(str(value)), value)

    def number(self, value: Any) -> float:
        return float(self.formula(value))

    def count(self, value: Any) -> int:
        if not (number := self.number(value)).is_integer():
            raise InputError(f"expected a whole number, got {number:g}")
        return int(number)

    def numbers(self, value: Any) -> list[float]:
        if not isinstance(value, list):
            raise InputError(f"expected a list with one number for each axis, got {describe(value)}")
        return [self.number(item) for item in value]

    def counts(self, value: Any) -> int | list[int]:
        return [self.count(item) for item in value] if isinstance(value, list) else self.count(value)

    def vector(self, value: Any) -> list[Data | Expression | float] | float:
        if isinstance(value, list):
            return [self.data(item) for item in value]
        if value != 0:
            raise InputError(f"expected a list with one value for each axis, got {describe(value)}")
        return 0

    def region(self, value: Any) -> Expression | Region | Boundary | Points:
        if isinstance(value, str):
            return self.expression(value)
        if not (isinstance(value, dict) and len(value) == 1):
            kinds = "{ region = NAME }, { boundary = NAME } or { points = [...] }"
            raise InputError(f"expected a condition in quotes, {kinds}, got {describe(value)}")
        readers: dict[str, Reader] = {
            "region": lambda name: Region(_label(name)),
            "boundary": lambda names: Boundary(labels(names)),
            "points": self.points,
        }
        (found,) = read_table(value, readers).values()
        return found


def flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"expected true or false, got {describe(value)}")
    return value


def names(value: Any) -> list[str]:
    return list(map(_label, value if isinstance(value, list) else [value]))


def labels(value: Any) -> tuple[str, ...]:
    if value == []:
        raise InputError("the list of boundaries is empty")
    return tuple(map(_label, value if isinstance(value, list) else [value]))


def _columns(value: Any) -> list[str]:
    if not (isinstance(value, list) and value):
        raise InputError(f"expected a list of the names of columns, got {describe(value)}")
    return list(map(_label, value))


def _label(value: Any) -> str:
    return str(value) if type(value) is int else text(value)


def _finite(number: float, written: object) -> float:
    if isinf(number):
        raise InputError(f"{quoted(written)} overflows to {number}, but must be finite")
    return number
