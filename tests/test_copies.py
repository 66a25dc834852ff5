"""That results come back from other processes by `pickle`, with their numbers, and say what they left behind."""

import copy
import multiprocessing
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from support import TWO_PLAYERS, assert_same, example, l_shape, python, read_with_vtk, unit_box

import opnep as op
from opnep.errors import Interrupted

SQUARE = unit_box(2, 6)


def through_pickle(item):
    return pickle.loads(pickle.dumps(item))


def assert_same_numbers(found, original):
    assert found.costs == original.costs
    assert (found.history, found.message) == (original.history, original.message)
    for a, b in zip(*([e.state, e.multiplier, *e.controls] for e in (found, original)), strict=True):
        np.testing.assert_allclose(a.values, b.values, rtol=1e-12, atol=1e-12)
    for a, b in zip(found.adjoints, original.adjoints, strict=True):
        np.testing.assert_allclose(a.values, b.values, rtol=0, atol=1e-9 * abs(b).max())


GAMES = {
    "regions and an exact bound": op.Game(SQUARE, TWO_PLAYERS, constraint=op.StateBound(upper=0.2)),
    "lambdas": op.Game(
        SQUARE,
        [op.Player(target=lambda x: x[0], observes=lambda x: x[1] < 0.7, upper=lambda x: 2 + x[0], alpha=0.01)],
        equation=op.Elliptic(diffusion=lambda x: 1 + x[0], nonlinearity="y^3"),
    ),
    "amplitudes in time": op.Game(
        unit_box(1, 8),
        [op.Player(target="t", shapes=["x1", "1 - x1"], upper=2, alpha=0.01, budget=0.5)],
        equation=op.Parabolic(initial=lambda x: x[0] * (1 - x[0])),
        time=op.Time(1, 3),
    ),
    "sensors and a flux on a mesh": op.Game(
        l_shape(2, 4),
        [
            op.Player(target=[1, 2], observes=op.Points([[0.2, 0.3], [0.3, 0.8]]), acts=op.Region("west"), alpha=0.1),
            op.Player(target=0, acts=op.Boundary("notch"), alpha=0.1),
        ],
        equation=op.Elliptic(boundary=[op.Neumann("notch"), op.Dirichlet("x1_min", 1)]),
        degree=2,
    ),
}


@pytest.mark.parametrize("name", GAMES)
def test_a_copy_of_an_equilibrium_has_its_numbers_and_is_saved_and_started_from(backend, name, tmp_path):
    original = GAMES[name].solve(backend=backend)
    found = through_pickle(through_pickle(original))
    assert_same_numbers(found, original)
    assert found.summary()["state_norm"] == pytest.approx(original.summary()["state_norm"], rel=1e-12)
    point = [[0.3] * original.state.space.fem.dimension]
    np.testing.assert_allclose(found.state.at(point), original.state.at(point), rtol=1e-10)
    found.save(tmp_path / "copy.npz")
    assert op.load(tmp_path / "copy.npz").costs == pytest.approx(original.costs, rel=1e-9)
    assert GAMES[name].solve(start=found).costs == pytest.approx(original.costs, rel=1e-6)


def solved(alpha):
    game = op.Game(SQUARE, [op.Player(target=lambda x: x[0], alpha=alpha, upper=2)])
    return game.solve()


def test_results_come_back_from_a_pool_and_are_drawn_and_certified(tmp_path):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        (found,) = pool.map(solved, [0.01])
    assert_same_numbers(found, solved(0.01))
    assert found.certify()
    assert_same(found.game.solve(), found, 1e-8)
    assert found.plot(tmp_path / "copy.png").axes
    with pytest.raises(op.InputError, match="pickled copy"):
        found.again()


def test_a_game_with_parameters_and_measured_data_comes_along():
    alpha = op.Parameter(0.01)
    original = op.Game(SQUARE, [op.Player(target=1, alpha=2 * alpha)]).solve()
    found = through_pickle(original)
    (own,) = found.parameters
    assert float(found.derivative("costs", own)) == pytest.approx(float(original.derivative("costs", alpha)))
    own.value = 0.05
    assert found.again().costs == pytest.approx(op.Game(SQUARE, [op.Player(target=1, alpha=0.1)]).solve().costs)
    assert float(alpha) == 0.01
    measured = example("plate").solve()
    assert through_pickle(measured).again().costs == pytest.approx(measured.costs)


