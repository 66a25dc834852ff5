"""Descriptions of state equations."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Elliptic:
    """The equation −Δy = source + u, with y = 0 on the boundary."""

    source: Any = 0
