"""The grammar of expressions. Text becomes a graph of allowed operations, and is never run as code."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from opnep.errors import InputError, quoted, unknown

MAX_DEPTH, MAX_LENGTH = 100, 20_000
COORDINATES = ("x1", "x2", "x3")


def _power(base: Any, exponent: Any) -> Any:
    """As `np.power`. Cubes and fourth powers, the usual nonlinearities, are ten times as fast as products."""
    if np.ndim(exponent) == 0 and exponent in (3, 4):
        return base * base * (base if exponent == 3 else base * base)
    return np.power(base, exponent)


FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in ["sin", "cos", "tan", "sinh", "cosh", "tanh"]},
    **{
        name: (getattr(np, name), 1) for name in ["exp", "log", "log10", "log2", "sqrt", "abs", "sign", "floor", "ceil"]
    },
    **{f"a{name}": (getattr(np, f"arc{name}"), 1) for name in ["sin", "cos", "tan", "sinh", "cosh", "tanh"]},
    "ln": (np.log, 1),
    "atan2": (np.arctan2, 2),
    "hypot": (np.hypot, 2),
    "pow": (_power, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "where": (np.where, 3),
}
ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": _power,
    "negative": np.negative,
}
COMPARISONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
LOGIC = {"and": np.logical_and, "or": np.logical_or, "not": np.logical_not}
OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: function for name, (function, _) in FUNCTIONS.items()},
    **ARITHMETIC,
    **COMPARISONS,
    **LOGIC,
}

# How tightly each operator holds its operands.
BINDING = {"or": 1, "and": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
NOT_BINDING, SIGN_BINDING = 3, 7

NAME = r"[^\W\dπ][^\Wπ]*"
TOKEN = re.compile(
    rf"(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)|(?P<name>{NAME}|π)|(?P<sign>\*\*|[<>=!]=|\S)"
)

PASTED = str.maketrans(
    dict.fromkeys("−–‒‐‑", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | dict.fromkeys("\u200b\ufeff", "")
    | {"≤": "<=", "≥": ">=", "≠": "!=", "𝜋": "π"}
)
RAISED = dict(zip("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789", strict=True))


def plain_signs(text: str) -> str:
    """The text with the signs of a keyboard in place of typeset ones."""
    return text if text.isascii() else text.translate(PASTED)


def decimal_comma(text: str) -> str:
    """The complaint about a comma between digits, or an empty text."""
    found = re.search(r"(?<![\w.])[0-9]+,[0-9]+(?![0-9]*\.)", text)
    return f"{found[0]} has a decimal comma; write {found[0].replace(',', '.')}" if found else ""


@dataclass(frozen=True, eq=False, repr=False)
class Term:
    """A number, a variable, or one of the operations applied to further terms."""

    head: float | str
    args: tuple[Term, ...] = ()

    @property
    def is_condition(self) -> bool:
        return self.head in COMPARISONS or self.head in LOGIC


class DecimalComma(InputError):
    def __init__(self, number: str) -> None:
        super().__init__(decimal_comma(number))
        self.number = number


class Token(NamedTuple):
    kind: str | None
    text: str
    position: int


def parse(text: str, names: Mapping[str, Term]) -> Term:
    """The term that the text stands for. `names` are the variables and definitions that it may use."""
    text = re.sub(r"\bx([₁₂₃])", lambda match: f"x{'₁₂₃'.index(match[1]) + 1}", plain_signs(text))
    text = re.sub(f"[{''.join(RAISED)}]+", lambda match: f"^({''.join(map(RAISED.__getitem__, match[0]))})", text)
    parser = Parser(text, names)
    term = parser.expression(0)
    parser.expect("")
    return term


class Parser:
    """Precedence climbing, with the precedences of Python."""

    def __init__(self, text: str, names: Mapping[str, Term]) -> None:
        self.text, self.names, self.depth, self.has_pi = text, names, 0, "π" in text
        tokens = [Token(match.lastgroup, match[0].replace("**", "^"), match.start()) for match in TOKEN.finditer(text)]
        if len(tokens) > MAX_LENGTH:
            raise InputError(f"the expression has more than {MAX_LENGTH:,} numbers, names and signs")
        self.ahead = [Token("end", "", len(text)), *reversed(tokens)]

    def expression(self, binding: int) -> Term:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise InputError(f"the expression is nested more than {MAX_DEPTH} deep")
        left, operator = self.operand(), ""
        while BINDING.get(self.next_operator(), 0) > binding:
            if self.ahead[-1].text in COMPARISONS:
                left = self.comparisons(left)
                continue
            if self.ahead[-1].kind == "implied" and operator == "/":
                raise InputError(f"it is unclear whether π divides or multiplies in {quoted(self.text)}; add brackets")
            operator = self.ahead.pop().text
            # A power groups to the right, and its exponent may have a sign.
            left = self.apply(operator, left, self.expression(SIGN_BINDING if operator == "^" else BINDING[operator]))
        self.depth -= 1
        return left

    def next_operator(self) -> str:
        """A product with π needs no sign, as in 2πx1."""
        token, before = self.ahead[-1], self.text[: self.ahead[-1].position].rstrip()[-1:] if self.has_pi else ""
        starts_operand = token.text == "(" or (token.kind == "name" and token.text not in LOGIC)
        if starts_operand and "π" in (token.text, before):
            self.ahead.append(Token("implied", "*", token.position))
        return self.ahead[-1].text

    def comparisons(self, left: Term) -> Term:
        links = []
        while self.ahead[-1].text in COMPARISONS:
            operator = self.ahead.pop().text
            right = self.expression(BINDING[operator])
            links.append(Term(operator, (left, right)))
            left = right
        return reduce(lambda a, b: Term("and", (a, b)), links)

    def operand(self) -> Term:
        token = self.ahead[-1]
        if token.text in BINDING.keys() - {"+", "-"} or not (
            token.kind in ("number", "name") or token.text in ("(", "+", "-")
        ):
            raise self.unexpected("a number, a name or (")
        self.ahead.pop()
        if token.kind == "number":
            return Term(float(token.text))
        if token.text == "(":
            inner = self.expression(0)
            self.expect(")")
            return inner
        if token.text == "not":
            return self.apply("not", self.expression(NOT_BINDING))
        if token.kind == "sign":
            signed = self.expression(SIGN_BINDING)
            return signed if token.text == "+" else Term("negative", (signed,))
        if token.text in self.names:
            return self.names[token.text]
        if token.text in FUNCTIONS:
            return self.call(token.text)
        if self.ahead[-1].text == "(":
            raise unknown("function", token.text, FUNCTIONS)
        raise unknown("name", token.text, self.names)

    def call(self, name: str) -> Term:
        self.expect("(")
        args, commas = [self.expression(0)], []
        while self.ahead[-1].text == ",":
            commas.append(self.ahead.pop())
            args.append(self.expression(0))
        self.expect(")")
        count = FUNCTIONS[name][1]
        # In max(x1, 0,5) the spacing tells the two kinds of comma apart.
        if len(args) > count and (name not in ("min", "max") or any(self.text[c.position + 1] == " " for c in commas)):
            for comma in commas:
                self.refuse_decimal(comma)
        if name in ("min", "max") and len(args) > count:
            return reduce(lambda a, b: Term(name, (a, b)), args)
        if len(args) != count:
            raise InputError(f"{name} takes {count} argument{'s' * (count > 1)}, got {len(args)}")
        return self.apply(name, *args)

    def apply(self, operation: str, *args: Term) -> Term:
        conditions = args if operation in LOGIC else args[:1] if operation == "where" else ()
        if not all(arg.is_condition for arg in conditions):
            raise InputError(f'"{operation}" takes a condition such as x1 < 0.5, not a number, in {quoted(self.text)}')
        return Term(operation, args)

    def expect(self, text: str) -> None:
        if self.ahead[-1].text != text:
            raise self.unexpected(quoted(text) if text else "an operator")
        self.ahead.pop()

    def refuse_decimal(self, token: Token) -> None:
        before, after = re.findall(r"[\w.]*$", self.text[: token.position][-40:])[0], self.text[token.position :]
        if token.text == "," and decimal_comma(number := before + re.findall(r"^,[\w.]*", after)[0]):
            raise DecimalComma(number)

    def unexpected(self, wanted: str) -> InputError:
        self.refuse_decimal(token := self.ahead[-1])
        found = f"{quoted(token.text)} at character {token.position + 1}" if token.text else "the end"
        return InputError(f"expected {wanted}, found {found} of {quoted(self.text)}")
