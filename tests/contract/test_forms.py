"""State equations from UFL forms. This folder also runs on several ranks."""

import firedrake as fd
import pytest
from firedrake import div, dx, grad, inner
from support import orders, unit_box

import opnep as op

PLAYERS = [
    op.Player(observes="x1 < 0.5", target=1, alpha=0.01, upper=5),
    op.Player(observes="x1 > 0.5", acts="x2 > 0.25", target="-x2", alpha=0.02, lower=-3),
]


@pytest.mark.parametrize("nonlinear", [False, True])
def test_a_scalar_form_gives_the_game_of_the_built_in_equation(nonlinear):
    V = fd.FunctionSpace(fd.UnitSquareMesh(8, 8, diagonal="right"), "CG", 1)
    y, v = fd.Function(V), fd.TestFunction(V)
    F = (inner(grad(y), grad(v)) + (3 * y.dx(0) - 1 + (9 * y**3 if nonlinear else 0)) * v) * dx(degree=2)
    form = op.WeakForm(F, y, [fd.DirichletBC(V, 0.5, "on_boundary")])
    sides = op.Dirichlet(["x1_min", "x1_max", "x2_min", "x2_max"], 0.5)
    same = op.Elliptic(convection=[3, 0], source=1, nonlinearity="9*y^3" if nonlinear else None, boundary=[sides])
    expected = op.Game(unit_box(2, 8), PLAYERS, equation=same).solve(backend="scipy").costs
    assert op.Game(V, PLAYERS, equation=form).solve().costs == pytest.approx(expected, rel=1e-7)
    assert fd.norm(y) == 0


def flow(cells, inertia, parameters=None):
    """Navier-Stokes with the velocity (sin x2, sin x1) and no pressure, but for a free outflow's traction."""
    mesh = fd.UnitSquareMesh(cells, cells)
    W = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
    w, (v, q), x = fd.Function(W), fd.TestFunctions(W), fd.SpatialCoordinate(mesh)
    (y, p), exact = fd.split(w), fd.as_vector([fd.sin(x[1]), fd.sin(x[0])])
    F = (inner(grad(y), grad(v)) - p * div(v) - q * div(y) - inner(exact, v)) * dx
    F -= inner(grad(exact) * fd.FacetNormal(mesh), v) * fd.ds(2)
    F += inertia * inner(grad(y) * y - grad(exact) * exact, v) * dx if inertia else 0
    return W, op.WeakForm(F, w, [fd.DirichletBC(W.sub(0), exact, [1, 3, 4])], solver_parameters=parameters), exact


def test_a_mixed_nonlinear_form_converges_and_passes_the_adjoint_and_taylor_tests():
    errors = []
    for cells in 8, 4:
        W, form, exact = flow(cells, inertia=5)
        fem = op.discretize(W.sub(0))
        S = fem.solution_operator(form)
        errors.insert(0, (S(0) - fem.l2.function(exact)).norm())
    assert orders(errors) == pytest.approx(3, abs=0.15)
    S, x = fem.solution_operator(form, nodal=True), fem.nodal.random()
    assert op.adjoint_test(S.linearize(x).derivative)
    assert op.taylor_test(fem.adjoint_operator(form) @ op.stack(S, S), x).order > 1.9


def test_a_game_over_stokes_flow_uses_the_users_solver():
    parameters = {
        "ksp_type": "fgmres",
        "pc_type": "fieldsplit",
        "pc_fieldsplit_type": "schur",
        "fieldsplit_0": {"ksp_type": "preonly", "pc_type": "lu"},
        "fieldsplit_1": {"ksp_type": "gmres", "pc_type": "none", "ksp_rtol": 1e-8},
    }
    players = [
        op.Player(observes="x1 < 0.5", target=[2, "x1"], alpha=0.01, lower=[-1, -0.1], upper=1),
        op.Player(acts="x1 > 0.5", target=0, alpha=0.01),
    ]
    costs = []
    for chosen, method in (None, "active-set"), (parameters, "auto"):
        W, form, _ = flow(4, inertia=0, parameters=chosen)
        equilibrium = op.Game(W.sub(0), players, equation=form).solve(method=method)
        costs.append(equilibrium.costs)
    assert costs[0] == pytest.approx(costs[1], rel=1e-7)
    assert equilibrium.controls[0].to_firedrake().ufl_shape == (2,)
    assert equilibrium.state.to_firedrake().function_space() == W
    with pytest.raises(op.LinearSolveError):
        W, form, _ = flow(4, inertia=0, parameters={"ksp_type": "gmres", "pc_type": "none", "ksp_max_it": 2})
        op.Game(W.sub(0), players, equation=form).solve()


@pytest.mark.parametrize("parameters", [{"pc_type": "magic"}, {"ksp_type": "minres", "ksp_pc_side": "right"}])
def test_parameters_of_a_form_that_petsc_cannot_serve_are_named(parameters):
    V = fd.FunctionSpace(fd.UnitSquareMesh(3, 3), "CG", 1)
    y, v = fd.Function(V), fd.TestFunction(V)
    form = op.WeakForm((fd.inner(fd.grad(y), fd.grad(v)) + y * v) * fd.dx, y, solver_parameters=parameters)
    with pytest.raises(op.InputError, match=next(iter(parameters))):
        op.discretize(V).solution_operator(form)(1)
