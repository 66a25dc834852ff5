"""Jumps in time that fall on the end of a step, where rounding errors must not decide the side.

The third step of 0.1 belongs to `t <= 0.1 + 0.2` and to `floor(t / 0.1) == 3`, whatever the last digits are. So the
parts of an expression that depend on t alone are also evaluated a moment earlier and later. If a jump lies between
those two, t counts as lying exactly on it.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from opnep.expressions.parser import COMPARISONS, OPERATIONS, Term
from opnep.linalg.algebra import Array

MOMENT = 1e-12
"""A share of t that is far above the rounding errors of a formula, and far below the length of a step."""

JUMPS = frozenset({*COMPARISONS, "floor", "ceil", "sign"})


def terms_of_time(terms: Sequence[Term]) -> list[Term]:
    """Those of some terms that depend on no variable but t, or none if no jump is among them. Arguments come first."""
    found: dict[Term, None] = {}
    for term in terms:
        if all(arg in found for arg in term.args) and (term.args or term.head == "t" or isinstance(term.head, float)):
            found[term] = None
    has_jump = any(term.head in JUMPS for term in found) and any(term.head == "t" for term in found)
    return list(found) if has_jump else []


def values_at(terms: Sequence[Term], t: Array) -> Mapping[Term, Array]:
    """The values of `terms_of_time` at some times."""
    moments = np.multiply.outer([1, 1 - MOMENT, 1 + MOMENT], t)
    values: dict[Term, Array] = {}
    for term in terms:
        if not term.args:
            values[term] = moments if term.head == "t" else np.broadcast_to(term.head, moments.shape)
            continue
        head, args = str(term.head), [np.asarray(values[arg], float) for arg in term.args]
        values[term] = OPERATIONS[head](*(_onto_jump(head, args) if head in JUMPS else args))
    return {term: value[0] for term, value in values.items()}


def _onto_jump(head: str, args: list[Array]) -> list[Array]:
    """The arguments of an operation, with the first moved onto a jump that it meets within the moment."""
    first = args[0]
    jump = args[1] if head in COMPARISONS else np.zeros_like(first) if head == "sign" else np.rint(first)
    distances = first - jump
    is_met = (distances.min(axis=0) <= 0) & (distances.max(axis=0) >= 0)
    # Halfway between two whole numbers, the nearest one changes sides though `floor` has no jump there.
    is_met &= (np.ptp(jump, axis=0) == 0) | (head in COMPARISONS)
    return [np.where(is_met, jump, first), *args[1:]]
