"""Blocks of cells and threads give what whole arrays give, and the work of multigrid does not grow with the mesh."""

import gc
import json

import numpy as np
import pytest
import scipy.sparse as sp
import skfem
from skfem.helpers import dot, grad
from support import PROBLEMS, TWO_PLAYERS, example, l_shape, python, unit_box

import opnep as op
from opnep.linalg import streams, threads
from opnep.linalg.halos import Halo
from opnep.linalg.multigrid.matrices import NodeMatrix
from opnep.linalg.multigrid.smoothers import NodeBlocks
from opnep.linalg.multigrid.stencils import Stencil
from opnep.linalg.serial import SerialAlgebra
from opnep.meshes.assembly import Assembly, stiffness
from opnep.meshes.cells import CellEvaluation
from opnep.meshes.quadrature import lagrange, rule
from opnep.pde.systems import Operator
from opnep.plan.jacobian import Jacobian


def test_the_cycles_do_not_grow_with_the_mesh():
    coarse, fine = (example("four_players", cells).solve() for cells in (256, 512))
    assert 0 < fine.cycles <= coarse.cycles + 10 <= 120


def test_the_errors_of_a_state_are_measured_inside_a_narrow_box():
    box = op.Box([0, 0], [16_000, 12], [16_000, 12])
    cycled, direct = (op.discretize(box, pde_solver=own).solution_operator()(1) for own in ("auto", "direct"))
    assert abs(cycled.values - direct.values).max() < 1e-9 * direct.max()


def test_an_obstacle_takes_few_steps_on_the_finest_mesh():
    fem = op.discretize(op.Box([-1, -1], [1, 1], 128))
    S, y = fem.solution_operator(nodal=True), op.identity(fem.nodal)
    psi = fem.nodal.function("0.3 - 2*(x1^2 + x2^2)")
    result = op.augmented_lagrangian(lambda m: y - S @ -m, y, lower=psi)
    gap, force = result.solution - psi, -result.multiplier
    assert result.newton_steps <= 4
    assert (S(force) - result.solution).norm() < 1e-9
    assert min(gap.min(), force.min()) > -1e-9
    assert abs(gap * force).max() < 1e-8


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize(("dimension", "degree"), [(2, 1), (2, 2), (3, 1)])
def test_the_stiffness_matrix_is_that_of_scikit_fem(dimension, degree, compiled):
    mesh, random = l_shape(dimension, 4), np.random.default_rng(0)
    points, shares = rule(dimension, degree)
    kappa, *b = 1 + random.random((1 + dimension, len(mesh.cells), len(shares)))
    cells = [skfem.MeshTri1, skfem.MeshTet1][dimension - 2](mesh.points.T.copy(), mesh.cells.T.copy(), sort_t=False)
    element = skfem.ElementTriP2() if degree == 2 else cells.elem()
    basis = skfem.Basis(cells, element, quadrature=(points[:, 1:].T, shares / [2, 6][dimension - 2]))
    expected = skfem.BilinearForm(lambda y, v, _: kappa * dot(grad(y), grad(v)) + dot(np.array(b), grad(y)) * v)
    nodes = basis.element_dofs.T[:, [0, 1, 2, 3, 5, 4] if degree == 2 else slice(None)]
    found = stiffness(mesh, Assembly(nodes, basis.N, compiled), degree, kappa.ravel(), [each.ravel() for each in b])
    np.testing.assert_allclose(found.toarray(), expected.assemble(basis).toarray(), atol=1e-12)


@pytest.fixture
def small_blocks(monkeypatch):
    """Blocks and threads as on a large mesh."""
    monkeypatch.setattr(streams, "BLOCK", 84 * 5)
    monkeypatch.setattr(threads, "SHARE", 100)
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    monkeypatch.setattr("opnep.meshes.assembly.COMPILED", 0)
    for module in "linalg.streams", "meshes.cells", "pde.fields":
        monkeypatch.setattr(f"opnep.{module}.LONG", 500)


@pytest.mark.parametrize("share", [1, 0.4])
def test_compiled_loops_on_blocks_are_the_matrix_of_the_evaluation(small_blocks, share):
    mesh, random = l_shape(2, 20), np.random.default_rng(0)
    cells = Assembly(mesh.cells, len(mesh.points), compiled=True)
    whole = CellEvaluation(Halo.of(SerialAlgebra(), cells.count), cells, lagrange(rule(2, 1)[0], 1))
    B = whole.selected(random.random(mesh.cells.size) < share)
    rows = B.rows()
    x, (y, weights) = random.random(rows.shape[1]), random.random((2, rows.shape[0]))
    np.testing.assert_allclose(B.apply(x), rows @ x)
    np.testing.assert_allclose(B.drain(B.stream(x) * y), rows.T @ (y * (rows @ x)))
    np.testing.assert_allclose(B.gram_action(weights, y > 0.5)(x), rows.T @ (weights * (y > 0.5) * (rows @ x)))
    np.testing.assert_allclose(B.gram(weights).apply(x), rows.T @ (weights * (rows @ x)))