def test_every_kind_of_result_survives(backend, tmp_path):
    fem, tax = op.discretize(SQUARE, backend), op.Parameter(0.01)
    S, u = fem.solution_operator(), op.identity(fem.l2)
    J = ((S - 1) ** 2).sum() / 2 + tax / 2 * (u**2).sum()
    G = u - op.pointwise(fem.l2, lambda p: np.tanh(p), lambda p: np.cosh(p) ** -2) @ (S + 1)
    optimum = op.minimize(J, [u <= 2])
    bounded = op.augmented_lagrangian(lambda price: u - 9 + S.H @ price, S, upper=0.3)
    design = op.design(optimum, ((S - 0.05) ** 2).sum(), [tax], [tax >= 1e-3], monitor=lambda *_: None)
    for original in op.solve(G), optimum, bounded, design.result:
        found = through_pickle(original)
        assert (type(found), found.summary()) == (type(original), original.summary())
        np.testing.assert_array_equal(found.solution.values, original.solution.values)
        found.save(tmp_path / "copy.npz")
        assert op.load(tmp_path / "copy.npz").solution.norm() == pytest.approx(original.solution.norm())
        with pytest.raises(op.InputError, match="pickled copy"):
            found.again()
    np.testing.assert_array_equal(through_pickle(optimum).multipliers[0].values, optimum.multipliers[0].values)
    assert op.minimize(J, [u <= 2], start=through_pickle(optimum)).costs == pytest.approx(optimum.costs)
    assert float(through_pickle(design).values[0]) == float(design.values[0])


def test_cooperation_certificates_and_several_equilibria_survive():
    game = op.Game(SQUARE, TWO_PLAYERS)
    together, several = game.cooperate(), game.equilibria(1)
    assert through_pickle(together).price_of_anarchy == pytest.approx(together.price_of_anarchy)
    assert through_pickle(certificate := several[0].certify()) == certificate
    x = op.identity(op.Space(1))
    roots = op.deflate(x**2 + x - 2, 2)
    assert through_pickle(roots).distances == roots.distances == [[0, pytest.approx(3)], [pytest.approx(3), 0]]
    assert_same_numbers(through_pickle(several)[0], several[0])


def test_fields_and_maps_that_travel_together_fit_together():
    fem = op.discretize(unit_box(2, 200))
    read = fem.evaluation("x1 < 0.9")
    x, y = read(fem.nodal.function("x1")), read.codomain.function(2)
    assert x.is_deferred
    x, y, read = through_pickle([x, y, read])
    assert x.dot(y) == pytest.approx(0.81, rel=1e-3)
    assert (read(2) - y).norm() < 1e-12
    S = op.discretize(SQUARE).solution_operator(op.Elliptic(reaction="x1"))
    assert S(1).norm() == pytest.approx(through_pickle(S)(1).norm())


def test_a_deep_copy_shares_the_mesh_and_the_problem_but_not_the_values(backend):
    original = GAMES["lambdas"].solve(backend=backend)
    twin = copy.deepcopy(original)
    assert (twin.state - original.state).norm() == 0
    assert not np.shares_memory(twin.state.values, original.state.values)
    assert twin.again().costs == pytest.approx(original.costs)


def test_a_solver_of_the_users_stays_behind():
    fem = op.discretize(unit_box(1, 4))
    players = [op.Player(target=1, alpha=0.1)]
    by_matrix = op.Game(fem, players, equation=op.MatrixEquation(2 * sp.eye_array(5, format="csr"))).solve()
    original = op.Game(fem, players, equation=op.MatrixEquation(solve=lambda b: b / 2)).solve()
    assert through_pickle(by_matrix).certify()
    assert_same_numbers(found := through_pickle(original), original)
    for ask in found.certify, found.game.solve:
        with pytest.raises(op.InputError, match="stayed behind"):
            ask()
    assert by_matrix.game.solve(start=found, method="newton").costs == pytest.approx(original.costs)


