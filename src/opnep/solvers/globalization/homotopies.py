"""Families of easier plans that lead to a given one."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

from opnep.core.graph import Input, combine, inputs, summands
from opnep.core.maps import Composition, kinks_of, rounded
from opnep.core.spaces import Vector
from opnep.errors import InputError
from opnep.plan.plan import Plan

Family: TypeAlias = Callable[[float], Plan]


def smoothing(plan: Plan, z: Vector) -> Family | None:
    """width ↦ the plan with its kinks rounded over that relative width, on the scales that z shows. None without any.

    If the outer rows have kinks, those of the inner ones stay sharp: a rounded penalty would push the state far away.
    """
    outer = {f for i, part in enumerate(plan.parts) if i not in plan.inner for f in kinks_of(part)}
    if not (kinks := outer or kinks_of(plan.sources)):
        return None
    sources = rounded(plan.sources, z, kinks)
    try:
        sources(1.0)
    except InputError:  # The argument of a kink is not finite at z, and so gives no scale to round it on.
        return None
    return lambda width: replace(plan, sources=sources(width))


def weakening(plan: Plan) -> Family | None:
    """λ ↦ a plan that is this one at λ = 1, and has a plain solution at λ = 0.

    The sources of the first inner fields are scaled by λ. In a control problem those are the adjoints, so α becomes
    α/λ, and bounds on the controls keep the whole path bounded. Without inner fields, all rows tend to their unknowns.
    """
    fields, Z = len(plan.solves), plan.unknowns
    if not plan.inner and plan.rows != Z:
        return None

    def family(share: float) -> Plan:
        rows = [part.edges.copy() for part in plan.parts]
        for i in plan.stages[0] if plan.solves else []:
            rows[i][-1] = combine([(share, rows[i][-1])])
        for i in [] if plan.inner else range(fields, len(rows)):
            own = sum(c for term, c in summands(rows[i][0]).items() if term.node.op == Input(i))
            rows[i] = [combine([(share, rows[i][0]), ((1 - share) * (own or 1), inputs(i + 1)[i])])]
        return replace(plan, sources=Composition(Z, plan.sources.codomain, [edge for row in rows for edge in row]))

    return family
