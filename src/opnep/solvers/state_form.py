"""Cutting the cycle u → y → u at the state."""

from dataclasses import dataclass

from opnep.core.maps import Map, identity
from opnep.core.nesting import Nested
from opnep.core.structure import fixed_point_form, open_at_solves, reads_argument


@dataclass(frozen=True)
class StateForm(Nested):
    """An equation H(y) = 0 whose solutions are y = state(u) and give u = response(y), where G(u) = 0."""

    H: Map
    state: Map
    response: Map
    is_cut: bool


def state_form(G: Map) -> StateForm:
    """H(y) = y − S(R(y)) if G(u) = u − R(S(u)), where S ends in the first solves that u meets; else G itself.

    H has a few nodal unknowns where G has many at quadrature points, and it is the identity plus a
    compact map that smooths the kinks of R, which suits a line search.
    """
    form = fixed_point_form(G)
    opened = form and open_at_solves(form.map, first_only=True)
    if not opened or reads_argument(opened.value, len(G.domain.factors)):
        return StateForm(G, identity(G.domain), identity(G.domain), is_cut=False)
    S, R = opened.solve @ opened.at_x(opened.right_sides), opened.at_z(opened.value)
    return StateForm(identity(opened.unknowns) - S @ R, S, R, is_cut=True)
