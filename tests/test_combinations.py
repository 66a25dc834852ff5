"""Random combinations of all features, against the optimality conditions written out in dense NumPy."""

import numpy as np
import pytest
from dense import DenseElements, DenseQuadratics, side_quadrature
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import fsolve
from scipy.spatial import KDTree
from support import unit_box

import opnep as op

PLAYER = st.fixed_dictionaries(
    {
        "alpha": st.sampled_from([0.01, 0.1]),
        "level": st.sampled_from([-2.0, 1.0, 3.0]),
        "observes": st.sampled_from(["all", "west", "wall"]),
        "acts": st.sampled_from(["all", "west", "wall"]),
        **dict.fromkeys(["bounded", "sparse", "own cost", "final"], st.booleans()),
    }
)
GAME = st.fixed_dictionaries(
    {
        "elements": st.sampled_from([(1, 1), (1, 2), (2, 1)]),
        "steps": st.sampled_from([0, 3]),
        "bound": st.sampled_from([None, "penalised", "exact"]),
        "players": st.lists(PLAYER, min_size=1, max_size=3),
        **dict.fromkeys(["convection", "semilinear", "robin"], st.booleans()),
    }
)
REGIONS = {"all": None, "west": "x1 < 0.55", "wall": op.Boundary("x1_max")}
END, CEILING = 0.6, 0.7


def room(case):
    """Several players without any bounds need not have an equilibrium."""
    return np.inf if len(case["players"]) == 1 else 20


def game_of(case):
    (dimension, degree), steps = case["elements"], case["steps"]
    t = "t" if steps else "0"
    data = {
        "source": f"x1 - {t}",
        "diffusion": f"1 + x1*{t}",
        "convection": [2, "x1"][:dimension] if case["convection"] else None,
        "reaction": 0.5,
        "nonlinearity": "y^3 + x1*y" if case["semilinear"] else None,
        "boundary": [op.Dirichlet("x1_min", f"0.2 + {t}/2"), op.Neumann("x1_max", 0.3, robin=2 * case["robin"])],
    }
    players = [
        op.Player(
            alpha=p["alpha"],
            observes=REGIONS[p["observes"]],
            acts=REGIONS[p["acts"]],
            sparsity=0.02 * p["sparse"],
            **({"cost": f"hypot(1, y - {p['level']}*x1)"} if p["own cost"] else {"target": f"{p['level']}*x1"}),
            **({"lower": -2, "upper": "1 + x1"} if p["bounded"] else {"lower": -room(case), "upper": room(case)}),
            **({"final_target": 1, "final_weight": 2} if p["final"] and steps else {}),
        )
        for p in case["players"]
    ]
    penalty = {"penalty": 30} if case["bound"] == "penalised" else {}
    return op.Game(
        unit_box(dimension, 4),
        players,
        equation=op.Parabolic(initial="x1/2", **data) if steps else op.Elliptic(**data),
        constraint=case["bound"] and op.StateBound(upper=CEILING, **penalty),
        degree=degree,
        time=op.Time(END, steps) if steps else None,
    )


