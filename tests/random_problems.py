"""Small random problems, most of them ill-posed, and a program that reports how each one ends.

`python random_problems.py FIRST COUNT [BACKEND]` prints a line of JSON for each seed. A number for the cells of the
mesh may follow, to reach the solvers of larger problems.
"""

import json
import sys
import traceback
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import opnep as op

MAX_STEPS = 8


class Problem(NamedTuple):
    solve: Callable[[], op.Result]
    has_no_solution: bool = False
    """Whether it is infeasible or unbounded by construction."""


class Draw:
    """The random choices of one problem."""

    def __init__(self, seed, backend, cells):
        self.rng, self.backend, self.cells = np.random.default_rng(seed), backend, cells

    def one_of(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, probability):
        return bool(self.rng.random() < probability)

    def scale(self):
        """A unit: mostly 1, often that of another system of units, and at times near the limits of floats."""
        return 10.0 ** self.one_of(0, 0, 0, 0, self.rng.integers(-12, 13), self.rng.integers(-170, 171))

    def integers(self, *shape):
        """Small whole numbers, which cancel exactly."""
        return self.rng.integers(-2, 3, shape).astype(float)

    def of_low_rank(self, n):
        rank = self.rng.integers(0, n + 1)
        return self.integers(n, rank) @ self.integers(rank, n)

    def unknown(self):
        return op.identity(op.Space(int(self.rng.integers(2, 7))))

    def fem(self, in_time=None):
        in_time = self.chance(0.25) if in_time is None else in_time
        dimension = 2 if self.cells else self.one_of(1, 2, 2)
        box = op.Box([0] * dimension, [1] * dimension, self.cells or int(self.rng.integers(1, 7)))
        return op.discretize(box, self.backend, time=op.Time(1, 2) if in_time else None)

    def equation(self, fem):
        """A state equation that may be singular, or have no solution."""
        insulated = [op.Neumann([f"x{k + 1}_{end}" for k in range(fem.dimension) for end in ("min", "max")])]
        data = self.one_of(
            {},
            {},
            {"source": self.scale()},
            {"diffusion": self.scale()},
            {"boundary": insulated},
            {"reaction": -30},
            {"nonlinearity": self.one_of("y^3", "-50*exp(y)", "sqrt(y)", "log(y)", "max(y, 0)")},
        )
        return (op.Parabolic if fem.time else op.Elliptic)(**data)

    def root_of(self, G, start=0):
        solver = self.one_of(op.solve, op.solve, op.newton)
        return lambda: solver(G, start, max_steps=MAX_STEPS)


def minimum_of(J, constraints=(), start=None):
    return lambda: op.minimize(J, constraints, start, max_steps=MAX_STEPS)


def linear_system(draw):
    x = draw.unknown()
    A, b = draw.of_low_rank(x.domain.size), draw.integers(x.domain.size)
    if contradicts := draw.chance(0.5):
        A[0], b[0] = A[1], b[1] + 1
    matrix = op.matrix(draw.one_of(np.asarray, sp.csr_array)(draw.scale() * A), x.domain)
    return Problem(draw.root_of(matrix - draw.scale() * b), contradicts)


def complementarity(draw):
    x = draw.unknown()
    M, q = draw.of_low_rank(x.domain.size), draw.integers(x.domain.size)
    if infeasible := draw.chance(0.4):
        M[0], q[0] = -abs(M[0]), -1
    F = draw.scale() * (op.matrix(M, x.domain) + q)
    G = draw.one_of(np.minimum(x, F), x - np.maximum(x - F, 0), np.hypot(x, F) - x - F)
    return Problem(draw.root_of(G, draw.one_of(0, 1)), infeasible)


def undefined_map(draw):
    """Newton's steps leave the domain of the map or overflow, or its derivative has no value at the start."""
    x = draw.unknown()
    z = op.matrix(draw.integers(x.domain.size, x.domain.size), x.domain) + draw.one_of(0, 1, 5)
    f = draw.one_of(np.log, np.sqrt, np.exp, np.arcsin, np.reciprocal, np.cbrt, np.tan, lambda z: z**-0.3)
    if positive := draw.chance(0.3):
        G = f(z) ** 2 + 1
    else:
        G = draw.one_of(f(z) - draw.scale(), f(z) + x, np.minimum(x, f(z) - 1))
    return Problem(draw.root_of(draw.scale() * G, draw.one_of(0, 1, -1, 10, draw.scale())), positive)


