"""The text of an Abaqus input file as a list of keywords, with the files that it includes."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from opnep.errors import InputError, quoted
from opnep.files.meshes.cursor import label, parsed
from opnep.files.meshes.sources import beside, read_bytes
from opnep.linalg.algebra import Array

COMMENT = re.compile(r"(?m)^[ \t]*\*\*.*\n?")
INCLUDE = re.compile(r"(?im)^[ \t]*\*INCLUDE\s*,\s*INPUT\s*=(.*)")

STARTS_WITH_OPTION = re.compile(r"[^\n,]*=")
STARTS_WITH_FLAG = re.compile(r"(?im)[ \t]*(GENERATE|INTERNAL|UNSORTED)[ \t]*(,|$)")
"""The options of sets and surfaces that have no value."""

MOST_INCLUDES = 200
"""A model has a few included files. More than this means that files include each other."""


class Entry(NamedTuple):
    """A keyword and the names of its options, in capitals and without spaces, and the text of its data lines."""

    keyword: str
    options: dict[str, str]
    text: str

    @property
    def lines(self) -> list[str]:
        return [line for line in self.text.split("\n") if line.strip(" \t,")]


def entries(path: Path) -> Iterator[Entry]:
    text = _text(path)
    for _ in range(MOST_INCLUDES):
        if not (include := INCLUDE.search(text)):
            break
        text = text[: include.start()] + _included(path, include[1].strip(' \t",')) + text[include.end() :]
    else:
        raise InputError(f"it has more than {MOST_INCLUDES} *INCLUDE lines; do its files include each other?")
    if len(parts := re.split(r"(?m)^[ \t]*\*", text)) == 1:
        raise ValueError("it has no keywords")
    for part in parts[1:]:
        head, data = _head_and_data(part)
        (keyword, _, _), *pairs = (word.partition("=") for word in words(head) or [""])
        keyword, options = _folded(keyword), {_folded(key): value.strip(' "') for key, _, value in pairs}
        if keyword in ("NODE", "ELEMENT") and "INPUT" in options:
            data = _included(path, options["INPUT"])
        yield Entry(keyword, options, data)


def _head_and_data(text: str) -> tuple[str, str]:
    """Split the text of an entry into its keyword with all options, which may take several lines, and its data.

    A line goes on with the keyword if it starts with NAME=value. One that starts with a flag does so only after a
    comma, since a data line may name a set that is called "internal".
    """
    for line_end in re.finditer(r"(?P<comma>,[ \t]*)?\n", text):
        has_option = STARTS_WITH_OPTION.match(text, line_end.end())
        has_flag = line_end["comma"] and STARTS_WITH_FLAG.match(text, line_end.end())
        if not (has_option or has_flag):
            return text[: line_end.start()], text[line_end.end() :]
    return text, ""


def words(text: str) -> list[str]:
    """The items between commas and line ends. Quotes are kept."""
    return [word.strip() for word in re.findall(r'(?:"[^"]*"|[^,\n])+', text) if word.strip()]


def numbers(text: str, kind: type) -> Array:
    return parsed(text.replace(",", " ").replace("D", "E").replace("d", "e"), kind)


def _folded(name: str) -> str:
    return "".join(name.upper().split())


def _text(path: Path) -> str:
    return COMMENT.sub("", label(read_bytes(path)).replace("\r\n", "\n").replace("\r", "\n"))


def _included(path: Path, name: str) -> str:
    name = name.replace("\\", "/")
    if Path(name).is_absolute() or ".." in Path(name).parts:
        raise InputError(f"it includes {quoted(name)}, but only files in its own folder, or below, are read")
    return _text(beside(path, name))
