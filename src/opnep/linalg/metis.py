"""Calling METIS without losing SIGTERM.

METIS reports its own errors by raising SIGTERM, and so has a handler for that signal while it runs. A SIGTERM from
outside then makes it jump out of whatever it does, which may crash or hang the process. One thread can block the
signal meanwhile. Among several, the system would give it to another, so METIS then runs in a process of its own.
"""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from opnep.linalg.algebra import Array
from opnep.linalg.threads import imported

WORTH_A_PROCESS = 10_000
"""With fewer nodes, the better order saves less time than the tenth of a second that a new process takes."""

CHILD = """
import array, sys, pymetis
numbers, nodes = memoryview(sys.stdin.buffer.read()).cast("q"), int(sys.argv[1])
graph = pymetis.CSRAdjacency(numbers[: nodes + 1], numbers[nodes + 1 :])
sys.stdout.buffer.write(array.array("q", pymetis.nested_dissection(graph)[0]))
"""
"""A program that reads the row starts and the columns of a graph, and writes their order."""


def metis_order(graph: sp.csr_array) -> Array:
    """An order of the nodes of a symmetric graph without loops, in which its matrices have small factors."""
    if _is_only_thread():
        return _with_sigterm_blocked(graph)
    order = _in_another_process(graph) if graph.shape[0] >= WORTH_A_PROCESS else None
    return _minimum_degree(graph) if order is None else order


def _is_only_thread() -> bool:
    """Whether the process is known to have one thread, where those of BLAS and MPI count too."""
    return len(list(Path("/proc/self/task").glob("*"))) == 1


def _with_sigterm_blocked(graph: sp.csr_array) -> Array:
    pymetis, blocked = imported("pymetis"), signal.pthread_sigmask(signal.SIG_BLOCK, [])
    try:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
        return np.asarray(pymetis.nested_dissection(pymetis.CSRAdjacency(graph.indptr, graph.indices))[0])
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
        if callable(signal.getsignal(signal.SIGTERM)):
            # METIS puts the handler back with the flag SA_RESTART, under which it would not run during a long read.
            signal.siginterrupt(signal.SIGTERM, True)


def _in_another_process(graph: sp.csr_array) -> Array | None:
    """The order, or None if the process cannot start or is ended, as it is by a signal to all processes of a job."""
    numbers = np.concatenate([graph.indptr, graph.indices], dtype=np.int64)
    # The child finds pymetis where this process would, and -P keeps the current folder out of its search.
    command = [sys.executable, "-P", "-c", CHILD, str(graph.shape[0])]
    paths = {"PYTHONPATH": os.pathsep.join(path for path in sys.path if os.path.isabs(path))}
    try:
        done = subprocess.run(command, input=numbers.tobytes(), capture_output=True, env=os.environ | paths, check=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    is_whole = len(done.stdout) == graph.shape[0] * numbers.itemsize
    return np.frombuffer(done.stdout, np.int64) if is_whole else None


def _minimum_degree(graph: sp.csr_array) -> Array:
    """SuperLU's order, from the factors of the graph's Laplacian plus the identity."""
    matrix = sp.csc_array(sp.diags_array(np.diff(graph.indptr) + 1.0) - graph.astype(float))
    return np.argsort(splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).perm_c)
