"""An on-line predictor: its settings, and what it has learned."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from predreg._design.arrays import ArrayDesign
from predreg._design.encoded import Encoded
from predreg._design.formula import FormulaDesign
from predreg._online.anchor import Anchor
from predreg._online.history import History
from predreg._online.rule import Rule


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

    def extended(self, encoded: Encoded) -> "Learned":
        history = self.history.extended(encoded.rows.X, encoded.net_y)
        dropped = self.dropped + int(np.count_nonzero(~encoded.complete))
        return Learned(self.rule, self.design, history, dropped)

    def trimmed(self) -> "Learned":
        """For a copy, which must not share the spare rows that the next update writes in."""
        return replace(self, history=self.history.trimmed())


@dataclass(frozen=True)
class Stream:
    rule: Rule
    missing: str
    progress: bool | None
    learned: Learned | None
