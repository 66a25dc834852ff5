"""The cell Péclet number |b| h / (2κ). Beyond 1, a Galerkin solution with convection b may oscillate.

h is the extent of a cell along the flow, so a long cell counts with its length in a flow along it, and with its width
in a flow across it. For quadratic elements it is half of that.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from opnep.core.spaces import Vector
from opnep.linalg.algebra import Array
from opnep.linalg.streams import reductions
from opnep.meshes.quadrature import rule
from opnep.pde.fields import Domain


def peclet_number(fem: Domain, velocity: Sequence[Vector], diffusion: Vector) -> float:
    """The largest cell Péclet number of a velocity and a diffusion coefficient, over all cells of all ranks."""
    d, degree = fem.dimension, fem.elements.degree or 1
    barycentric = rule(d, degree)[0]
    count = len(barycentric)

    def largest(kappa: Array, *rows: Array) -> float:
        """The largest |b| h / κ in a block of cells, whose quadrature points follow each other in each array."""
        x, b = ([np.reshape(row, (-1, count)).T for row in own] for own in (rows[:d], rows[d:]))
        flow = [reduce(np.add, component) / count for component in b]
        # The spread of b · x over a cell is |b| h.
        along = [sum(flow[axis] * x[axis][point] for axis in range(d)) for point in range(count)]
        spread = reduce(np.maximum, along) - reduce(np.minimum, along)
        return float(np.max(spread / reduce(np.minimum, np.reshape(kappa, (-1, count)).T), initial=0))

    coordinates = [fem.l2.coordinate(axis) for axis in range(d)]
    found = reductions(largest, diffusion.values, *coordinates, *(component.values for component in velocity))
    # The quadrature points span this share of the extent of their cell.
    share = float(np.ptp(barycentric))
    return fem.l2.algebra.max(max(found)) / share / (2 * degree)
