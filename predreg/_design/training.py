"""Reading the training data of a batch method, with everything that goes with its rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from predreg._core.errors import InputError
from predreg._core.types import Index
from predreg._design import arrays, columns, frames, text
from predreg._design.companions import Companions, KnownScale, Strata
from predreg._design.encoded import Design, Encoded, Source, complete_rows
from predreg._design.formula import learn_formula
from predreg._estimators.losses import Loss


@dataclass(frozen=True)
class Training:
    """The arrays here cover the complete rows only, and share no memory with the caller's data."""

    design: Design
    encoded: Encoded
    companions: Companions
    stratum: Index | None
    subject: Index | None

    def describe(self) -> dict[str, str]:
        """The lines of a summary."""
        used, design = self.encoded.complete, self.design
        facts = {"Rows": f"{used.sum()} used, {(~used).sum()} dropped for missing values"}
        facts["Scale"] = f"intervals are for {design.response}, the modelled scale"
        if design.transform is not None:
            facts["Scale"] += "; original_scale=True undoes the transform"
        if (scale := self.companions.scale) is not None:
            facts["Spread"] = scale.description
        if (strata := self.companions.strata) is not None:
            facts["Calibrated by"] = f"{strata.column or 'label'}: {len(strata.levels)} groups"
        if self.subject is not None:
            facts["Held out together"] = f"the rows of each of {self.subject.max() + 1} groups"
        return facts


def read_training(
    formula: Any, data: Any, *, missing: str, pass_on: Any, scale: Any, by: Any, groups: Any
) -> Training:
    """`data` is a table for the formula, or else `Arrays`."""
    design: Design
    if from_arrays := isinstance(data, arrays.Arrays):
        design = matrix = arrays.design_for(data, pass_on)
        encoded = matrix.encode_training(data.X, data.y)
        source = encoded.source
    else:
        frame = frames.require_frame(data, "data") if isinstance(formula, str) else pd.DataFrame()
        source = Source(frame.index, True, frame)

    known, spread = (None, None) if scale is None else KnownScale.learn(scale, source)
    named = {"by": by, "groups": groups}
    labels = {name: source.labels(each, name) for name, each in named.items() if each is not None}
    gaps = {name: text.blank(values) for name, values in labels.items()}
    if spread is not None:
        gaps["scale"] = np.isnan(spread)
    if from_arrays:
        complete_rows(gaps, source.index, arrays.MISSING_REMEDY)
    else:
        design, encoded = learn_formula(formula, frame, missing, gaps)
    if not len(encoded.rows):
        raise InputError("X has no rows.")

    used = encoded.complete
    if spread is not None:
        encoded = encoded.along_with(spread=spread[used])
    strata, stratum = (None, None) if by is None else Strata.learn(by, source, used)
    subject = None if groups is None else pd.factorize(labels["groups"][used])[0]
    return Training(design, encoded, Companions(known, strata), stratum, subject)


def check_response(training: Training, loss: Loss) -> None:
    y = training.encoded.y
    assert y is not None
    if (bad := loss.impossible(y)).any():
        low, high = loss.limits
        allowed = "above 0" if loss.impossible(np.zeros(1))[0] else f"at least {low:g}"
        raise InputError(
            f"The response {training.design.response!r} is {y[bad][0]:g} in row "
            f"{columns.label(training.encoded.index, bad.argmax())}, outside the range of the "
            f"family ({loss.name}): it must be {'from 0 to 1' if high == 1 else allowed}. "
            "Correct the value, or choose another loss."
        )
