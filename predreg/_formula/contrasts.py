"""Treatment and sum contrasts, which accept a reference level in the ways that patsy does.

The `columns` method of each returns a matrix with a row for each level, and a suffix for the name
of each column. A `reduced` coding has one column fewer than there are levels, because an earlier
term, such as the intercept, spans the rest.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from predreg._core.errors import listing


@dataclass(frozen=True)
class Treatment:
    """Contrasts that compare each level with a reference level.

    `reference` is a level or its position. By default it is the first level.
    """

    reference: Any = None

    def columns(self, levels: list[Any], reduced: bool) -> tuple[Any, list[str]]:
        base = _position(self.reference, levels, default=0)
        kept = [i for i in range(len(levels)) if i != base or not reduced]
        prefix = "T." if reduced else ""
        return np.eye(len(levels))[:, kept], [f"[{prefix}{levels[i]}]" for i in kept]


@dataclass(frozen=True)
class Sum:
    """Contrasts that compare each level with the mean of all levels.

    `omit` is the level that gets no column, or its position. By default it is the last level.
    """

    omit: Any = None

    def columns(self, levels: list[Any], reduced: bool) -> tuple[Any, list[str]]:
        omitted = _position(self.omit, levels, default=-1)
        kept = [i for i in range(len(levels)) if i != omitted or not reduced]
        matrix = np.eye(len(levels))[:, kept]
        if reduced:
            matrix[omitted] = -1
        prefix = "S." if reduced else ""
        return matrix, [f"[{prefix}{levels[i]}]" for i in kept]


def _position(level: Any, levels: list[Any], default: int) -> int:
    """Return the position of `level`. An integer that is not a level is taken as a position."""
    if level is None:
        return default % len(levels)
    if level in levels:
        return levels.index(level)
    if isinstance(level, int | np.integer) and -len(levels) <= level < len(levels):
        return int(level) % len(levels)
    raise ValueError(f"{level!r} is not one of the levels {listing(levels)}, nor a position.")