def mixed_game():
    players = [*TWO_PLAYERS, op.Player(cost="cosh(y - x1)", alpha=0.01, sparsity=1e-3)]
    fem, bound = op.discretize(unit_box(2, 48), pde_solver="multigrid"), op.StateBound(upper="0.2 + x1", penalty=50)
    return op.Game(fem, players, equation=op.Elliptic(nonlinearity="y^3", source="x1"), constraint=bound).solve()


def test_blocks_and_threads_change_no_result(request):
    whole = mixed_game()
    request.getfixturevalue("small_blocks")
    blocked = mixed_game()
    assert blocked.solution.is_deferred
    assert blocked.costs == pytest.approx(whole.costs, rel=1e-9)
    np.testing.assert_allclose(blocked.solution.values, whole.solution.values, atol=1e-7)
    assert blocked.certify()


def test_a_value_that_is_put_off_keeps_the_argument_that_it_was_given(small_blocks):
    fem = op.discretize(unit_box(2, 20))
    y, u = 1.0 * fem.nodal.function("x1"), 1.0 * fem.l2.function("x1")
    values = fem.evaluation()(y), (2 * op.identity(fem.l2) - fem.evaluation()(y))(u), fem.evaluation()(y) + 0 * u
    y.values[:], u.values[:] = 0, 0
    for value in values:
        np.testing.assert_allclose(value.values, fem.l2.points[0], atol=1e-12)


@pytest.mark.parametrize("kind", ["pointwise", "holds an array", "reads other points"])
def test_a_function_that_cannot_take_blocks_gets_all_points(small_blocks, kind):
    fem = op.discretize(unit_box(2, 20))
    x1 = fem.l2.points[0]
    f = {"pointwise": np.sin, "holds an array": lambda y: y * x1, "reads other points": lambda y: y - y.mean()}[kind]
    found = (op.pointwise(fem.l2, f, np.ones_like) @ fem.evaluation())("x1")
    np.testing.assert_allclose(found.values, f(x1), atol=1e-12)


def test_threads_keep_to_the_limits(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert len(threads.shares(10**7)) == 1
    pinned = "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]); os.environ['OMP_NUM_THREADS'] = '4'"
    assert python("-c", f"{pinned}; from opnep.linalg.threads import cores; print(cores())").stdout == "1\n"


def test_no_thread_smooths_a_node_that_another_reads(small_blocks):
    A = sp.csr_array(sp.diags_array([-1.0, -1, 4, -1, -1], offsets=[-20, -1, 0, 1, 20], shape=(400, 400)))
    smoother = NodeBlocks(NodeMatrix.repeated(Stencil(SerialAlgebra().matrix(A, 400)), np.ones(400, bool), 1, False))
    apart, waiting = smoother._interior_nodes, smoother._interface_nodes
    assert sorted(np.concatenate([*apart, waiting])) == list(range(400))
    assert A[apart[0]][:, np.concatenate([[], *apart[1:]]).astype(int)].nnz == 0


def test_a_small_problem_loads_no_compiler():
    solve = "op.Game(op.Box([0, 0], [1, 1], 64), [op.Player(target=1, alpha=0.01, upper=2)]).solve()"
    assert python("-c", f"import sys, opnep as op; {solve}; print('numba' in sys.modules)").stdout == "False\n"


def test_a_region_that_is_given_as_data_reaches_every_coarser_mesh():
    given, described = (
        op.Game(unit_box(2, 96), [op.Player(observes=region, target=1, alpha=0.01, upper=3)]).solve()
        for region in (lambda x: x[0] < 0.5, "x1 < 0.5")
    )
    assert given.history[0].level == described.history[0].level == 3
    assert given.costs == pytest.approx(described.costs)


@pytest.mark.ranks
@pytest.mark.parametrize("shared", ["petsc", "firedrake"])
def test_the_compiler_adds_nothing_to_the_summary_under_mpiexec(tmp_path, shared):
    done = python("-m", "opnep", "solve", PROBLEMS / "cube.toml", "--json", "--backend", shared, ranks=2, cwd=tmp_path)
    assert json.loads(done.stdout)["converged"]


def test_the_matrices_of_earlier_steps_are_freed_without_the_collector():
    game = example("shared_ceiling", 48)
    gc.collect()
    gc.disable()
    try:
        assert game.solve().newton_steps > 5
        assert sum(type(each) is Jacobian for each in gc.get_objects()) <= 2
        before = sum(type(each) is Operator for each in gc.get_objects())
        assert example("semilinear", 16).solve().newton_steps > 2
        assert sum(type(each) is Operator for each in gc.get_objects()) <= before + 3
    finally:
        gc.enable()
