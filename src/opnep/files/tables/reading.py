"""Reading measured data: a table of points and values, or a field of a mesh file."""

import math
import re
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from numbers import Real
from os import PathLike
from pathlib import Path

import numpy as np

from opnep.core.notices import warn
from opnep.errors import InputError, place, printable, quoted
from opnep.expressions.data import Data, Measurements, MeshData
from opnep.files.meshes import is_mesh_file, read_field
from opnep.files.tables import formats
from opnep.files.tables.ambiguities import Reading
from opnep.files.tables.columns import Choice, columns
from opnep.files.tables.delimited import read_delimited
from opnep.files.tables.layout import find_table
from opnep.files.tables.numerals import OTHER, UNCOMPUTED, Cell, decimal_mark, is_number, numbers
from opnep.files.tables.rows import Grid, Row, sample_of
from opnep.files.tables.workbook import read_sheet
from opnep.files.text import as_text, read_start, require_within
from opnep.linalg.algebra import Array

DATE_OR_TIME = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d\d|(\d+ days?, )?\d+:\d\d")

LARGEST = 200
"""The limit of a table, in MB."""


def read_data(
    path: str | PathLike[str],
    field: str | None = None,
    *,
    coordinates: Sequence[str | int] | None = None,
    time: str | int | None = None,
    decimal: str | None = None,
    scale: float | None = None,
    time_scale: float | None = None,
    at: float | None = None,
    sheet: str | int | None = None,
) -> Data:
    """Measured data, to be given as a target, a bound or a coefficient.

    The file is a mesh with a field on its nodes or cells, or a table with columns of coordinates and of values,
    as text or in an .xlsx workbook. `field` names the field or column, and `sheet` names or numbers the sheet, if there
    are several. A table's `coordinates` and `time` are named or numbered from 1, and its `decimal` mark is
    "." or ",", where they cannot be told.
    `scale` and `time_scale` multiply the file's coordinates and times. Data in time can be taken `at` one instant.
    """
    with place(printable(str(path))):
        for key, factor in {"scale": scale, "time_scale": time_scale}.items():
            if not (factor is None or (isinstance(factor, Real) and 0 < factor < np.inf)):
                raise InputError(f"{key} must be a positive number, got {quoted(factor)}")
        if decimal not in (None, *OTHER):
            raise InputError(f'decimal must be "." or ",", got {quoted(decimal)}')
        if not isinstance(at, Real | None):
            raise InputError(f"at must be a number, got {quoted(at)}")
        if isinstance(coordinates, str | int):
            coordinates = [coordinates]
        choice = Choice(_name(field), list(map(str, coordinates or [])), _name(time))
        data: Data
        if not is_mesh_file(Path(path)):
            data, times = _measurements(Path(path), _name(sheet), choice, decimal)
        elif choice.coordinates or choice.time or decimal or sheet is not None:
            raise InputError("coordinates, time, decimal and sheet describe a table, but this is a mesh file")
        else:
            data, times = read_field(Path(path), field)
        if scale or time_scale:
            data = _scaled(data, scale or 1, time_scale or 1)
        if at is None:
            return data
        if not data.in_time:
            _require_only_time(at, [float(each) * (time_scale or 1) for each in times])
            return data
        first, last = data.instants.min(), data.instants.max()
        if not first <= at <= last:
            raise InputError(f"at is {at:g}, but the data runs from {first:g} to {last:g}")
        return data.when(at)


def _require_only_time(at: float, times: list[float]) -> None:
    """Data with a single time counts as constant in time, but can be taken only at that time."""
    if not times:
        raise InputError(f"at is {at:g}, but the data has no times")
    if not math.isclose(at, times[0]):
        raise InputError(f"at is {at:g}, but the only time of the data is {times[0]:.12g}")


def _name(name_or_number: str | int | None) -> str | None:
    return None if name_or_number is None else str(name_or_number)