@pytest.fixture(scope="module")
def mixed():
    """Games on either part of a mixed space, of which the second is vector-valued, and on a third like the first."""
    import firedrake as fd

    mesh = fd.UnitSquareMesh(4, 4)
    V = fd.FunctionSpace(mesh, "CG", 1)
    W = V * fd.VectorFunctionSpace(mesh, "CG", 2) * V
    z = fd.Function(W)
    terms = zip([1, 2, 5], fd.split(z), fd.TestFunctions(W), strict=True)
    residual = sum(c * fd.inner(fd.grad(y), fd.grad(v)) for c, y, v in terms) * fd.dx
    form = op.WeakForm(residual, z, [fd.DirichletBC(W.sub(k), 0, "on_boundary") for k in range(3)])
    targets = 1, fd.SpatialCoordinate(mesh), 1
    return [op.Game(W.sub(k), [op.Player(target=targets[k], alpha=0.01)], equation=form) for k in range(3)]


def test_the_result_of_a_weak_form_is_exported_and_started_from(mixed, tmp_path):
    original = mixed[1].solve()
    assert_same_numbers(found := through_pickle(original), original)
    for name, result in {"copy": found, "original": original}.items():
        with pytest.warns(UserWarning, match="a WeakForm is code"):
            result.export(tmp_path / name)
    a, b = (read_with_vtk(tmp_path / name / "fields" / "step-0001.vtu") for name in ("copy", "original"))
    for name in b:
        np.testing.assert_allclose(a[name], b[name], atol=1e-12)
    assert mixed[1].solve(start=found).costs == pytest.approx(original.costs)
    with pytest.raises(op.InputError, match="pickled copy"):
        found.state.to_firedrake()


def test_a_copy_from_a_periodic_mesh_serves_as_a_start():
    import firedrake as fd

    game = op.Game(fd.PeriodicIntervalMesh(8, 1), [op.Player(target="x1", alpha=0.1)], equation=op.Elliptic(reaction=1))
    original = game.solve()
    assert game.solve(start=through_pickle(original)).costs == pytest.approx(original.costs)


def test_a_start_on_another_part_of_a_mixed_space_leaves_the_problem_alone(mixed):
    stiffer = op.Game(unit_box(2, 4), [op.Player(target=1, alpha=0.01)], equation=op.Elliptic(diffusion=5))
    assert mixed[2].solve(start=mixed[0].solve()).costs == pytest.approx(stiffer.solve().costs)


def test_a_start_from_another_back_end_does_not_renumber_an_array():
    target = op.discretize(SQUARE).l2.function("10 * x1^2").values
    game = op.Game(SQUARE, [op.Player(target=target, alpha=0.01)])
    start = op.Game(SQUARE, [op.Player(target=1, alpha=0.01)]).solve(backend="firedrake")
    assert_same(game.solve(start=start), game.solve(), 1e-7)


def test_errors_survive(tmp_path):
    game = op.Game(SQUARE, TWO_PLAYERS)
    with pytest.raises(op.InputError) as refusal:
        game.solve(method="Newton")
    for error in refusal.value, op.LinearSolveError("singular"), Interrupted(15, tmp_path):
        found = through_pickle(error)
        assert (type(found), str(found), vars(found)) == (type(error), str(error), vars(error))


ON_RANKS = """
import copy, gc, pickle, opnep as op
fem = op.discretize(op.Box([0, 0], [1, 1], 8), "petsc")
gc.disable()
for k in [*range(8), *range(8)]:
    result = op.Game(fem, [op.Player(target=1, observes=f"x1 < {0.2 + k / 10}", alpha=0.1)]).solve()
    if fem.rank == 0:
        gc.collect()
assert copy.deepcopy(result).costs == result.costs
pickle.dumps(result)
"""


@pytest.mark.ranks
def test_ranks_that_drop_regions_at_different_times_agree_and_are_told_to_save():
    assert "its `save`" in python("-c", ON_RANKS, ranks=2, check=False).stderr
