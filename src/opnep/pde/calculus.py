"""Derivatives of expressions in y, and the pointwise maps that expressions define."""

from functools import reduce
from typing import Any

import numpy as np

from opnep.core.graph import postorder
from opnep.core.linear import Multiplication
from opnep.core.maps import Linearization, Map
from opnep.core.spaces import Vector
from opnep.errors import printable
from opnep.expressions.expression import Expression
from opnep.expressions.parser import Term, parse
from opnep.linalg.algebra import Array
from opnep.linalg.sharing import cached_property
from opnep.pde.fields import FunctionSpace

# The partial derivatives of each operation in its arguments a, b and c. Operations not listed are piecewise constant.
PARTIALS = {
    "+": ("1", "1"),
    "-": ("1", "-1"),
    "*": ("b", "a"),
    "/": ("1/b", "-a/b^2"),
    "negative": ("-1",),
    **dict.fromkeys(["^", "pow"], ("where(b == 0, 0, b * a^(b - 1))", "a^b * log(a)")),
    **dict.fromkeys(["log", "ln"], ("1/a",)),
    "log2": ("1 / (a * log(2))",),
    "log10": ("1 / (a * log(10))",),
    "exp": ("exp(a)",),
    "sqrt": ("0.5 / sqrt(a)",),
    "abs": ("sign(a)",),
    "sin": ("cos(a)",),
    "cos": ("-sin(a)",),
    "tan": ("1 / cos(a)^2",),
    "sinh": ("cosh(a)",),
    "cosh": ("sinh(a)",),
    "tanh": ("1 - tanh(a)^2",),
    "asin": ("1 / sqrt(1 - a^2)",),
    "acos": ("-1 / sqrt(1 - a^2)",),
    "atan": ("1 / (1 + a^2)",),
    "asinh": ("1 / sqrt(a^2 + 1)",),
    "acosh": ("1 / sqrt(a^2 - 1)",),
    "atanh": ("1 / (1 - a^2)",),
    "atan2": ("b / (a^2 + b^2)", "-a / (a^2 + b^2)"),
    "hypot": ("a / hypot(a, b)", "b / hypot(a, b)"),
    "min": ("a < b", "a >= b"),
    "max": ("a > b", "a <= b"),
}


def derivative(expression: Expression) -> Expression:
    """The derivative in y, by the chain rule on the expression's terms."""
    slopes: dict[Term, Term] = {}
    zero = Term(0.0)
    for term in postorder([expression.term], lambda term: term.args):
        if term.head == "y":
            slopes[term] = Term(1.0)
        elif term.head == "where" and any(arg in slopes for arg in term.args[1:]):
            slopes[term] = Term("where", (term.args[0], *(slopes.get(arg, zero) for arg in term.args[1:])))
        elif isinstance(term.head, str) and term.head in PARTIALS:
            names, pairs = dict(zip("abc", term.args, strict=False)), zip(PARTIALS[term.head], term.args, strict=True)
            if parts := [Term("*", (parse(text, names), slopes[arg])) for text, arg in pairs if arg in slopes]:
                slopes[term] = reduce(lambda a, b: Term("+", (a, b)), parts)
    return Expression.of(slopes.get(expression.term, zero), f"d/dy {expression.text}")


class Formula(Map):
    """The pointwise map y ↦ expression(x, t, y)."""

    domain: FunctionSpace
    is_pointwise = True

    def __init__(self, space: FunctionSpace, expression: Expression) -> None:
        self.domain = self.codomain = space
        self.expression = expression

    @cached_property
    def slope(self) -> "Formula":
        return Formula(self.domain, derivative(self.expression))

    def __call__(self, x: Any) -> Vector:
        x = self.domain.function(x)
        values = 1.0 * self.domain.stream(self.expression, y=x.content)
        return self.domain.vector(values if x.is_deferred else np.asarray(values))

    def at(self, points: Array, y: Array) -> Array:
        return 1.0 * self.domain.evaluate_at(self.expression, points, y=y)

    def pullback(self, x: Map, value: Map, seed: Map) -> Map:
        return (self.slope @ x) * seed

    def spelled(self, *arguments: str) -> str:
        return f"[y ↦ {printable(self.expression.text)}]({arguments[0]})"

    def linearize(self, x: Vector) -> Linearization:
        return Linearization(self(x), Multiplication(self.slope(x)))
