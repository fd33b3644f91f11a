"""Any model with scikit-learn's interface as an `Estimator`, which is copied for each fit."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from predreg._adapters.base import Adapter, adapter_for, library_of
from predreg._adapters.scikit_learn.splitters import seeded, split_inner_searches
from predreg._core import workers
from predreg._core.errors import FitError, InputTypeError, PredregError
from predreg._core.messages import compose, glm
from predreg._core.types import Array, Index
from predreg._estimators.base import Estimator, Fit
from predreg._estimators.least_squares import LeastSquares
from predreg._estimators.sample import Rows, Sample


@dataclass(frozen=True)
class ScikitFit(Fit):
    """A fitted scikit-learn model. Any offset is added to its predictions."""

    model: Any
    reads_documents: bool = False

    def predict(self, rows: Rows) -> Array:
        if not len(rows):
            return np.empty(0)
        with _gaps_explained(self.model, rows.X):
            output = self.model.predict(_presented(rows.X, self.reads_documents))
        values = np.asarray(output, dtype=np.float64)
        if values.size != len(rows) or not np.isfinite(values).all():
            raise FitError(
                f"{type(self.model).__name__} must predict one finite number for each row, but "
                f"gave shape {values.shape} with {np.sum(~np.isfinite(values))} missing or "
                "infinite values. Check the estimator on these rows by itself."
            )
        return rows.plus_offset(values.ravel())

    def term_size(self, rows: Rows) -> float:
        final = adapter_for(self.model).final().model
        if not type(final).__module__.startswith("sklearn.linear_model"):
            return 0.0
        size = np.abs(getattr(final, "intercept_", 0.0)).max()
        if final is self.model and isinstance(rows.X, np.ndarray) and hasattr(final, "coef_"):
            size += (np.abs(rows.X[:1000]) @ np.abs(final.coef_).ravel()).max()
        return float(size)


@dataclass(frozen=True)
class MemberFit(Fit):
    """One member of an ensemble, which was fitted to these columns of a plain matrix."""

    model: Any
    columns: Index | slice

    def predict(self, rows: Rows) -> Array:
        X = rows.X
        if isinstance(X, pd.DataFrame):
            # As in the ensemble's own fit, text stays text and anything else becomes numbers.
            X = X.to_numpy()
            X = X if any(isinstance(cell, str) for cell in X.flat) else rows.X.to_numpy(np.float64)
        return ScikitFit(self.model).predict(replace(rows, X=X[:, self.columns]))


@dataclass(frozen=True, repr=False)
class ScikitEstimator(Estimator):
    """A scikit-learn regressor, with the keywords for its `fit`.

    Attributes
    ----------
    template : the model that is copied for each fit
    fixed : keywords that are passed unchanged
    by_row : keywords with a value for each training row; a fit gets the values of its own rows
    cluster : the cluster of each training row, if a splitter inside the model goes by groups
    given : the user's own object, from which `template` was copied
    has_formula : whether its rows are the matrix of a formula
    """

    template: Any
    fixed: dict[str, Any] = field(default_factory=dict)
    by_row: dict[str, Any] = field(default_factory=dict)
    cluster: Index | None = None
    given: Any = None
    has_formula: bool = False

    def __repr__(self) -> str:
        return " ".join(repr(self.template).split())

    @property
    def _follows_rows(self) -> bool:
        return bool(self.by_row) or self.cluster is not None

    def _fit(self, sample: Sample, start: Fit | None = None) -> ScikitFit:
        return self.fit_model(adapter_for(self.template).unfitted(), sample)

    def fit_model(self, model: Any, sample: Sample) -> ScikitFit:
        """Fit this very model, which is a copy of the template or of the user's object."""
        adapter = adapter_for(model)
        rows = sample.rows
        keywords = {name: values[rows.position] for name, values in self.by_row.items()}
        if rows.weight is not None:
            keywords[adapter.weight_keyword()] = rows.weight.copy()
        if self.cluster is not None:
            split_inner_searches(adapter, rows.X, sample.net_y, self.cluster[rows.position])
        reads_documents = isinstance(rows.X, pd.DataFrame) and adapter.reads_documents()
        X = _presented(rows.X, reads_documents)
        lacks_names = self.has_formula and isinstance(X, np.ndarray)
        with _names_explained(adapter, lacks_names), _gaps_explained(model, rows.X):
            model.fit(X, sample.net_y.copy(), **self.fixed, **keywords)
        return ScikitFit(model, reads_documents)

    def _bag(self, n: int) -> tuple[int, int] | None:
        model = self.template
        if library_of(model) != "sklearn":
            return None
        from sklearn.ensemble import BaggingRegressor, ExtraTreesRegressor, RandomForestRegressor

        # These report each member's bootstrap sample, so one fit gives all out-of-bag fits.
        bags = (BaggingRegressor, ExtraTreesRegressor, RandomForestRegressor)
        if type(model) not in bags or not model.bootstrap:
            return None
        size = 1.0 if model.max_samples is None else model.max_samples
        count = int(size) if isinstance(size, Integral) else max(round(size * n), 1)
        return model.n_estimators, count

    def _bagged(self, sample: Sample, count: int) -> tuple[list[Fit], list[Index]]:
        model = adapter_for(self.template).unfitted()
        self.fit_model(model.set_params(n_estimators=count, oob_score=False), sample)
        columns = getattr(model, "estimators_features_", [slice(None)] * count)
        return list(map(MemberFit, model.estimators_, columns)), model.estimators_samples_


