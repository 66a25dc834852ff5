"""Compiling loops. Numba takes longer to load than a small problem to solve, so only large ones import this.

The compiled code is kept in Numba's folder, to save time and for nothing else. Numba's own files cannot promise that:
an index and the code that it names are written one after the other, and neither is checked when it is read. So each
loop has one file here, with a checksum. A file that is missing, damaged or stale means that the loop is compiled.
"""

import logging
import os
import pickle
import secrets
from collections.abc import Callable, Hashable
from functools import cache, partial
from hashlib import sha256
from pathlib import Path
from typing import Any

from opnep.linalg.threads import imported, undisturbed

numba = imported("numba")

from numba.core import caching, cgutils, serialize  # noqa: E402
from numba.extending import intrinsic  # noqa: E402

OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc"}}

NUMBER = numba.int64


def given(dtype: str, dimensions: int = 1, layout: str = "C") -> Any:
    """The type of an array that a kernel only reads. Unsigned indices spare it a test for negative ones."""
    return numba.types.Array(getattr(numba, dtype), dimensions, layout, readonly=True)


def written(dtype: str, dimensions: int = 1) -> Any:
    return numba.types.Array(getattr(numba, dtype), dimensions, "C")


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def room(_: Any, count: Any) -> Any:
    """A constant number of floats on the stack of a kernel, where the compiler can keep them in registers."""

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(numba.float64), size=count.literal_value)

    return numba.types.CPointer(numba.float64)(count), generate


class CodeFiles:
    """The files of one loop, in the place of Numba's `IndexDataCacheFile`. Numba's key names the kind of processor.

    A file begins with a hash of the rest, of the sources and of Numba's version.
    """

    def __init__(self, folder: Path, name: str, sources: bytes) -> None:
        self._folder, self._name, self._sources = folder, name, sources + numba.__version__.encode()

    def _path(self, key: Hashable) -> Path:
        return self._folder / f"{self._name}.{sha256(repr(key).encode()).hexdigest()[:16]}.nbc"

    def _seal(self, key: Hashable, code: bytes) -> bytes:
        return sha256(self._sources + self._path(key).name.encode() + code).digest()

    def load(self, key: Hashable) -> object | None:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        seal, code = content[: sha256().digest_size], content[sha256().digest_size :]
        return pickle.loads(code) if seal == self._seal(key, code) else None

    def save(self, key: Hashable, compiled: object) -> None:
        """The file takes its place when it is whole, so that several processes may write at once."""
        code, staged = serialize.dumps(compiled), self._folder / f"{self._name}.{secrets.token_hex(8)}.tmp"
        try:
            staged.write_bytes(self._seal(key, code) + code)
            os.replace(staged, self._path(key))
        finally:
            staged.unlink(missing_ok=True)


class CodeCache(caching.FunctionCache):  # type: ignore[misc]
    """Numba's cache of a function, in `CodeFiles`."""

    def __init__(self, function: Callable[..., None]) -> None:
        super().__init__(function)
        sources = Path(function.__code__.co_filename).read_bytes() + Path(__file__).read_bytes()
        self._cache_file = CodeFiles(Path(self.cache_path), self._impl.filename_base, sources)

    def save_overload(self, signature: object, compiled: object) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            logging.getLogger(__name__).info("a compiled loop is not kept on disk: %s", error)


def kernel(*types: Any) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Compile a loop for these types of arguments at its first call."""

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        # Loops that differ in their constants need different names, or the linker may take one for the other.
        constants = [cell.cell_contents for cell in function.__closure__ or ()]
        function.__qualname__ += f"_{sha256(repr(constants).encode()).hexdigest()[:12]}" if constants else ""
        compiled = cache(lambda: undisturbed(partial(_compiled, function, types)))
        return lambda *arguments: compiled()(*arguments)

    return decorate


def _compiled(function: Callable[..., None], types: tuple[Any, ...]) -> Any:
    dispatcher = numba.njit(**OPTIONS)(function)
    try:
        dispatcher._cache = CodeCache(function)
    except (OSError, RuntimeError) as error:  # The latter is how Numba says that it may write to no folder.
        logging.getLogger(__name__).info("compiled loops are not kept on disk: %s", error)
    dispatcher.compile(numba.void(*types))
    dispatcher.disable_compile()
    return dispatcher
