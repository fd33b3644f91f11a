"""Any statsmodels model as an `Estimator`, which is refitted with its original settings."""

import copy
import inspect
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from predreg._adapters.statsmodels import fits
from predreg._core.affine import Affine
from predreg._core.errors import FitError, InputError, warn
from predreg._core.types import Array, Index, Mask
from predreg._core.workers import Workers
from predreg._estimators.base import Estimator, Fit, FitList, HeldOut
from predreg._estimators.losses import Loss, SquaredLoss
from predreg._estimators.sample import Rows, Sample

# A model reports these among its constructor's keywords, but a refit must not reuse them. They are
# either internal bookkeeping or values that arrive with the rows.
_NOT_SETTINGS = {"formula", "design_info", "model_spec", "missing_idx", "offset", "exposure"}
_NOT_SETTINGS |= {"penal", "pen_weight", "exog_vc", "n_trials", "exog_infl"}
# The shortcut for a mixed model is suggested if refits would take more than this many seconds. It
# makes a few refits itself, so it saves little where there are few folds.
_PATIENCE = 10
_FEW_FOLDS = 6


@dataclass(frozen=True)
class Columns:
    """The map from predreg's matrix X to the columns of the statsmodels model.

    Attributes
    ----------
    linear : the map from X to the model's linear columns
    smooth : the indices of the columns of X that a GAM turns into splines
    smooth_names : their names in the data
    """

    linear: Affine
    smooth: Index
    smooth_names: list[str]

    def smoothed(self, X: Array, smoother: Any) -> Array:
        """Return the columns that a GAM smooths, which must lie within reach of its splines."""
        values = X[:, self.smooth]
        try:
            fits.refuse_beyond_knots(smoother, values, self.smooth_names, None)
        except InputError as error:
            raise FitError(str(error)) from None
        return values


@dataclass(frozen=True)
class StatsmodelsFit(Fit):
    """One refit of a statsmodels model. `kept` marks the linear columns that it was given."""

    results: Any
    columns: Columns
    kept: Mask

    def predict(self, rows: Rows) -> Array:
        if not len(rows):
            return np.empty(0)
        keywords: dict[str, Any] = {} if rows.offset is None else {"offset": rows.offset}
        if len(self.columns.smooth):
            keywords["exog_smooth"] = self.columns.smoothed(rows.X, self.results.model.smoother)
        exog = self.columns.linear(rows.X)[:, self.kept]
        return np.asarray(self.results.predict(exog, **keywords))