def _presented(X: Any, reads_documents: bool) -> Any:
    """Return a copy of X for a model, as a Series if it is a single column of documents.

    The copy is needed because options such as copy_X=False let a model overwrite its input.
    """
    is_one_column = isinstance(X, pd.DataFrame) and X.shape[1] == 1
    return (X.iloc[:, 0] if is_one_column and reads_documents else X).copy()


@contextmanager
def _gaps_explained(model: Any, X: Any) -> Iterator[None]:
    """If the model fails on rows that have missing values, add what to do about those."""
    try:
        yield
    except Exception as error:
        if not np.any(pd.isna(X if isinstance(X, np.ndarray | pd.DataFrame) else X.data)):
            raise
        raise FitError(
            f"{type(model).__name__} failed on rows that have missing values. If it does not take "
            'missing values, put an imputer before it in a pipeline, or leave out missing="pass". '
            f"It said: {error}"
        ) from error


@contextmanager
def _names_explained(adapter: Adapter, lacks_names: bool) -> Iterator[None]:
    """If a model that may refer to columns by name fails on a plain matrix, add the remedy."""
    try:
        yield
    except PredregError:
        raise
    except Exception as error:
        if not lacks_names or not any(part.refers_to_columns for part in adapter.parts()):
            raise
        raise FitError(
            f"{adapter.name} failed on the formula's matrix, which has neither names nor "
            "categories. If its settings or fit_params need those, give it a data frame through "
            f"from_arrays(X, y). It said: {error}"
        ) from error


def _with_current_config(work: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Return `work` wrapped so that it runs under the caller's scikit-learn settings.

    scikit-learn keeps its settings for each thread, so a worker would not inherit them.
    """
    if "sklearn" not in sys.modules:
        return work
    return partial(_configured, sys.modules["sklearn"].get_config(), work)


def _configured(config: dict[str, Any], work: Callable[[Any], Any], item: Any) -> Any:
    from sklearn import config_context

    with config_context(**config):
        return work(item)


workers.WRAPPERS.append(_with_current_config)


def is_regressor(given: Any) -> bool:
    """Return whether an argument is meant as an estimator, rather than values or an expression."""
    return hasattr(given, "fit") or hasattr(given, "_fit")


def parse_estimator(name: str, given: Any, seed: int) -> Estimator:
    """Return the `Estimator` for the value that the user gave for the option `name`.

    predreg's own estimators are returned unchanged. A scikit-learn regressor is cloned, and every
    unset random state in it is set from `seed`, so that its fits can be repeated.
    """
    if isinstance(given, Estimator):
        return given
    if isinstance(given, type) or not all(
        hasattr(type(given), method) or hasattr(given, method)
        for method in ("fit", "predict", "get_params")
    ):
        raise InputTypeError(
            f"{name} must be LeastSquares(), PenalizedGLM() or a scikit-learn regressor; "
            f"got {given!r}.{_advice(given)}"
        )
    if adapter_for(given).is_classifier():
        raise InputTypeError(
            f"{name} must be a regressor; got the classifier {type(given).__name__}. "
            + compose("For a 0/1 response use {glm}.", glm=glm("logistic"))
        )
    return ScikitEstimator(seeded_copy(given, seed), given=given)


def seeded_copy(model: Any, seed: int, replace_seeds: bool = False) -> Any:
    """Return an unfitted copy in which every unset random state is set from `seed`.

    With `replace_seeds`, so is every random state that the user has set.
    """
    copied = adapter_for(model).unfitted()
    fixed = {}
    for key, value in copied.get_params().items():
        if key.rpartition("__")[2] == "random_state" and (value is None or replace_seeds):
            fixed[key] = seed % 2**32
        elif hasattr(value, "get_n_splits") and seeded(value, seed) is not value:
            fixed[key] = seeded(value, seed)
    if fixed:
        copied.set_params(**fixed)
    return copied


def _advice(given: Any) -> str:
    """Return a hint for a common mistake in giving an estimator, or an empty string."""
    module = str(getattr(given, "__module__", ""))
    if library_of(given) in ("lightgbm", "xgboost"):
        return (
            " A native booster cannot be refitted. Give LGBMRegressor or XGBRegressor with its "
            "settings, or use conformalize."
        )
    if module.startswith("statsmodels.genmod.families"):
        return " Give the family to PenalizedGLM, as in PenalizedGLM(sm.families.Poisson())."
    if module.startswith("statsmodels"):
        return (
            " For a statsmodels fit, use JackknifePlus.from_model(fitted). Its OLS is "
            "LeastSquares(), the default, and its GLM is PenalizedGLM(family)."
        )
    return f" Add parentheses: {given.__name__}()." if isinstance(given, type) else ""


def closed_form(estimator: Estimator) -> tuple[LeastSquares, bool] | None:
    """Return the `LeastSquares` that equals a plain LinearRegression or Ridge, or else None.

    It comes in a pair with whether the model fits an intercept.
    """
    if not isinstance(estimator, ScikitEstimator) or estimator.fixed or estimator.by_row:
        return None
    if library_of(estimator.template) != "sklearn":
        return None
    from sklearn.linear_model import LinearRegression, Ridge

    model = estimator.template
    if type(model) not in (LinearRegression, Ridge) or model.positive:
        return None
    # An iterative solver stops short of the solution, and LinearRegression's tol drops directions.
    if type(model) is Ridge and model.solver not in ("auto", "cholesky", "svd"):
        return None
    if type(model) is LinearRegression and getattr(model, "tol", 0) > 1e-6:
        return None
    ridge = getattr(model, "alpha", 0.0)
    return (LeastSquares(ridge), bool(model.fit_intercept)) if np.ndim(ridge) == 0 else None
