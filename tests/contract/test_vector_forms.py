"""Forms on vector Lagrange spaces are solved by multigrid, unless they bring a solver."""

import firedrake as fd
import pytest
from firedrake import div, dx, grad, inner, sym

import opnep as op

PLAYERS = [
    op.Player(observes="x1 < 0.6", target=["x2", 1], alpha=1e-2, upper=5),
    op.Player(acts="x1 > 0.3", target=0, alpha=1e-2),
]


def elasticity(mesh, degree=1, nonlinear=False, compression=2, parameters=None):
    """A body on rollers, one of which is displaced. The nonlinear terms also make it unsymmetric."""
    V = fd.VectorFunctionSpace(mesh, "CG", degree)
    y, v = fd.Function(V), fd.TestFunction(V)
    F = (2 * inner(sym(grad(y)), sym(grad(v))) + fd.Constant(compression) * div(y) * div(v)) * dx
    F += inner(20 * inner(y, y) * y + grad(y) * y, v) * dx if nonlinear else 0
    rollers = [fd.DirichletBC(V.sub(0), 0.1, 1), fd.DirichletBC(V.sub(1), 0, 3)]
    return V, op.WeakForm(F, y, rollers, solver_parameters=parameters)


def game(V, form, solver="auto"):
    return op.Game(op.discretize(V, pde_solver=solver), PLAYERS, equation=form)


def hierarchy(refinements):
    return fd.MeshHierarchy(fd.UnitSquareMesh(6, 6), refinements)[-1]


CASES = {
    "hierarchy": (lambda: elasticity(hierarchy(2)), "multigrid"),
    "quadratic": (lambda: elasticity(fd.UnitSquareMesh(12, 12), degree=2), "multigrid"),
    "nonlinear": (lambda: elasticity(fd.UnitSquareMesh(24, 24), nonlinear=True), "algebraic multigrid"),
}


@pytest.mark.parametrize("name", CASES)
def test_multigrid_gives_the_equilibrium_of_the_factorisations(name):
    problem, solver = CASES[name]
    V, form = problem()
    direct, cycled = game(V, form, "direct").solve(), game(V, form, "multigrid").solve()
    assert cycled.costs == pytest.approx(direct.costs, rel=1e-7)
    assert direct.cycles == 0 < cycled.cycles
    assert {(step.linear_solver, step.fallback) for step in cycled.history} == {(solver, "")}
    assert max(step.krylov_iterations for step in cycled.history) <= 6


@pytest.mark.parametrize("mesh", [hierarchy, lambda k: fd.UnitSquareMesh(6 * 2**k, 6 * 2**k)], ids=["parents", "none"])
def test_the_cycles_of_a_state_solve_do_not_grow_with_the_mesh(mesh):
    cycles = []
    for refinements in 3, 5:
        V, form = elasticity(mesh(refinements))
        fem = op.discretize(V, pde_solver="multigrid")
        fem.solution_operator(form)(["x2", 1])
        cycles.append(fem.nodal.algebra.cycles)
    assert 0 < cycles[1] <= 1.3 * cycles[0]


def test_where_cycles_stall_on_an_incompressible_body_the_factors_take_over():
    V, form = elasticity(hierarchy(2), compression=1e5)
    direct, cycled = (op.discretize(V, pde_solver=own).solution_operator(form)(1) for own in ["direct", "multigrid"])
    assert fd.errornorm(direct.to_firedrake(), cycled.to_firedrake()) <= 1e-8 * direct.norm()


def test_a_form_with_parameters_keeps_its_solver(capsys):
    for parameters, solver in (None, "with multigrid"), ({"pc_type": "lu"}, "with a solve for each field"):
        V, form = elasticity(hierarchy(3), parameters=parameters)
        op.explain(game(V, form))
        text = capsys.readouterr().out
        if V.comm.rank == 0:
            assert solver in text
            assert ("a solver of its own" in text) == bool(parameters)
