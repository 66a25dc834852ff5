"""That Ctrl-C and SIGTERM, at any moment, leave everything usable and the user's handlers in place."""

import inspect
import os
import random
import signal
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import TWO_PLAYERS, l_shape, python, refined, unit_box

import opnep as op
from opnep.errors import Interrupted
from opnep.files import checkpoints


def calls_until(work, last):
    """Do some work, with a Ctrl-C at the start of its call of this number. The value is how many calls it made."""
    count = 0

    def profile(frame, event, argument):
        nonlocal count
        # Python would drop an error in a generator that it is closing.
        count += event == "call" and not frame.f_code.co_flags & inspect.CO_GENERATOR
        if count == last:
            raise KeyboardInterrupt

    sys.setprofile(profile)
    try:
        work()
    except KeyboardInterrupt:
        assert count == last
    finally:
        sys.setprofile(None)
    return count


def state_of_the_process():
    return np.geterr(), list(warnings.filters), signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)


def a_game(folder):
    game = op.Game(op.discretize(unit_box(2, 4)), TWO_PLAYERS, equation=op.Elliptic(nonlinearity="y^3"))
    return lambda: game.solve(checkpoint=folder / "checkpoint.npz").costs


def multigrid_that_changes_its_levels(folder):
    fem = op.discretize(refined(l_shape(2, 12), 2), pde_solver="multigrid")
    S = fem.solution_operator(op.Elliptic(diffusion="where(sin(40*x1) * sin(37*x2) > 0, 1e4, 1)"))
    return lambda: [S(1).norm(), S("x1").norm()]


def values_that_are_put_off(folder):
    fem = op.discretize(unit_box(2, 190))
    y = fem.evaluation()(fem.nodal.function("x1"))
    assert y.is_deferred
    return lambda: [y.values.sum(), y.norm()]


def a_derivative(folder):
    fem, diffusion = op.discretize(unit_box(1, 8)), op.Parameter(1.0)
    S, u = fem.solution_operator(op.Elliptic(diffusion=diffusion)), op.identity(fem.l2)
    J = ((S - 1) ** 2).sum() + 0.01 * (u**2).sum()
    optimum = op.minimize(J, [u <= 3])
    return lambda: [float(optimum.derivative(J, diffusion)), optimum.multipliers[0].norm(), *optimum.again().costs]


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")  # Of a Ctrl-C in a weak reference.
@pytest.mark.parametrize("make", [a_game, multigrid_that_changes_its_levels, values_that_are_put_off, a_derivative])
def test_work_that_was_interrupted_gives_the_undisturbed_values_when_it_is_repeated(make, tmp_path):
    expected, before = make(tmp_path)(), state_of_the_process()
    calls = calls_until(make(tmp_path), None)
    for last in random.Random(0).sample(range(1, calls), 12):
        calls_until(work := make(tmp_path), last)
        assert state_of_the_process() == before
        assert work() == pytest.approx(expected, rel=1e-7)


@pytest.fixture
def received():
    """The signals that reach a handler of the user's for SIGTERM."""
    numbers = []
    before = signal.signal(signal.SIGTERM, lambda number, _: numbers.append(number))
    yield numbers
    signal.signal(signal.SIGTERM, before)


def test_a_signal_ends_the_solve_or_else_reaches_the_users_handler(received, tmp_path):
    game, path = op.Game(unit_box(2, 4), TWO_PLAYERS), tmp_path / "checkpoint.npz"

    def signal_and_fail(step):
        os.kill(os.getpid(), signal.SIGTERM)
        raise ZeroDivisionError

    with pytest.raises(Interrupted):
        game.solve(checkpoint=path, monitor=lambda _: os.kill(os.getpid(), signal.SIGTERM))
    assert (received, path.exists()) == ([], True)
    with pytest.raises(ZeroDivisionError):
        game.solve(checkpoint=path, monitor=signal_and_fail)
    assert received == [signal.SIGTERM]


def test_another_thread_keeps_a_checkpoint_and_leaves_the_signals_alone(received, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "INTERVAL", 0)
    game, path = op.Game(unit_box(2, 4), TWO_PLAYERS), tmp_path / "checkpoint.npz"
    with ThreadPoolExecutor(1) as pool:
        found = pool.submit(game.solve, checkpoint=path, monitor=lambda _: signal.raise_signal(signal.SIGTERM)).result()
    assert found.converged
    assert signal.SIGTERM in received
    assert game.solve(checkpoint=path, resume=True).history[0].residual < 1e-8


WHILE_ORDERING = """
import os, signal, subprocess, sys, threading
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from opnep.linalg.dissection import graph_dissection

line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(150, 150))
A, received = sp.csr_array(sp.kronsum(line, line)), []
signal.signal(signal.SIGTERM, lambda *_: received.append(1))
expected = graph_dissection(A)
assert splu(A[expected][:, expected].tocsc(), "NATURAL", 0).nnz < 50 * A.shape[0]
for has_threads in False, True:
    if has_threads:
        threading.Thread(target=threading.Event().wait, daemon=True).start()
    for delay in 0.02, 0.04:
        with subprocess.Popen(["sh", "-c", f"sleep {delay}; kill {os.getpid()}"]):
            assert (graph_dissection(A) == expected).all()
print(len(received))
"""


def test_sigterm_reaches_its_handler_while_metis_orders_a_matrix():
    assert python("-c", WHILE_ORDERING, env={"OMP_NUM_THREADS": "1"}).stdout == "4\n"
