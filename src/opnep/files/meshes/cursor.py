"""Reading lines and numbers from a file that mixes text and binary parts."""

import re
import warnings
from contextlib import nullcontext

import numpy as np
from numpy.typing import DTypeLike

from opnep.linalg.algebra import Array

WORD = re.compile(rb"\s*(\S*)")

NUMPY_ONLY_WARNS = np.lib.NumpyVersion(np.__version__) < "2.3.0"
"""Whether NumPy ends the reading of numbers at other text with a warning alone. Later versions raise an error."""


class Cursor:
    def __init__(self, content: bytes, position: int = 0) -> None:
        self.content, self.position = content, position

    def line(self) -> str:
        """The rest of this line."""
        if self.position >= len(self.content):
            raise ValueError("it ends too early")
        start, end = self.position, self.content.find(b"\n", self.position)
        self.position = len(self.content) if end < 0 else end + 1
        return label(self.content[start : self.position].strip())

    def filled_line(self) -> str:
        """The next line that is not empty; nothing at the end of the file."""
        while self.position < len(self.content):
            if line := self.line():
                return line
        return ""

    def word(self) -> str:
        """The next word, on this line or a later one; nothing at the end of the file."""
        match = WORD.match(self.content, self.position)
        assert match, "the pattern matches any text"
        self.position = match.end()
        return label(match[1])

    def until(self, mark: bytes) -> bytes:
        if (end := self.content.find(mark, start := self.position)) < 0:
            raise ValueError(f"{label(mark)} is missing")
        self.position = end
        return self.content[start:end]

    def binary(self, kind: DTypeLike, count: int) -> Array:
        if not 0 <= (size := np.dtype(kind).itemsize * int(count)) <= len(self.content) - self.position:
            raise ValueError("it ends too early")
        self.position += size
        return np.frombuffer(self.content, kind, count, self.position - size)


def label(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")


def parsed(text: bytes | str, kind: DTypeLike = float) -> Array:
    """The numbers in a text, between any white space."""
    # The filters of warnings belong to the whole process, so they are touched only where nothing else serves.
    with warnings.catch_warnings(action="error", category=DeprecationWarning) if NUMPY_ONLY_WARNS else nullcontext():
        try:
            return np.fromstring(text, kind, sep=" ") if text.strip() else np.zeros(0, kind)
        except (DeprecationWarning, ValueError):
            raise ValueError("there is text where numbers belong") from None


def run_length(numbers: Array, width: int, alike: slice) -> int:
    """How many rows of this width, from the start, agree with the first in some columns. The time is linear in that."""
    rows, count = numbers[: len(numbers) // width * width].reshape(-1, width)[:, alike], 1
    while count < len(rows):
        if (differs := (rows[count : 4 * count] != rows[0]).any(axis=1)).any():
            return count + int(differs.argmax())
        count *= 4
    return max(len(rows), 1)
