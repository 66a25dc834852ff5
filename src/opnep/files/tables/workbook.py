"""The rows of a sheet of an Excel workbook (.xlsx), which openpyxl reads."""

import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any, TypeAlias

from opnep.errors import InputError, printable, quoted, unknown
from opnep.expressions.parser import plain_signs
from opnep.files.tables.numerals import UNCOMPUTED, StoredNumber, resembles_number
from opnep.files.tables.rows import COMMENT, Grid, Row
from opnep.meshes.memory import require_memory

Sheet: TypeAlias = Any
"""A worksheet of openpyxl, which has no types."""

Cells: TypeAlias = dict[int, str]
"""The cells of a row that are not empty, by the number of their column."""

POINTER = 8
"""The bytes that each cell of a row takes at least."""

_FILTERS_IN_USE = threading.Lock()


def read_sheet(content: bytes, name: str | None) -> Grid:
    """The sheet with this name or number, or else the only one that holds a table."""
    from openpyxl import load_workbook

    try:
        with (
            _quiet_openpyxl(),
            closing(load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)) as values,
            closing(load_workbook(io.BytesIO(content), read_only=True, keep_links=False)) as formulas,
        ):
            sheets = {sheet.title: (sheet, formulas[sheet.title]) for sheet in values.worksheets}
            if not sheets:
                raise InputError(
                    "the workbook has no worksheet, or is in the format Strict Open XML, which opnep does not read; "
                    "save it as an ordinary .xlsx"
                )
            return _grid(*sheets[_only_table(sheets) if name is None else _named(list(sheets), name)])
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever error its parsers meet, in some sound workbooks too.
        cause = printable(f"{type(error).__name__}: {error}")[:120]
        raise InputError(f"openpyxl cannot read this workbook ({cause}); save it anew, or the table as CSV") from error


@contextmanager
def _quiet_openpyxl() -> Iterator[None]:
    """Hide the warnings of openpyxl, which tell the styles and extensions that it would lose in saving the workbook.

    openpyxl has no switch for them, and Python's filters belong to the whole process. So this filter hides no warning
    of any other library, and threads take turns, since two that overlap would leave it in place for good.
    """
    with _FILTERS_IN_USE, warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=UserWarning, module=r"openpyxl\.")
        yield


def _named(titles: list[str], name: str) -> str:
    """A sheet by its title, in any letter case as in Excel, or by its number from 1."""
    found = [title for title in titles if title.strip().casefold() == name.strip().casefold()]
    found = found or [title for number, title in enumerate(titles, 1) if str(number) == name]
    if not found:
        raise unknown("sheet", name, titles)
    return name if name in found else found[0]


def _only_table(sheets: dict[str, tuple[Sheet, Sheet]]) -> str:
    """The title of the one sheet that has two rows of numbers. Hidden sheets count only if no other has."""

    def has_table(values: Sheet, formulas: Sheet) -> bool:
        rows = (cells for _, cells in _filled_rows(values, formulas, []))
        numeric = (cells for cells in rows if sum(map(resembles_number, cells.values())) > 1)
        return len(list(islice(numeric, 2))) == 2

    tables = [title for title, pair in sheets.items() if has_table(*pair)]
    tables = [title for title in tables if sheets[title][0].sheet_state == "visible"] or tables
    if len(tables) > 1:
        raise InputError(f"several sheets hold numbers; name one as sheet: {' or '.join(map(quoted, tables))}")
    return next(iter(tables or sheets))


def _filled_rows(values: Sheet, formulas: Sheet, results: list[object]) -> Iterator[tuple[int, Cells]]:
    """The number and the cells of each row that is not empty. The value of each formula is added to `results`.

    openpyxl gives either the formulas of a sheet or the values that were saved with them, so both are read.
    """
    for sheet in values, formulas:
        sheet.reset_dimensions()  # Some programs state too small a size, and the rows beyond it would be lost.
    for number, pair in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        cells = {}
        for column, (cell, written) in enumerate(zip(*pair, strict=True), 1):
            text = _text(cell.value)
            if written.data_type == "f":
                results.append(cell.value)
                if cell.value is None and cell.data_type != "str":  # The latter has given an empty text.
                    text = UNCOMPUTED
            if text:
                cells[column] = text
        if cells:
            yield number, cells


def _text(value: object) -> str:
    """A cell as a text table would have it. Dates, times and truth values are no numbers."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(value)
    return "" if value is None else " ".join(plain_signs(str(value)).split())


def _grid(values: Sheet, formulas: Sheet) -> Grid:
    from openpyxl.utils import get_column_letter

    results: list[object] = []
    filled = dict(_filled_rows(values, formulas, results))
    columns = sorted({column for cells in filled.values() for column in cells})
    require_memory(POINTER * len(filled) * len(columns), "reading this sheet")
    rows = [
        _row(number, [cells.get(column, "") for column in columns], number - 1 not in filled)
        for number, cells in filled.items()
    ]
    messages = []
    if results and all(result == 0 for result in results):
        messages.append(
            "all formulas have the value 0, which programs that cannot compute them write. "
            "Open the workbook in a spreadsheet program, recalculate and save it"
        )
    letters = [get_column_letter(column) for column in columns]
    return Grid(rows, lambda row: [row.cells], letters=letters, sheet=values.title, warnings=messages)


def _row(number: int, cells: list[str], follows_empty_row: bool) -> Row:
    """A row that begins with a comment mark is a comment, unless it has numbers: there the mark is part of a label."""
    row, comment = Row(number, cells, follows_empty_row=follows_empty_row), COMMENT.match(cells[0])
    if not comment or any(map(resembles_number, cells)):
        return row
    return row._replace(cells=[cells[0][comment.end() :], *cells[1:]], mark=comment["mark"])
