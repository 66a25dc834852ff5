"""Keeping the latest waypoint of a solve in a file."""

import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from time import monotonic
from typing import Any

from opnep.core.spaces import Space, Vector, widest
from opnep.errors import InputError, Interrupted, printable
from opnep.files.archives import add_archive, read_archive, reading, require_kind
from opnep.files.batch import Batch, require_writable, sweep
from opnep.files.samples import restored, sampled
from opnep.linalg.algebra import Algebra
from opnep.solvers.result import Monitor, Step
from opnep.solvers.waypoints import Keeper, Resumption, Waypoint

INTERVAL, PAUSE = 5.0, 20
"""The least time between two writes: in seconds, and as a multiple of the time that a write takes."""


class Checkpoint(Keeper):
    """Writes from time to time and, within `keeping`, ends the solve at the next step after Ctrl-C or SIGTERM.

    A solve knows its own checkpoint by two hashes: of the `problem`, and of the `data` in its meshes and tables.
    """

    def __init__(self, path: Path, problem: str, data: str, ranks: Algebra, monitor: Monitor | None) -> None:
        self.path, self._problem, self._data, self._ranks, self._monitor = path, problem, data, ranks, monitor
        self._latest: Waypoint | None = None
        self._due, self._in_use = monotonic() + INTERVAL, False
        self.unanswered = 0
        """The number of a signal that has come and has not ended the solve yet, or 0."""
        with ranks.together():
            if ranks.rank == 0:
                require_writable(path)
                sweep(path.resolve().parent)
                require_kind(path, "checkpoint")

    def resume(self) -> None:
        """Take up what an earlier solve of this problem left, if anything."""
        if not self._ranks.any(self.path.exists()):
            self._warn(f"there is no checkpoint {printable(str(self.path))}, so the solve starts afresh")
            return
        with self._ranks.together():
            content, self._in_use = read_archive(self.path, "checkpoint"), True
            with reading(self.path, "checkpoint"):
                self._require_own(content["problem"], content.get("data"))
                level, penalty = int(content["level"]), content["penalty"] and float(content["penalty"])
                self.resumed = Resumption(level, penalty, partial(self._restored, list(content["parts"])))

    def _restored(self, parts: Sequence[Any], spaces: Sequence[Space]) -> list[Vector]:
        if len(parts) != len(spaces):
            raise InputError("this checkpoint has other unknowns than the problem; solve without resuming")
        with reading(self.path, "checkpoint"):
            return restored(parts, spaces, exactly=False)

    def _require_own(self, problem: str, data: str | None) -> None:
        if problem != self._problem and data is None and self._data:
            # Format 1 hashes the groups of a mesh file in no fixed order. Any waypoint is a valid start.
            self._warn("it is not certain that this older checkpoint belongs to the problem; it serves as a start")
        elif problem != self._problem:
            raise InputError("this checkpoint belongs to another problem or method; solve without resuming")
        elif data not in (None, self._data):
            raise InputError("a mesh or data file has changed since this checkpoint; solve without resuming")

    def __call__(self, step: Step) -> None:
        if self._monitor:
            self._monitor(step)

    def watch(self, algebra: Algebra, waypoint: Waypoint | None) -> None:
        self._latest = waypoint or self._latest
        # One reduction settles both the signal and the time.
        if urge := algebra.max(self.unanswered or 0.5 * (monotonic() > self._due)):
            written = self._latest is not None and self._write(self._latest)
            # On its own copy of a coarse mesh, a rank cannot tell the others. The signal then waits for a shared mesh.
            if urge >= 1 and algebra.ranks == self._ranks.ranks:
                self.unanswered = 0
                raise Interrupted(int(urge), self.path if written or self.resumed else None)

    def _write(self, waypoint: Waypoint) -> bool:
        started, self._in_use, algebra = monotonic(), True, widest(part.space for part in waypoint.parts)
        try:
            content: dict[str, Any] = {"problem": self._problem, "data": self._data, "level": waypoint.level}
            content |= {"penalty": waypoint.penalty, "parts": sampled(waypoint.parts)}
            # Of a coarse mesh that every rank has a copy of, the first writes its own.
            if algebra.ranks > 1 or self._ranks.rank == 0:
                with Batch(algebra) as batch:
                    add_archive(batch, self.path, "checkpoint", content)
        except InputError as error:
            self._warn(f"no checkpoint this time: {error}")
            return False
        finally:
            self._due = monotonic() + max(INTERVAL, PAUSE * (monotonic() - started))
        return True

    def _warn(self, message: str) -> None:
        if self._ranks.rank == 0:
            warnings.warn(message, stacklevel=1)

    def note(self, number: int, _: object) -> None:
        """The handler of both signals. A second Ctrl-C ends the solve at once."""
        if self.unanswered == number == signal.SIGINT:
            self.unanswered = 0
            raise KeyboardInterrupt
        self.unanswered = number

    def finish(self) -> None:
        """The last iterate of a long solve is kept too, in case its result cannot be written."""
        self._due = 0 if self._in_use else self._due
        self.watch(self._ranks, None)


@contextmanager
def keeping(checkpoint: Checkpoint | None) -> Iterator[None]:
    """Surround a solve. Its checkpoint gets Ctrl-C and SIGTERM, unless they are ignored or this is not the main thread.

    Afterwards the handlers are the user's again. They get a signal that came too late or while the solve failed.
    """
    if checkpoint is None:
        yield
        return
    numbers = [signal.SIGINT, signal.SIGTERM] if threading.current_thread() is threading.main_thread() else []
    # A handler that was not installed from Python is None, and cannot be put back.
    handlers = {each: own for each in numbers if (own := signal.getsignal(each)) not in (signal.SIG_IGN, None)}

    def restore() -> None:
        for number, handler in handlers.items():
            signal.signal(number, handler)

    try:
        for number in handlers:
            signal.signal(number, checkpoint.note)
        yield
        checkpoint.finish()
        restore()  # If Ctrl-C cuts this short, the next one completes it.
    finally:
        restore()
        if checkpoint.unanswered:
            signal.raise_signal(checkpoint.unanswered)


def checkpoint_at(
    path: str | PathLike[str] | None,
    resume: bool,
    hashes: Callable[[], tuple[str, str]],
    ranks: Algebra,
    monitor: Monitor | None,
) -> Checkpoint | None:
    if path is None:
        if resume:
            raise InputError("resume needs a checkpoint, which is the name of a file")
        return None
    checkpoint = Checkpoint(Path(path), *hashes(), ranks, monitor)
    if resume:
        checkpoint.resume()
    return checkpoint
