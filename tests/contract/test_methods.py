"""The paper's algorithms and its uniqueness conditions. This folder also runs on several ranks."""

import numpy as np
import pytest
from dense import DenseElements
from support import example, unit_box

import opnep as op


@pytest.fixture(scope="module")
def fem(backend):
    return op.discretize(unit_box(2, 10), backend)


def two_players(fem, bounds, penalty):
    limits = [{"lower": 0, "upper": 9}, {"lower": -4, "upper": "1 + x2"}] if bounds else [{}, {}]
    players = [
        op.Player(name="west", observes="x1 < 0.6", target=1, alpha=2e-3, **limits[0]),
        op.Player(name="east", observes="x1 > 0.4", acts="x1 > 0.2", target="x2 - 0.5", alpha=3e-3, **limits[1]),
    ]
    return op.Game(fem, players, constraint=op.StateBound(upper=0.2, penalty=5) if penalty else None)


def iterates(solve):
    final = solve()
    assert final.newton_steps >= 3
    with pytest.warns(op.ConvergenceWarning):
        return [*(solve(max_steps=steps).solution for steps in range(1, final.newton_steps - 1)), final.solution]


def assert_same(first, second):
    for u, v in zip(first, second, strict=True):
        assert (u - v).norm() <= 1e-7 * u.norm()


def test_algorithms_2_and_3_have_the_same_iterates(fem):
    game = two_players(fem, bounds=True, penalty=True)
    direct = iterates(lambda **limit: game.solve(method="active-set", start=(10, 0, 0), **limit))
    for krylov in "gmres", "bicgstab":
        assert_same(
            direct, iterates(lambda k=krylov, **limit: game.solve(method="newton", start=(10, 0, 0), krylov=k, **limit))
        )
    fast = game.solve()
    assert_same([fast.solution], direct[-1:])
    assert all(members.max() == 1 for members in (fast.sets.upper[0], fast.sets.lower[1], fast.sets.state))


@pytest.mark.parametrize("bounds", [True, False], ids=["bounds", "penalty"])
def test_algorithm_1_has_them_too_with_one_kind_of_bound(fem, bounds):
    game = two_players(fem, bounds, penalty=not bounds)
    discrete = game.discretize()
    u = discrete.G.domain.zeros()
    start = discrete.state(u), u, discrete.adjoints(u)
    assert_same(
        iterates(lambda **limit: op.newton(discrete.G, u, tolerance=1e-11, **limit)),
        iterates(lambda **limit: game.solve(method="active-set", start=start, **limit)),
    )


def test_the_sets_describe_the_controls_and_the_state(fem):
    equilibrium = two_players(fem, bounds=True, penalty=True).solve(method="active-set")
    sets, u = equilibrium.sets, equilibrium.controls[1]
    assert (1.0 * sets.lower[1] + sets.upper[1] + sets.inactive[1] - 1).norm() == 0
    assert (sets.lower[1] * (u + 4)).norm() + (sets.upper[1] * (u - u.space.function("1 + x2"))).norm() < 1e-9
    assert (sets.inactive[1] * (u + u.space.function(equilibrium.adjoints[1]) / 3e-3)).norm() < 1e-9
    assert (sets.state != (fem.l2.function(equilibrium.state) > 0.2)).max() == 0


@pytest.mark.parametrize("method", ["auto", "newton", "active-set"])
def test_the_history_has_changes_orders_and_rates(fem, method):
    game = two_players(fem, bounds=True, penalty=True)
    exact = game.solve(tolerance=1e-12).solution
    history = game.solve(method=method, exact=exact).history
    assert history[1].changed.keys() >= {"state bound", "west: upper", "east: inactive"}
    assert sum(step.changed["state bound"] for step in history) > 0
    assert history[-1].error < 1e-7 < history[1].error
    d, e = np.log([[step.distance, step.error] for step in history[1:4]]).T
    assert history[3].order == pytest.approx((d[2] - d[1]) / (d[1] - d[0]))
    assert history[3].exact_order == pytest.approx((e[2] - e[1]) / (e[1] - e[0]))
    assert history[3].rate == pytest.approx(np.exp(e[2] - e[1]))


