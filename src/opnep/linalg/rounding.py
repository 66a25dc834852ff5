"""A model of rounding errors."""

import numpy as np

from opnep.linalg.algebra import Array

EPSILON = float(np.finfo(float).eps)

HOPELESS = 1e-3
"""A solution that rounding alone changes by this share belongs to a singular equation, for all that floats can tell."""

BIAS = 0.25
"""The share of a rounding error that has the same sign everywhere, as it has where a stencil or a datum repeats."""

RIPPLE, PERIOD = 0.1, 1009
"""The modelled error of row k has the factor 1 + RIPPLE · cos(k mod PERIOD). Two equal rows with equal errors would
not show that their matrix is singular. Any amplitude far above EPSILON serves; the period spares a cosine for each row.
"""


def rounding_errors(terms: Array, *seed: int) -> Array:
    """Errors such as rounding leaves in sums whose terms have these sizes in all."""
    signs = np.random.default_rng(seed).integers(0, 2, len(terms), dtype=bool)
    errors = (EPSILON * np.array([BIAS - 1, BIAS + 1])).take(signs.view(np.uint8))
    errors *= np.resize(1 + RIPPLE * np.cos(np.arange(PERIOD)), len(terms))
    return np.multiply(errors, terms, out=errors)