def check(case, equilibrium):
    (dimension, degree), steps = case["elements"], max(case["steps"], 1)
    e = DenseQuadratics(4) if degree == 2 else DenseElements(unit_box(dimension, 4).mesh())
    tau, times = (END / steps, END * np.arange(1, steps + 1) / steps) if case["steps"] else (1, np.zeros(1))
    west, n = e.x[0] < 0.55, len(e.nodes)
    rules = {"all": (e.B, e.w, e.x), "west": (e.B[west], e.w[west], e.x[:, west]), "wall": side_quadrature(e, 0, 1)}

    def mass(name, c=1):
        B, w, _ = rules[name]
        return B.T @ ((w * c)[:, None] * B)

    def load(name, values):
        """Values with a row for each step, tested against the basis functions."""
        return (rules[name][1] * values) @ rules[name][0]

    def at(field, x, values=None):
        nearest = KDTree(field.points[:dimension, : len(field.values) // steps].T).query(x.T)[1]
        return (field.values if values is None else values).reshape(steps, -1)[:, nearest]

    def operator(t):
        A = sum(D.T @ ((e.w * (1 + e.x[0] * t))[:, None] * D) for D in e.gradient)
        for b, D in zip([2, e.x[0]], e.gradient, strict=False):
            A = A + case["convection"] * e.B.T @ ((e.w * b)[:, None] * D)
        return A + 0.5 * mass("all") + 2 * case["robin"] * mass("wall")

    A = sum(np.kron(np.diag(times == t), operator(t)) for t in times)
    b = load("all", e.x[0] - times[:, None]) + load("wall", 0.3)
    if case["steps"]:
        A = A + np.kron(np.eye(steps) - np.eye(steps, k=-1), mass("all")) / tau
        b[0] += load("all", e.x[0] / 2) / tau
    controls = [at(u, rules[p["acts"]][2]) for u, p in zip(equilibrium.controls, case["players"], strict=True)]
    b = b + sum(load(p["acts"], u) for u, p in zip(controls, case["players"], strict=True))
    left = e.nodes[:, 0] == 0
    free = np.tile(~left & ((e.nodes[:, 1:] > 0) & (e.nodes[:, 1:] < 1)).all(axis=1), steps)
    given = np.outer(0.2 + times / 2, left).ravel()

    def residual(y):
        v = y.reshape(steps, n) @ e.B.T
        return np.where(free, A @ y + (case["semilinear"] * load("all", v**3 + e.x[0] * v) - b).ravel(), y - given)

    y = fsolve(residual, given, xtol=1e-12, full_output=True)[0].reshape(steps, n)
    np.testing.assert_allclose(at(equilibrium.state, e.nodes.T), y, atol=1e-8)

    shared = load("all", 30 * np.maximum(y @ e.B.T - CEILING, 0)) if case["bound"] == "penalised" else 0
    if case["bound"] == "exact":
        multiplier = equilibrium.multiplier
        shared = at(multiplier, e.nodes.T, multiplier.values * multiplier.space.weights) / tau
        assert y.max() < CEILING + 1e-7
        assert shared.min() >= 0
        assert abs(y - CEILING)[shared > 0].max(initial=0) < 1e-7
    for k, v in enumerate(y @ e.B.T):
        A[k * n : (k + 1) * n, k * n : (k + 1) * n] += case["semilinear"] * mass("all", 3 * v**2 + e.x[0])

    for p, u, cost in zip(case["players"], controls, equilibrium.costs, strict=True):
        (B, w, x), (C, v, z), final = rules[p["observes"]], rules[p["acts"]], 2 * (p["final"] and case["steps"] > 0)
        miss, last = y @ B.T - p["level"] * x[0], B @ y[-1] - 1
        density, slope = (np.hypot(1, miss), miss / np.hypot(1, miss)) if p["own cost"] else (miss**2 / 2, miss)
        r = load(p["observes"], slope) + shared
        r[-1] += final * load(p["observes"], last) / tau
        adjoint = np.zeros(steps * n)
        adjoint[free] = np.linalg.solve(A[np.ix_(free, free)].T, r.ravel()[free])
        wanted, beta = -adjoint.reshape(steps, n) @ C.T, 0.02 * p["sparse"]
        best = np.sign(wanted) * np.maximum(abs(wanted) - beta, 0) / p["alpha"]
        np.testing.assert_allclose(
            u, best.clip(-2, 1 + z[0]) if p["bounded"] else best.clip(-room(case), room(case)), atol=1e-5
        )
        own = tau * ((density @ w).sum() + ((p["alpha"] / 2 * u**2 + beta * abs(u)) @ v).sum())
        assert cost == pytest.approx(own + final / 2 * last**2 @ w)


@settings(max_examples=60)
@given(GAME)
def test_on_scipy(case):
    check(case, game_of(case).solve(backend="scipy"))


@settings(max_examples=12)
@given(GAME)
def test_on_firedrake(case):
    check(case, game_of(case).solve(backend="firedrake"))