def quadratic_program(draw):
    """A convex one, whose Hessian is singular and whose constraints may repeat."""
    x = draw.unknown()
    n, flaw = x.domain.size, draw.one_of(None, None, "infeasible", "unbounded")
    B, c, A = draw.of_low_rank(n), draw.integers(n), draw.integers(2, n)
    if flaw == "unbounded":
        B[:, 0], c[0], A[:, 0] = 0, -1, 0
    a, b = (sum(weight * entry for weight, entry in zip(row, x, strict=True)) for row in A)
    J = sum((op.matrix(B, x.domain) - 1) ** 2) + sum(c * x)
    choices = [x >= 0, a <= 1, 2 * a <= 2, b >= -1, op.equal(a, 1), op.equal(a + b, 0), op.equal(2 * a, 2)]
    constraints = [each for each in choices if draw.chance(0.3)]
    if flaw == "infeasible":
        constraints += draw.one_of([a <= -1, a >= 1], [x >= 0, sum(x) <= -1], [op.equal(b, 0), op.equal(b, 1)])
    return Problem(minimum_of(draw.scale() * J, constraints), flaw is not None)


def nonlinear_program(draw):
    x = draw.unknown()
    term = draw.one_of(np.log, np.sqrt, abs, np.exp, np.cos, lambda x: x * np.log(x), lambda x: x**3, lambda x: 0 * x)
    J = draw.one_of(1, -1) * sum(term(x)) + draw.one_of(0, 1) * sum((x - draw.integers(x.domain.size)) ** 2)
    choices = [x >= 0, x <= 2, sum(x**2) <= 1, sum(np.sqrt(x)) <= 3, op.equal(x[0] * x[1], 0), np.log(x[0]) >= -1]
    constraints = [each for each in choices if draw.chance(0.3)]
    if infeasible := draw.chance(0.25):
        constraints.append(sum(x**2) <= -1)
    return Problem(minimum_of(draw.scale() * J, constraints, draw.one_of(None, 0.5, 3)), infeasible)


def game_of_numbers(draw):
    x = draw.unknown()
    total, unbounded = sum(x), draw.chance(0.25)
    costs = [draw.one_of(0 * own, own * total - own, (total - 1) ** 2, own**2 + abs(own), own / total) for own in x]
    constraints = [each for each in (x <= 1, total <= 1, total <= 1, x >= 0) if draw.chance(0.4)]
    if unbounded:
        costs[0], constraints = x[1] ** 2 - x[0], [x >= 0]
    start = draw.one_of(None, 1)
    return Problem(lambda: op.nash(costs, constraints, start, max_steps=MAX_STEPS), unbounded)


def control_problem(draw):
    fem = draw.fem()
    u, integral, E = op.identity(fem.l2), fem.integral(), fem.evaluation()
    y = fem.solution_operator(draw.equation(fem), nodal=True) @ E.H @ u
    effort = draw.one_of(0, 0, 1e-2, 1e-9) * u**2 + draw.one_of(0, 0, 1e-2) * abs(u)
    J = draw.scale() * integral @ ((E @ y - draw.one_of(0, 1, "x1/30", draw.scale())) ** 2 + effort)
    choices = [u >= 0, u <= 1, integral @ u <= 0.5, integral @ (2 * u) <= 1, y <= 0.01, op.equal(integral @ u, 0.5)]
    constraints = [each for each in choices if draw.chance(0.25)]
    if infeasible := draw.chance(0.25):
        constraints += draw.one_of([u <= 1, integral @ u >= 2], [y <= -1, y >= 1], [integral @ u**2 <= -1])
    return Problem(minimum_of(J, constraints), infeasible)


def unbounded_control(draw):
    """The cost falls as the control grows, and nothing holds that from above."""
    fem = draw.fem()
    u, integral = op.identity(fem.l2), fem.integral()
    y = fem.solution_operator(op.Parabolic() if fem.time else op.Elliptic()) @ u
    J = -draw.scale() * integral @ (u + draw.one_of(0, 1) * y)
    return Problem(minimum_of(J, [each for each in (u >= 0, integral @ u >= 1) if draw.chance(0.5)]), True)