def _scaled(data: Data, scale: float, time_scale: float) -> Data:
    factors = np.where(np.arange(data.points.shape[1]) < data.places.shape[1], scale, time_scale)
    with np.errstate(over="ignore"):
        if isinstance(data, MeshData) and data.times is not None:
            data = replace(data, times=time_scale * data.times)
        data = replace(data, points=factors * data.points, scaled=True)
    if not np.isfinite(data.points).all() or (data.in_time and not np.isfinite(data.instants).all()):
        raise InputError("scale or time_scale is so large that a coordinate or a time is not finite")
    return data


def _grid(path: Path, sheet: str | None) -> Grid:
    """The rows of a file, whose content tells its format: instruments write text into files that they call .xls."""
    content = read_start(path, LARGEST)
    formats.refuse_other_binary(content[: formats.HEAD], path.suffix)
    require_within(content, LARGEST)
    if content.startswith(formats.ZIP):
        formats.require_workbook(content, LARGEST)
        return read_sheet(content, sheet)
    text, _ = as_text(content)
    formats.require_delimited(text)
    if sheet is not None:
        raise InputError("sheet names a sheet of a workbook, but this is a text file")
    return read_delimited(text)


def _measurements(path: Path, sheet: str | None, choice: Choice, decimal: str | None) -> tuple[Measurements, Array]:
    """The measurements of a table, and the distinct times that it states."""
    grid, source = _grid(path, sheet), printable(str(path))
    within = None if grid.sheet is None else f"sheet {quoted(grid.sheet)}"
    source = f"{source}: {within}" if within else source
    with place(within) if within else nullcontext():
        table = find_table(grid)
        names = table.header or [str(k + 1) for k in range(len(table.rows[0].cells))]
        sample = sample_of(table.rows)
        numeric = [any(is_number(row.cells[k]) for row in sample) for k in range(len(names))]
        roles = columns(table.header or [f"column {name}" for name in names], numeric, choice)
        cells = _cells(grid, table.rows, [*roles.space, *roles.time, roles.value], names)
        values = numbers(cells, decimal_mark(cells, grid.separator, decimal, source)).reshape(len(table.rows), -1)
    times = np.unique(values[:, -2]) if roles.time else np.zeros(0)
    in_time = len(times) > 1
    points, point_of = np.unique(values[:, : len(roles.space) + in_time], axis=0, return_inverse=True)
    point_of = point_of.ravel()
    with np.errstate(over="ignore", invalid="ignore"):  # A sum of huge numbers is infinite, and equals no row.
        warnings = list(Reading(grid, table, names, choice, roles, values, point_of).warnings())
    for message in warnings:
        warn(f"{source}: {message}", UserWarning)
    # Repeated measurements at one point are averaged.
    means = np.bincount(point_of, values[:, -1]) / np.bincount(point_of)
    if not np.isfinite(means).all():
        raise InputError("the values at one point are so large that their sum is not finite")
    return Measurements(points, means, in_time), times


def _cells(grid: Grid, rows: list[Row], used: list[int], names: list[str]) -> list[Cell]:
    """The cells of some columns, row by row. All have to be numbers."""
    for row in rows:
        for k in used:
            if not is_number(row.cells[k]):
                raise InputError(f"{grid.place_of_cell(row.line, k, names[k])}: {_why_no_number(row.cells[k], grid)}")
    letters = grid.letters or [""] * len(names)
    return [Cell(row.cells[k], row.line, letters[k]) for row in rows for k in used]


def _why_no_number(cell: str, grid: Grid) -> str:
    if cell == UNCOMPUTED:
        return "the formula was saved without its value; open the workbook in a spreadsheet program, and save it"
    got = f"expected a number, got {quoted(cell)}"
    if DATE_OR_TIME.match(cell):
        return f"{got}. Dates and times are not converted; for a time, give a column of the time that has elapsed"
    if not cell and grid.sheet is not None:
        return f"{got}. Of merged cells, only the first has a value"
    return got
