"""The rows of a text file or of a sheet, before it is known which of them are measurements."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from opnep.errors import quoted
from opnep.files.tables.numerals import is_missing, is_number, resembles_number

SEPARATORS = "\t;|, "
COMMENT = re.compile(r"\s*(?P<mark>#|%|//|!|--(?![0-9])|\*)[#%/!*\s]*")

SAMPLE = 200
"""So many rows at each end of a file tell its layout."""

MOST_LISTED = 5
"""The most rows that one message names."""


class Row(NamedTuple):
    line: int
    """The number of its first line in a text, or its number in a sheet."""
    cells: list[str]
    """Those of a comment are without its mark."""
    mark: str = ""
    """The mark that makes the row a comment."""
    marked_cells: Sequence[str] = ()
    """The cells that a comment would have if its mark were part of the first."""
    follows_empty_row: bool = False
    """Whether the row before it is empty."""

    @property
    def numbers(self) -> int:
        return sum(map(is_number, self.cells))

    @property
    def extent(self) -> int:
        """The number of cells without the empty ones at the end."""
        return next((k for k in range(len(self.cells), 0, -1) if self.cells[k - 1]), 0)

    @property
    def is_numeric(self) -> bool:
        """Whether the row is no comment and has two numbers, or one number in two cells."""
        return not self.mark and self.extent > 1 and self.numbers >= (2 if self.extent > 2 else 1)

    @property
    def resembles_measurement(self) -> bool:
        """Whether the row is mostly numbers, even if they are mistyped, missing, or separated in another way."""
        filled = [cell for cell in self.cells if cell]
        if len(filled) > 1 and self.numbers and all(is_number(cell) or is_missing(cell) for cell in filled):
            return True
        words = [word for cell in filled for word in re.split(f"[{SEPARATORS}]+", cell) if word]
        alike_cells, alike_words = (sum(map(resembles_number, parts)) for parts in (filled, words))
        return alike_cells >= max(2, len(filled) / 2) or alike_words > max(1, len(words) / 2)


@dataclass(frozen=True)
class Grid:
    """The rows of a text file or of a sheet that are not empty, and how a message names a place among them."""

    rows: list[Row]
    spellings: Callable[[Row], list[list[str]]]
    """The lists of names that a row may hold if it is a header."""
    separator: str = ""
    letters: Sequence[str] = ()
    """The letter of each column of a sheet. A text has none."""
    sheet: str | None = None
    warnings: Sequence[str] = ()
    """What the reader of the format had to assume."""

    def place_of_rows(self, *rows: Row) -> str:
        listed = ", ".join(str(row.line) for row in rows[:MOST_LISTED])
        more = f" and {len(rows) - MOST_LISTED} more" if len(rows) > MOST_LISTED else ""
        noun = "line" if self.sheet is None else "row"
        return f"{noun}{'s' if len(rows) > 1 else ''} {listed}{more}"

    def place_of_cell(self, line: int, column: int, name: str) -> str:
        own = f"line {line}" if self.sheet is None else f"cell {self.letters[column]}{line}"
        return f"{own}, column {quoted(name)}"


def sample_of(rows: list[Row]) -> list[Row]:
    return rows[:SAMPLE] + rows[SAMPLE:][-SAMPLE:]
