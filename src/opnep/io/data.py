"""Reading measured data: a table of points and values, or a field of a mesh file."""

import csv
import re
from collections import Counter
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from opnep.core.algebra import Array
from opnep.core.errors import InputError, place, printable, quoted, unknown
from opnep.io.meshes import FORMATS, read_field
from opnep.io.text import read_text
from opnep.pde.data import Data, Measurements
from opnep.pde.parser import plain_signs

LARGEST = 200
"""The limit of a table, in MB."""

SEPARATORS = "\t;|, "
NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")


class Row(NamedTuple):
    line: int
    cells: list[str]
    blanks: int
    """How many empty cells follow."""

    @property
    def is_numeric(self) -> bool:
        numbers = sum(bool(NUMBER.fullmatch(cell)) for cell in self.cells)
        return len(self.cells) > 1 and numbers > 0 and (numbers > 1 or len(self.cells) == 2)


def read_data(path: str | PathLike[str], field: str | None = None) -> Data:
    """Measured data, to be given as a target, a bound or a coefficient.

    The file is a mesh with a field on its nodes or cells, or a CSV file with columns of coordinates and of values.
    `field` names the field or column, if there are several.
    """
    with place(printable(str(path))):
        if Path(path).suffix.lower() in FORMATS:
            return read_field(Path(path), field)
        separator, titles, rows = _table(read_text(Path(path), LARGEST)[0])
        names, space, time, value = _columns(titles, rows, field)
        table = _numbers(rows, [*space, *time, value], names, separator)
        # Repeated measurements at one point are averaged.
        points, same = np.unique(table[:, :-1], axis=0, return_inverse=True)
        return Measurements(points, np.bincount(same, table[:, -1]) / np.bincount(same), in_time=bool(time))


def _table(text: str) -> tuple[str, list[Row], list[Row]]:
    """The separator that gives the most rows of numbers; the rows before those; and all from there on."""
    lines = [(n, line) for n, line in enumerate(plain_signs(text).split("\n"), 1) if line.strip(f'{SEPARATORS}"')]
    separator = max(SEPARATORS, key=lambda each: sum(_row(*line, each).is_numeric for line in lines[:200]))
    rows = [_line(number, line, separator) for number, line in lines]
    _restore_blanks([row for row, comment in rows if not comment])
    widths = Counter(len(row.cells) for row, comment in rows[:200] if row.is_numeric and not comment)
    if not widths:
        raise InputError("there are no rows of numbers; expected columns of coordinates and one of values")
    # A title such as "run;7" is narrower than the table, and starts with a word.
    width = widths.most_common(1)[0][0]
    first = next(
        index
        for index, (row, comment) in enumerate(rows)
        if row.is_numeric and not comment and (len(row.cells) == width or NUMBER.fullmatch(row.cells[0]))
    )
    body = [row for row, comment in rows[first:] if not comment]
    for row in body:
        if len(row.cells) != width:
            raise InputError(f"line {row.line}: expected {width} columns, got {len(row.cells)}")
    return separator, [row for row, _ in rows[:first]], body


def _restore_blanks(rows: list[Row]) -> None:
    """Empty cells at the end of a row of numbers count, if another row with as many separators fills their column."""
    filled = {len(row.cells) + row.blanks: len(row.cells) for row in sorted(rows, key=lambda row: len(row.cells))}
    for row in rows:
        if row.blanks and row.cells and NUMBER.fullmatch(row.cells[0]):
            row.cells.extend([""] * (filled[len(row.cells) + row.blanks] - len(row.cells)))


def _line(number: int, line: str, separator: str) -> tuple[Row, bool]:
    """A row, and whether it is a comment. One that starts with a spreadsheet's error, such as #N/A, is none."""
    if re.match("#[A-Z#]", line) and (row := _row(number, line, separator)).is_numeric and " " not in row.cells[0]:
        return row, False
    return _row(number, line.lstrip("#% "), separator), line.lstrip()[0] in "#%"


def _row(number: int, line: str, separator: str) -> Row:
    line = " ".join(line.split()) if separator == " " else line
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error as error:
        raise InputError(f"line {number}: {error}") from error
    count = len(cells)
    while cells and not cells[-1]:
        cells.pop()
    return Row(number, cells, count - len(cells))


def _key(name: str) -> str:
    """A column's name without its unit, so that "X_1 [m]" is "x1"."""
    return re.sub(r"\s*[\[(].*|[_\s]", "", name).casefold()


def _columns(titles: list[Row], rows: list[Row], field: str | None) -> tuple[list[str], list[int], list[int], int]:
    """The names of all columns, and which are the coordinates, the time and the value."""
    width = len(rows[0].cells)
    header = next((row for row in reversed(titles) if {"x", "x1"} & set(map(_key, row.cells))), None)
    if header and len(header.cells) not in (1, width):
        raise InputError(
            f"line {header.line}: {len(header.cells)} columns have names, but the rows have {width}"
            + ". With a decimal comma, separate columns by semicolons" * (width > len(header.cells))
        )
    header = header or next((row for row in reversed(titles) if len(row.cells) == width), None)
    names = header.cells if header and len(header.cells) == width else [str(k + 1) for k in range(width)]
    keys, others = list(map(_key, names)), list(range(width))
    if field is not None:
        named = [k for k in others if names[k] == field] or [k for k in others if keys[k] == _key(field)]
        if len(named) != 1:
            raise InputError(f"two columns are named {quoted(field)}") if named else unknown("column", field, names)
        others.remove(named[0])
    axes = ["x1", "x2", "x3"] if "x1" in keys else ["x", "y", "z"] if "x" in keys else []
    space = [k for axis in axes for k in others if keys[k] == axis] if axes else others[: width - 1]
    # A capital T is a temperature far more often than a time.
    time = [k for k in others if axes and (keys[k] == "time" or (keys[k] == "t" and names[k][0] == "t"))][:1]
    if field is not None:
        return names, space, time, named[0]
    rest = [k for k in others if k not in space + time and names[k]] or [(time or space).pop()]
    rest = [k for k in rest if any(NUMBER.fullmatch(row.cells[k]) for row in rows)] or rest
    if len(rest) > 1:
        raise InputError(f"name the column of the values as field: {' or '.join(quoted(names[k]) for k in rest)}")
    return names, space, time, rest[0]


def _numbers(rows: list[Row], columns: list[int], names: list[str], separator: str) -> Array:
    cells, marks = [], dict[str, str]()
    for row in rows:
        for k in columns:
            if not NUMBER.fullmatch(cell := row.cells[k]):
                raise InputError(f"line {row.line}, column {quoted(names[k])}: expected a number, got {quoted(cell)}")
            if mark := "," if "," in cell else "." if "." in cell else None:
                marks.setdefault(mark, f"{cell} in line {row.line}")
            cells.append(cell)
    if len(marks) > 1:
        raise InputError(
            f"the decimal mark is unclear, with {' and '.join(marks.values())}; use one, and no other mark"
        )
    if separator == "," and "," in marks and all(THOUSANDS.fullmatch(cell) for cell in cells if "," in cell):
        raise InputError(f"it is unclear whether the comma of {marks[',']} marks decimals or thousands; use a point")
    return np.array([float(cell.replace(",", ".")) for cell in cells]).reshape(len(rows), -1)
