"""One control problem, and variations that each change its Newton system.

Each function takes a discretisation and gives the cost with its constraints. Those `IN_TIME` need steps in time.
"""

import numpy as np

import opnep as op

TARGET = "x1 * sin(3*x1) * cos(4*x2)"


def tracking(fem, u, y, alpha=1e-4):
    return fem.integral() @ ((fem.evaluation() @ y - TARGET) ** 2 + alpha * u**2) / 2


def state(fem, u, **data):
    equation = (op.Parabolic if fem.time else op.Elliptic)(**data)
    return fem.solution_operator(equation, nodal=True) @ fem.evaluation().H @ u


def plain(fem):
    u = op.identity(fem.l2)
    return tracking(fem, u, state(fem, u)), [abs(u) <= 15]


def with_state_as_unknown(fem, term):
    """The equation A y + term(u, y) = 0 as a constraint."""
    u, y = op.identity(fem.l2 * fem.nodal)
    A = fem.operator(op.Parabolic() if fem.time else op.Elliptic())
    return tracking(fem, u, y), [abs(u) <= 15, op.equal(A @ y + term(u, y), 0)]


def as_constraint(fem):
    return with_state_as_unknown(fem, lambda u, _: -(fem.evaluation().H @ u))


def bilinear(fem):
    E = fem.evaluation()
    return with_state_as_unknown(fem, lambda u, y: E.H @ (u * (E @ y) - 4))


def conductivity(fem):
    E, D = fem.evaluation(), fem.grad()
    return with_state_as_unknown(fem, lambda u, y: D.H @ ((E @ y) ** 2 * (D @ y)) - E.H @ u)


def sensors_and_budget(fem):
    u, grid = op.identity(fem.l2), [0.15, 0.3, 0.45]
    readings = fem.evaluation(op.Points([[a, b, 0.5][: fem.dimension] for a in grid for b in grid])) @ state(fem, u)
    return np.sum((readings - 0.2) ** 2) + 1e-3 * fem.integral() @ u**2, [u >= 0, fem.integral() @ u <= 2]


def smooth_control(fem):
    u = op.identity(fem.nodal)
    values = fem.evaluation() @ u
    return tracking(fem, values, state(fem, values)) + 1e-6 * np.sum((fem.grad() @ u) ** 2), [abs(u) <= 15]


def two_equations(fem):
    u, wind = op.identity(fem.l2), [0.4, -0.2, 0][: fem.dimension]
    carried = state(fem, fem.evaluation() @ state(fem, u), diffusion=0.1, convection=wind)
    return tracking(fem, u, carried), [abs(u) <= 15]


def elastic_contact(fem):
    """A body that is clamped at x1 = 0 sags onto a floor."""
    v, axes = op.identity(fem.nodal**fem.dimension), range(fem.dimension)
    slopes = [list(fem.grad() @ component) for component in v]
    strain = sum((slopes[i][j] + slopes[j][i]) ** 2 for i in axes for j in axes) / 4
    energy = strain + sum(slopes[i][i] for i in axes) ** 2 / 2 + 0.1 * (fem.evaluation() @ v[1])
    clamped = [op.equal(component, 0).on(op.Boundary("x1_min")) for component in v]
    return fem.integral() @ energy, [*clamped, (v[1] >= -0.03).on(op.Boundary("x2_min"))]


def samples(fem, count=12):
    u = op.identity(fem.l2)
    states = [state(fem, u, diffusion=f"exp({slope} * (2*x2 - 1))") for slope in np.linspace(-1, 1, count)]
    return sum(tracking(fem, u, y) for y in states) / count, [abs(u) <= 15]


def heat(fem):
    return plain(fem)


def heat_as_constraint(fem):
    return as_constraint(fem)


def nonlinear_heat(fem):
    u = op.identity(fem.l2)
    return tracking(fem, u, state(fem, u, nonlinearity="30*y^3 - 4*y")), [abs(u) <= 15]


def cheap_heat(fem):
    """The control is all but bang-bang."""
    u = op.identity(fem.l2)
    return tracking(fem, u, state(fem, u), alpha=1e-7), [abs(u) <= 40]


STEADY = (
    plain,
    as_constraint,
    bilinear,
    conductivity,
    sensors_and_budget,
    smooth_control,
    two_equations,
    elastic_contact,
)
IN_TIME = heat, heat_as_constraint, nonlinear_heat, cheap_heat
ALL = {problem.__name__: problem for problem in (*STEADY, samples, *IN_TIME)}
