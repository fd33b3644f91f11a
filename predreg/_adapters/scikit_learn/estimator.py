"""Any scikit-learn regressor or pipeline as an `Estimator`, which is cloned for each fit."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from predreg._adapters.scikit_learn.parts import presented, weight_keyword
from predreg._adapters.scikit_learn.splitters import seeded
from predreg._core import workers
from predreg._core.errors import FitError, InputTypeError, import_extra
from predreg._core.messages import compose, glm
from predreg._core.types import Array, Index
from predreg._estimators.base import Estimator, Fit
from predreg._estimators.least_squares import LeastSquares
from predreg._estimators.sample import Rows, Sample

# These ensembles report each member's bootstrap sample, so one fit gives all out-of-bag fits.
_BAGS = ("BaggingRegressor", "ExtraTreesRegressor", "RandomForestRegressor")


@dataclass(frozen=True)
class ScikitFit(Fit):
    """A fitted scikit-learn model. Any offset is added to its predictions."""

    model: Any

    def predict(self, rows: Rows) -> Array:
        if not len(rows):
            return np.empty(0)
        with _nan_explained(self.model):
            values = np.asarray(self.model.predict(presented(rows.X, self.model)), dtype=np.float64)
        if values.size != len(rows) or not np.isfinite(values).all():
            raise FitError(
                f"{type(self.model).__name__} must predict one finite number for each row, but "
                f"gave shape {values.shape} with {np.sum(~np.isfinite(values))} missing or "
                "infinite values. Check the estimator on these rows by itself."
            )
        return rows.plus_offset(values.ravel())

    def term_size(self, rows: Rows) -> float:
        *earlier, final = [step for _, step in getattr(self.model, "steps", [("", self.model)])]
        if not type(final).__module__.startswith("sklearn.linear_model"):
            return 0.0
        size = np.abs(getattr(final, "intercept_", 0.0)).max()
        if not earlier and isinstance(rows.X, np.ndarray) and hasattr(final, "coef_"):
            size += (np.abs(rows.X[:1000]) @ np.abs(final.coef_).ravel()).max()
        return float(size)


@dataclass(frozen=True)
class MemberFit(Fit):
    """One member of an ensemble, which was fitted to these columns of a plain matrix."""

    model: Any
    columns: Index | slice

    def predict(self, rows: Rows) -> Array:
        X = rows.X.to_numpy(np.float64) if hasattr(rows.X, "iloc") else rows.X
        return ScikitFit(self.model).predict(replace(rows, X=X[:, self.columns]))


@dataclass(frozen=True, repr=False)
class ScikitEstimator(Estimator):
    """A scikit-learn regressor, with the keywords for its `fit`.

    Attributes
    ----------
    template : the model that is cloned for each fit
    fixed : keywords that are passed unchanged
    by_row : keywords with a value for each training row; a fit gets the values of its own rows
    """

    template: Any
    fixed: dict[str, Any] = field(default_factory=dict)
    by_row: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        return " ".join(repr(self.template).split())

    @property
    def _follows_rows(self) -> bool:
        return bool(self.by_row)

    def _fit(self, sample: Sample, start: Fit | None = None) -> ScikitFit:
        from sklearn.base import clone

        model = clone(self.template)
        rows = sample.rows
        keywords = {name: values[rows.position] for name, values in self.by_row.items()}
        if rows.weight is not None:
            keywords[weight_keyword(model)] = rows.weight.copy()
        with _nan_explained(model):
            model.fit(presented(rows.X, model), sample.net_y.copy(), **self.fixed, **keywords)
        return ScikitFit(model)

    def _bag(self, n: int) -> tuple[int, int] | None:
        model = self.template
        if type(model).__name__ not in _BAGS or not model.bootstrap:
            return None
        size = 1.0 if model.max_samples is None else model.max_samples
        return model.n_estimators, size if isinstance(size, int) else max(round(size * n), 1)

    def _bagged(self, sample: Sample, count: int) -> tuple[list[Fit], list[Index]]:
        from sklearn.base import clone

        resized = clone(self.template).set_params(n_estimators=count, oob_score=False)
        model = replace(self, template=resized)._fit(sample).model
        columns = getattr(model, "estimators_features_", [slice(None)] * count)
        return list(map(MemberFit, model.estimators_, columns)), model.estimators_samples_


@contextmanager
def _nan_explained(model: Any) -> Iterator[None]:
    """Replace scikit-learn's error about NaN by one that says what to do in predreg."""
    try:
        yield
    except ValueError as error:
        if "contains NaN" not in str(error):
            raise
        raise FitError(
            f"{type(model).__name__} does not take missing values. Put an imputer before it in a "
            'pipeline, or leave out missing="pass".'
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
    base = import_extra("sklearn.base", "scikit-learn", "sklearn")
    if isinstance(given, base.BaseEstimator) and base.is_classifier(given):
        raise InputTypeError(
            f"{name} must be a regressor; got the classifier {type(given).__name__}. "
            + compose("For a 0/1 response use {glm}.", glm=glm("logistic"))
        )
    template = base.clone(given)
    fixed = {}
    for key, value in template.get_params().items():
        if key.rpartition("__")[2] == "random_state" and value is None:
            fixed[key] = seed % 2**32
        elif hasattr(value, "get_n_splits") and seeded(value, seed) is not value:
            fixed[key] = seeded(value, seed)
    if fixed:
        template.set_params(**fixed)
    return ScikitEstimator(template)


def _advice(given: Any) -> str:
    """Return a hint for a common mistake in giving an estimator, or an empty string."""
    module = str(getattr(given, "__module__", ""))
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
