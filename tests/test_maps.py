"""Spaces and compositions, against dense matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import opnep as op

X = op.Space([0.5, 1, 2, 4], "X")
Y = op.Space([3, 0.25, 1], "Y")


class Dense(op.Linear):
    def __init__(self, domain, codomain, seed=0):
        self.domain, self.codomain, self.calls = domain, codomain, 0
        self.entries = np.random.default_rng(seed).standard_normal((codomain.size, domain.size))

    def apply(self, x):
        self.calls += 1
        return self.codomain.vector(self.entries @ x.values)

    def apply_adjoint(self, y):
        self.calls += 1
        return self.domain.vector(self.entries.T @ (self.codomain.weights * y.values) / self.domain.weights)


def matrix_of(A):
    return np.column_stack([A(column).values for column in np.eye(A.domain.size)])


def test_inner_product_uses_the_weights_of_each_component():
    x = (X * Y).function([2, np.array([1.0, 2, 3])])
    assert x.norm() ** 2 == pytest.approx(4 * 7.5 + 3 + 1 + 9)
    assert x[1].space is Y
    assert (x.min(), x.max()) == (1, 3)


def test_vectors_are_not_changed_in_place():
    x = kept = X.function(1)
    x += 1
    assert (x.max(), kept.max()) == (2, 1)


LINEAR = st.recursive(
    st.integers(0, 5).map(lambda seed: (Dense(X, X, seed), Dense(X, X, seed).entries))
    | st.just((op.identity(X), np.eye(4)))
    | st.just((op.multiplication(X.random()), np.diag(X.random().values))),
    lambda parts: st.one_of(
        st.builds(lambda f, g: (f[0] @ g[0], f[1] @ g[1]), parts, parts),
        st.builds(lambda f, g: (f[0] - g[0], f[1] - g[1]), parts, parts),
        st.builds(lambda f, c: (c * f[0] + f[0] @ f[0], c * f[1] + f[1] @ f[1]), parts, st.integers(-2, 2)),
        st.builds(
            lambda f, g: (op.stack(f[0], g[0]).H @ op.stack(g[0], -f[0]), adjoint(f[1]) @ g[1] - adjoint(g[1]) @ f[1]),
            parts,
            parts,
        ),
    ),
    max_leaves=6,
)


def adjoint(matrix):
    return matrix.T * X.weights / X.weights[:, None]


@pytest.mark.filterwarnings("ignore:f @ g is f after g")
@given(LINEAR)
def test_linear_compositions_and_their_adjoints_match_matrix_algebra(pair):
    A, matrix = pair
    tolerance = 1e-10 * max(1, abs(matrix).max())
    np.testing.assert_allclose(matrix_of(A), matrix, atol=tolerance)
    np.testing.assert_allclose(matrix_of(A.H), adjoint(matrix), atol=tolerance)


def test_a_primitive_between_products_composes_with_components():
    A, u = Dense(X * Y, Y * X), op.identity(Y * X)
    f = (A @ op.stack(u[1], 2 * u[0]))[1]
    np.testing.assert_allclose(matrix_of(f), np.hstack([2 * A.entries[3:, 4:], A.entries[3:, :4]]))
    assert op.adjoint_test(f)


def test_a_shared_part_is_computed_once_in_value_derivative_and_adjoint():
    A, u = Dense(X, Y), op.identity(X**2)
    G = op.stack(op.positive_part(Y) @ A @ (u[0] + u[1]), 3 * (A @ (u[0] + u[1])) - 1)
    derivative = G.linearize(G.domain.random()).derivative
    assert A.calls == 1
    derivative(G.domain.random(1))
    assert A.calls == 2
    derivative.H(G.codomain.random(2))
    assert A.calls == 3


def test_a_part_with_data_is_shared_though_it_is_written_twice():
    A, u, data = Dense(X, Y), op.identity(X), X.random()
    op.stack(A @ (u - data), A @ (u - data))(0)
    assert A.calls == 1


def test_the_chain_rule_matches_the_formula():
    A, x = Dense(X, Y), X.random()
    G = op.pointwise(Y, lambda v, c: np.sin(c * v), lambda v, c: c * np.cos(c * v), 3) @ (A - Y.function(1))
    expected = 3 * np.cos(3 * (A.entries @ x.values - 1))[:, None] * A.entries
    np.testing.assert_allclose(matrix_of(G.linearize(x).derivative), expected)


def test_long_sums_need_no_deep_recursion():
    u = op.identity(X)
    assert sum(op.projection(X, upper=k) for k in range(400))(1).max() == 399
    assert (X.function(2) - u)(0.5).max() == 1.5


def test_the_projection_has_derivative_one_strictly_between_its_bounds():
    P = op.projection(X, lower=np.array([0.0, 0, 0, 1]), upper=1)
    local = P.linearize(X.function(np.array([-1, 0, 0.5, 7])))
    assert local.value.values.tolist() == [0, 0, 0.5, 1]
    assert np.diag(matrix_of(local.derivative)).tolist() == [0, 0, 1, 0]


def test_each_component_takes_its_own_bounds():
    P = op.projection(X * Y, lower=[None, 2], upper=[-1, np.inf])
    assert P(0).values.tolist() == [-1] * 4 + [2] * 3


@pytest.mark.parametrize(
    ("compose", "message"),
    [
        (lambda: Dense(X, Y) @ Dense(X, Y), "lies in Y, but X is needed"),
        (lambda: Dense(X, Y) + Dense(X, X), "lies in X, but Y is needed"),
        (lambda: op.stack(Dense(X, Y), Dense(Y, Y)), "lies in Y, but X is needed"),
        (lambda: Dense(X, Y)(Y.zeros()), "lies in Y, but X is needed"),
        (lambda: op.Space([1, 2]).zeros() + op.Space([1, 2]).zeros(), "made separately"),
        (lambda: (op.positive_part(X) @ Dense(X, X)).H, "not linear"),
        (lambda: op.projection(X, 1, 0), "lower must not exceed upper"),
        (lambda: op.projection(X, lower=np.nan), "lower: the value is nan"),
        (lambda: op.projection(X**2, lower=[1, 2, 3]), "2 components, but 3"),
        (lambda: op.Space([1, 0]), "positive weights"),
    ],
)
def test_misfits_are_named_when_maps_are_composed(compose, message):
    with pytest.raises(op.InputError, match=message):
        compose()


def test_the_adjoint_test_exposes_a_transpose_that_ignores_the_weights():
    class Euclidean(Dense):
        def apply_adjoint(self, y):
            return self.domain.vector(self.entries.T @ y.values)

    assert op.adjoint_test(Dense(X, Y) + 1)
    assert not op.adjoint_test(Euclidean(X, Y))


@pytest.mark.parametrize("seed", range(5))
def test_the_taylor_test_tells_right_derivatives_from_wrong_ones(seed):
    space = op.Space(5000)
    x, kink = space.random(seed + 10), op.projection(space, -0.5, 0.5)
    right = op.taylor_test(op.pointwise(space, np.exp, np.exp), x, seed=seed)
    assert right
    assert right.order == pytest.approx(2, abs=0.1)
    assert op.taylor_test(kink, x, seed=seed)
    assert op.taylor_test(op.pointwise(space, np.exp, np.exp) @ kink, x, seed=seed)
    for factor in 2, 1.001:
        wrong = op.taylor_test(
            op.pointwise(space, lambda v, c: np.exp(v), lambda v, c: c * np.exp(v), factor), x, seed=seed
        )
        assert not wrong
        assert wrong.order < 1.2
