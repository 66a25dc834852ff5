"""What only the Firedrake back end offers. This folder also runs on several ranks."""

import firedrake as fd
import pytest
from support import assert_same, unit_box

import opnep as op


def game(mesh, target="sin(pi*x1)", observes="x1 < 0.5", upper=8):
    return op.Game(mesh, [op.Player(observes=observes, target=target, alpha=1e-3, upper=upper)])


def test_a_users_mesh_and_ufl_go_in_and_functions_come_out():
    mesh = fd.MeshHierarchy(fd.UnitSquareMesh(32, 32, diagonal="right"), 1)[-1]
    x, _ = fd.SpatialCoordinate(mesh)
    upper = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).assign(8)
    native = game(mesh, fd.sin(fd.pi * x), x < 0.5, upper).solve()
    assert native.costs == pytest.approx(game(unit_box(2, 64)).solve(backend="scipy").costs, rel=1e-8)
    assert {step.level for step in native.history} == {0, 1}

    u, V = native.controls[0].to_firedrake(), fd.FunctionSpace(mesh, "CG", 1)
    y, v = fd.Function(V), fd.TestFunction(V)
    fd.solve(
        fd.inner(fd.grad(y), fd.grad(v)) * fd.dx - u * v * fd.dx(degree=2) == 0, y, fd.DirichletBC(V, 0, "on_boundary")
    )
    assert fd.errornorm(y, native.state.to_firedrake()) < 1e-9


def test_cell_tags_of_a_users_mesh_are_regions():
    square = fd.UnitSquareMesh(8, 8)
    west = fd.Function(fd.FunctionSpace(square, "DG", 0))
    west.interpolate(fd.conditional(fd.SpatialCoordinate(square)[0] < 0.5, 1, 0))
    fem = op.discretize(fd.RelabeledMesh(square, [west], [5]))
    assert (fem.indicator(op.Region(5))(1) - fem.indicator("x1 < 0.5")(1)).norm() == 0


def test_a_result_on_a_users_mesh_opens_on_scipy(folder):
    mesh = fd.UnitSquareMesh(6, 6)
    player = op.Player(acts=op.Boundary(2), target=fd.SpatialCoordinate(mesh)[1], alpha=1e-3, upper=2)
    found = op.Game(mesh, [player], equation=op.Elliptic(boundary=[op.Neumann(2)])).solve()
    found.save(folder / "result.npz")
    loaded = op.load(folder / "result.npz", "scipy")
    assert_same(loaded, found)
    assert_same(loaded.game.solve(backend="scipy"), found, 1e-7)


def test_each_rank_holds_only_its_share():
    fem = op.discretize(unit_box(2, 24), "firedrake")
    assert max(fd.COMM_WORLD.allgather(fem.nodal.size)) <= 1.2 * fem.nodes / fd.COMM_WORLD.size


def test_petsc_options_reach_the_solvers():
    options = {"pde_pc_type": "jacobi", "newton_ksp_type": "gcr"}
    tuned = game(op.discretize(unit_box(2, 12), petsc_options=options)).solve()
    assert tuned.costs == pytest.approx(game(unit_box(2, 12)).solve(backend="scipy").costs)
    with pytest.raises(op.LinearSolveError, match="DIVERGED_MAX_IT"):
        game(op.discretize(unit_box(2, 12), petsc_options=options | {"pde_ksp_max_it": 2})).solve()


@pytest.mark.parametrize("options", [{"pde_ksp_type": "preonly"}, {"pde_ksp_rtol": 1e-2}])
def test_options_that_spoil_the_pde_solves_give_no_answer(options):
    with pytest.raises(op.LinearSolveError, match="tighten its options"):
        game(op.discretize(unit_box(2, 12), petsc_options={"pde_pc_type": "jacobi", **options})).solve()


@pytest.mark.parametrize("options", [{"ksp_type": "cg"}, {"pde_pc_type": "magic"}])
def test_bad_petsc_options_are_refused(options):
    with pytest.raises(op.InputError, match="PETSc"):
        game(op.discretize(unit_box(2, 4), petsc_options=options)).solve()
