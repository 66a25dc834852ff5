"""Reading text files, however an editor or a spreadsheet saved them."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

from opnep.errors import InputError

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
STRAY = re.compile("[\udc80-\udcff]")
"""A byte that is no part of a character in UTF-8."""


def read_text(path: Path, megabytes: int) -> tuple[str, bool]:
    """The text, with each line ended by a line feed; and whether it is Windows-1252, which is only a guess."""
    content = read_start(path, megabytes)
    require_within(content, megabytes)
    return as_text(content)


def read_start(path: Path, megabytes: int) -> bytes:
    """The content of a file, up to one byte beyond a limit."""
    try:
        with path.open("rb") as file:
            return file.read(megabytes * 10**6 + 1)
    except (OSError, ValueError) as error:
        raise unreadable(error) from error


def require_within(content: bytes, megabytes: int) -> None:
    if len(content) > megabytes * 10**6:
        raise InputError(f"the file is larger than the limit of {megabytes} MB")


def as_text(content: bytes) -> tuple[str, bool]:
    """What `read_text` gives for a file with this content."""
    with suppress(UnicodeDecodeError):
        text, guessed = _decoded(content)
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n"), guessed
    raise InputError("the file is not text in UTF-8, UTF-16 or Windows-1252")


def unreadable(error: Exception) -> InputError:
    return InputError(f"cannot read the file: {getattr(error, 'strerror', None) or error}")


def _decoded(content: bytes) -> tuple[str, bool]:
    for mark, encoding in MARKS.items():
        if content.startswith(mark):
            return content.decode(encoding), False
    even, odd = content[0:2000:2].count(0), content[1:2000:2].count(0)
    if even + odd:
        return content.decode("utf-16-le" if odd > even else "utf-16-be"), False
    text = content.decode("utf-8", "surrogateescape")
    if not (strays := len(STRAY.findall(text))):
        return text, False
    if len(re.findall(r"[^\0-\x7f]", text)) <= 2 * strays:
        return content.decode("cp1252"), True
    return STRAY.sub(lambda byte: byte[0].encode("utf-8", "surrogateescape").decode("cp1252"), text), True
