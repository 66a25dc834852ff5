"""A scalar UFL form gets the solvers and the coarser meshes of the built-in equation."""

import firedrake as fd
import pytest

import opnep as op

PLAYERS = [op.Player(observes="x1 < 0.6", target=1, alpha=1e-4, upper=40), op.Player(target="x2", alpha=1e-3)]


@pytest.mark.parametrize(("reaction", "cubic"), [(2, 0), (-35, 0), (0, 5)], ids=["definite", "indefinite", "nonlinear"])
def test_a_form_takes_the_steps_of_the_built_in_equation(reaction, cubic):
    mesh = fd.MeshHierarchy(fd.UnitSquareMesh(16, 16), 2)[-1]
    V, x, dx = fd.FunctionSpace(mesh, "CG", 1), fd.SpatialCoordinate(mesh), fd.dx(degree=2)
    y, v, kappa = fd.Function(V), fd.TestFunction(V), fd.Function(V).interpolate(1 + x[0] / 9)
    residual = (kappa * fd.inner(fd.grad(y), fd.grad(v)) + (reaction * y + (cubic and cubic * y**3)) * v) * dx
    form = op.WeakForm(residual, y, [fd.DirichletBC(V, x[1], "on_boundary")])
    walls, f = [op.Dirichlet([1, 2, 3, 4], "x2")], cubic and f"{cubic}*y^3"
    equation = op.Elliptic(diffusion="1 + x1/9", reaction=reaction, nonlinearity=f, boundary=walls)
    found, expected = op.Game(V, PLAYERS, equation=form).solve(), op.Game(mesh, PLAYERS, equation=equation).solve()
    assert found.costs == pytest.approx(expected.costs, rel=1e-7)
    assert found.history[0].level == expected.history[0].level == 2
    assert found.pde_solves <= 1.5 * expected.pde_solves
