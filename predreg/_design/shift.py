"""Learning the likelihood ratio for covariate shift from rows of the new population.

Weighted conformal prediction needs the ratio w(x) of the density of the new population to that of
the training one, up to a constant factor. Pool the rows of both, and label each as new or old. By
Bayes' rule, the odds P(new | x) / P(old | x) are proportional to w(x). A logistic regression
estimates those odds.
"""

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
from predreg._estimators.sample import Rows, Sample
from predreg._tables import frames
from predreg._tables.categories import Unseen

# Log odds are clipped here to keep the ratio finite and positive. A larger value would only say
# that a row is unlike any other.
_LARGEST_LOG_ODDS = 50


def is_population(given: Any) -> bool:
    """Return whether `shift=` is a table of rows, rather than an expression or a vector."""
    if isinstance(given, str | pd.Series):
        return False
    return frames.to_frame(given) is not None or len(getattr(given, "shape", np.shape(given))) == 2


@dataclass(frozen=True)
class LearnedRatio:
    """The odds of a logistic regression that tells new rows from old ones. It is a `Reader`.

    A missing value is replaced by the mean of its column.

    Attributes
    ----------
    description : how the ratio was learned, for the summary
    log_odds : the fitted linear predictor
    features : the design of the regression's columns, or None if it uses those of the model
    uses_offset : whether the model's offset is one more column
    """

    description: str
    log_odds: Affine
    features: FormulaDesign | None
    uses_offset: bool

    @classmethod
    def learn(
        cls, population: Any, design: Design, old: Encoded, predictors: list[Any] | None
    ) -> tuple["LearnedRatio", Array]:
        """Return the learned ratio, and its value at each training row.

        `population` holds rows of the new population, and `old` holds the training rows.
        `predictors` names columns of the data to use in place of those of `design`.
        """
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
        """Return the likelihood ratio at each complete row, up to a constant factor."""
        X = _columns(encoded, self.features, self.uses_offset)
        log_odds = self.log_odds(np.where(np.isnan(X), self.log_odds.origin, X))
        return np.asarray(np.exp(np.clip(log_odds, -_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS)))


def _log_odds(X: Array, is_new: Array) -> Affine:
    """Return the linear predictor of a logistic regression of `is_new` on X.

    Its origin is the mean of the rows, which `LearnedRatio.at` uses to fill in missing values.

    A ridge keeps the odds finite where the two populations do not overlap. It acts on uncorrelated
    columns of variance 1, so the odds do not depend on units or on how levels are coded.
    """
    from predreg._estimators.glm import PenalizedGLM

    centre = np.nanmean(X, axis=0)
    factors = factorise(np.where(np.isnan(X), centre, X), intercept=True)
    # The last coordinate is the intercept's. The others have norm 1, so √n gives them variance 1.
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
    """Return a design for those of the named columns that the population has too, or else None."""
    other = frames.to_frame(population)
    if frame is None or other is None:
        return None
    names = [name for name in names if name in other.columns]
    if not names:
        return None
    # A formula needs a response, so a constant one is made up.
    formula = "`the response` ~ " + " + ".join(f"`{name}`" for name in names)
    return learn_formula(formula, frame[names].assign(**{"the response": 0.0}), "pass")[0]


def _matrix(encoded: Encoded, uses_offset: bool = False) -> Array:
    X = encoded.rows.with_offset_as_column.X if uses_offset else encoded.rows.X
    return X if isinstance(X, np.ndarray) else as_matrix(X)


def _columns(encoded: Encoded, features: FormulaDesign | None, uses_offset: bool) -> Array:
    """Return the matrix of the logistic regression for the complete rows of `encoded`."""
    if features is None:
        return _matrix(encoded, uses_offset)
    assert encoded.source.frame is not None
    return _matrix(features.encode(encoded.source.frame[encoded.complete]))
