"""Telling an error of all ranks from one of a few, for which the others would wait for ever."""

import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from time import monotonic, sleep
from types import TracebackType

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from opnep.errors import InputError

PATIENCE = 10.0
"""How many seconds a rank with an error waits for the others to have one too."""

SIDE_CHANNEL = MPI.Comm.Create_keyval(delete_fn=lambda _comm, _key, channel: channel.Free())


def side_channel(comm: MPI.Comm) -> MPI.Comm:
    """A copy of a communicator that carries nothing else. All ranks must ask for it before any of them fails."""
    if comm.Get_attr(SIDE_CHANNEL) is None:
        comm.Set_attr(SIDE_CHANNEL, comm.Dup())
    return comm.Get_attr(SIDE_CHANNEL)  # type: ignore[return-value]


def confirm(channel: MPI.Comm, error: BaseException) -> None:
    everyone, deadline = channel.Ibarrier(), monotonic() + PATIENCE
    while not everyone.Test():
        if monotonic() > deadline:
            if not isinstance(error, InputError | KeyboardInterrupt):
                traceback.print_exception(error)
            print(f"opnep: rank {channel.rank} ends all ranks: {error or repr(error)}", file=sys.stderr, flush=True)
            channel.Abort(2 if isinstance(error, InputError) else 1)
        sleep(0.001)


class Guard:
    """What keeps the exceptions of callbacks, and Ctrl-C, from unwinding through PETSc.

    The first is kept until PETSc has returned. Meanwhile, NaNs make its solver stop.
    """

    def __init__(self, channel: MPI.Comm) -> None:
        self._channel = channel
        self._failure: BaseException | None = None

    @contextmanager
    def filling(self, result: PETSc.Vec) -> Iterator[None]:
        """The body of a callback, which writes this result."""
        try:
            yield
        except (Exception, KeyboardInterrupt) as error:
            confirm(self._channel, error)
            self._failure = self._failure or error
            result.array[:] = np.nan

    @contextmanager
    def uninterrupted(self) -> Iterator[None]:
        """A short call of a solver that has to stay usable. What was kept is raised after it, and so is a Ctrl-C.

        Python would raise that on entering the next callback, before `filling` could catch it.
        """
        handler, arrived = signal.getsignal(signal.SIGINT), list[int]()
        is_deferred = callable(handler) and threading.current_thread() is threading.main_thread()
        try:
            if is_deferred:
                signal.signal(signal.SIGINT, lambda number, _: arrived.append(number))
            yield
        finally:
            if is_deferred:
                signal.signal(signal.SIGINT, handler)
            self.raise_failure()
            if arrived:
                signal.raise_signal(signal.SIGINT)

    def raise_failure(self) -> None:
        """Raise what was kept, if anything. It is the cause of whatever PETSc says about the NaNs."""
        failure, self._failure = self._failure, None
        if failure:
            raise failure


@cache
def end_all_on_error() -> None:
    """Let an error that ends the script of one rank end all ranks."""
    report, channel = sys.excepthook, side_channel(MPI.COMM_WORLD)

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        confirm(channel, error)
        if channel.rank == 0:
            report(kind, error, trace)
        else:
            sleep(1)  # The launcher would kill the first rank before it has had its say.

    if channel.size > 1 and "firedrake" not in sys.modules:  # Which has a hook of its own.
        sys.excepthook = hook
