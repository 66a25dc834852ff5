"""The memory that a solve will need, from the sizes of its parts. The figures are measured on 2D and 3D problems."""

from opnep.core.linear import Multiplication
from opnep.core.maps import Composition
from opnep.linalg.streams import is_constant
from opnep.pde.fields import FunctionSpace
from opnep.plan.jacobian import Jacobian
from opnep.plan.plan import Plan
from opnep.solvers.linear.solver import ENTRY, LinearSolver

LIBRARIES, COMPILER = 80 * 2**20, 110 * 2**20
"""The bytes that each rank needs for Python with NumPy and SciPy, and further ones for Numba."""

FOR_A_POINT = 20
"""The bytes of the mesh and the data, for each quadrature point."""

VECTORS = 15
"""The vectors of all unknowns that a Newton step holds: iterates, residuals, and a few of GMRES."""

DERIVATIVES = 2
"""The derivatives that live at once: at the point of a step, and at the next."""


def peak_memory(plan: Plan, J: Jacobian, solver: LinearSolver) -> int:
    """The bytes, on all ranks together, for a plan whose derivatives are like J and are inverted by a solver."""
    spaces = [*plan.unknowns.factors, *plan.response.codomain.factors]
    meshes = {space.fem for space in spaces if isinstance(space, FunctionSpace)}
    systems = {f.system for f in J.solves}
    compiles = solver.is_multigrid or any(fem.uses_multigrid for fem in meshes)
    parts = [
        J.domain.algebra.ranks * (LIBRARIES + (COMPILER if compiles else 0)),
        FOR_A_POINT * sum(fem.l2.dimension for fem in meshes),
        sum(fem.l2.algebra.sum(fem.elements.library_bytes) for fem in meshes),
        8 * VECTORS * plan.unknowns.dimension,
        DERIVATIVES * _pointwise_factors(J),
        ENTRY * sum(system.solver_entries for system in systems),
        solver.memory(J),
    ]
    return int(sum(parts))


def _pointwise_factors(J: Jacobian) -> int:
    """The bytes of the functions by which J multiplies."""
    factors = {id(f.factor): f.factor for f in Composition.of(J.derivative).primitives if isinstance(f, Multiplication)}
    return sum(x.space.dimension * x.values.itemsize for x in factors.values() if not is_constant(x.values))
