"""The container of results and checkpoints: a ZIP file of one JSON text, and of the NumPy arrays that it refers to."""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from opnep.errors import InputError, place, printable
from opnep.files.batch import STAMP, Batch
from opnep.linalg.algebra import Array
from opnep.meshes.memory import require_memory

FORMAT = 3
INDEX = "opnep.json"

PIECE = 2**18
"""The most rows of a piece. A reader holds one piece at a time, besides what it keeps."""


@dataclass(frozen=True, eq=False)
class Shared:
    """This rank's rows of an array that is to be written."""

    own: Array
    is_whole: bool = False
    """Whether every rank has all rows, so that the first alone writes them."""


@dataclass(frozen=True, eq=False)
class Pieces:
    """A stored array, of which nothing has been read yet. Each piece has a `name`, `rows`, and perhaps `bounds`."""

    archive: zipfile.ZipFile
    pieces: Sequence[dict[str, Any]]

    def __getitem__(self, number: int) -> Array:
        return _read(self.archive, [self.pieces[number]["name"]])[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.concatenate(_read(self.archive, [piece["name"] for piece in self.pieces]))


class Member:
    """A piece, with all that a ZIP file says of it."""

    def __init__(self, name: str, rows: Array) -> None:
        self.rows, self.info, header = rows, zipfile.ZipInfo(f"{name}.npy"), io.BytesIO()
        np.lib.format.write_array_header_1_0(header, np.lib.format.header_data_from_array_1_0(data := self._data))
        self.info.CRC = zlib.crc32(data, zlib.crc32(header.getvalue()))
        self.info.file_size = self.info.compress_size = header.tell() + rows.nbytes
        self.head = self.info.FileHeader() + header.getvalue()
        self.description: dict[str, Any] = {"name": name, "rows": len(rows)}
        if rows.ndim == 2 and len(rows):
            self.description["bounds"] = [[float(extreme(x)) for x in rows.T] for extreme in (np.min, np.max)]

    @property
    def _data(self) -> Any:
        return np.ascontiguousarray(self.rows)

    def write(self, file: BinaryIO) -> None:
        file.seek(self.info.header_offset)
        file.writelines([self.head, self._data.ravel().view(np.uint8)])


def add_archive(batch: Batch, path: Path, kind: str, content: dict[str, Any]) -> None:
    """Each rank writes its rows of the `Shared` arrays into a range of the file. The first adds all else."""
    algebra, shared, is_first = batch.algebra, dict[Shared, None](), batch.algebra.rank == 0
    json.dumps(content, default=lambda item: shared.setdefault(item) if isinstance(item, Shared) else None)
    members = {
        array: [
            Member(f"{number}-{algebra.rank}-{start // PIECE}", array.own[start : start + PIECE])
            for start in range(0, max(len(array.own) * (is_first or not array.is_whole), is_first), PIECE)
        ]
        for number, array in enumerate(shared)
    }
    own = [member for pieces in members.values() for member in pieces]
    starts = np.cumsum([0, *(len(member.head) + member.rows.nbytes for member in own)])
    offsets = algebra.offsets(int(starts[-1]))
    for member, start in zip(own, offsets[algebra.rank] + starts, strict=False):
        member.info.header_offset = int(start)
    reports = algebra.collect([[(m.info, m.description) for m in pieces] for pieces in members.values()])
    listed = {array: [pair for report in reports for pair in report[k]] for k, array in enumerate(shared)}

    def write(file: BinaryIO) -> None:
        for member in own:
            member.write(file)
        if algebra.rank == 0:
            file.seek(offsets[-1])
            _write_rest(file, {"format": FORMAT, "kind": kind, **content}, listed)

    batch.add_shared(path, write)


def _write_rest(file: BinaryIO, content: dict[str, Any], listed: dict[Shared, list[Any]]) -> None:
    arrays: dict[int, tuple[str, Array]] = {}

    def reference(array: Array | Shared) -> dict[str, Any]:
        if isinstance(array, Shared):
            return {"pieces": [description for _, description in listed[array]]}
        return {"array": arrays.setdefault(id(array), (str(len(arrays)), array))[0]}

    with zipfile.ZipFile(file, "w") as archive:
        archive.comment = f"{STAMP}{FORMAT}".encode()
        archive.filelist += [info for pieces in listed.values() for info, _ in pieces]
        archive.writestr(INDEX, json.dumps(content, default=reference))
        for name, array in arrays.values():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def read_archive(path: Path, kind: str) -> dict[str, Any]:
    """The content. Its `Pieces` keep the file open, so they stay what they are if it is replaced."""
    with reading(path, kind):
        archive = zipfile.ZipFile(path)
        require_memory(archive.getinfo(INDEX).file_size, "reading this file")
        if (head := json.loads(text := archive.read(INDEX)))["format"] > FORMAT:
            raise InputError(f"the file has the format {head['format']}, which needs a later version of opnep")
        if head["kind"] != kind:
            raise InputError(f"this is a {printable(head['kind'])}, not a {kind}")
        names = [name.removesuffix(".npy") for name in archive.namelist() if name != INDEX and "-" not in name]
        arrays = dict(zip(names, _read(archive, names), strict=True))

        def resolved(item: dict[str, Any]) -> Any:
            if item.keys() == {"pieces"}:
                return Pieces(archive, item["pieces"])
            return arrays[item["array"]] if item.keys() == {"array"} else item

        return json.loads(text, object_hook=resolved)


def _read(archive: zipfile.ZipFile, names: Sequence[str]) -> list[Array]:
    require_memory(sum(archive.getinfo(f"{name}.npy").file_size for name in names), "reading this file")
    return [np.load(archive.open(f"{name}.npy"), allow_pickle=False) for name in names]


def require_kind(path: Path, kind: str) -> None:
    """That a new archive would replace none of another kind."""
    if zipfile.is_zipfile(path):
        with reading(path, kind), zipfile.ZipFile(path) as archive:
            if (found := json.loads(archive.read(INDEX))["kind"]) != kind:
                raise InputError(f"this is a {printable(found)}, which a {kind} does not replace")


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Name the file in each error, and blame it for whatever is amiss with its content."""
    with place(printable(str(path))):
        try:
            yield
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"cannot read the file: {error.strerror or error}") from error
        except Exception as error:
            raise InputError(
                f"this is no {kind} of opnep, or it is damaged ({printable(repr(error))[:120]})"
            ) from error
