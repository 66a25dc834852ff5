"""Functions of the coordinates, given as text."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from opnep.core.graph import postorder
from opnep.errors import InputError, quoted
from opnep.expressions.instants import terms_of_time, values_at
from opnep.expressions.parser import COORDINATES, FUNCTIONS, LOGIC, MAX_LENGTH, NAME, OPERATIONS, Term, parse
from opnep.linalg.algebra import Array

CHUNK = 16384
"""Points are evaluated so many at a time, which keeps the intermediate values in the processor's cache."""

BUILT_IN = {**dict.fromkeys(["pi", "π"], Term(np.pi)), **{name: Term(name) for name in (*COORDINATES, "t", "y")}}
RESERVED = {*BUILT_IN, *FUNCTIONS, *LOGIC}


class Expression:
    """A formula in x1, x2, x3 and the names that `definitions` gives."""

    def __init__(self, text: str | float, definitions: Mapping[str, Expression] | None = None) -> None:
        names = BUILT_IN | {name: value.term for name, value in (definitions or {}).items()}
        self._adopt(parse(text, names) if isinstance(text, str) else Term(float(text)), str(text))
        if len(self._terms) > MAX_LENGTH:
            raise InputError(f"with its definitions, the expression has more than {MAX_LENGTH:,} parts")

    @classmethod
    def of(cls, term: Term, text: str) -> Expression:
        expression = object.__new__(cls)
        expression._adopt(term, text)
        return expression

    @classmethod
    def from_program(cls, program: Iterable[Sequence[Any]], text: str) -> Expression:
        terms: list[Term] = []
        for head, *args in program:
            if isinstance(head, str) and head not in (OPERATIONS if args else BUILT_IN):
                raise InputError(f"an expression has the unknown part {quoted(head)}")
            terms.append(Term(head if isinstance(head, str) else float(head), tuple(terms[k] for k in args)))
        return cls.of(terms[-1], text)

    def _adopt(self, term: Term, text: str) -> None:
        self.term: Term = term
        self.text, self._terms = text, postorder([term], lambda term: term.args)
        self.variables = {term.head for term in self._terms if isinstance(term.head, str) and not term.args}

    def __call__(self, x: Array, **others: Array) -> Array:
        """The values at points, whose coordinates are the rows of x, and at the values of t and y there."""
        variables = dict(zip(COORDINATES, x, strict=False)) | others
        self.require_variables(list(variables), len(x))
        return self.of_values(variables, x[0])

    def require_variables(self, known: list[str], dimension: int) -> None:
        for name in sorted(self.variables - set(known)):
            reasons = {"t": "the problem does not depend on time", "y": "only a nonlinearity or a cost may"}
            reason = reasons.get(name, f"the mesh has only {dimension} dimension{'s' * (dimension > 1)}")
            raise InputError(f"{self} uses {name}, but {reason}")

    def of_values(self, variables: Mapping[str, Array], like: Array) -> Array:
        """The values, in the shape of another array, for those of the variables."""
        size = min(CHUNK, 1000 * CHUNK // len(self._terms) + 1)
        values = np.empty(np.size(like), bool if self.term.is_condition else float)
        for start in range(0, len(values), size):
            chunk = slice(start, start + size)
            values[chunk] = self._evaluate({name: np.atleast_1d(variables[name])[chunk] for name in self.variables})
        return values

    def __float__(self) -> float:
        if self.variables:
            raise InputError(f"expected a number, but {self} depends on {min(self.variables)}")
        return float(self._evaluate({}))

    def _evaluate(self, variables: Mapping[str, Array]) -> Any:
        values: dict[Term, Any] = {}
        # Both branches of `where` are computed. Whoever uses the values checks that they are finite.
        with np.errstate(all="ignore"):
            if self._terms_of_time:
                values |= values_at(self._terms_of_time, variables["t"])
            for term in self._terms:
                if term in values:
                    continue
                if isinstance(term.head, float):
                    values[term] = term.head
                elif term.args:
                    values[term] = OPERATIONS[term.head](*(np.asarray(values[arg], float) for arg in term.args))
                else:
                    values[term] = variables[term.head]
        return values[self.term]

    @cached_property
    def _terms_of_time(self) -> list[Term]:
        return terms_of_time(self._terms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expression) and self.program == other.program

    def __hash__(self) -> int:
        return hash(self.program)

    @cached_property
    def program(self) -> tuple[tuple[float | str, ...], ...]:
        """For each term, its number, variable or operation, and the places of its arguments. The last is the whole."""
        position = {term: index for index, term in enumerate(self._terms)}
        return tuple((term.head, *(position[arg] for arg in term.args)) for term in self._terms)

    def __repr__(self) -> str:
        return quoted(self.text)


def check_definable(name: str) -> None:
    if name in RESERVED:
        raise InputError("this name has a meaning in expressions already; choose another")
    if not re.fullmatch(NAME, name):
        raise InputError("a name has only letters other than π, digits and underscores, and starts with no digit")
