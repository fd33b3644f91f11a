"""Reading the training data of a batch method, together with its per-row options."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from predreg._core.errors import InputError
from predreg._core.messages import as_written, compose
from predreg._core.types import Array, Mask
from predreg._design import arrays, predicted
from predreg._design.conditional.base import Pending
from predreg._design.conditional.formula import PendingFormula
from predreg._design.encoded import Design, Encoded
from predreg._design.from_formula import learn_formula
from predreg._design.passing import Recipient
from predreg._design.per_row import PER_ROW_OPTIONS, Holds, PerRowOptions, Reader
from predreg._design.readers import NumberReader, Strata
from predreg._design.shift import LearnedRatio, is_population
from predreg._estimators.losses import Loss
from predreg._estimators.sample import Rows
from predreg._formula import parsing
from predreg._tables import columns, frames, text
from predreg._tables.missing import complete_rows, refuse_no_rows_left
from predreg._tables.source import Source


@dataclass(frozen=True)
class Prepared:
    """Training rows that have been read already.

    The columns of the design need not be the predictors, as when they are the predictions of a
    trained model. `predictors` then names the predictors among the columns of the data.
    `unknown_levels` counts the rows that were left out for a level that such a model lacks.
    """

    design: Design
    encoded: Encoded
    predictors: list[Any] | None = None
    unknown_levels: int = 0


@dataclass(frozen=True)
class Training:
    """The training rows of a batch method. They share no memory with the user's data.

    Attributes
    ----------
    per_row_options : the readers that find the per-row options for new rows
    weighted_by : what the fit is weighted by, in words; None if it is not weighted
    incomplete : how many rows were dropped for missing values
    weightless : how many rows were dropped for a weight of 0
    unknown_levels : how many rows were dropped for a level that a trained model lacks
    awaiting_fit : the expressions that use the prediction, by the name of their option. They have
        no values and no readers yet.
    predictors : as in `Prepared`
    conditional : that option, which has no values and no reader until the rows are split
    """

    design: Design
    encoded: Encoded
    per_row_options: PerRowOptions
    weighted_by: str | None
    incomplete: int
    weightless: int
    unknown_levels: int
    awaiting_fit: dict[str, str]
    predictors: list[Any] | None
    conditional: Pending | None

    @property
    def options_with_prediction(self) -> list[str]:
        """The names of the options that cannot be evaluated until the fit is made."""
        is_waiting = self.conditional is not None and self.conditional.uses_prediction
        return [*self.awaiting_fit, *["conditional"] * is_waiting]

    @property
    def rows(self) -> Rows:
        return self.encoded.rows

    @property
    def y(self) -> Array:
        assert self.encoded.y is not None
        return self.encoded.y


def read_training(
    formula: Any,
    data: Any,
    given: Mapping[str, Any],
    missing: str,
    recipient: Recipient | None = None,
    may_absorb: bool = False,
) -> Training:
    """Read the training rows and their per-row options.

    `data` is a table for the formula, or else `Arrays` or `Prepared`. `given` has the value of each
    per-row option by its name. `recipient` is as in `arrays.design_for`, and `may_absorb` allows a
    factor of many levels to get no columns.

    The options are read before the formula, because a row that lacks one is dropped, and must then
    have no part in what the formula learns.
    """
    remedy: str | None = 'Fill it in, or use missing="drop".' if missing == "raise" else None
    incomplete = weightless = 0
    if isinstance(data, arrays.Arrays):
        # A front end may have dropped some rows already.
        incomplete = data.incomplete
        weightless = data.weightless
        matrix = arrays.design_for(data, recipient, missing == "pass")
        data = Prepared(matrix, matrix.encode_training(data.X, data.y))
        remedy = arrays.MISSING_REMEDY
    source = _source_of(formula, data)
    given = {name: value for name, value in given.items() if value is not None}
    population = given.pop("shift") if "shift" in given and is_population(given["shift"]) else None
    conditional = None
    if "conditional" in given:
        conditional = _read_conditional(given.pop("conditional"), formula, data, source)
    values = _OptionValues(given, source)
    values.gaps.update({} if conditional is None else conditional.gaps)

    design: Design
    if isinstance(data, Prepared):
        design = data.design
        encoded = _only_wanted(data.encoded, values.gaps, values.has_weight, remedy)
    else:
        # A learned likelihood ratio needs every factor as columns of X.
        may_absorb = may_absorb and population is None
        design, encoded = learn_formula(
            formula,
            source.frame,
            missing,
            values.gaps,
            wanted=values.has_weight,
            may_absorb=may_absorb,
        )
    dropped_for_weight = int(np.count_nonzero(~values.has_weight)) + encoded.without_trials
    unknown_levels = data.unknown_levels if isinstance(data, Prepared) else 0
    dropped = int(np.count_nonzero(~encoded.complete))
    incomplete += max(dropped - dropped_for_weight - unknown_levels, 0)

    weighted_by = values.weighted_by(has_trials=encoded.rows.weight is not None)
    encoded, per_row_options = values.attach(encoded)
    predictors = data.predictors if isinstance(data, Prepared) else None
    if population is not None:
        learned, ratio = LearnedRatio.learn(population, design, encoded, predictors)
        encoded = encoded.along_with(ratio=ratio)
        per_row_options = per_row_options.with_reader("shift", learned)
    if (frame := encoded.source.frame) is not None:
        # The fit reads these columns again, by which time the user may have dropped some rows.
        encoded = replace(encoded, source=replace(encoded.source, table=frame.copy(deep=False)))
    return Training(
        design=design,
        encoded=encoded,
        per_row_options=per_row_options,
        weighted_by=weighted_by,
        incomplete=incomplete,
        weightless=weightless + dropped_for_weight,
        unknown_levels=unknown_levels,
        awaiting_fit=values.awaiting_fit,
        predictors=predictors,
        conditional=conditional,
    )


def _read_conditional(given: Any, formula: Any, data: Any, source: Source) -> Pending:
    if isinstance(given, Pending):  # R evaluates its own formulas.
        return given
    if not isinstance(given, str):
        from predreg._design.conditional.matrix import PendingMatrix, read_matrix

        return PendingMatrix(*read_matrix(given, source))
    response: Sequence[Hashable]
    if isinstance(data, Prepared):
        response = data.design.response_columns
    else:
        response = parsing.response_columns(formula, source.frame)
    return PendingFormula.parse(given, source, response)


def _source_of(formula: Any, data: Any) -> Source:
    if isinstance(data, Prepared):
        return data.encoded.source
    # If the formula is no string, that is the mistake to report, and `learn_formula` does so.
    frame = frames.require_frame(data, "data") if isinstance(formula, str) else pd.DataFrame()
    return Source(frame.index, True, frame)


class _OptionValues:
    """The values of the per-row options for all of the user's rows, before any is dropped.

    Attributes
    ----------
    gaps : for each option, the rows that lack it
    has_weight : the rows whose weight is not 0
    awaiting_fit : as in `Training`
    """

    def __init__(self, given: Mapping[str, Any], source: Source) -> None:
        self._given = dict(given)
        self._source = source
        self._readers: dict[str, Reader] = {}
        self._values: dict[str, Any] = {}
        self.gaps: dict[str, Mask] = {}
        self.awaiting_fit: dict[str, str] = {}
        for name, value in given.items():
            option = PER_ROW_OPTIONS[name]
            others = predicted.columns_beside_prediction(value, source) if name == "scale" else None
            if others is not None:
                self.awaiting_fit[name] = self._given.pop(name)
                self.gaps[name] = predicted.gaps_beside_prediction(others, source)
            elif option.holds_labels:
                self._values[name] = source.labels(value, name)
                self.gaps[name] = text.blank(self._values[name])
            else:
                self._readers[name], self._values[name] = NumberReader.learn(option, value, source)
                self.gaps[name] = np.isnan(self._values[name])
        self.has_weight: Mask = np.ones(len(source.index), dtype=bool)
        if "weights" in given:
            self.has_weight = self._values["weights"] != 0

    def weighted_by(self, has_trials: bool) -> str | None:
        """Return what the fit is weighted by, in words, or None if it is not weighted."""
        if "weights" not in self._readers:
            return "the trials" if has_trials else None
        weights = as_written("weights", self._readers["weights"].description)
        return "the trials times " + weights if has_trials else weights

    def attach(self, encoded: Encoded) -> tuple[Encoded, PerRowOptions]:
        """Return the complete rows with their values, and the readers that new rows need."""
        used = encoded.complete
        readers = dict(self._readers)
        fields: dict[str, Any] = {}
        for name, given in self._given.items():
            option = PER_ROW_OPTIONS[name]
            if option.holds is Holds.STRATA:
                readers[name], fields[option.field] = Strata.learn(
                    option, given, self._source, used
                )
            elif option.holds is Holds.CLUSTERS:
                fields[option.field] = pd.factorize(self._values[name][used])[0]
            else:
                fields[option.field] = self._values[name][used]
        if "weight" in fields and (trials := encoded.rows.weight) is not None:
            fields["weight"] = fields["weight"] * trials
        needed = {name: readers[name] for name in readers if PER_ROW_OPTIONS[name].new_rows_need_it}
        groups = self._given.get("groups")
        cluster_columns = [groups] if isinstance(groups, str) else self._source.column_names(groups)
        return encoded.along_with(**fields), PerRowOptions(needed, cluster_columns)


def _only_wanted(
    encoded: Encoded, gaps: Mapping[str, Mask], wanted: Mask, remedy: str | None
) -> Encoded:
    """Return the rows that are `wanted` and have none of the `gaps`. Some row must remain.

    If a `remedy` is given, a gap is an error, and the remedy ends the message.
    """
    complete = complete_rows(gaps, encoded.source.index, remedy)
    refuse_no_rows_left(gaps, complete)
    encoded = encoded.only(complete & wanted)
    if not len(encoded.rows):
        raise InputError("X has no rows." if wanted.all() else "Every row has a weight of 0.")
    return encoded


def check_response(training: Training, loss: Loss, limits: tuple[float, float]) -> None:
    """Refuse a response that its family or its limits do not allow."""
    y = training.y

    def refusal(is_bad: Mask, cause: str) -> InputError:
        return InputError(
            compose(
                "The response '{response}' is {value:g} in {row}, outside {cause}",
                response=as_written("response", training.design.response),
                value=y[is_bad][0],
                row=columns.row_at(training.encoded.index, is_bad.argmax()),
                cause=cause,
            )
        )

    if (is_bad := loss.impossible(y)).any():
        low, high = loss.limits
        allowed = "above 0" if loss.impossible(np.zeros(1))[0] else f"at least {low:g}"
        raise refusal(
            is_bad,
            f"the range of the family ({loss.name}): it must be "
            f"{'from 0 to 1' if high == 1 else allowed}. Correct the value, or change the loss.",
        )
    if np.isfinite(limits).any() and (is_bad := (y < limits[0]) | (y > limits[1])).any():
        raise refusal(
            is_bad, f"its limits {limits}, on the modelled scale. Correct one or the other."
        )