def game_of_costs(draw):
    fem = draw.fem()
    u, integral = op.identity(fem.l2**2), fem.integral()
    y = fem.solution_operator(draw.equation(fem)) @ (u[0] + u[1])
    tracking = [integral @ ((y - draw.one_of(0, 1, -1)) ** 2 + draw.one_of(0, 0.01) * own**2) for own in u]
    costs = [draw.one_of(0, 1, 1, draw.scale()) * J for J in tracking]
    constraints = [each for each in (u[0] >= 0, u[1] <= 1, u[0] + u[1] <= 1) if draw.chance(0.3)]
    return Problem(lambda: op.nash(costs, constraints, max_steps=MAX_STEPS))


def game_of_players(draw):
    fem, method = draw.fem(), draw.one_of("auto", "auto", "newton", "active-set")
    if infeasible := method == "auto" and draw.chance(0.4):
        # Controls of at most 1 heat the unit box to less than 1.
        players = [op.Player(target=1, alpha=0.01, lower=0, upper=1)] * 2
        equation, bound = (op.Parabolic if fem.time else op.Elliptic)(), op.StateBound(lower=5)
    else:
        bounds = {}, {"upper": 0}, {"lower": 1, "upper": 1}, {"sparsity": 0.01}
        players = [
            op.Player(target=draw.one_of(0, 1, draw.scale()), alpha=draw.scale(), **draw.one_of(*bounds))
            for _ in range(draw.one_of(1, 2, 7))
        ]
        equation, bound = draw.equation(fem), draw.one_of(None, op.StateBound(upper=0, penalty=draw.scale()))
    game = op.Game(fem, players, equation=equation, constraint=bound)
    return Problem(lambda: game.solve(method=method, max_steps=MAX_STEPS), infeasible)


def equation_on_a_mesh(draw):
    fem = draw.fem(in_time=False)
    y, A = op.identity(fem.nodal), fem.operator(op.Elliptic(source=draw.one_of(0, -4, draw.scale())))
    E = fem.evaluation("x1 < 0.8")
    if positive := draw.chance(0.2):
        G = (A @ y) ** 2 + 1
    else:
        G = draw.one_of(np.minimum(A @ y, y + 0.1), A @ y - np.sqrt(y), A @ y + np.log(y), E.H @ (E - 1), y * (A @ y))
    return Problem(draw.root_of(draw.scale() * G, draw.one_of(0, 1)), positive)


def own_matrix(draw):
    """A state equation whose matrix has rows that repeat, or none at all."""
    fem = op.discretize(op.Box([0], [1], int(draw.rng.integers(3, 40))), draw.backend)
    n = fem.nodes
    A = np.eye(n) + draw.integers(n, n) * (draw.rng.random((n, n)) < 2 / n)
    for i, j in draw.rng.integers(0, n, (draw.one_of(0, 1, n // 2), 2)):
        A[i] = A[j] = draw.one_of(0, 1, 1, 1) * (A[i] + A[j])
    game = op.Game(fem, [op.Player(target=1, alpha=0.01)], equation=op.MatrixEquation(sp.csr_array(draw.scale() * A)))
    return Problem(lambda: game.solve(max_steps=MAX_STEPS))


KINDS = (
    linear_system,
    complementarity,
    undefined_map,
    quadratic_program,
    nonlinear_program,
    game_of_numbers,
    control_problem,
    unbounded_control,
    game_of_costs,
    game_of_players,
    equation_on_a_mesh,
    own_matrix,
)


def report(seed, backend, cells):
    """How a problem `ends`: with a status, with the name of one of our errors, or with a traceback."""
    kind, has_no_solution, blames_the_input = KINDS[seed % len(KINDS)], False, False
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            solve, has_no_solution = kind(Draw(seed, backend, cells))
            ends = str(solve().status)
        except (op.InputError, op.LinearSolveError) as error:
            ends = type(error).__name__
            blames_the_input = ends == "InputError" and "opnep/solvers/" in traceback.format_exc()
        except Exception:
            ends = traceback.format_exc()
    ours = op.ConvergenceWarning, op.PerformanceWarning
    stray = sorted({f"{w.filename}:{w.lineno}: {w.message}" for w in caught if not issubclass(w.category, ours)})
    found = {"ends": ends, "has_no_solution": has_no_solution, "blames_the_input": blames_the_input, "warnings": stray}
    return {"seed": seed, "kind": kind.__name__, **found}


def main(first, count, backend="scipy", cells=0):
    for seed in range(int(first), int(first) + int(count)):
        print(json.dumps(report(seed, backend, int(cells))), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
