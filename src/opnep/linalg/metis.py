"""Calling METIS without losing SIGTERM.

METIS reports its own errors by raising SIGTERM, and so has a handler for that signal while it runs. A SIGTERM from
outside then makes it fail, or crashes the process if it reaches another thread than the one in METIS.
"""

import signal
import threading
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from opnep.linalg.algebra import Array
from opnep.linalg.threads import imported


def metis_order(graph: sp.csr_array) -> Array:
    """An order of the nodes of a symmetric graph without loops, in which its matrices have small factors."""
    is_handled = signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL
    if is_handled and threading.current_thread() is not threading.main_thread():
        return _minimum_degree(graph)  # The system gives a signal to the main thread, where METIS would crash.
    is_alone = _is_only_thread()
    pymetis = imported("pymetis")

    def dissect() -> Array:
        return np.asarray(pymetis.nested_dissection(pymetis.CSRAdjacency(graph.indptr, graph.indices))[0])

    try:
        return _with_sigterm_blocked(dissect) if is_alone else _with_sigterm_passed_on(dissect)
    finally:
        if is_handled and hasattr(signal, "siginterrupt"):
            # METIS puts the handler back with the flag SA_RESTART, under which it would not run during a long read.
            signal.siginterrupt(signal.SIGTERM, True)


def _is_only_thread() -> bool:
    """Whether the process is known to have one thread, where those of BLAS and MPI count too."""
    return len(list(Path("/proc/self/task").glob("*"))) == 1


def _with_sigterm_blocked(dissect: Callable[[], Array]) -> Array:
    """The signal waits until METIS is done. If there were another thread, the system would give it to that one."""
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [])
    try:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
        return dissect()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)


def _with_sigterm_passed_on(dissect: Callable[[], Array]) -> Array:
    """METIS is deterministic. So if it fails once and then succeeds, the failure was a signal that it has taken."""
    try:
        return dissect()
    except RuntimeError:
        if hasattr(signal, "pthread_sigmask"):
            # METIS jumps out of its handler, which leaves the signal blocked.
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])
        order = dissect()
    signal.raise_signal(signal.SIGTERM)
    return order


def _minimum_degree(graph: sp.csr_array) -> Array:
    """SuperLU's order, from the factors of the graph's Laplacian plus the identity."""
    matrix = sp.csc_array(sp.diags_array(np.diff(graph.indptr) + 1.0) - graph.astype(float))
    return np.argsort(splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).perm_c)
