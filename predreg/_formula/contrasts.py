"""How the levels of a factor become columns, with patsy's ways of naming a reference level."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from predreg._core.errors import listing


@dataclass(frozen=True)
class Treatment:
    """Each level against the reference: a level or its position, by default the first."""

    reference: Any = None

    def columns(self, levels: list[Any], reduced: bool) -> tuple[Any, list[str]]:
        base = _position(self.reference, levels, default=0)
        kept = [i for i in range(len(levels)) if i != base or not reduced]
        return np.eye(len(levels))[:, kept], [f"[{'T.' * reduced}{levels[i]}]" for i in kept]


@dataclass(frozen=True)
class Sum:
    """Each level against the mean of all, but for `omit`: by default the last."""

    omit: Any = None

    def columns(self, levels: list[Any], reduced: bool) -> tuple[Any, list[str]]:
        omitted = _position(self.omit, levels, default=-1)
        kept = [i for i in range(len(levels)) if i != omitted or not reduced]
        matrix = np.eye(len(levels))[:, kept]
        if reduced:
            matrix[omitted] = -1
        return matrix, [f"[{'S.' * reduced}{levels[i]}]" for i in kept]


def _position(level: Any, levels: list[Any], default: int) -> int:
    if level is None:
        return default % len(levels)
    if level in levels:
        return levels.index(level)
    if isinstance(level, int | np.integer) and -len(levels) <= level < len(levels):
        return int(level) % len(levels)
    raise ValueError(f"{level!r} is not one of the levels {listing(levels)}, nor a position.")
