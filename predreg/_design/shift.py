"""The likelihood ratio of a new population to the training one, learned from rows of each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from predreg._core.affine import Affine
from predreg._core.errors import InputError
from predreg._core.types import Array
from predreg._design import frames
from predreg._design.encoded import Design, Encoded
from predreg._design.formula import FormulaDesign, learn_formula
from predreg._estimators.containers import as_matrix
from predreg._estimators.glm import PenalizedGLM
from predreg._estimators.sample import Rows, Sample

# Beyond this the odds only say that a row is unlike any other.
_LARGEST_LOG_ODDS = 50


def is_population(given: Any) -> bool:
    """Whether `shift` is a set of rows, and not an expression or a value for each row."""
    if isinstance(given, str | pd.Series):
        return False
    return frames.to_frame(given) is not None or len(getattr(given, "shape", np.shape(given))) == 2


@dataclass(frozen=True)
class LearnedRatio:
    """The odds of a logistic regression that tells new rows from old ones.

    It uses the model's columns, or else those of `features`. A missing value counts as the mean.
    """

    description: str
    log_odds: Affine
    features: FormulaDesign | None

    @classmethod
    def learn(
        cls, population: Any, design: Design, old: Encoded, predictors: list[Any] | None
    ) -> tuple["LearnedRatio", Array]:
        """`predictors` names columns of the data to use, in place of the design's."""
        features = _shared_columns(old.source.frame, population, predictors or [])
        try:
            new = _matrix((features or design).encode(population))
        except InputError as error:
            raise InputError(f"The new rows given as shift cannot be read. {error}") from error
        if len(new) < 2:
            raise InputError("shift must hold at least 2 complete rows of the new population.")
        X = np.vstack([_columns(old, features), new])
        centre, spread = np.nanmean(X, axis=0), np.nanstd(X, axis=0)
        spread[spread <= 1e-12 * np.abs(centre)] = np.inf
        is_new = 1.0 * (np.arange(len(X)) >= len(old.rows))
        # The ridge keeps the odds finite where the two populations do not overlap.
        sample = Sample(Rows(np.nan_to_num((X - centre) / spread)), is_new, True)
        line = PenalizedGLM("logistic", ridge=1)._fit(sample).line
        log_odds = Affine(centre, line.matrix / spread, line.at(0 * centre))
        ratio = cls(f"learned from {len(new)} new rows", log_odds, features)
        return ratio, ratio.at(old)

    def at(self, encoded: Encoded) -> Array:
        X = _columns(encoded, self.features)
        log_odds = self.log_odds(np.where(np.isnan(X), self.log_odds.origin, X))
        return np.asarray(np.exp(np.clip(log_odds, -_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS)))


def _shared_columns(frame: Any, population: Any, names: list[Any]) -> FormulaDesign | None:
    """A design of those of these columns that the new population has too."""
    other = frames.to_frame(population)
    if (
        frame is None
        or other is None
        or not (names := [name for name in names if name in other.columns])
    ):
        return None
    formula = "`the response` ~ " + " + ".join(f"`{name}`" for name in names)
    return learn_formula(formula, frame[names].assign(**{"the response": 0.0}), "pass", {})[0]


def _matrix(encoded: Encoded) -> Array:
    X = encoded.rows.X
    return X if isinstance(X, np.ndarray) else as_matrix(X)


def _columns(encoded: Encoded, features: FormulaDesign | None) -> Array:
    if features is None:
        return _matrix(encoded)
    assert encoded.source.frame is not None
    return _matrix(features.encode(encoded.source.frame[encoded.complete]))
