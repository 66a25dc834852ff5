"""On PETSc the cycle is a PCMG, whose levels obey the user's options. This folder also runs on several ranks."""

import gc
import signal
import warnings
import weakref

import numpy as np
import pytest
import scipy.sparse as sp
from support import TWO_PLAYERS, assert_same, unit_box

import opnep as op
from opnep.linalg.multigrid.cycle import Cycle, cycle_of
from opnep.linalg.multigrid.matrices import NodeMatrix
from opnep.linalg.multigrid.smoothers import NodeBlocks, OneStencil
from opnep.linalg.multigrid.stencils import Stencil

CELLS = 64
"""Enough for three levels."""


def system(options=None, cells=CELLS):
    """Poisson's equation for a state and its adjoint, coupled as in a control problem; its coarsening; a right side."""
    fem = op.discretize(unit_box(2, cells), "petsc", petsc_options=options)
    grid, algebra = fem.grid, fem.nodal.algebra
    free = ((grid.points > 1e-9) & (grid.points < 1 - 1e-9)).all(axis=0)
    i, j = np.rint(cells * grid.points).astype(int)
    places = np.concatenate(algebra.gather(i * (cells + 1) + j))
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(cells + 1, cells + 1))
    rows = sp.csr_array(sp.kronsum(line, line))[i * (cells + 1) + j][:, places]
    stencil, mass = Stencil(algebra.matrix(rows, len(free)).held(free), True), np.full((len(free), 1), 100 / cells**2)
    plain = NodeMatrix.repeated(stencil, free, 2, False)
    matrix = NodeMatrix(plain.nodes, plain.terms, {(0, 1): mass, (1, 0): -mass}, plain.masks, plain.mask_of)
    return matrix, grid.coarsenings[0], np.column_stack([np.cos(i * j), np.ones(len(free))])


def cycle_with(options, cells=CELLS):
    matrix, coarsening, b = system(options, cells)
    return cycle_of("cycle", matrix, coarsening, NodeBlocks), b


def smoothers(cycle):
    return [cycle.ksp.pc.getMGSmoother(k) for k in range(1, cycle.ksp.pc.getMGLevels())]


@pytest.mark.parametrize("smoother", [NodeBlocks, OneStencil])
@pytest.mark.parametrize(
    ("cells", "options"), [(8, {}), (CELLS, {}), (CELLS, {"cycle_mg_levels_ksp_type": "richardson"})]
)
def test_pcmg_is_the_same_linear_map_as_our_cycle(smoother, cells, options):
    matrix, coarsening, b = system(options, cells)
    ours, theirs = Cycle(matrix, coarsening, smoother), cycle_of("cycle", matrix, coarsening, smoother)
    for run in lambda cycle: cycle.nested(b), lambda cycle: cycle(b), lambda cycle: cycle(b, cycle(b)):
        np.testing.assert_allclose(run(theirs)[: len(b)], run(ours)[: len(b)], atol=1e-10)
    assert matrix.nodes.algebra.cycles == 2 * 4 * matrix.fields


def test_options_reach_their_levels_and_only_those_that_need_it_are_assembled():
    options = {
        "cycle_mg_levels_ksp_max_it": 4,
        "cycle_mg_levels_2_pc_type": "pbjacobi",
        "cycle_mg_coarse_pc_type": "svd",
    }
    cycle, _ = cycle_with(options)
    assert [(ksp.max_it, ksp.pc.getType()) for ksp in smoothers(cycle)] == [(4, "python"), (4, "pbjacobi")]
    shell, assembled = (ksp.getOperators()[0] for ksp in smoothers(cycle))
    assert shell.getType() == "python"
    assert assembled.getBlockSize() == 2
    assert cycle.ksp.pc.getMGCoarseSolve().pc.getType() == "svd"


def test_the_database_overrides_the_script_and_neither_reaches_state_equations():
    from petsc4py import PETSc  # Not before Firedrake, which has to be the one to start it.

    database = PETSc.Options("opnep_cycle_")
    database["mg_levels_1_pc_type"] = "sor"
    try:
        matrix, coarsening, _ = system({"cycle_mg_levels_pc_type": "pbjacobi"})
        newton, state = (cycle_of(role, matrix, coarsening, NodeBlocks) for role in ("cycle", "pde"))
    finally:
        del database["mg_levels_1_pc_type"]
    assert [ksp.pc.getType() for ksp in smoothers(newton)] == ["sor", "pbjacobi"]
    assert [ksp.pc.getType() for ksp in smoothers(state)] == ["python", "python"]


