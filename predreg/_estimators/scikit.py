"""Any scikit-learn regressor or pipeline, by cloning and refitting."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from predreg._core.errors import FitError, InputTypeError, import_extra
from predreg._core.types import Array
from predreg._estimators.base import Estimator, Fit
from predreg._estimators.least_squares import LeastSquares
from predreg._estimators.sample import Rows, Sample


@dataclass(frozen=True)
class ScikitFit(Fit):
    model: Any

    def predict(self, rows: Rows) -> Array:
        if not len(rows):
            return np.empty(0)
        values = np.asarray(self.model.predict(_presented(rows.X, self.model)), dtype=np.float64)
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


@dataclass(frozen=True, repr=False)
class ScikitEstimator(Estimator):
    template: Any

    def __repr__(self) -> str:
        return " ".join(repr(self.template).split())

    def _fit(self, sample: Sample, start: Fit | None = None) -> ScikitFit:
        from sklearn.base import clone

        model = clone(self.template)
        model.fit(_presented(sample.rows.X, model), sample.net_y.copy())
        return ScikitFit(model)


def parse_estimator(name: str, given: Any, seed: int) -> Estimator:
    """predreg's own estimators as they are; others cloned, with every unset seed fixed."""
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
            'For a 0/1 response use PenalizedGLM("logistic").'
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


def seeded(splitter: Any, seed: int) -> Any:
    """A splitter that repeats its splits, and leaves the caller's generator where it was."""
    state = getattr(splitter, "random_state", 0)
    if isinstance(state, int) or not getattr(splitter, "shuffle", True):
        return splitter
    splitter = copy.deepcopy(splitter)
    if state is None:
        splitter.random_state = seed % 2**32
    return splitter


def _advice(given: Any) -> str:
    module = str(getattr(given, "__module__", ""))
    if module.startswith("statsmodels.genmod.families"):
        return " Give the family to PenalizedGLM, as in PenalizedGLM(sm.families.Poisson())."
    if module.startswith("statsmodels"):
        return (
            " statsmodels' OLS is LeastSquares(), the default; its GLM is PenalizedGLM(family), "
            'and its RLM is near PenalizedGLM("huber").'
        )
    return f" Add parentheses: {given.__name__}()." if isinstance(given, type) else ""


def parts_of(model: Any) -> list[Any]:
    """A scikit-learn model, and the models inside it."""
    inside = model.get_params().values()
    return [model, *(each for each in inside if hasattr(each, "get_params"))]


def closed_form(estimator: Estimator) -> tuple[LeastSquares, bool] | None:
    """(the same fit as LeastSquares, intercept) for a plain LinearRegression or Ridge."""
    if not isinstance(estimator, ScikitEstimator):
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


def names_picked(model: Any) -> tuple[set[str], bool]:
    """The columns that a ColumnTransformer picks by name, and whether it picks any by a rule."""
    selectors = [
        selector for part in parts_of(model) for _, _, selector in getattr(part, "transformers", ())
    ]
    names = {
        name
        for selector in selectors
        for name in ([selector] if np.ndim(selector) == 0 else selector)
        if isinstance(name, str)
    }
    by_rule = any(type(each).__name__ == "make_column_selector" for each in selectors)
    return names, by_rule


def takes_unseen(model: Any) -> bool:
    """Whether the model has been told what to do with a category that it has not seen."""
    return any(getattr(part, "handle_unknown", "error") != "error" for part in parts_of(model))


def _reads_documents(model: Any) -> bool:
    if hasattr(model, "transformer_list"):
        return any(_reads_documents(part) for _, part in model.transformer_list)
    if hasattr(model, "steps"):
        return _reads_documents(model.steps[0][1])
    inner = getattr(model, "estimator", getattr(model, "regressor", None))
    return hasattr(model, "build_analyzer") if inner is None else _reads_documents(inner)


def _presented(X: Any, model: Any) -> Any:
    """A copy, since options such as copy_X=False let a model overwrite what it is given."""
    is_one_column = hasattr(X, "iloc") and X.shape[1] == 1
    return (X.iloc[:, 0] if is_one_column and _reads_documents(model) else X).copy()
