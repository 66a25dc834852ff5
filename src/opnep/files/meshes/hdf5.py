"""Reading the arrays of an HDF5 file, which may announce far more than it holds."""

from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from opnep.linalg.algebra import Array
from opnep.meshes.memory import require_memory

Node: TypeAlias = Any
"""A file, a group or a dataset of h5py, which has no types."""


def opened(path: Path) -> Node:
    import h5py

    return h5py.File(path, "r")


def stored(dataset: Node) -> Array:
    require_memory(dataset.nbytes, "reading this file")
    return np.asarray(dataset[()])