def test_a_w_cycle_visits_the_level_below_the_finest_twice():
    def visits(kind):
        cycle, b = cycle_with({"cycle_pc_mg_cycle_type": kind, "cycle_mg_levels_ksp_type": "richardson"})
        iterations = []
        smoothers(cycle)[0].setMonitor(lambda _, iteration, __: iterations.append(iteration))
        cycle(b)
        return iterations.count(0)

    assert visits("w") == 2 * visits("v") > 0


def test_views_and_monitors_print(capfd):
    cycle, b = cycle_with({"cycle_ksp_view": None, "cycle_ksp_monitor": None, "cycle_mg_levels_2_ksp_monitor": None})
    cycle(b)
    printed = cycle.ksp.comm.tompi4py().bcast(capfd.readouterr().out)
    for words in "levels=3", "norms for opnep_cycle_ solve", "norms for opnep_cycle_mg_levels_2_ solve":
        assert words in printed
    assert "norm 0.0000" not in printed


def test_an_unused_option_warns_unless_its_level_is_missing():
    cycle, b = cycle_with({"cycle_mg_levels_ksp_max_its": 2, "cycle_mg_levels_5_pc_type": "sor"})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cycle(b)
    expected = ["PETSc did not use the options ['cycle_mg_levels_ksp_max_its']"]
    assert cycle.ksp.comm.tompi4py().bcast([str(each.message) for each in caught]) == expected


def fail():
    raise ZeroDivisionError


@pytest.mark.parametrize(
    ("disturb", "error"), [(fail, ZeroDivisionError), (lambda: signal.raise_signal(signal.SIGINT), KeyboardInterrupt)]
)
def test_a_cycle_serves_again_after_an_error_or_ctrl_c_in_its_smoother(disturb, error):
    pending = []

    class Disturbed(NodeBlocks):
        def smooth(self, b, x):
            if pending:
                pending.pop()()
            super().smooth(b, x)

    matrix, coarsening, b = system()
    cycle = cycle_of("cycle", matrix, coarsening, Disturbed)
    before = cycle(b)[: len(b)]
    pending.append(disturb)
    with pytest.raises(error):
        cycle(b)
    np.testing.assert_allclose(cycle(b)[: len(b)], before, atol=1e-10)


def test_a_singular_coarsest_level_is_refused():
    matrix, coarsening, _ = system(cells=4)
    terms = [term._replace(c=0.0) for term in matrix.terms]
    with pytest.raises(op.LinearSolveError, match="singular"):
        cycle_of("cycle", NodeMatrix(matrix.nodes, terms, {}, matrix.masks, matrix.mask_of), coarsening, NodeBlocks)


def test_a_dropped_cycle_frees_its_smoothers_at_once_and_its_petsc_objects_with_the_next():
    matrix, coarsening, b = system()
    gc.disable()
    try:
        cycle = cycle_of("cycle", matrix, coarsening, NodeBlocks)
        cycle(b)
        context = weakref.ref(cycle.ksp.getOperators()[0].getPythonContext())
        smoother = weakref.ref(context().level.smoother)
        del cycle
        assert smoother() is None
        cycle_of("cycle", matrix, coarsening, NodeBlocks)
        assert context() is None
    finally:
        gc.enable()


@pytest.mark.parametrize(
    "options",
    [
        {"cycle_mg_levels_pc_type": "pbjacobi"},
        {"cycle_mg_levels_pc_type": "sor", "cycle_pc_mg_cycle_type": "w"},
        {"cycle_mg_levels_ksp_type": "richardson", "cycle_pc_mg_type": "full"},
        {"cycle_pc_type": "lu"},
    ],
    ids=str,
)
@pytest.mark.parametrize("backend", ["petsc", "firedrake"])
def test_options_change_the_cycle_and_not_the_equilibrium(backend, options):
    fem = op.discretize(unit_box(2, 50), backend, pde_solver="multigrid", petsc_options=options)
    found = op.Game(fem, TWO_PLAYERS).solve()
    assert not any(step.fallback for step in found.history)
    assert_same(found, op.Game(unit_box(2, 50), TWO_PLAYERS).solve(backend="scipy"), 1e-7)
