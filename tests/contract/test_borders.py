"""Few numbers beside the fields: amplitudes, budgets, and the multipliers of equalities at sensors."""

import numpy as np
import pytest
from support import unit_box

import opnep as op

POINTS = [[a, b] for a in (0.2, 0.4, 0.6, 0.8) for b in (0.15, 0.35, 0.65, 0.85)]


def heaters(fem, centres):
    return fem.span([f"exp(-60*((x1 - {a})^2 + (x2 - {b})^2))" for a, b in centres])


@pytest.mark.parametrize("control", ["amplitudes", "distributed", "no equation"])
@pytest.mark.parametrize(("cells", "sensors"), [(8, 1), (8, 16), (48, 2)])
def test_a_solution_is_affine_in_what_sensors_must_read(backend, control, cells, sensors):
    fem = op.discretize(unit_box(2, cells), backend)
    E, read, level = fem.evaluation(), fem.evaluation(op.Points(POINTS[-sensors:])), op.Parameter(0.1)
    B = op.identity(fem.l2) if control == "distributed" else heaters(fem, [*POINTS[-sensors:], [0.5, 0.5]])
    u = op.identity(B.domain)
    y = E.H @ B @ u if control == "no equation" else fem.solution_operator(nodal=True) @ E.H @ B @ u
    J = fem.integral() @ (E @ y - 1) ** 2 + 1e-3 * np.sum(u**2)
    result, higher = (op.minimize(J, [op.equal(read @ y, value)]) for value in (level, 1.1))
    assert result.error_estimate < 1e-8
    assert result.newton_steps <= 2
    assert abs((read @ y)(result.solution) - 0.1).max() < 1e-8
    difference = higher.solution - result.solution
    assert (result.derivative(u, level) - difference).norm() < 1e-7 * difference.norm()
