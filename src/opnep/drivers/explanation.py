"""What `solve` would do with a map, told without solving."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from opnep.core.maps import Map
from opnep.core.nesting import NoCoarseVersion
from opnep.core.spaces import Space
from opnep.drivers.memory import peak_memory
from opnep.drivers.solving import as_now, require_map
from opnep.errors import printable
from opnep.launch import launched_rank
from opnep.plan.analysis import plan_of
from opnep.plan.border import is_in_border
from opnep.plan.plan import Plan
from opnep.solvers.linear.choice import linear_solvers, why_slow


def explain(G: Any) -> None:
    """Print what `solve` recognises in G, or in a `Game`: the system and its size, the solver that will run, the
    memory that it needs, and what forces a slow path. Nothing is solved. Under MPI, all ranks call it."""
    if not hasattr(G, "_explanation"):
        require_map(G)
    lines = explanation(plan_of(as_now(G))) if isinstance(G, Map) else G._explanation()
    if launched_rank() == 0:
        print(as_text(lines))


def as_text(lines: dict[str, Any]) -> str:
    shown = {name: f"{value:,}" if isinstance(value, int) else value for name, value in lines.items()}
    shown["memory"] = f"about {lines['memory'] / 2**20:,.0f} MiB, on all ranks together"
    return "\n".join(f"{name.replace('_', ' '):<11} {printable(value)}" for name, value in shown.items() if value)


def explanation(plan: Plan) -> dict[str, Any]:
    """Its keys are those of `opnep solve --explain --json`."""
    J, factors = plan.at(plan.origin()).jacobian, plan.unknowns.factors
    solvers, (levels, end) = linear_solvers(J, cycles=1), _levels(plan)
    names = ", or else ".join(dict.fromkeys(solver.name for solver in solvers))
    return {
        "states": _listed(factors[: plan.states]),
        "adjoints": _listed(factors[i] for i in plan.inner),
        "eliminated": _listed(plan.local),
        "border": _listed(space for space in plan.kept if is_in_border(space)),
        "kept": _listed(space for space in plan.kept if not is_in_border(space)),
        "unknowns": plan.unknowns.dimension,
        "solver": f"semi-smooth Newton on {levels} level{'s' * (levels > 1)}{end}; each step by GMRES with {names}",
        "memory": peak_memory(plan, J, solvers[0]),
        "slow_path": why_slow(J),
    }


def _listed(spaces: Iterable[Space]) -> str:
    return ", ".join(f"{count} in {name}" for name, count in Counter(map(str, spaces)).items())


def _levels(plan: Plan) -> tuple[int, str]:
    levels = 1
    while True:
        try:
            if all(X.coarse is X for X in plan.unknowns.factors):
                return levels, ""
        except NoCoarseVersion:
            return levels, ""
        try:
            plan, levels = plan.coarse, levels + 1
        except (NoCoarseVersion, ValueError) as error:
            return levels, f", as {error}"