class StatsmodelsEstimator(Estimator):
    """Refits a statsmodels model by building a new model of its class for each sample.

    Settings with a value for each row, such as weights, are subset along with the rows. `used`
    marks the rows of the user's data that the model was fitted to.
    """

    def __init__(self, fitted: Any, columns: Columns, used: Mask) -> None:
        model = fitted.model
        self._used = used
        self._is_mixed = fits.is_mixed(model)
        self._class = type(model)
        self._columns = columns
        self._family = fits.family_of(model)
        self._smoother = getattr(model, "smoother", None)
        exog = getattr(model, "exog_linear", model.exog)
        self._norms = np.linalg.norm(exog, axis=0) + ~exog.any(axis=0)
        self._aliased = ~_independent(exog / self._norms)
        self._fit_settings = _fit_settings(fitted)
        settings = {k: v for k, v in model._get_init_kwds().items() if k not in _NOT_SETTINGS}
        settings |= {name: getattr(model, name) for name in _own_settings(model)}
        is_by_row = {k: np.shape(v)[:1] == (len(model.endog),) for k, v in settings.items()}
        self._fixed = {k: v for k, v in settings.items() if not is_by_row[k]}
        self._by_row = {
            k: np.asarray(v)
            for k, v in settings.items()
            if is_by_row[k] and not (k.endswith("weights") and np.all(v == 1))
        }

    def __repr__(self) -> str:
        return f"statsmodels' {self._class.__name__}{fits.FIXED_ONLY * self._is_mixed}, refitted"

    @property
    def _loss(self) -> Loss:
        loss = self._family
        return SquaredLoss() if loss is None or type(loss.family).__name__ == "Gaussian" else loss

    @property
    def _link(self) -> str:
        from statsmodels.discrete.discrete_model import BinaryModel, CountModel

        if issubclass(self._class, BinaryModel):
            return self._class.__name__.lower()
        return "log" if issubclass(self._class, CountModel) else super()._link

    @property
    def _follows_rows(self) -> bool:
        return bool(self._by_row)

    def _for_rows(self, kept: Mask) -> "StatsmodelsEstimator":
        estimator = copy.copy(self)
        estimator._used = kept
        estimator._by_row = {name: each[kept[self._used]] for name, each in self._by_row.items()}
        return estimator

    def _hold_out(self, sample: Sample, fold: Index, workers: Workers) -> HeldOut:
        if not self._is_mixed:
            return super()._hold_out(sample, fold, workers)
        start = time.process_time()
        fit = self._fit(sample)
        count = fold.max() + 1
        if (seconds := count * (time.process_time() - start)) > _PATIENCE and count > _FEW_FOLDS:
            warn(
                f"This needs {count} refits, or about {seconds:.0f} seconds on one core. With "
                'loo="approx", the variance components are held fixed, and two refits are enough.'
            )
        resid = np.full(len(sample), np.nan)
        refits = self._refit(sample, fold, np.arange(count), fit, resid, workers)
        return HeldOut(fit, FitList(refits), resid)

    def _fit(self, sample: Sample, start: Fit | None = None) -> StatsmodelsFit:
        rows = sample.rows
        settings = copy.deepcopy(self._fixed)
        settings |= {name: values[rows.position] for name, values in self._by_row.items()}
        if rows.offset is not None:
            settings["offset"] = rows.offset
        if rows.weight is not None:
            raise FitError(f"{self!r} takes no further weights, and no cbind().")
        if self._smoother is not None:
            settings["smoother"] = smoother = copy.copy(self._smoother)
            smoother.basis = smoother.transform(rows.X[:, self._columns.smooth])
        # If a rare category is held out, its column is only rounding error and would get a huge
        # coefficient, so it is dropped. Columns that were collinear in the user's fit are kept.
        exog = self._columns.linear(rows.X)
        kept = _independent(exog / self._norms) | self._aliased
        model = self._class(sample.y, exog[:, kept], **settings)
        return StatsmodelsFit(model.fit(**self._fit_settings), self._columns, kept)


def _independent(columns: Array) -> Mask:
    """Return a mask of the columns that are not linear combinations of the earlier ones.

    This is Gram-Schmidt with an absolute tolerance, so the columns must have norms of at most 1.
    """
    basis = np.zeros_like(columns)
    found = np.zeros(columns.shape[1], dtype=bool)
    for j, column in enumerate(columns.T):
        for _ in range(2):  # The second pass removes the rounding error of the first.
            column = column - basis[:, :j] @ (column @ basis[:, :j])
        if (length := np.linalg.norm(column)) > 1e-11:
            basis[:, j] = column / length
            found[j] = True
    return found


def _own_settings(model: Any) -> list[str]:
    """Return the names of constructor arguments that the model's `_get_init_kwds` omits."""
    return {"RLM": ["M"], "GLMGam": ["alpha"]}.get(type(model).__name__, [])


def _fit_settings(fitted: Any) -> dict[str, Any]:
    """Return the keywords with which to call `fit` as the user did, but without printing."""
    used = {**getattr(fitted, "mle_settings", {}), **getattr(fitted, "fit_options", {})}
    settings = {name: used[name] for name in ("maxiter", "scale_est", "conv") if name in used}
    if used.get("optimizer", "IRLS") != "IRLS":
        settings["method"] = used["optimizer"]
    settings |= {"q": getattr(fitted, "q", None), "reml": getattr(fitted.model, "reml", None)}
    known = inspect.signature(fitted.model.fit).parameters
    return {k: v for k, v in {**settings, "disp": 0}.items() if k in known and v is not None}
