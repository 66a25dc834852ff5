"""Numbers as spreadsheets and instruments write them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from opnep.core.notices import warn
from opnep.errors import InputError
from opnep.linalg.algebra import Array

THOUSANDS_MARKS = "'’ \u00a0\u2009\u202f"
"""Marks that can only stand between thousands."""

OTHER = {".": ",", ",": "."}
NUMBERS = {
    mark: re.compile(
        rf"[-+]?(([0-9]+|[1-9][0-9]{{0,2}}([{other}{THOUSANDS_MARKS}][0-9]{{3}})+)([{mark}][0-9]*)?|[{mark}][0-9]+)"
        r"([eEdD][-+]?[0-9]+)?"
    )
    for mark, other in OTHER.items()
}
"""For each decimal mark, the form of a number."""

UNCOMPUTED = "#UNCOMPUTED"
"""The text of a cell whose formula was saved without its value. It has the form of a spreadsheet's errors."""

MISSING = re.compile(rf"n/?a|[-+]?nan|null|[-+]?inf(inity)?|#N/[ADV]|#NV|#[A-Z/0]+[!?]|{UNCOMPUTED}", re.IGNORECASE)
"""What programs write for a number that they lack, such as a spreadsheet's #N/A."""

BLANK = re.compile(r"|none|[-?]+|#[A-Z#]\S*", re.IGNORECASE)
"""What may stand for a missing number, but also for a unit, a name or a rule."""

SPOILT = re.compile(r"[<>~≈=']?\s?[-+]*(?=[.,OolI]*[0-9])[0-9.,OolI]+([eE][-+]?[0-9]+)?\s?[^\s0-9]{0,4}")
"""A number with a letter for a digit, a mark too many, or a sign or a unit beside it: O.1, 1..5, <0.1, 21 °C."""


class StoredNumber(str):
    """The text of a cell that a workbook holds as a number. Its decimal mark is always a point."""

    __slots__ = ()


class Cell(NamedTuple):
    text: str
    line: int
    letter: str = ""
    """That of its column, in a sheet."""

    def __str__(self) -> str:
        return f"{self.text} in cell {self.letter}{self.line}" if self.letter else f"{self.text} in line {self.line}"


def is_number(text: str) -> bool:
    return bool(NUMBERS["."].fullmatch(text) or NUMBERS[","].fullmatch(text))


def is_missing(text: str) -> bool:
    """Whether a cell says that its number is missing."""
    return bool(MISSING.fullmatch(text) or BLANK.fullmatch(text))


def resembles_number(text: str) -> bool:
    """Whether a cell is a number, or was meant to be one."""
    return is_number(text) or bool(SPOILT.fullmatch(text) or MISSING.fullmatch(text))


def numbers(cells: Sequence[Cell], mark: str) -> Array:
    plain = str.maketrans({mark: ".", "d": "e", "D": "e"} | dict.fromkeys(OTHER[mark] + THOUSANDS_MARKS))
    texts = (cell.text if isinstance(cell.text, StoredNumber) else cell.text.translate(plain) for cell in cells)
    values = np.array([float(text) for text in texts])
    for index in np.flatnonzero(np.isinf(values))[:1]:
        raise InputError(f"{cells[index]} is too large a number")
    return values


def decimal_mark(cells: Sequence[Cell], separator: str, stated: str | None, name: str) -> str:
    """The mark by which all cells are numbers. If both are, as in 1,200, custom decides, or the user must."""
    cells = [cell for cell in cells if not isinstance(cell.text, StoredNumber)]
    against = {
        mark: next((cell for cell in cells if not form.fullmatch(cell.text)), None) for mark, form in NUMBERS.items()
    }
    if stated:
        if against[stated]:
            raise InputError(f'{against[stated]} is no number with decimal = "{stated}"')
        return stated
    if all(against.values()):
        raise InputError(f"the decimal mark is unclear, with {against['.']} and {against[',']}; use one throughout")
    if any(against.values()):
        return "," if against["."] else "."
    if not (marked := [cell for cell in cells if "," in cell.text or "." in cell.text]):
        return "."
    mark, word = (",", "comma") if "," in marked[0].text else (".", "point")
    ambiguity = f"it is unclear whether the {word} of {marked[0]} marks decimals or thousands"
    keys = f'decimal = "{mark}" for decimals, or decimal = "{OTHER[mark]}" for thousands'
    if mark == separator or len({"," in cell.text for cell in marked}) > 1:
        raise InputError(f"{ambiguity}; give {keys}")
    # Semicolons go with decimal commas, and all other separators with decimal points.
    if (mark == ",") != (separator == ";"):
        warn(f"{name}: {ambiguity}, and decimals are assumed. Give {keys}", UserWarning)
    return mark
