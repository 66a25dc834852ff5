"""Finding the header and the measurements among the rows of a text or a sheet.

Titles, units, comments and remarks are passed over. A row that may be a measurement is never passed over in silence: it
is kept, so that its faulty cell is refused, or it is named in a warning. Each rule shows a table that needs it.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, takewhile
from typing import NamedTuple

from opnep.errors import InputError
from opnep.files.tables.columns import axis
from opnep.files.tables.numerals import is_missing, is_number, resembles_number
from opnep.files.tables.rows import SAMPLE, Grid, Row, sample_of
from opnep.files.tables.totals import without_totals

UNIT = re.compile(r"[\[(].*[\])]|[-=]*")

USUAL_MARKS = "#", "%", "//", "!"
"""Before a number, these marks comment a row out. A star or two dashes may also be a footnote or a missing number."""

MOST_NUMERIC_TITLES = 2
"""So many lines of numbers above the first header count as titles, such as a grid's size. More are a table."""

NO_NUMBERS = "there are no rows of numbers; expected columns of coordinates and one of values"


@dataclass(frozen=True)
class Table:
    header: list[str] | None
    rows: list[Row]
    """The measurements, all of one width."""
    blocks: list[int]
    """For each row, the number of empty rows, comments and repeated headers that have interrupted the table so far."""
    warnings: list[str]


class Candidate(NamedTuple):
    """A row that may be the header, with one way to split it into names."""

    axes: int
    position: int
    names: list[str]


def find_table(grid: Grid) -> Table:
    layout = Layout.of(grid)
    first = layout.first_of_numbers()
    position, header = layout.header(first)
    first = layout.first_measurement(position, first)
    body, block_of_line = layout.body(first)
    body, about_totals = without_totals(body, grid)
    rows, about_remarks = layout.without_closing_remarks(body)
    layout.require_one_table(rows)
    warnings = [
        *layout.warnings_about_titles(position, first),
        *layout.warnings_about_comments(position, first, header),
        *about_totals,
        *about_remarks,
    ]
    return Table(header, rows, [block_of_line[row.line] for row in rows], warnings)


