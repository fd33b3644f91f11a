"""Reading the training data of a batch method, with everything that goes with its rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from predreg._core.errors import InputError, warn
from predreg._core.types import Array, Index, Mask
from predreg._design import arrays
from predreg._design.encoded import Design, Encoded
from predreg._design.from_formula import learn_formula
from predreg._design.per_row import PerRow, PerRowOptions, Strata
from predreg._design.shift import LearnedRatio, is_population
from predreg._estimators.losses import Loss
from predreg._tables import columns, frames, text
from predreg._tables.missing import complete_rows, refuse_no_rows_left
from predreg._tables.source import Source


@dataclass(frozen=True)
class Prepared:
    """Training rows that have been read already.

    If the design has no predictors as its columns, `predictors` names those in the data.
    """

    design: Design
    encoded: Encoded
    predictors: list[Any] | None = None


@dataclass(frozen=True)
class Training:
    """The arrays here cover the complete rows only, and share no memory with the caller's data.

    Attributes
    ----------
    weights : what the fit is weighted by, in words; None if it is not
    incomplete, weightless : how many rows were dropped for missing values, and for a weight of 0
    """

    design: Design
    encoded: Encoded
    per_row_options: PerRowOptions
    stratum: Index | None
    cluster: Index | None
    weights: str | None
    incomplete: int
    weightless: int

    def describe(self, is_trained: bool) -> dict[str, str]:
        """The lines of a summary. For a model that `is_trained` already, nothing is held out."""
        used, design = self.encoded.complete, self.design
        facts = {"Rows": f"{used.sum()} used, {self.incomplete} dropped for missing values"}
        facts["Rows"] += f", {self.weightless} for a weight of 0" * bool(self.weightless)
        facts["Scale"] = f"intervals are for {design.response}, the modelled scale"
        if design.transform is not None:
            facts["Scale"] += "; original_scale=True undoes the transform"
        if self.weights is not None:
            facts["Weights"] = f"{self.weights}; they weigh the fit, and not the calibration"
        if (scale := self.per_row_options.scale) is not None:
            facts["Spread"] = scale.description
        if (strata := self.per_row_options.strata) is not None:
            facts["Calibrated by"] = f"{strata.column or 'label'}: {len(strata.levels)} groups"
        if self.cluster is not None:
            count = self.cluster.max() + 1
            if is_trained:
                facts["Groups"] = f"{count}, of which the model must have seen none"
            else:
                facts["Held out together"] = f"the rows of each of {count} groups"
        return facts


def read_training(
    formula: Any,
    data: Any,
    given: Mapping[str, Any],
    missing: str,
    pass_on: Any = None,
    may_absorb: bool = False,
) -> Training:
    """`data` is a table for the formula, `Arrays` or `Prepared`. `given` has the row options."""
    remedy = 'Fill it in, or use missing="drop".' if missing == "raise" else None
    dropped_earlier = (0, 0)
    if isinstance(data, arrays.Arrays):
        dropped_earlier = data.incomplete, data.weightless
        matrix = arrays.design_for(data, pass_on, missing == "pass")
        data = Prepared(matrix, matrix.encode_training(data.X, data.y))
        remedy = arrays.MISSING_REMEDY
    if isinstance(data, Prepared):
        source = data.encoded.source
    else:
        frame = frames.require_frame(data, "data") if isinstance(formula, str) else pd.DataFrame()
        source = Source(frame.index, True, frame)

    names = [name for name in given if given[name] is not None]
    learns_shift = "shift" in names and is_population(given["shift"])
    options, numbers = {}, {}
    for name in (name for name in names if name in ("scale", "weights", "shift")):
        if name == "shift" and learns_shift:
            continue
        options[name], numbers[name] = PerRow.learn(name, given[name], source)
    labels = {name: source.labels(given[name], name) for name in names if name in ("by", "groups")}
    gaps = {name: text.blank(values) for name, values in labels.items()}
    gaps |= {name: np.isnan(values) for name, values in numbers.items()}
    wanted = numbers["weights"] != 0 if "weights" in numbers else np.ones(len(source.index), bool)

    design: Design
    if isinstance(data, Prepared):
        design, encoded = data.design, _only_wanted(data.encoded, gaps, wanted, remedy)
    else:
        design, encoded = learn_formula(
            formula, frame, missing, gaps, wanted=wanted, may_absorb=may_absorb and not learns_shift
        )
    used, weightless = encoded.complete, int(np.count_nonzero(~wanted)) + encoded.without_trials
    numbers = {name: values[used] for name, values in numbers.items()}
    shift: PerRow | LearnedRatio | None = options.get("shift")
    if learns_shift:
        if isinstance(given["shift"], np.ndarray) and given["shift"].shape == (len(used), 1):
            warn(
                "shift is a matrix, so it is taken as rows of the new population. If it holds the "
                "ratios, give it as a vector, with ravel()."
            )
        predictors = data.predictors if isinstance(data, Prepared) else None
        shift, numbers["shift"] = LearnedRatio.learn(given["shift"], design, encoded, predictors)
    weight, weighted_by = _weights(
        encoded.rows.weight, options.get("weights"), numbers.get("weights")
    )
    encoded = encoded.along_with(
        scale=numbers.get("scale"), ratio=numbers.get("shift"), weight=weight
    )
    strata, stratum = Strata.learn(given["by"], source, used) if "by" in labels else (None, None)
    cluster = pd.factorize(labels["groups"][used])[0] if "groups" in labels else None
    groups = given.get("groups")
    cluster_columns = [groups] if isinstance(groups, str) else source.column_names(groups)
    per_row_options = PerRowOptions(options.get("scale"), strata, shift, cluster_columns)
    return Training(
        design,
        encoded,
        per_row_options,
        stratum,
        cluster,
        weights=weighted_by,
        incomplete=int(np.count_nonzero(~used)) - weightless + dropped_earlier[0],
        weightless=weightless + dropped_earlier[1],
    )


def _weights(
    trials: Array | None, option: PerRow | None, given: Array | None
) -> tuple[Array | None, str | None]:
    """The weights of the fit, and what they are in words."""
    if option is None or given is None:
        return trials, None if trials is None else "the trials"
    if trials is None:
        return given, option.description
    return given * trials, f"the trials times {option.description}"


def _only_wanted(
    encoded: Encoded, gaps: Mapping[str, Mask], wanted: Mask, remedy: str | None
) -> Encoded:
    complete = complete_rows(gaps, encoded.source.index, remedy)
    refuse_no_rows_left(gaps, complete)
    encoded = encoded.only(complete & wanted)
    if not len(encoded.rows):
        raise InputError("X has no rows." if wanted.all() else "Every row has a weight of 0.")
    return encoded


def check_response(training: Training, loss: Loss, limits: tuple[float, float]) -> None:
    y = training.encoded.y
    assert y is not None

    def refuse(bad: Mask, cause: str) -> InputError:
        row = columns.label(training.encoded.index, bad.argmax())
        start = f"The response {training.design.response!r} is {y[bad][0]:g} in row {row}"
        return InputError(f"{start}, outside {cause}")

    if (bad := loss.impossible(y)).any():
        low, high = loss.limits
        allowed = "above 0" if loss.impossible(np.zeros(1))[0] else f"at least {low:g}"
        raise refuse(
            bad,
            f"the range of the family ({loss.name}): it must be "
            f"{'from 0 to 1' if high == 1 else allowed}. Correct the value, or change the loss.",
        )
    if np.isfinite(limits).any() and (bad := (y < limits[0]) | (y > limits[1])).any():
        raise refuse(bad, f"its limits {limits}, on the modelled scale. Correct one or the other.")
