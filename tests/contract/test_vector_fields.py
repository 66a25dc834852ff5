"""Multigrid for elasticity gives what factorisations give, in as many cycles on any mesh."""

from functools import cache

import pytest
from support import l_shape

import opnep as op


def beam(cells):
    """A slender cantilever without parents."""
    mesh = op.Box([0, 0], [16, 1], [16 * cells, cells]).mesh()
    return op.Mesh(mesh.points, mesh.cells)


def sagging(mesh, walls, backend, solver):
    """A body under its own weight, of which each component is fixed on one of the walls."""
    fem, axes = op.discretize(mesh, backend, pde_solver=solver), range(mesh.dimension)
    v = op.identity(fem.nodal**mesh.dimension)
    slopes = [list(fem.grad() @ v[i]) for i in axes]
    strain = sum((slopes[i][j] + slopes[j][i]) ** 2 / 4 for i in axes for j in axes)
    energy = fem.integral() @ (strain + sum(slopes[i][i] for i in axes) ** 2 + 0.1 * (fem.evaluation() @ v[1]))
    return op.nash([energy], [op.equal(v[i], 0).on(op.Boundary(wall)) for i, wall in enumerate(walls)])


BODIES = {
    "cantilever": (beam(16), ["x1_min"] * 2),
    "rollers": (l_shape(2, 70), ["x1_min", "x2_min"]),
    "in 3D": (l_shape(3, 12), ["x1_min", "x1_min", "x3_min"]),
}


@cache
def factorized_costs(name):
    return sagging(*BODIES[name], "scipy", "direct").costs


@pytest.mark.parametrize("name", BODIES)
def test_algebraic_multigrid_bends_a_body_in_few_iterations(backend, name):
    cycled = sagging(*BODIES[name], backend, "multigrid")
    assert cycled.costs == pytest.approx(factorized_costs(name), rel=1e-7)
    steps = [step for step in cycled.history if step.level == 0]
    assert {(step.linear_solver, step.fallback) for step in steps} == {("algebraic multigrid", "")}
    assert max(step.krylov_iterations for step in steps) <= 5
