"""The design of a model that is fitted from a formula. The work is done in `_formula`."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from predreg._core.types import Mask
from predreg._design.encoded import Encoded
from predreg._formula.formula import Evaluated, Formula, learn
from predreg._tables import frames
from predreg._tables.categories import Unseen
from predreg._tables.source import Source

if TYPE_CHECKING:
    from predreg._formula.one_row import OneRow


@dataclass(frozen=True)
class FormulaDesign(Formula):
    """A `Formula` that implements `Design`.

    It accepts rows in any container, and keeps the user's rows together with their arrays.
    """

    def encode(self, new: Any, *, unseen: Unseen | None = None) -> Encoded:
        used = self.input_columns
        record = frames.Record.of(new)
        shortcut = None if record is None else self._one_row
        if record and shortcut and (rows := shortcut.rows(record)) is not None:
            return Encoded(Source(pd.RangeIndex(1), True, record, used), np.array([True]), rows)
        frame = frames.require_frame(new, "new", used)
        return _encoded(Source(frame.index, True, frame, used), self.evaluate_new(frame, unseen))

    @cached_property
    def _one_row(self) -> "OneRow | None":
        from predreg._formula.one_row import OneRow

        return OneRow.of(self.terms, self.offsets, self.expressions)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the shortcut, because compiled code cannot be pickled."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def encode_training(self, data: Any, missing: str) -> Encoded:
        """Return further training rows for a stream, with their responses."""
        used = {*self.input_columns, *self.response_columns}
        frame = frames.require_frame(frames.without_misfits(data, used), "data", used)
        return _encoded(Source(frame.index, True, frame), self.evaluate_training(frame, missing))


def learn_formula(
    formula: Any,
    frame: pd.DataFrame,
    missing: str,
    other_gaps: Mapping[str, Mask] | None = None,
    *,
    stream: bool = False,
    wanted: Mask | bool = True,
    may_absorb: bool = False,
) -> tuple[FormulaDesign, Encoded]:
    """Return the design and its training rows. The arguments are those of `learn`."""
    learned, evaluated = learn(
        formula,
        frame,
        missing,
        other_gaps or {},
        stream=stream,
        wanted=wanted,
        may_absorb=may_absorb,
    )
    return FormulaDesign(**vars(learned)), _encoded(Source(frame.index, True, frame), evaluated)


def _encoded(source: Source, evaluated: Evaluated) -> Encoded:
    return Encoded(
        source, evaluated.complete, evaluated.rows, evaluated.y, evaluated.without_trials
    )
