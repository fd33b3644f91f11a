"""The random effects of a MixedLM, and estimators and an adapter that use them."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from predreg._adapters.base import Inputs
from predreg._adapters.statsmodels import fits
from predreg._adapters.statsmodels.adapter import Statsmodels
from predreg._core.affine import Affine
from predreg._core.errors import InputError, PredregError, listing
from predreg._core.types import Array, Index, Mask
from predreg._design.from_formula import learn_formula
from predreg._design.subjects import Subjects
from predreg._estimators.base import Estimator, Fit
from predreg._estimators.mixed import Mixed, MixedFit
from predreg._estimators.sample import Rows, Sample
from predreg._tables import categories

# This matches the level at the end of a part of a column's name, as in "g[T.b]:x".
_LEVEL = re.compile(r"\[[^\]]*\](?=:|$)")


def refuse_unless_mixed(fitted: Any) -> None:
    if not (fits.is_fit(fitted) and fits.is_mixed(fitted.model)):
        raise InputError("random_effects=True is for a fit of statsmodels' MixedLM. Leave it out.")
    if fitted.model.k_vc:
        raise InputError(
            "predreg cannot add the effects of a vc_formula. Give conformalize a function that "
            "predicts with them."
        )


def factor_of(fitted: Any) -> Array:
    """Return Λ, for which ΛΛ' is the random effects' covariance over the residual variance."""
    values, vectors = np.linalg.eigh(np.asarray(fitted.cov_re) / fitted.scale)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0.0)))


def subject_numbers(model: Any) -> Index:
    return np.asarray(pd.factorize(model.groups)[0])


def find_subjects(model: Any, frame: pd.DataFrame | None) -> Subjects:
    """Return the reader of the model's subjects and Z, which statsmodels keeps only as arrays."""
    sides = fits.formula_of(model)
    if frame is None or sides is None:
        raise InputError(
            "The model has no formula, so predreg cannot tell which column of new rows gives "
            "their subject. Fit it with a formula and a data frame that has that column."
        )
    rows = frame[fits.rows_used(model, frame)]
    column = _subject_column(model, rows)
    Z = model.exog_re
    varying = [name for name, z in zip(model.data.exog_re_names, Z.T, strict=True) if np.ptp(z)]
    terms = " + ".join(dict.fromkeys(_LEVEL.sub("", name) for name in varying))
    refusal = InputError(
        f"predreg cannot compute the random effects' columns {listing(varying)} for new rows. "
        "Make each a column of the data, and name those in re_formula."
    )
    try:
        design, encoded = learn_formula(f"{sides[0]} ~ {terms or 1}", rows, "raise")
    except PredregError as error:
        raise refusal from error
    origin = encoded.rows.X.mean(axis=0)
    matrix = np.linalg.lstsq(encoded.rows.X - origin, Z - Z.mean(axis=0), rcond=None)[0]
    to_Z = Affine(origin, matrix, Z.mean(axis=0))
    if (np.abs(to_Z(encoded.rows.X) - Z) > 1e-8 * np.abs(Z).max(axis=0)).any():
        raise refusal
    return Subjects(column, categories.find_levels(rows[column]), design, to_Z)


def _subject_column(model: Any, rows: pd.DataFrame) -> Hashable:
    groups = np.asarray(model.groups, dtype=object)
    names: list[Hashable] = [name for name, values in rows.items() if _are_equal(values, groups)]
    # Given as a name, the column also names the random intercept.
    names = [name for name in names if name in model.data.exog_re_names] or names
    if len(names) != 1:
        found = f"could be any of the columns {listing(names)}" if names else "are not a column"
        raise InputError(
            f"The model's groups {found} of its data, so new rows cannot name their subject. Drop "
            'any incomplete rows first, and fit it with the name of a column, as in groups="id".'
        )
    return names[0]


def _are_equal(values: pd.Series, groups: Any) -> bool:
    return bool(values.notna().all() and (values.to_numpy(dtype=object) == groups).all())


@dataclass(frozen=True, eq=False, repr=False)
class WithRandomEffects(Estimator):
    """Refits a MixedLM by `refitted`, and predicts with each subject's estimated effects."""

    refitted: Estimator
    count: int

    def __repr__(self) -> str:
        return "statsmodels' MixedLM with its random effects, refitted"

    @property
    def _follows_rows(self) -> bool:
        return True

    def _for_rows(self, kept: Mask) -> Estimator:
        return replace(self, refitted=self.refitted._for_rows(kept))

    def _fit(self, sample: Sample, start: Fit | None = None) -> Fit:
        refit: Any = self.refitted._fit(sample)
        return Mixed(factor_of(refit.results), self.count, adds_effects=True)._fit(sample)


class KnownSubjects(Statsmodels):
    """The adapter for a MixedLM whose predictions include the random effects."""

    @property
    def description(self) -> str:
        return super().description.removesuffix(fits.FIXED_ONLY) + ", with its random effects"

    @cached_property
    def _subjects(self) -> Subjects:
        return find_subjects(self.model.model, self.frame)

    @cached_property
    def _training(self) -> tuple[Rows, MixedFit]:
        """The model's own rows, and the effects that its residuals give."""
        model = self.model.model
        labels = pd.Series(model.groups)
        subject = categories.level_codes(labels, self._subjects.levels, "groups", labels.index)
        # With one column of zeros, there are no fixed effects left to estimate.
        rows = Rows(np.zeros((len(subject), 1)), Z=model.exog_re, subject=subject)
        sample = Sample(rows, model.endog - np.asarray(self.model.predict()), intercept=False)
        fit = Mixed(factor_of(self.model), len(self._subjects.levels), True)._fit(sample)
        assert isinstance(fit, MixedFit)
        return rows, fit

    def inputs(self, table: pd.DataFrame) -> Inputs:
        inputs = super().inputs(table)
        subjects = self._subjects
        return replace(
            inputs,
            names=list(dict.fromkeys([*(inputs.names or []), *subjects.input_columns])),
            levels={**inputs.levels, subjects.column: subjects.levels},
            subject=subjects.column,
        )

    def predict(self, X: Any) -> Any:
        is_read, subject, Z = self._subjects.read(X, None)
        effects = np.full(len(X), np.nan)
        rows = Rows(np.zeros((len(Z), 1)), Z=Z, subject=subject)
        effects[is_read] = self._training[1].predict(rows)
        return super().predict(X) + effects

    def fitted_values(self) -> Array:
        rows, fit = self._training
        return super().fitted_values() + fit.predict(rows)


def with_random_effects(fitted: Any) -> KnownSubjects:
    refuse_unless_mixed(fitted)
    return KnownSubjects(fitted, fits.frame_of(fitted.model))