def test_equal_bounds_fix_a_control(fem):
    game = op.Game(fem, [op.Player(target=1, alpha=1, lower=2, upper=2)])
    for method in "auto", "newton", "active-set":
        assert (game.solve(method=method).controls[0] - 2).norm() < 1e-12


@pytest.mark.parametrize(
    ("name", "offset", "threshold"), [("four_players", 0.001983, 0.0003199), ("manufactured", 0.03173, 0.005118)]
)
def test_offsets_and_thresholds_of_the_two_examples(backend, name, offset, threshold):
    found = example(name, 64).uniqueness(backend=backend)
    assert (found.offset, *found.thresholds) == pytest.approx([offset, *[threshold] * 4], rel=0.01)
    assert (found.verdict, found.reducible, found.assumption_holds) == ("not shown to be unique", False, False)


OBSERVES = [lambda x: x[0] < 0.5, lambda x: (x[0] > 0.3) & (x[1] < 0.7), lambda x: x[1] < 0.35]
ACTS = [lambda x: x[0] > -1, lambda x: x[1] > 0.2, lambda x: x[0] < 0.7]


def three_players(fem, alphas, observes=OBSERVES):
    rows = zip(alphas, observes, ACTS, strict=True)
    return op.Game(fem, [op.Player(alpha=alpha, observes=seen, acts=acts, target=0) for alpha, seen, acts in rows])


def test_offset_and_threshold_match_dense_eigenvalues(backend):
    box, alphas = unit_box(2, 6), [1e-4, 3e-4, 5e-5]
    dense, fem = DenseElements(box.mesh()), op.discretize(box, backend)
    S, seen = dense.poisson(), [observes(dense.x) for observes in OBSERVES]
    own = [S[:, acts(dense.x)] for acts in ACTS]
    offset = (
        sum(np.linalg.norm(S_nu[np.any(seen, axis=0) & ~chi], 2) ** 2 for S_nu, chi in zip(own, seen, strict=True)) / 4
    )
    M = np.vstack([S_nu.T * chi @ np.hstack(own) for S_nu, chi in zip(own, seen, strict=True)])

    found = three_players(fem, alphas).uniqueness()
    assert found.offset == pytest.approx(offset, rel=1e-6)
    for factor in 0.999, 1.001:
        scaled = factor * np.array(found.thresholds)
        monotone = (
            np.linalg.eigvalsh((M + M.T) / 2 + np.diag(np.repeat(scaled, [S_nu.shape[1] for S_nu in own])))[0] > 0
        )
        assert three_players(fem, scaled).uniqueness().unique == monotone == (factor > 1)


def test_players_who_observe_one_region_have_one_equilibrium(fem):
    found = three_players(fem, [1e-9, 1e-7, 1], ["x1 < 0.5", "0.5 > x1", OBSERVES[0]]).uniqueness()
    assert (found.verdict, found.reducible, found.offset, found.assumption_holds) == ("unique", True, 0, True)


def test_coercivity_matches_a_dense_eigenvalue(backend):
    box = unit_box(2, 6)
    dense, fem = DenseElements(box.mesh()), op.discretize(box, backend)
    S = fem.solution_operator()
    F = fem.indicator("x1 < 0.5") @ S @ fem.indicator("x2 < 0.5") - fem.l2.function("0.02*x2")
    inactive = 0.02 * dense.x[1] / 0.01 < 1.5
    K = ((dense.x[0] < 0.5) & inactive)[:, None] * dense.poisson() * ((dense.x[1] < 0.5) & inactive) / 0.01
    expected = 1 + np.linalg.eigvalsh((K + K.T) / 2)[0]
    assert expected < 0.9
    assert op.coercivity(F, 0.01, at=0, upper=1.5) == pytest.approx(expected)
