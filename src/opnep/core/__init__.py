"""Spaces, maps and their graph."""

# These modules define what `core.dispatch` declares: the operators and NumPy's functions of maps and vectors.
from opnep.core import array_functions, gradients, language, vector_functions  # noqa: F401
