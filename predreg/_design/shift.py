"""The likelihood ratio of a new population to the training one, learned from rows of each."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from predreg._core.affine import Affine
from predreg._core.errors import InputError, warn
from predreg._core.factor import factorise
from predreg._core.messages import compose
from predreg._core.types import Array
from predreg._design.encoded import Design, Encoded
from predreg._design.from_formula import FormulaDesign, learn_formula
from predreg._design.per_row import PerRowOption, unused_option
from predreg._estimators.containers import as_matrix
from predreg._estimators.glm import PenalizedGLM
from predreg._estimators.sample import Rows, Sample
from predreg._tables import frames
from predreg._tables.categories import Unseen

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

    It uses the model's columns and its offset, or else the columns of `features`.
    A missing value counts as the mean.
    """

    description: str
    log_odds: Affine
    features: FormulaDesign | None
    uses_offset: bool

    @classmethod
    def learn(
        cls, population: Any, design: Design, old: Encoded, predictors: list[Any] | None
    ) -> tuple["LearnedRatio", Array]:
        """`predictors` names columns of the data to use, in place of the design's."""
        if isinstance(population, np.ndarray) and population.shape == (len(old.rows), 1):
            warn(
                "shift is a matrix, so it is taken as rows of the new population. If it holds the "
                "ratios, give it as a vector, with ravel()."
            )
        features = _shared_columns(old.source.frame, population, predictors or [])
        uses_offset = features is None and old.rows.offset is not None
        try:
            new = _matrix((features or design).encode(population), uses_offset)
        except InputError as error:
            raise InputError(
                compose("The new rows given as shift cannot be read. {cause}", cause=error)
            ) from error
        if len(new) < 2:
            raise InputError("shift must hold at least 2 complete rows of the new population.")
        X = np.vstack([_columns(old, features, uses_offset), new])
        is_new = 1.0 * (np.arange(len(X)) >= len(old.rows))
        ratio = cls(
            f"learned from {len(new)} new rows", _log_odds(X, is_new), features, uses_offset
        )
        return ratio, ratio.at(old)

    @property
    def input_columns(self) -> list[Hashable]:
        return [] if self.features is None else self.features.input_columns

    def attach(
        self, option: PerRowOption, encoded: Encoded, given: Any, unseen: Unseen | None
    ) -> Encoded:
        if given is not None:
            raise unused_option(option.name)
        return encoded.along_with(ratio=self.at(encoded))

    def at(self, encoded: Encoded) -> Array:
        X = _columns(encoded, self.features, self.uses_offset)
        log_odds = self.log_odds(np.where(np.isnan(X), self.log_odds.origin, X))
        return np.asarray(np.exp(np.clip(log_odds, -_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS)))


def _log_odds(X: Array, is_new: Array) -> Affine:
    """A logistic regression, whose origin is the mean of the rows.

    A ridge keeps the odds finite where the two populations do not overlap. It acts on uncorrelated
    columns of variance 1, so the odds do not depend on units or on how levels are coded.
    """
    centre = np.nanmean(X, axis=0)
    factors = factorise(np.where(np.isnan(X), centre, X), intercept=True)
    rank = factors.rows.shape[1] - 1
    size = np.sqrt(len(X))
    sample = Sample(Rows(size * factors.rows[:, :rank]), is_new, intercept=True)
    line = PenalizedGLM("logistic", ridge=_ridge(sample))._fit(sample).line
    log_odds = factors.basis.then(
        np.append(size * line.matrix, 0.0), float(line.at(np.zeros(rank)))
    )
    return Affine(centre, log_odds.matrix, log_odds.at(centre))


def _ridge(sample: Sample) -> float:
    """Return a ridge that is strong where the populations differ only by chance.

    With p columns, the score statistic is then about p, and a ridge of p stops the ratio from
    following the noise. As the evidence of a shift grows, the ridge falls to 1.
    """
    n, p = sample.rows.X.shape
    score = (sample.y - sample.y.mean()) @ sample.rows.X
    statistic = float(score @ score / (n * sample.y.var()))
    return max(1.0, p**2 / max(statistic, p, 1.0))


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
    return learn_formula(formula, frame[names].assign(**{"the response": 0.0}), "pass")[0]


def _matrix(encoded: Encoded, uses_offset: bool = False) -> Array:
    X = encoded.rows.with_offset_as_column.X if uses_offset else encoded.rows.X
    return X if isinstance(X, np.ndarray) else as_matrix(X)


def _columns(encoded: Encoded, features: FormulaDesign | None, uses_offset: bool) -> Array:
    if features is None:
        return _matrix(encoded, uses_offset)
    assert encoded.source.frame is not None
    return _matrix(features.encode(encoded.source.frame[encoded.complete]))
