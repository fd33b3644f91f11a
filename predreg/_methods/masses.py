"""Masses: how much each score counts."""

from dataclasses import dataclass
from typing import Protocol

from predreg._core.errors import listing
from predreg._core.ranks import Ranks, rows_needed, warn_too_few
from predreg._core.types import Index
from predreg._estimators.sample import Rows
from predreg._methods.engine import Request


class Masses(Protocol):
    def ranks(self, scored: Index | slice, count: int, new: Rows, request: Request) -> Ranks:
        """Where the bounds of the new rows lie among the `count` scores of the `scored` rows."""

    def warn_unbounded(self, counts: dict[int, int], request: Request) -> None:
        """Say why bounds are infinite in some groups, which have these numbers of scores."""


@dataclass(frozen=True)
class EqualMasses:
    """1/(n + 1) for each score, and for the new row's."""

    def ranks(self, scored: Index | slice, count: int, new: Rows, request: Request) -> Ranks:
        return Ranks.of(request.levels, count, request.conventions, new.tau)

    def warn_unbounded(self, counts: dict[int, int], request: Request) -> None:
        levels, needed = request.levels, rows_needed(request.levels.smallest)
        needed += Ranks.of(levels, needed, request.conventions).exceed(levels, needed)
        found = f"there are {counts.get(0)} to calibrate with"
        if request.group_names is not None:
            names = listing(request.group_names[group] for group in counts)
            found = f"the group(s) {names} have {listing(counts.values())}"
        warn_too_few(levels, needed, found)
