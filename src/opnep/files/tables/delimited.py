"""Splitting a text into rows of cells, with whichever separator gives the most numbers."""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from opnep.errors import InputError
from opnep.expressions.parser import plain_signs
from opnep.files.tables.numerals import is_number, resembles_number
from opnep.files.tables.rows import COMMENT, SAMPLE, SEPARATORS, Grid, Row

FAILED_CELL = re.compile(r"#[A-Z#][A-Z#/0]*[!?]?|--+|\*\*+")
"""What spreadsheets, masked arrays and Fortran write in place of a number. It begins like a comment."""

OPEN_QUOTE = re.compile(rf'(^|[{SEPARATORS}])"(?=.*[^{SEPARATORS}])([^"]|"")*$')
"""The end of a line whose last cell goes on in the next. A quote without text after it is a ditto mark."""

CLOSING_QUOTE = re.compile(rf'([^"]|"")*"(?!")([{SEPARATORS}]|$)')

HEADER_PREFIX = re.compile(r"^\s*(columns?|variables|fields)\s*[:=]", re.IGNORECASE)
"""What introduces the names of the columns, as in "Columns: x y T"."""

SPACE_BEFORE_UNIT = r"\s+(?=[\[(])"
"""The space in "x [m]" or "T (K)", which separates no columns."""

PARAMETER_AFTER_NAME = r"(?<=\S)\s*@.*?\S+(?=\s|$)"
"""The " @ t=0" of "T (K) @ t=0", as COMSOL names a column."""

LONGEST_CELL = 100
"""The most lines of a cell in quotes. A quote that is not closed by then is a stray one."""


class Record(NamedTuple):
    """The text of one row: a line, or several if a cell in quotes has line breaks."""

    line: int
    text: str
    follows_empty_row: bool


def read_delimited(text: str) -> Grid:
    warnings: list[str] = []
    records = list(_records(plain_signs(text).split("\n"), warnings))
    sample = records[:SAMPLE] + records[SAMPLE:][-SAMPLE:]
    # If all rows of numbers begin with a comment mark, it belongs to their labels, as in "#1".
    marks_are_labels = not any(_separator_score(sample, separator, False) for separator in SEPARATORS)
    separator = max(SEPARATORS, key=lambda each: _separator_score(sample, each, marks_are_labels))
    texts = {record.line: record.text for record in records}
    rows = [_row(record, separator, marks_are_labels) for record in records]
    return Grid(rows, lambda row: _spellings(row, texts[row.line]), separator, warnings=warnings)


def _records(lines: list[str], warnings: list[str]) -> Iterator[Record]:
    """The records that are not empty. A warning is added for each whose quotes enclose what may be a measurement."""
    start, follows_empty_row = 0, False
    while start < len(lines):
        own = lines[start : (end := _end_of_record(lines, start))]
        if any(Row(0, [line.partition('"')[0]]).resembles_measurement for line in own[1:]):
            warnings.append(f"lines {start + 1} to {end} are read as one row, since a cell in quotes spans them")
        text = " ".join(own)
        is_empty = not text.strip(f'{SEPARATORS}"')
        if not is_empty:
            yield Record(start + 1, text, follows_empty_row)
        start, follows_empty_row = end, is_empty


def _end_of_record(lines: list[str], start: int) -> int:
    """The index of the line after a record."""
    first = lines[start]
    if first.count('"') % 2 == 0 or COMMENT.match(first) or not OPEN_QUOTE.search(first):
        return start + 1
    for end, line in enumerate(lines[start + 1 : start + LONGEST_CELL], start + 2):
        if '"' in line.replace('""', "") and not CLOSING_QUOTE.match(line):
            break
        if line.count('"') % 2:
            return end
    return start + 1


def _separator_score(records: list[Record], separator: str, marks_are_labels: bool) -> float:
    """How well a separator splits some records: the share of numbers among a row's cells, summed over the rows.

    The line "0,5;1;2" scores 1 with the semicolon (0,5 | 1 | 2), and 1/2 with the comma (0 | 5;1;2).
    A number with its unit counts too, or else the space between the two would seem to be the separator.
    """

    def count(row: Row) -> int:
        return sum(resembles_number(cell) if " " in cell else is_number(cell) for cell in row.cells)

    rows = (_row(record, separator, marks_are_labels) for record in records)
    return sum(count(row) / row.extent for row in rows if row.is_numeric)


def _row(record: Record, separator: str, marks_are_labels: bool) -> Row:
    line, text, follows_empty_row = record
    whole = Row(line, _cells(line, text, separator), follows_empty_row=follows_empty_row)
    if not (comment := COMMENT.match(text)):
        return whole
    first = whole.cells[0]
    if marks_are_labels and not COMMENT.fullmatch(first) and whole.is_numeric:
        return whole
    # Between spaces, dashes and stars are as likely to open a comment as to stand for a number.
    has_failed = FAILED_CELL.fullmatch(first) and (separator != " " or first.startswith("#"))
    if has_failed and (whole.is_numeric or whole.resembles_measurement):
        return whole
    cells = _cells(line, text[comment.end() :], separator)
    return whole._replace(cells=cells, mark=comment["mark"], marked_cells=whole.cells)


def _cells(line: int, text: str, separator: str) -> list[str]:
    text = re.sub(r"[ \t]+", " ", text.strip()) if separator == " " else text
    try:
        return [cell.strip() for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True))]
    except csv.Error as error:
        raise InputError(f"line {line}: {error}") from error


def _spellings(row: Row, text: str) -> list[list[str]]:
    """The names that a line may hold. A header is often separated in another way than its table."""
    text = text[mark.end() :] if (mark := COMMENT.match(text)) else text
    text = HEADER_PREFIX.sub("", text).strip()
    others = [_cells(row.line, text, separator) for separator in SEPARATORS[:-1]]
    by_spaces = _cells(row.line, re.sub(f"{SPACE_BEFORE_UNIT}|{PARAMETER_AFTER_NAME}", "", text), " ")
    by_wide_spaces = re.split(r"\s{2,}", text)
    return [*others, by_wide_spaces, by_spaces, row.cells] if text else []