@dataclass(frozen=True)
class Layout:
    """The rows of a grid, cut to the `width` of its table where only empty cells lie beyond. Positions index `rows`."""

    grid: Grid
    rows: list[Row]
    width: int
    numeric: list[int]
    """The columns that hold mostly numbers."""

    @classmethod
    def of(cls, grid: Grid) -> "Layout":
        """The layout with the width that most rows of numbers have, less the columns that are empty throughout.

        Here the width is 2:

            x;T;;
            0;20;;
            1;21;;
        """
        lengths = Counter(len(row.cells) for row in sample_of(grid.rows) if row.is_numeric)
        if not lengths:
            raise InputError(NO_NUMBERS)
        usual = lengths.most_common(1)[0][0]
        width = max(row.extent for row in grid.rows if len(row.cells) == usual and not row.mark)
        rows = [row if len(row.cells) == width else _cut(row, width) for row in grid.rows]
        full = [row for row in sample_of(rows) if row.is_numeric and len(row.cells) == width][-SAMPLE:]
        numeric = [k for k in range(width) if 2 * sum(is_number(row.cells[k]) for row in full) > len(full)]
        return cls(grid, rows, width, numeric)

    def first_of_numbers(self) -> int:
        """The position of the first row of numbers that is no title.

        A title has a word where the table has its first number, as on the left, or stands above the first header:

            run;7;2        3;3;1
            0;0;20         x;y;T
            1;0;21         0;0;20
        """

        def is_data(row: Row) -> bool:
            if not row.is_numeric:
                return False
            if len(row.cells) != self.width:
                return row.numbers == len(row.cells)
            if self._ends_early(row) and row.numbers < row.extent and not row.resembles_measurement:
                return False
            return all(is_number(row.cells[k]) or is_missing(row.cells[k]) for k in self.numeric[:1])

        starts = list(islice((k for k, row in enumerate(self.rows) if is_data(row)), MOST_NUMERIC_TITLES + 1))
        if not starts:
            raise InputError(NO_NUMBERS)
        header = next((k for k, row in enumerate(self.rows[: starts[-1]]) if self._names_axes(row)), -1)
        return next(k for k in starts if k > header)

    def header(self, first: int) -> tuple[int | None, list[str] | None]:
        """The position and the names of the header among the rows before the first of numbers.

        It is the last row that names the most axes; else the last with a word for each column. Units may follow it.
        In both of these tables, it is the first row:

            x,y,T          along,up,T
            left,up,hot    [m],[m],[K]
            0,0,20         0,0,20
        """
        titles = self.rows[:first]
        candidates = [
            Candidate(_count_axes(names), k, names)
            for k, row in enumerate(titles)
            for names in self.grid.spellings(row)
            if len(names) == self.width
        ]
        # Of several ways to split one row that name equally many axes, the first is the likeliest, and max keeps it.
        best = max(candidates, key=lambda each: (each.axes, each.position), default=None)
        if best and best.axes:
            return best.position, self._completed(best.names, best.position)
        for row in reversed(titles):
            if len(row.cells) not in (1, self.width) and not row.numbers and {"x", "x1"} & {*map(axis, row.cells)}:
                hint = ". With a decimal comma, separate columns by semicolons" if self.width > len(row.cells) else ""
                counts = f"{len(row.cells)} columns have names, but the rows have {self.width}"
                raise InputError(f"{self.grid.place_of_rows(row)}: {counts}{hint}")
        plain = (k for k in reversed(range(first)) if self._names_columns(titles[k]))
        return next(((k, titles[k].cells) for k in plain), (None, None))

    def _completed(self, names: list[str], position: int) -> list[str]:
        """The names, with those that stand in the row above, as where a cell is merged over two rows of a header.

        Here they are x, y and T. The first column never takes a name from above, where a title may stand.

            Position,,T
            x,y,
            0,0,20
        """
        above = self.rows[position - 1]
        if position == 0 or len(above.cells) != self.width or above.numbers:
            return names
        return [name or (upper if k else "") for k, (name, upper) in enumerate(zip(names, above.cells, strict=True))]

    def _names_axes(self, row: Row) -> bool:
        return any(_count_axes(names) > 1 for names in self.grid.spellings(row))

    def _names_columns(self, row: Row) -> bool:
        if len(row.cells) != self.width or row.numbers or row.resembles_measurement:
            return False
        return not self._ends_early(row) and not _is_units(row)

    def _ends_early(self, row: Row) -> bool:
        """Whether a row is empty from the last column of numbers on, as a title is that a spreadsheet has filled up.

        The first row here does:

            Bench,3,
            0,0,20
            1,0,21
        """
        return row.extent <= max(self.numeric, default=0)

    def _is_faulty_measurement(self, row: Row) -> bool:
        return not row.mark and len(row.cells) == self.width and row.extent > 1 and row.resembles_measurement

    def _is_sound_measurement(self, row: Row) -> bool:
        return len(row.cells) == self.width and row.is_numeric and all(is_number(row.cells[k]) for k in self.numeric)

    def first_measurement(self, header: int | None, first: int) -> int:
        """Below the header, a row that resembles a measurement is one, even if its first number is mistyped.

        So the letter O here is refused, and its row is not passed over as a title:

            x,y,T
            O.1,0,20
            0.2,0,21
        """
        between = range(first if header is None else header + 1, first)
        faulty = (k for k in between if self._is_faulty_measurement(self.rows[k]) and not _is_units(self.rows[k]))
        return next(faulty, first)

    def warnings_about_titles(self, header: int | None, first: int) -> list[str]:
        """Name the rows before the first measurement that may be measurements too, above the header or below it.

        Here these are the rows with 5 and with 6:

            5,5,5          x,y,T
            x,y,T          gain,is,6
            0,0,20         0,0,20
        """
        above = [row for row in self.rows[: header or 0] if not row.mark]
        below = [row for row in self.rows[0 if header is None else header + 1 : first] if not row.mark]
        suspects = [row for row in above if self._is_sound_measurement(row)] or self._earlier_table(above)
        for row in below:
            has_number = header is not None and row.numbers > 0
            if (has_number or row.resembles_measurement) and not _is_units(row):
                suspects.append(row)
        return self._warning(suspects, "passed over as a title, despite the numbers. If it is one, put # before it")

    def _earlier_table(self, titles: list[Row]) -> list[Row]:
        """The rows of numbers that have a header of their own among the titles.

        Here they are the second and the third, if rows of three numbers follow:

            gain,offset
            5,1
            6,2
            x,y,T
        """
        for k, row in enumerate(titles):
            if row.extent > 1 and not row.numbers and not row.resembles_measurement:
                following = (titles[j] for j in range(k + 1, len(titles)))
                own = list(takewhile(lambda each: each.resembles_measurement, following))
                if len(own) > 1 and own[0].extent == row.extent:
                    return own
                if own and self._names_axes(row):
                    return own
        return []

    def warnings_about_comments(self, header: int | None, first: int, names: list[str] | None) -> Iterator[str]:
        """Name the comments that may be measurements with a marked label, or the header of another table.

        Each of these tables has one:

            probe,x,T      x,y,T
            A,0,20         0,0,20
            #2,1,21        # x,y,pressure
            C,2,22         1,0,1013
        """
        has_labels = 0 not in self.numeric
        marked = [
            row
            for row in self.rows[0 if header is None else header + 1 :]
            if row.mark and (has_labels or row.mark not in USUAL_MARKS) and self._has_numbers_after_its_mark(row)
        ]
        yield from self._warning(
            marked, "passed over as a comment. If the mark is part of a label, put the label in quotes"
        )
        last = next(k for k in reversed(range(len(self.rows))) if self.rows[k].is_numeric)
        headers = []
        for row in self.rows[first:last]:
            spellings = self.grid.spellings(row) if row.mark and not row.numbers else []
            if names not in spellings and any(len(each) == self.width and _count_axes(each) > 1 for each in spellings):
                headers.append(row)
        yield from self._warning(
            headers, "this comment names other columns, but the rows below it are read like those above"
        )

    def _has_numbers_after_its_mark(self, row: Row) -> bool:
        whole = _cut(Row(row.line, list(row.marked_cells)), self.width)
        if len(whole.cells) != self.width or not whole.numbers:
            return False
        return all(resembles_number(whole.cells[k]) or is_missing(whole.cells[k]) for k in self.numeric if k)

    def body(self, first: int) -> tuple[list[Row], dict[int, int]]:
        """The rows from the first measurement on, without comments and repeated titles; and the block of each line.

        Joined files repeat their titles and their header. Here a second block begins in the last row:

            x,T
            0,20
            x,T
            1,21
        """
        titles = {tuple(row.cells) for row in self.rows[:first] if not self._is_sound_measurement(row)}
        rows, block_of, block = [], {}, 0
        for row in self.rows[first:]:
            interrupts = bool(row.mark) or tuple(row.cells) in titles
            if interrupts or row.follows_empty_row:
                block += 1
            if not interrupts:
                rows.append(row)
                block_of[row.line] = block
        return rows, block_of

    def without_closing_remarks(self, body: list[Row]) -> tuple[list[Row], list[str]]:
        """The rows up to the last measurement, and a warning about the later ones that resemble measurements.

        Here the last row is a remark:

            0,0,20
            1,0,21
            End of data
        """
        rows = body.copy()
        while rows and not rows[-1].numbers and not self._is_faulty_measurement(rows[-1]):
            rows.pop()
        suspects = [row for row in body[len(rows) :] if row.resembles_measurement]
        message = "passed over as a remark, despite the numbers. If it is one, put # before it"
        return rows, self._warning(suspects, message)

    def require_one_table(self, rows: list[Row]) -> None:
        if not rows:
            raise InputError(NO_NUMBERS)
        for row in rows:
            if not any(map(is_number, row.cells)) and self._names_axes(row):
                raise InputError(f"{self.grid.place_of_rows(row)}: a second table begins here; keep each on its own")
        for row in rows:
            if len(row.cells) != self.width:
                raise InputError(f"{self.grid.place_of_rows(row)}: expected {self.width} columns, got {len(row.cells)}")

    def _warning(self, rows: list[Row], message: str) -> list[str]:
        """One warning that names these rows, or none if there are no rows."""
        return [f"{self.grid.place_of_rows(*rows)}: {message}"] if rows else []


def _cut(row: Row, width: int) -> Row:
    """The row with this many cells if only empty ones go; else with none of the empty cells at its end."""
    return row._replace(cells=row.cells[: width if row.extent <= width <= len(row.cells) else row.extent])


def _count_axes(names: list[str]) -> int:
    """How many of the names are axes. A number, such as a year, is a name only after two of those."""
    before_numbers = next((k for k, name in enumerate(names) if is_number(name)), len(names))
    count = sum(bool(axis(name)) for name in names[:before_numbers])
    return count if count > 1 or before_numbers == len(names) else 0


def _is_units(row: Row) -> bool:
    """Whether all cells are units in brackets, or the only number is the unit 1 beside others without digits."""
    if all(map(UNIT.fullmatch, row.cells)):
        return True
    others = [cell for cell in row.cells if cell and cell != "1"]
    return "1" in row.cells and bool(others) and not any(is_missing(cell) or re.search(r"\d", cell) for cell in others)
