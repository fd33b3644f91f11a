"""The batch methods as a scikit-learn regressor. Importing this loads scikit-learn."""

import inspect
from collections.abc import Iterable
from typing import Any, Self, TypedDict, Unpack, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d

from predreg._api import models
from predreg._api.keywords import OPTIONS_OF, OWN_OPTIONS
from predreg._api.model import Model
from predreg._api.results import Results
from predreg._core import checks
from predreg._core.errors import InputError
from predreg._core.types import Array
from predreg._design.inputs import (
    EstimatorLike,
    FoldsLike,
    Limits,
    MatrixLike,
    MethodName,
    Missing,
    Probabilities,
    QuantilesLike,
    RandomState,
    RowLabels,
    RowValues,
    ScaleLike,
    SeveralProbabilities,
    UnseenPolicy,
)
from predreg._report.intervals import Intervals
from predreg._tables import frames

_CLASSES: dict[str, Any] = {
    cls._method: cls
    for cls in vars(models).values()
    if isinstance(cls, type) and issubclass(cls, Model) and hasattr(cls, "_method")
}
# The keyword is force_all_finite or ensure_all_finite, according to scikit-learn's version.
_FINITE = next(name for name in inspect.signature(check_array).parameters if "all_finite" in name)


class IntervalKeywords(TypedDict, total=False):
    """The keywords of `Results.predict_interval`, so that a type checker can follow them."""

    tails: SeveralProbabilities | None
    inflate: float
    original_scale: bool
    scale: RowValues | None
    by: RowLabels | None
    shift: RowValues | None
    delta: float | None
    weights: RowValues | None
    conditional: MatrixLike | None


class ConformalRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """A scikit-learn regressor that also gives conformal prediction intervals.

    It works in pipelines and searches. A pipeline does not forward `predict_interval`, so put the
    pipeline inside this class. That also refits the preprocessing without each fold, which the
    guarantee needs.

    Import it by name. It needs scikit-learn, and so ``from predreg import *`` leaves it out.

    Parameters
    ----------
    estimator : LeastSquares, PenalizedGLM or a scikit-learn regressor, optional
        The regression algorithm. The default is ``LeastSquares()``.
    method : str, default "cv+"
        One of ``"cv+"``, ``"jackknife+"``, ``"split"``, ``"bootstrap+"``, ``"cross-conformal"``,
        ``"jackknife-minmax"``, ``"full"``, ``"jackknife"`` and ``"naive"``. The class of that
        method has the details of the options below.
    folds : int, array_like or splitter, default 10
        The folds of ``"cv+"`` and ``"cross-conformal"``. A count is cut to the number of rows or
        clusters.
    holdout : float or array_like of bool, default 0.5
        For ``"split"``, the share of the rows that calibrate, or a mask that is True for those
        rows.
    resamples : int or list of arrays, default 100
        For ``"bootstrap+"``, how many samples to draw on average, or the row positions of each.
    scale : str, array_like or regressor, optional
        What the residuals are divided by, so that widths follow heteroscedastic noise.
    quantiles : pair of floats or of regressors, optional
        Use conformalized quantile regression, with these probabilities or these two regressors.
    limits : pair of floats, optional
        The range of the response, with None for an open side. Bounds are cut to it.
    missing : {"raise", "pass", "drop"}, default "raise"
        With ``"pass"``, missing predictors go on to an estimator that takes them.
    unseen : {"raise", "nan"}, default "raise"
        What a new row gets if training did not have its level of a factor.
    random_state : int, Generator or None, default 0
        The seed for all that is drawn at random. None draws a fresh one.
    n_jobs : int, optional
        How many refits joblib runs at once. Use -1 for all cores.

    Attributes
    ----------
    results_ : Results
        The fitted method, which has ``summary()``, ``diagnose()`` and the rest.
    n_features_in_ : int
        The number of columns that `fit` was given.
    feature_names_in_ : ndarray
        The names of those columns, if all of them are strings.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> from sklearn.linear_model import LinearRegression
    >>> data = sm.datasets.engel.load_pandas().data
    >>> regressor = ConformalRegressor(LinearRegression(), "jackknife+")
    >>> regressor = regressor.fit(data[["income"]], data["foodexp"])
    >>> regressor.predict_interval({"income": 1000}, alpha=0.1).summary_frame().round(1)
        mean  obs_ci_lower  obs_ci_upper
    0  632.7         480.2         785.2
    """

    results_: Results

    def __init__(
        self,
        estimator: EstimatorLike | None = None,
        method: MethodName = "cv+",
        *,
        folds: FoldsLike = 10,
        holdout: float | RowValues = 0.5,
        resamples: int | Iterable[ArrayLike] = 100,
        scale: ScaleLike | None = None,
        quantiles: QuantilesLike | None = None,
        limits: Limits | None = None,
        missing: Missing = "raise",
        unseen: UnseenPolicy = "raise",
        random_state: RandomState = 0,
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
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        groups: RowLabels | None = None,
        by: RowLabels | None = None,
        **fit_params: object,
    ) -> Self:
        """Fit the estimator, and calibrate its intervals.

        Parameters
        ----------
        X : array_like, table or sparse matrix of shape (n, p)
            The predictors. For a pipeline that takes documents, give a list of texts.
        y : array_like of shape (n,)
            The response.
        sample_weight : array_like of shape (n,), optional
            The weights of the fit. They do not weight the calibration.
        groups : str, list of str or array_like, optional
            The clusters, whose rows are held out together.
        by : str, list of str or array_like, optional
            The strata, each of which is calibrated by its own rows (Mondrian conformal prediction).
        **fit_params
            Keywords for the estimator's ``fit``. One that has a value for each row is split along
            with the rows.

        Returns
        -------
        self
            The fitted regressor.
        """
        cls = _CLASSES[checks.one_of("method", self.method, _CLASSES)]
        if y is None:
            raise InputError(
                "ConformalRegressor requires y to be passed, but the target y is None."
            )
        predictors = self._checked(X, 2)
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
            rows = np.shape(y)[0] if sample_weight is None else np.count_nonzero(sample_weight)
            if groups is not None and np.ndim(cast(ArrayLike, groups)) == 1:
                rows = min(rows, pd.Series(groups).nunique())
            options["folds"] = min(options["folds"], max(rows, 2))
        by_row = {"weights": sample_weight, "groups": groups, "by": by, "fit_params": fit_params}
        self.results_ = cls.from_arrays(predictors, y, **options, **by_row).fit()
        self.__dict__.pop("feature_names_in_", None)
        if all(isinstance(name, str) for name in getattr(predictors, "columns", [0])):
            self.feature_names_in_ = np.array(predictors.columns, dtype=object)
        self.n_features_in_ = predictors.shape[1] if len(np.shape(predictors)) == 2 else 1
        return self

    def predict(self, X: MatrixLike) -> Array:
        """Return point predictions.

        Parameters
        ----------
        X : array_like, table or sparse matrix of shape (m, p)
            The new rows.

        Returns
        -------
        ndarray of shape (m,)
            The predictions.
        """
        check_is_fitted(self)
        return np.asarray(self.results_.predict(self._new(X)))

    def predict_interval(
        self, X: MatrixLike, alpha: Probabilities = 0.05, **options: Unpack[IntervalKeywords]
    ) -> Intervals:
        """Return conformal prediction intervals for the responses of new rows.

        Parameters
        ----------
        X : array_like, table or sparse matrix of shape (m, p)
            The new rows.
        alpha : float or sequence of floats, default 0.05
            The miscoverage, which is the probability of a miss: 0.1 asks for 90% coverage.
        **options
            The keywords of `Results.predict_interval`, such as ``tails`` and ``by``.

        Returns
        -------
        Intervals
            It has the arrays ``mean``, ``lower`` and ``upper``.
        """
        check_is_fitted(self)
        return self.results_.predict_interval(self._new(X), alpha, **options)

    def _new(self, X: Any) -> Any:
        """Check new rows, with the error that scikit-learn expects for a wrong width."""
        X = self._checked(frames.without_misfits(X, self.results_._design.input_columns), 1)
        if not hasattr(X, "iloc") and X.ndim == 2 and X.shape[1] != self.n_features_in_:
            raise InputError(
                f"X has {X.shape[1]} features, but ConformalRegressor is expecting "
                f"{self.n_features_in_} features as input."
            )
        return X

    def _checked(self, X: Any, least_rows: int) -> Any:
        """Return tables and documents as pandas objects. Let scikit-learn check anything else."""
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
