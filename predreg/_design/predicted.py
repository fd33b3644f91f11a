"""The name `prediction` in an option, such as scale="sqrt(prediction)".

It stands for the model's prediction, unless the data has a column of that name. Only a method with
one fit has a single prediction for each row. The option is evaluated once that fit is made, on a
table that has the predictions as a further column.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from predreg._core.errors import InputError, PredregError
from predreg._core.messages import compose, function
from predreg._core.types import Array, Mask
from predreg._design.encoded import Encoded
from predreg._design.per_row import PerRowOption
from predreg._design.readers import NumberReader
from predreg._formula import scope, syntax
from predreg._tables import frames
from predreg._tables.categories import Unseen
from predreg._tables.source import Source

NAME = "prediction"


def with_prediction(source: Source, values: Array | float) -> Source:
    """Return the rows with these values in a column of that name."""
    frame = pd.DataFrame(index=source.index) if source.frame is None else source.frame
    return replace(source, table=frame.assign(**{NAME: values}))


def columns_beside_prediction(given: Any, source: Source) -> list[Any] | None:
    """Return the other columns in an expression that uses the prediction; else return None."""
    if not isinstance(given, str) or NAME not in given:
        return None
    if source.frame is not None and {NAME, given} & set(source.frame.columns):
        return None
    frame = with_prediction(source, np.nan).frame
    assert frame is not None
    resolver = syntax.Resolver(frame, scope.callers_names())
    resolver.rewrite(given)
    names = list(resolver.names.values())
    return [name for name in names if name != NAME and name in frame] if NAME in names else None


def gaps_beside_prediction(names: list[Any], source: Source) -> Mask:
    """Mark the rows that lack a value in any of these columns."""
    gaps = np.zeros(len(source.index), dtype=bool)
    for name in names:
        assert source.frame is not None
        gaps |= frames.column(source.frame, name, "data").isna().to_numpy()
    return gaps


def needs_one_fit(option: str) -> InputError:
    remedy = 'Give an estimator as the scale, or for a GLM use "family".'
    return InputError(
        compose(
            "{option} can use the prediction only where there is one fit, which is in {split} and "
            "{conformalize}. Here each held-out fit has its own. {remedy}",
            remedy=remedy if option == "scale" else "Use the predictors in its place.",
            option=option,
            split=function("SplitConformal"),
            conformalize=function("conformalize"),
        )
    )


@dataclass(frozen=True)
class PredictionReader(NumberReader):
    """Reads an expression that uses the prediction, which `Encoded.prediction` must hold."""

    uses_prediction = True

    @classmethod
    def learn_on(
        cls, option: PerRowOption, given: str, encoded: Encoded, used: Mask
    ) -> tuple["PredictionReader", Array]:
        """Return the reader, and its values at those of the complete rows that are `used`."""
        assert encoded.prediction is not None
        source = with_prediction(encoded.without_incomplete().source, encoded.prediction)
        assert source.frame is not None
        source = Source(source.index[used], source.labelled, source.frame[used])
        try:
            return cls.learn(option, given, source)
        except InputError as error:
            raise _with_remedy(error, encoded.prediction[used]) from None

    @property
    def input_columns(self) -> list[Any]:
        return [name for name in super().input_columns if name != NAME]

    def attach(
        self, option: PerRowOption, encoded: Encoded, given: Any, unseen: Unseen | None
    ) -> Encoded:
        assert encoded.prediction is not None
        source = with_prediction(encoded.source, encoded.restored(encoded.prediction))
        try:
            values = self.read(option, source, given)
        except InputError as error:
            raise _with_remedy(error, encoded.prediction) from None
        encoded = encoded.only(~np.isnan(values))
        return encoded.along_with(**{option.field: values[encoded.complete]})


def _with_remedy(error: PredregError, predictions: Array) -> PredregError:
    if not (predictions <= 0).any():
        return error
    template = (
        "{cause} The predictions go down to {least:g}, so give them a floor, as in "
        "sqrt(pmax(prediction, 0.1))."
    )
    return InputError(compose(template, cause=error, least=predictions.min()))
