"""The batch methods: a class for each, with its keywords, its hold-out and its bounds."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from predreg._adapters.scikit_learn import splitters
from predreg._api.model import CalibratedModel, Model, R, batch_method
from predreg._api.parts import follows_fit
from predreg._api.results import ConformalResults, JackknifeResults, Results
from predreg._core import checks, sizes
from predreg._core.errors import InputError
from predreg._core.types import Array, Mask
from predreg._design.folds import given_resamples, holdout_fold, k_folds, one_each
from predreg._estimators.sample import Sample
from predreg._methods.calibration import AROUND_FIT, CROSS, MINMAX, PLUS
from predreg._methods.catalogue import fold_loss
from predreg._methods.engine import Engine
from predreg._methods.full_conformal import full_conformal
from predreg._methods.holdouts import Folds, OneFit
from predreg._methods.out_of_bag import OutOfBag, random_count
from predreg._tables import columns


@batch_method("naive")
class Naive(CalibratedModel[Results]):
    """μ(x) ± a quantile of the training residuals. No guarantee: it is the baseline to beat."""

    _bounds = AROUND_FIT

    def __init__(
        self,
        formula: str,
        data: Any = None,
        *,
        estimator: Any = None,
        scale: Any = None,
        by: Any = None,
        weights: Any = None,
        fit_params: dict[str, Any] | None = None,
        limits: Any = None,
        missing: str = "drop",
        unseen: str = "raise",
        conventions: str = "paper",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self._set_up(locals())
        self._hold_out = OneFit(np.zeros(len(self._training.encoded.rows), np.intp), False)


@batch_method("split")
class SplitConformal(CalibratedModel[Results]):
    """Fit on some rows and calibrate on the others. Covers at least 1 - α."""

    _bounds = AROUND_FIT

    def __init__(
        self,
        formula: str,
        data: Any = None,
        *,
        holdout: Any = 0.5,
        random_state: Any = 0,
        estimator: Any = None,
        scale: Any = None,
        by: Any = None,
        groups: Any = None,
        quantiles: Any = None,
        shift: Any = None,
        exchangeable: str = "rows",
        weights: Any = None,
        fit_params: dict[str, Any] | None = None,
        limits: Any = None,
        missing: str = "drop",
        unseen: str = "raise",
        conventions: str = "paper",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self._set_up(locals())
        fold = holdout_fold(holdout, self._training.encoded, self._training.cluster, self._seed)
        self._hold_out = OneFit(fold)
        self._facts["Split"] = f"{np.sum(fold < 0)} rows fit, {np.sum(fold == 0)} calibrate"


class _LeaveOneOut(CalibratedModel[JackknifeResults]):
    def __init__(
        self,
        formula: str,
        data: Any = None,
        *,
        estimator: Any = None,
        scale: Any = None,
        by: Any = None,
        groups: Any = None,
        weights: Any = None,
        fit_params: dict[str, Any] | None = None,
        limits: Any = None,
        missing: str = "drop",
        unseen: str = "raise",
        conventions: str = "paper",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self._set_up(locals())

    def _set_up(self, arguments: dict[str, Any]) -> None:
        super()._set_up(arguments)
        self._hold_out = Folds(one_each(self._training.encoded, self._training.cluster))


@batch_method("jackknife", JackknifeResults)
class Jackknife(_LeaveOneOut):
    """μ(x) ± a quantile of the leave-one-out residuals. No guarantee unless the fit is stable."""

    _bounds = AROUND_FIT


@batch_method("jackknife-minmax", JackknifeResults)
class JackknifeMinmax(_LeaveOneOut):
    """The range of the leave-one-out predictions ± a quantile. Covers at least 1 - α."""

    _bounds = MINMAX


@batch_method("jackknife+", JackknifeResults)
class JackknifePlus(_LeaveOneOut):
    """Quantiles of the leave-one-out predictions ± their residuals. Covers at least 1 - 2α.

    In practice it covers about 1 - α.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> data = sm.datasets.engel.load_pandas().data
    >>> results = JackknifePlus("foodexp ~ income", data).fit()
    >>> results.predict_interval({"income": 1000}, alpha=0.1).summary_frame().round(1)
        mean  obs_ci_lower  obs_ci_upper
    0  632.7         480.2         785.2
    """

    _bounds = PLUS

    def __init__(
        self,
        formula: str,
        data: Any = None,
        *,
        estimator: Any = None,
        scale: Any = None,
        by: Any = None,
        groups: Any = None,
        quantiles: Any = None,
        shift: Any = None,
        exchangeable: str = "rows",
        weights: Any = None,
        fit_params: dict[str, Any] | None = None,
        limits: Any = None,
        missing: str = "drop",
        unseen: str = "raise",
        conventions: str = "paper",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self._set_up(locals())


class _KFold(CalibratedModel[R]):
    def _set_up(self, arguments: dict[str, Any]) -> None:
        super()._set_up(arguments)
        training, like_r = self._training, self._conventions == "r"
        rows = training.encoded, training.cluster
        if splitters.is_splitter(folds := arguments["folds"]):
            fold = splitters.folds_of(folds, *rows, self._seed)
        else:
            fold = k_folds(folds, *rows, training.stratum, self._seed, like_r)
        self._hold_out, self._facts["Folds"] = Folds(fold), f"{fold.max() + 1}"

    def _engine(self, sample: Sample, unscored: Mask) -> Engine:
        fold = np.where(unscored, -1, self._hold_out.fold)
        self._fold_loss, is_uneven = fold_loss(fold, self._training.stratum)
        if is_uneven:
            self._conditions.add("uneven folds")
        return super()._engine(sample, unscored)


@batch_method("cv+")
class CVPlus(_KFold[Results]):
    """Jackknife+ with folds in place of rows. Covers at least 1 - 2α - √(2/n)."""

    _bounds = PLUS

    def __init__(
        self,
        formula: str,
        data: Any = None,
        *,
        folds: Any = 10,
        random_state: Any = 0,
        estimator: Any = None,
        scale: Any = None,
        by: Any = None,
        groups: Any = None,
        quantiles: Any = None,
        shift: Any = None,
        exchangeable: str = "rows",
        weights: Any = None,
        fit_params: dict[str, Any] | None = None,
        limits: Any = None,
        missing: str = "drop",
        unseen: str = "raise",
        conventions: str = "paper",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self._set_up(locals())


@batch_method("cross-conformal", ConformalResults)
class CrossConformal(_KFold[ConformalResults]):
    """The responses that enough of CV+'s intervals cover. Inside CV+, with the same guarantee."""

    _bounds = CROSS

    def __init__(
        self,
        formula: str,
        data: Any = None,
        *,
        folds: Any = 10,
        smoothed: bool = False,
        random_state: Any = 0,
        estimator: Any = None,
        scale: Any = None,
        by: Any = None,
        groups: Any = None,
        weights: Any = None,
        fit_params: dict[str, Any] | None = None,
        limits: Any = None,
        missing: str = "drop",
        unseen: str = "raise",
        conventions: str = "paper",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self._set_up(locals())


@batch_method("bootstrap+")
class BootstrapPlus(CalibratedModel[Results]):
    """Jackknife+ after bootstrap: each row is scored by the fits whose resample lacks it.

    Covers at least 1 - 2α. A bagged scikit-learn ensemble supplies its own members, so this costs
    one forest. The theorem needs their number to be random, so that is drawn around the one given.
    """

    _bounds = PLUS

    def __init__(
        self,
        formula: str,
        data: Any = None,
        *,
        resamples: Any = 100,
        random_state: Any = 0,
        estimator: Any = None,
        scale: Any = None,
        by: Any = None,
        weights: Any = None,
        fit_params: dict[str, Any] | None = None,
        limits: Any = None,
        missing: str = "drop",
        unseen: str = "raise",
        conventions: str = "paper",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self._set_up(locals())
        if follows_fit(self._scale):
            raise InputError("BootstrapPlus takes only a known spread as scale. Use CVPlus.")
        encoded = self._training.encoded
        fold, n = one_each(encoded, None), len(encoded.rows)
        if isinstance(resamples, Iterable) and not isinstance(resamples, str):
            sizes.check_length("resamples", resamples)
            resamples = given_resamples(resamples, encoded)
            self._conditions.add("given resamples")
        else:
            bag = self._estimator._bag(n)
            mean, size = bag or (checks.whole("resamples", resamples, 1), n)
            sizes.check_count("resamples", mean)
            resamples = random_count(mean, n, size, self._seed)
            if bag and (encoded.rows.weight is not None or self._estimator._follows_rows):
                self._conditions.add("weighted bag")
        count = resamples if isinstance(resamples, int) else len(resamples)
        sizes.check_size(n, count, "There is a column for each of the resamples.")
        self._hold_out = OutOfBag(fold, resamples, self._seed)
        self._facts["Resamples"] = str(count)


@batch_method("full", ConformalResults)
class FullConformal(Model[ConformalResults]):
    """The responses that would not stand out if added to the data. Covers at least 1 - α.

    Exact for `LeastSquares`. Any other estimator is refitted for each new row and grid point.
    """

    def __init__(
        self,
        formula: str,
        data: Any = None,
        *,
        grid: Any = 100,
        random_state: Any = 0,
        estimator: Any = None,
        fit_params: dict[str, Any] | None = None,
        limits: Any = None,
        missing: str = "drop",
        unseen: str = "raise",
        conventions: str = "paper",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self._set_up(locals())
        if self._training.encoded.rows.weight is not None or self._estimator._follows_rows:
            raise InputError(
                "FullConformal refits with each new row, which has no weight, trials or other "
                "values for the fit. Use JackknifePlus or CVPlus."
            )
        self._grid: int | Array
        sizes.check_length("grid", grid)
        if np.ndim(grid) == 0:
            self._grid = sizes.limited("grid", 100 if grid is None else grid, 3)
        else:
            self._grid = np.unique(columns.finite_vector(grid, "grid"))
            self._grid = self._grid[~self._estimator._loss.impossible(self._grid)]
            if len(self._grid) < 2:
                raise InputError("grid must hold at least 2 different, possible responses.")

    def _engine(self, sample: Sample, unscored: Mask) -> Engine:
        scored = ~unscored if unscored.any() else None
        return full_conformal(
            self._estimator, sample, self._grid, self._workers, self._seed, scored
        )
