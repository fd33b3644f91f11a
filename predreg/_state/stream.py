"""The state of an on-line predictor: its settings, and what it has learned."""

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
    """What a stream has learned from its rows. `dropped` counts the rows with missing values.

    An update replaces this record whole, so a call that is refused changes nothing.
    """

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
        """Return the state after these rows have been added."""
        history = self.history.extended(encoded.rows.X, encoded.net_y)
        dropped = self.dropped + int(np.count_nonzero(~encoded.complete))
        following = Learned(self.rule, self.design, history, dropped)
        # Hand on the shortlists by filling in the cached property, so that they outlive this step.
        following.__dict__["shortlists"] = self.shortlists
        return following

    def trimmed(self) -> "Learned":
        """Return a state for a copy of the stream.

        A copy must not share the history's spare rows, since the next update writes into them.
        """
        return replace(self, history=self.history.trimmed())


@dataclass(frozen=True)
class Stream:
    """The settings and the state of a stream that uses one of the four on-line models.

    `learned` is None before the first fit. `seed` gives the protocol's smoothed p-values, even if
    the rule itself does not smooth.
    """

    rule: Rule
    missing: str
    progress: bool | None
    learned: Learned | None
    seed: int


@dataclass(frozen=True)
class Tracked:
    """What an adaptive stream has learned. `latest` is the time of its last row, if it has one."""

    design: ArrayDesign | FormulaDesign
    memory: Memory
    latest: Any = None


@dataclass(frozen=True)
class AdaptiveStream:
    """The settings and the state of an `AdaptiveConformal`.

    `is_scalar` says whether alpha was one number, so that results have no axis for alpha. `tracked`
    is None before the first fit.
    """

    rule: AdaptiveRule
    is_scalar: bool
    tracked: Tracked | None
