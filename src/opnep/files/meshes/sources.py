"""The bytes of a mesh file, which may be compressed, and the files that it names."""

from importlib import import_module
from pathlib import Path
from types import ModuleType

from opnep.errors import InputError, quoted
from opnep.meshes.memory import require_memory

EXPANSION = 8
"""About how many times its size a mesh file needs in memory while it is read."""

GZIP, BYTE_ORDER_MARK = b"\x1f\x8b", b"\xef\xbb\xbf"

PORTION = 2**22
"""So many bytes are unpacked between two checks of the memory."""


def read_bytes(path: Path) -> bytes:
    """The content of a file, unpacked if gzip packed it."""
    require_memory(EXPANSION * path.stat().st_size, "reading this file")
    if not (content := path.read_bytes()).startswith(GZIP):
        return content.removeprefix(BYTE_ORDER_MARK)
    portions = []
    with compression("gzip").open(path) as file:
        while portion := file.read(PORTION):
            portions.append(portion)
            require_memory(EXPANSION * PORTION * (len(portions) - 1), "unpacking this file")
    return b"".join(portions).removeprefix(BYTE_ORDER_MARK)


def read_head(path: Path, size: int) -> bytes:
    """The first bytes of a file, unpacked if gzip packed it."""
    with path.open("rb") as file:
        head = file.read(size)
    if head.startswith(GZIP):
        head = compression("zlib").decompressobj(wbits=31).decompress(head, size)
    return head.removeprefix(BYTE_ORDER_MARK)


def compression(name: str) -> ModuleType:
    """A module of the standard library that Python can be built without, and that only some files need."""
    try:
        return import_module(name)
    except ImportError as error:
        raise InputError(
            f"the file is compressed with {name}, which this Python was built without; save it uncompressed"
        ) from error


def beside(path: Path, name: str) -> Path:
    """The file that a mesh file names as holding a part of it."""
    if not (found := path.parent / name).is_file():
        raise InputError(f"a part of it is in the file {quoted(name)}, which is missing")
    return found
