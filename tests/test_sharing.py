"""That threads may share everything, and that a sweep keeps nothing of what it has dropped."""

import gc
import sys
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np
import pytest
from support import unit_box

import opnep as op
from opnep.linalg.sharing import RECENT
from opnep.pde import garbage


def in_threads(work, items):
    """What some threads give that take very short turns."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            return list(pool.map(work, items))
    finally:
        sys.setswitchinterval(interval)


@pytest.mark.parametrize("equation", [op.Elliptic(convection=[1, 2]), op.Elliptic(nonlinearity="y^3")])
def test_threads_that_apply_one_new_operator_get_what_one_thread_gets(equation):
    loads = [f"30 * sin({k} * x1) + x2" for k in range(12)]
    alone, shared = (
        op.discretize(unit_box(2, 30), pde_solver=solver).solution_operator(equation)
        for solver in ("direct", "multigrid")
    )
    expected = [alone(load).norm() for load in loads]
    assert in_threads(lambda load: shared(load).norm(), loads) == pytest.approx(expected, rel=1e-9)


def test_threads_that_solve_on_one_new_discretisation_get_what_one_thread_gets(backend):
    def costs(fem, k):
        players = [op.Player(target=k + 1, observes="x1 < 0.6", acts=f"x2 > 0.{k % 2 + 1}", alpha=0.01, upper=3)]
        return op.Game(fem, players).solve().costs

    alone, shared = op.discretize(unit_box(2, 46)), op.discretize(unit_box(2, 46), backend)
    filters = list(warnings.filters)
    found = in_threads(lambda k: costs(shared, k), range(4))
    np.testing.assert_allclose(found, [costs(alone, k) for k in range(4)], rtol=1e-7)
    assert warnings.filters == filters


def test_threads_get_the_very_same_spaces():
    fem, barrier = op.discretize(unit_box(2, 50)), Barrier(4)

    def spaces(_):
        barrier.wait()
        regions = "x1 < 0.5", op.Boundary("x1_min"), op.Points([[0.3, 0.3]])
        return fem.coarse, *(fem.evaluation(where).codomain for where in regions)

    assert len(set(in_threads(spaces, range(4)))) == 1


def test_a_solve_that_is_silenced_in_one_thread_hides_no_warning_of_another():
    fem, x = op.discretize(unit_box(1, 4)), op.identity(op.Space(1))
    found = op.Game(fem, [op.Player(target=1, alpha=0.1)]).solve()
    invert, calls = (stage := found._game.S.primitives[0].system.stage).invert, []

    def failing_meanwhile(*arguments):
        calls.append(in_threads(lambda _: op.solve(x**2 - 2, 9, max_steps=0), [0]))
        return invert(*arguments)

    stage.invert = failing_meanwhile
    with pytest.warns(op.ConvergenceWarning) as said:
        assert found.certify()
    assert len(said) == len(calls)


def test_the_counts_of_a_result_are_those_of_its_own_thread():
    game = op.Game(op.discretize(unit_box(2, 8)), [op.Player(target=1, alpha=0.001, upper=9)])
    expected = [game.solve().pde_solves for _ in range(2)][-1]
    assert in_threads(lambda _: game.solve().pde_solves, range(8)) == [expected] * 8


def test_what_a_monitor_solves_is_not_counted():
    fem = op.discretize(unit_box(2, 4))
    game, S = op.Game(fem, [op.Player(target=1, alpha=0.01, upper=3)]), fem.solution_operator()
    assert game.solve(monitor=lambda _: S(1)).pde_solves == game.solve().pde_solves


@pytest.mark.parametrize("where", ["x1 < {}".format, lambda a: lambda x: x[1] < a, lambda a: op.Points([[a, 0.5]])])
def test_a_sweep_drops_its_regions_and_keeps_those_in_use(backend, where):
    fem, spaces = op.discretize(unit_box(2, 12), backend), []
    kept = fem.evaluation(where(0.15))
    for edge in np.linspace(0.25, 0.95, 2 * RECENT):
        op.Game(fem, [op.Player(observes=where(edge), target=1, alpha=0.1)]).solve()
        spaces.append(weakref.ref(fem.evaluation(where(edge)).codomain))
    gc.collect()
    assert sum(space() is not None for space in spaces) == RECENT
    assert fem.evaluation(where(0.15)) is kept


def test_dropped_meshes_are_freed_without_waiting_for_the_garbage_collector(monkeypatch):
    monkeypatch.setattr(garbage, "PAUSE", 0)
    monkeypatch.setattr("opnep.pde.state.make_room", garbage.Collector().make_room)
    meshes, thresholds = [], gc.get_threshold()
    gc.set_threshold(0)
    try:
        for _ in range(5):
            meshes.append(weakref.ref(op.discretize(unit_box(1, garbage.NODES)).solution_operator().domain.fem))
    finally:
        gc.set_threshold(*thresholds)
    assert [mesh() for mesh in meshes[:4]] == [None] * 4
