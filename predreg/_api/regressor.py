"""The batch methods as a scikit-learn regressor. Importing this loads scikit-learn."""

import inspect
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d

from predreg._api import models
from predreg._api.keywords import OPTIONS_OF, OWN_OPTIONS
from predreg._api.model import Model
from predreg._core import checks
from predreg._core.errors import InputError
from predreg._core.types import Array
from predreg._report.intervals import Intervals
from predreg._tables import frames

_CLASSES: dict[str, Any] = {
    cls._method: cls
    for cls in vars(models).values()
    if isinstance(cls, type) and issubclass(cls, Model) and hasattr(cls, "_method")
}
_FINITE = next(name for name in inspect.signature(check_array).parameters if "all_finite" in name)


class ConformalRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """A scikit-learn regressor that also has `predict_interval`.

    Parameters
    ----------
    estimator : a scikit-learn regressor, `LeastSquares` (the default) or `PenalizedGLM`
    method : str
        ``"cv+"``, ``"jackknife+"``, ``"split"``, ``"bootstrap+"``, ``"cross-conformal"``,
        ``"jackknife-minmax"``, ``"full"``, ``"jackknife"`` or ``"naive"``.
    folds, holdout, resamples, scale, quantiles, limits, missing, unseen, random_state, n_jobs
        As for the class of that method. A count of folds is cut to the number of rows.

    Attributes
    ----------
    results_ : the fitted `Results`, with `summary()` and the rest
    """

    def __init__(
        self,
        estimator: Any = None,
        method: str = "cv+",
        *,
        folds: Any = 10,
        holdout: Any = 0.5,
        resamples: Any = 100,
        scale: Any = None,
        quantiles: Any = None,
        limits: Any = None,
        missing: str = "raise",
        unseen: str = "raise",
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.method = method
        self.folds = folds
        self.holdout = holdout
        self.resamples = resamples
        self.scale = scale
        self.limits = limits
        self.missing = missing
        self.unseen = unseen
        self.quantiles = quantiles
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        groups: Any = None,
        by: Any = None,
        **fit_params: Any,
    ) -> Self:
        """Fit and calibrate. `sample_weight` weighs the fit, and `fit_params` go to it."""
        cls = _CLASSES[checks.one_of("method", self.method, _CLASSES)]
        if y is None:
            raise InputError(
                "ConformalRegressor requires y to be passed, but the target y is None."
            )
        X = self._checked(X, 2)
        if isinstance(y, pd.DataFrame) and y.shape[1] == 1:
            y = y.iloc[:, 0]
        if not isinstance(y, pd.Series):
            y = column_or_1d(check_array(y, ensure_2d=False, dtype=np.float64), warn=True)
        takes = OPTIONS_OF[self.method]
        options = {
            name: value
            for name, value in self.get_params(deep=False).items()
            if name != "method" and (name in takes or name not in {*OWN_OPTIONS, "random_state"})
        }
        if not isinstance(sample_weight, pd.Series | None):
            sample_weight = np.asarray(sample_weight)
        if sample_weight is not None and not np.any(sample_weight):
            raise InputError("Every weight is zero, so there is nothing to fit.")
        if isinstance(options.get("folds"), int | np.integer):
            rows = len(y) if sample_weight is None else np.count_nonzero(sample_weight)
            if groups is not None and np.ndim(groups) == 1:
                rows = min(rows, pd.Series(groups).nunique())
            options["folds"] = min(self.folds, max(rows, 2))
        by_row = {"weights": sample_weight, "groups": groups, "by": by, "fit_params": fit_params}
        self.results_ = cls.from_arrays(X, y, **options, **by_row).fit()
        self.__dict__.pop("feature_names_in_", None)
        if all(isinstance(name, str) for name in getattr(X, "columns", [0])):
            self.feature_names_in_ = np.array(X.columns, dtype=object)
        self.n_features_in_ = X.shape[1] if len(np.shape(X)) == 2 else 1
        return self

    def predict(self, X: Any) -> Array:
        check_is_fitted(self)
        return np.asarray(self.results_.predict(self._new(X)))

    def predict_interval(self, X: Any, alpha: Any = 0.05, **options: Any) -> Intervals:
        """As `Results.predict_interval`."""
        check_is_fitted(self)
        intervals: Intervals = self.results_.predict_interval(self._new(X), alpha, **options)
        return intervals

    def _new(self, X: Any) -> Any:
        X = self._checked(frames.without_misfits(X, self.results_._design.input_columns), 1)
        if not hasattr(X, "iloc") and X.ndim == 2 and X.shape[1] != self.n_features_in_:
            raise InputError(
                f"X has {X.shape[1]} features, but ConformalRegressor is expecting "
                f"{self.n_features_in_} features as input."
            )
        return X

    def _checked(self, X: Any, least_rows: int) -> Any:
        """Tables and documents as they are, and anything else as scikit-learn checks it."""
        if (frame := frames.to_frame(X)) is not None:
            return frame
        if isinstance(X, list | pd.Series | np.ndarray) and isinstance(next(iter(X), 0), str):
            return pd.Series(X)
        finite = {_FINITE: "allow-nan" if self.missing == "pass" else True}
        return check_array(X, accept_sparse="csr", ensure_min_samples=least_rows, **finite)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing == "pass"
        return tags

    def _more_tags(self) -> dict[str, bool]:  # What scikit-learn asked for before 1.6.
        return {"allow_nan": self.missing == "pass"}
