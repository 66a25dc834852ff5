"""Multigrid gives the minimum that factorisations give, for each kind of Newton system."""

from functools import cache

import pytest
import variations
from support import unit_box

import opnep as op


@cache
def minimum(name, backend, solver):
    problem = variations.ALL[name]
    time = op.Time(1, 3) if problem in variations.IN_TIME else None
    result = op.minimize(*problem(op.discretize(unit_box(2, 24), backend, time=time, pde_solver=solver)))
    return result.costs[0], result.history[-1].linear_solver


@pytest.mark.parametrize("name", [name for name in variations.ALL if name not in ("plain", "cheap_heat")])
def test_multigrid_gives_the_minimum_of_the_factorisations(backend, name):
    (cycled, solver), (direct, other) = minimum(name, backend, "multigrid"), minimum(name, "scipy", "direct")
    assert cycled == pytest.approx(direct, rel=1e-8)
    assert "multigrid" in solver
    assert "multigrid" not in other
