"""What was assumed in turning the rows of a table into measurements, and could be wrong."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from opnep.errors import quoted
from opnep.files.tables.columns import LABEL, Choice, Columns, axis, is_time
from opnep.files.tables.layout import Table
from opnep.files.tables.numerals import is_number, resembles_number
from opnep.files.tables.rows import Grid, sample_of
from opnep.files.tables.totals import unlabelled_total
from opnep.linalg.algebra import Array

FILL_VALUES = -99999, -9999, -999.9, -999, -99.99, 9999, 99999, 1e20, 9.96921e36, -3.402823e38
"""What loggers, NumPy's masked arrays, NetCDF and rasters write for a missing value."""

FAR = 10
"""A fill value is suspected where it is so many times as large as all other values."""


@dataclass(frozen=True)
class Reading:
    """A table, with the meaning that its columns were given."""

    grid: Grid
    table: Table
    names: list[str]
    choice: Choice
    roles: Columns
    numbers: Array
    """For each row, the coordinates, perhaps the time, and the value."""
    point_of: Array
    """For each row, the number of its point."""

    def warnings(self) -> Iterator[str]:
        """A message for each assumption that the user should check."""
        yield from self.grid.warnings
        yield from self.table.warnings
        if self.table.header and not self.choice.coordinates:
            yield from self._about_coordinates()
        if self.choice.field is None:
            yield from self._about_the_field()
        yield from self._about_blocks()
        yield from self._about_rows()

    @property
    def _unused(self) -> list[int]:
        """The columns that have no role, apart from those whose name says that they count the rows."""
        used = *self.roles.space, *self.roles.time, self.roles.value
        counters = [k for k, name in enumerate(self.names) if name and LABEL.fullmatch(name.casefold())]
        return [k for k in range(len(self.names)) if k not in used and k not in counters]

    def _about_coordinates(self) -> Iterator[str]:
        if self.roles.is_guess:
            listed = ", ".join(quoted(self.names[k]) for k in self.roles.space)
            yield f"{listed} are taken as the coordinates. Say so with coordinates = [{listed}], or name others"
            return
        for k in (k for k in self._unused if self.names[k]):
            pairs = set(zip(self.point_of.tolist(), (row.cells[k] for row in self.table.rows), strict=True))
            if len(pairs) > self.point_of.max() + 1:
                name = quoted(self.names[k])
                yield (
                    f"rows at one point differ in the column {name}, and are averaged. If that is the time, "
                    f"give time = {name}; else name all coordinates with coordinates"
                )
                return

    def _about_the_field(self) -> Iterator[str]:
        """A column after the coordinates may hold the values, though it has no name or no cell that is a number."""
        chosen = self.names[self.roles.value]
        is_last_resort = bool(axis(chosen)) or is_time(chosen)
        for k in (k for k in self._unused if k > min(self.roles.space)):
            cells = [row.cells[k] for row in sample_of(self.table.rows)]
            is_spoilt = all(map(resembles_number, cells)) and not any(map(is_number, cells))
            if is_spoilt or (is_last_resort and (any(map(resembles_number, cells)) or not any(cells))):
                other = quoted(self.names[k] or k + 1)
                yield (
                    f"the values are taken from the column {quoted(chosen)}, and not from {other}, which begins with "
                    f"{quoted(cells[0])}. Say which is meant with field"
                )
                return

    def _about_blocks(self) -> Iterator[str]:
        """Blocks with other values at the same points are most often other times or other quantities."""
        _, firsts = np.unique(self.point_of, return_index=True)
        earlier, blocks, values = firsts[self.point_of], np.array(self.table.blocks), self.numbers[:, -1]
        for k in np.flatnonzero((blocks != blocks[earlier]) & (values != values[earlier]))[:1]:
            place = self.grid.place_of_rows(self.table.rows[earlier[k]], self.table.rows[k])
            yield (
                f"{place}: separate blocks of the table have values at one point, which are averaged. If they are "
                "other times, add a column of the time; if not, delete what separates them"
            )

    def _about_rows(self) -> Iterator[str]:
        rows, values = self.table.rows, self.numbers[:, -1]
        if total := unlabelled_total(rows, self.numbers):
            place = self.grid.place_of_rows(total)
            yield f"{place}: read as a measurement, but it holds the sums or the means of the others. If so, delete it"
        if self._begins_with_column_numbers():
            yield f"{self.grid.place_of_rows(rows[0])}: read as a measurement. If it numbers the columns, delete it"
        is_fill = np.isclose(values[:, None], FILL_VALUES, rtol=1e-6).any(axis=1)
        if is_fill.any() and not is_fill.all() and abs(values[is_fill]).min() > FAR * abs(values[~is_fill]).max():
            place = self.grid.place_of_rows(*(rows[k] for k in np.flatnonzero(is_fill)))
            yield f"{place}: {values[is_fill][0]:g} is read as a value. If it marks a missing one, delete the row"

    def _begins_with_column_numbers(self) -> bool:
        """Whether the first row counts up from 0 or 1, as pandas names columns, above columns that have fractions."""
        cells = [cell for cell in self.table.rows[0].cells if cell]
        counts = any(cells == [str(start + k) for k in range(len(cells))] for start in (0, 1))
        return counts and bool((self.numbers[1:] % 1).any(axis=0).all())
