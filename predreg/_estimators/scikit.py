"""Any scikit-learn regressor or pipeline, by cloning and refitting."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from predreg._core.errors import FitError, InputTypeError, import_extra
from predreg._core.types import Array
from predreg._estimators.base import Estimator, Fit
from predreg._estimators.least_squares import LeastSquares
from predreg._estimators.sample import Rows, Sample


@dataclass(frozen=True)
class ScikitFit:
    model: Any

    def predict(self, rows: Rows) -> Array:
        if not len(rows):
            return np.empty(0)
        values = np.asarray(self.model.predict(rows.X), dtype=np.float64)
        if values.size != len(rows) or not np.isfinite(values).all():
            raise FitError(
                f"{type(self.model).__name__} must predict one finite number for each row, but "
                f"gave shape {values.shape} with {np.sum(~np.isfinite(values))} missing or "
                "infinite values. Check the estimator on these rows by itself."
            )
        return rows.plus_offset(values.ravel())

    def coefficients(self, intercept: bool) -> None:
        return None


@dataclass(frozen=True, repr=False)
class ScikitEstimator(Estimator):
    template: Any

    def __repr__(self) -> str:
        return " ".join(repr(self.template).split())

    def _fit(self, sample: Sample, start: Fit | None = None) -> ScikitFit:
        from sklearn.base import clone

        model = clone(self.template)
        model.fit(sample.rows.X, sample.net_y)
        return ScikitFit(model)


def parse_estimator(name: str, given: Any, seed: int) -> Estimator:
    """predreg's own estimators as they are; others cloned, with every unset seed fixed."""
    if isinstance(given, Estimator):
        return given
    if isinstance(given, type) or not all(
        hasattr(given, method) for method in ("fit", "predict", "get_params")
    ):
        hint = f" Add parentheses: {given.__name__}()." if isinstance(given, type) else ""
        raise InputTypeError(
            f"{name} must be LeastSquares(), PenalizedGLM() or a scikit-learn regressor; "
            f"got {given!r}.{hint}"
        )
    base = import_extra("sklearn.base", "scikit-learn", "sklearn")
    if isinstance(given, base.BaseEstimator) and base.is_classifier(given):
        raise InputTypeError(
            f"{name} must be a regressor; got the classifier {type(given).__name__}. "
            'For a 0/1 response use PenalizedGLM("logistic").'
        )
    template = base.clone(given)
    unset = [
        key
        for key, value in template.get_params().items()
        if key.rpartition("__")[2] == "random_state" and value is None
    ]
    if unset:
        template.set_params(**dict.fromkeys(unset, seed % 2**32))
    return ScikitEstimator(template)


def closed_form(estimator: Estimator) -> tuple[LeastSquares, bool] | None:
    """(the same fit as LeastSquares, intercept) for a plain LinearRegression or Ridge."""
    if not isinstance(estimator, ScikitEstimator):
        return None
    from sklearn.linear_model import LinearRegression, Ridge

    model = estimator.template
    if type(model) not in (LinearRegression, Ridge) or model.positive:
        return None
    ridge = getattr(model, "alpha", 0.0)
    return (LeastSquares(ridge), bool(model.fit_intercept)) if np.ndim(ridge) == 0 else None
