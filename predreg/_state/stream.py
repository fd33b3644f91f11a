"""An on-line predictor: its settings, and what it has learned."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from predreg._design.arrays import ArrayDesign
from predreg._design.encoded import Encoded
from predreg._design.from_formula import FormulaDesign
from predreg._online.adaptive import AdaptiveRule, Memory
from predreg._online.anchor import Anchor
from predreg._online.history import History
from predreg._online.rule import Rule
from predreg._online.shortlist import Shortlists


@dataclass(frozen=True)
class Learned:
    """It is replaced whole, so a refused call changes nothing."""

    rule: Rule
    design: ArrayDesign | FormulaDesign
    history: History
    dropped: int = 0

    @cached_property
    def anchors(self) -> list[Anchor]:
        return self.rule.anchors(self.history)

    @cached_property
    def shortlists(self) -> Shortlists:
        return Shortlists()

    def extended(self, encoded: Encoded) -> "Learned":
        history = self.history.extended(encoded.rows.X, encoded.net_y)
        dropped = self.dropped + int(np.count_nonzero(~encoded.complete))
        following = Learned(self.rule, self.design, history, dropped)
        following.__dict__["shortlists"] = self.shortlists
        return following

    def trimmed(self) -> "Learned":
        """For a copy, which must not share the spare rows that the next update writes in."""
        return replace(self, history=self.history.trimmed())


@dataclass(frozen=True)
class Stream:
    rule: Rule
    missing: str
    progress: bool | None
    learned: Learned | None
    seed: int


@dataclass(frozen=True)
class Tracked:
    """What an adaptive stream has learned. `latest` is its last row's time, if rows have times."""

    design: ArrayDesign | FormulaDesign
    memory: Memory
    latest: Any = None


@dataclass(frozen=True)
class AdaptiveStream:
    """`is_scalar` says whether alpha was one number, so that results have no axis for levels."""

    rule: AdaptiveRule
    is_scalar: bool
    tracked: Tracked | None
