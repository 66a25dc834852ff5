"""Freeing the operators and regions that a sweep has dropped.

A mesh, its spaces and its operators refer to each other, so only Python's garbage collector frees them. That counts
objects and not their sizes, and would let dozens of dropped factorisations pile up between two of its full passes.
"""

import gc
from time import perf_counter

NODES = 50_000
"""Operators on so many nodes in all, which hold some 50 MB, may be made between two passes."""

REGIONS = 10
"""So many regions hold about as much memory as one operator."""

PAUSE = 20
"""The least time between two passes, as a multiple of the time that the last one took."""

SWEEP = 2
"""A pass is due once nodes made ≥ max(NODES, SWEEP · nodes of the new operator). A single solve thus has none."""


class Collector:
    """Runs the garbage collector by the size of what has been made since it last did."""

    def __init__(self) -> None:
        self._nodes, self._due = 0, 0.0

    def make_room(self, nodes: int) -> None:
        """Call this before something that lasts is made on so many nodes."""
        if self._nodes >= max(NODES, SWEEP * nodes) and gc.isenabled() and perf_counter() >= self._due:
            started = perf_counter()
            gc.collect()
            self._nodes, self._due = 0, started + PAUSE * (perf_counter() - started)
        self._nodes += nodes


make_room = Collector().make_room
"""There is one garbage collector in a process, and so one account for it."""
