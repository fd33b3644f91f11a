"""What a batch method's fit() returns: the public face of a fit, which answers for new rows.

The state is in `Fitted`, and the numerical work is done by its engine. The classes here read the
new rows, ask the engine, and put the answers into the form that users get.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast, overload

import numpy as np
import pandas as pd

from predreg._core import checks
from predreg._core.errors import InputError, InputTypeError
from predreg._core.file_types import FileToWrite
from predreg._core.messages import keyword
from predreg._core.ranks import Miscoverage, smoothing_draws
from predreg._core.regions import whole_line
from predreg._core.rounding import rounded_outward
from predreg._core.types import EPS, Array, Mask
from predreg._design.encoded import Design, Encoded
from predreg._design.inputs import (
    ByRow,
    MatrixLike,
    Probabilities,
    Probability,
    RowLabels,
    RowValues,
    SeveralProbabilities,
)
from predreg._design.readers import Strata
from predreg._estimators.domain import flag_new_rows
from predreg._formula import transforms
from predreg._methods import catalogue
from predreg._methods.calibration import Calibration
from predreg._methods.catalogue import Condition, Extra
from predreg._methods.engine import Request
from predreg._methods.stability import stability
from predreg._report.distribution import PredictiveDistribution
from predreg._report.intervals import Intervals, finished_bounds, intervals_for, regions_for
from predreg._report.summary import Summary
from predreg._state.batch import Fitted
from predreg._state.without_data import data_removed
from predreg._tables import frames
from predreg._tables.categories import Unseen

if TYPE_CHECKING:
    from predreg._report.diagnosis import Finding


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """A fitted batch method, which gives conformal prediction intervals for new rows.

    It comes from ``fit()``, `conformalize` or `load`. Start with `predict_interval`, and read the
    guarantee in `summary`. Values for each row are Series if the rows had labels, and otherwise
    arrays.
    """

    _fitted: Fitted

    @property
    def nobs(self) -> int:
        """The number of training rows used."""
        return self._fitted.nobs

    @property
    def params(self) -> ByRow | Any:
        """The coefficients of the fit, with the intercept first.

        They are None for `BootstrapPlus`, and for another library's model that is refitted or
        trained. For `SplitConformal`, they are those of the fit to the training part.
        """
        design = self._fitted.design
        values = self._fitted.engine.fit.coefficients(design.intercept)
        if values is None or design.labels is None:
            return values
        intercept = ["Intercept"] if design.intercept else []
        return pd.Series(values, index=[*intercept, *design.labels])

    @property
    def fittedvalues(self) -> ByRow:
        """The prediction for each training row, on the modelled scale."""
        return self._by_row(self._fitted.fitted)

    @property
    def resid(self) -> ByRow:
        """The residual of each training row: its response minus its fitted value."""
        return self._by_row(self._fitted.y - self._fitted.fitted)

    @property
    def held_out_resid(self) -> ByRow:
        """Each row's residual from the fit that left it out. It is NaN if the row is unscored."""
        return self._by_row(self._fitted.held_out_resid)

    def _by_row(self, values: Array) -> ByRow:
        """Return a copy of the values, labelled like the training rows if those had labels."""
        index = self._fitted.index
        return values.copy() if index is None else pd.Series(values.copy(), index=index)

    @property
    def _title(self) -> str:
        return catalogue.CATALOGUE[self._fitted.method].title

    def summary(self) -> Summary:
        """Describe the method, the rows used, the guarantee, the held-out error and the fit.

        Returns
        -------
        Summary
            Print it, or show it in a notebook.
        """
        facts = dict(self._fitted.facts)
        if error := self._fitted.held_out_error:
            facts["Held-out error"] = "RMSE {:.4g}, mean absolute {:.4g}, on {} rows".format(*error)
        table = None if (params := self.params) is None else pd.DataFrame({"coef": params})
        return Summary(f"{self._title} prediction intervals", facts, table)

    def __repr__(self) -> str:
        return f"<{self._title} results: {self._fitted.design.description}, {self.nobs} rows>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @checks.checked_keywords
    def predict(self, new: MatrixLike | None = None, *, original_scale: bool = False) -> ByRow:
        """Return point predictions.

        Parameters
        ----------
        new : table or array_like, optional
            The new rows, in the form that the training rows had. A dict or a Series of single
            values is one row. The default is the training rows.
        original_scale : bool, default False
            Whether to undo a response of log, log1p, log2, log10 or sqrt, also as in ``log(y +
            1)``. By default, results are on the modelled scale.

        Returns
        -------
        Series or ndarray of shape (m,)
            The predictions, as a Series if the rows have labels. A row with missing values gets
            NaN.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import predreg
        >>> data = sm.datasets.engel.load_pandas().data
        >>> results = predreg.JackknifePlus("foodexp ~ income", data).fit()
        >>> results.predict({"income": [500, 1000]}).round(1).tolist()
        [390.1, 632.7]
        """
        undo = self._inverse(original_scale) or np.asarray
        if new is None:
            return self._by_row(undo(self._fitted.fitted))
        encoded = self._encode(new)
        return encoded.labelled(undo(self._mean(encoded)))

    def _encode(self, new: Any, per_row_options: dict[str, Any] | None = None) -> Encoded:
        """Encode new rows. With `per_row_options`, also attach their values of those options."""
        fitted = self._fitted
        unseen = Unseen() if fitted.unseen == "nan" else None
        if isinstance(new, Mapping):
            named = [given for given in (per_row_options or {}).values() if isinstance(given, str)]
            new = frames.without_misfits(new, fitted.columns_in_use(named))
        encoded = fitted.design.encode(new, unseen=unseen)
        if per_row_options is not None:
            if fitted.options_use_prediction:
                encoded = replace(encoded, prediction=fitted.engine.fit.predict(encoded.rows))
            encoded = fitted.per_row_options.attach(encoded, per_row_options, unseen)
        if unseen is None:
            return encoded
        if (unknown := self._unknown_to_fit(encoded)).any():
            unseen.note(f"{unknown.sum()} row(s) have one that only calibration rows have")
            encoded = encoded.only(~unknown)
        unseen.warn()
        return encoded

    def _unknown_to_fit(self, encoded: Encoded) -> Mask:
        """Mark, among all the rows, those with a level that only calibration rows have."""
        unknown = np.zeros(len(encoded.complete), dtype=bool)
        rare_levels = self._fitted.rare_levels
        if rare_levels is not None and encoded.rows.level_codes is not None:
            unknown[encoded.complete] = rare_levels.unknown_to_fit(encoded.rows.level_codes)
        return unknown

    def _read_known_levels(self, new: Any) -> Encoded:
        """Read new rows, and quietly leave out those whose level the fit has not seen."""
        encoded = self._read(new)
        return encoded.only(~self._unknown_to_fit(encoded))

    def _mean(self, encoded: Encoded) -> Array:
        """Return the predictions for the complete rows, and warn of any that mean nothing."""
        self._fitted.unknown_to_fit(encoded.rows)
        flag_new_rows(encoded.rows, self._fitted.engine.fit)
        return self._fitted.engine.fit.predict(encoded.rows)

    def _inverse(self, original_scale: bool) -> Callable[[Array], Array] | None:
        """Return the function that undoes the response's transform, if that was asked for."""
        if not checks.flag("original_scale", original_scale):
            return None
        return transforms.inverse(self._fitted.design.transform, self._fitted.design.response)

    @checks.checked_keywords
    def predict_interval(
        self,
        new: MatrixLike | None = None,
        alpha: Probabilities = 0.05,
        *,
        tails: SeveralProbabilities | None = None,
        inflate: float = 0.0,
        original_scale: bool = False,
        scale: RowValues | None = None,
        by: RowLabels | None = None,
        shift: RowValues | None = None,
        delta: float | None = None,
        weights: RowValues | None = None,
        conditional: MatrixLike | None = None,
    ) -> Intervals:
        """Return conformal prediction intervals for the responses of new rows.

        The guarantee is marginal: its probability is over the training rows and the new row
        together. If too few rows calibrate, the bounds are infinite, with a warning.

        Parameters
        ----------
        new : table or array_like
            The new rows, in the form that the training rows had. A dict or a Series of single
            values is one row.
        alpha : float or sequence of floats, default 0.05
            The miscoverage, which is the probability of a miss: 0.1 asks for 90% coverage.
        tails : pair of floats, optional
            In place of `alpha`, the probabilities of a miss below and above. The conformity scores
            are then signed residuals. A 0 leaves that side unbounded.
        inflate : float, default 0
            How much to widen each side, on the modelled scale.
        original_scale : bool, default False
            Whether to undo a response of log, log1p, log2, log10 or sqrt, also as in ``log(y +
            1)``. By default, results are on the modelled scale.
        scale : str or array_like, optional
            The scale of each new row. It is needed only if the fit was given ``scale`` as values.
        by : str, list of str or array_like, optional
            The stratum of each new row. It is needed only if the fit was given ``by`` as labels.
        shift : str or array_like, optional
            The likelihood ratio of each new row under covariate shift. It is needed only if the fit
            was given ``shift`` as values.
        delta : float, optional
            Ask split conformal prediction for a tolerance interval. With probability 1 - δ over the
            calibration rows, it covers at least 1 - α of the population.
        weights : str or array_like, optional
            The weight, or number of trials, of each new row. It is needed only after a fit with
            ``scale="pearson"``, if the new rows lack those columns.
        conditional : array_like, optional
            The features of each new row. They are needed only if the fit was given ``conditional``
            as a matrix.

        Returns
        -------
        Intervals
            It has the arrays ``mean``, ``lower`` and ``upper``, and can tabulate, evaluate and plot
            them.

        References
        ----------
        Barber, R. F., Candès, E. J., Ramdas, A. and Tibshirani, R. J. (2021). Predictive inference
        with the jackknife+. Annals of Statistics 49(1), 486-507. Appendix A has `tails`, and
        section 5 has `inflate`.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import predreg
        >>> data = sm.datasets.engel.load_pandas().data
        >>> results = predreg.JackknifePlus("foodexp ~ income", data).fit()
        >>> intervals = results.predict_interval({"income": 1000}, alpha=[0.2, 0.1])
        >>> intervals.upper.round(1).tolist()
        [[746.3, 785.2]]

        An upper bound alone has no misses below it.

        >>> results.predict_interval({"income": 1000}, tails=(0, 0.1)).lower.tolist()
        [-inf]
        """
        miscoverage = Miscoverage.parse(alpha, tails, delta)
        if delta is not None:
            self._check_gives(Extra.TOLERANCE_INTERVAL)
        inflate = checks.non_negative("inflate", inflate)
        encoded = self._read(
            new, scale=scale, by=by, shift=shift, weights=weights, conditional=conditional
        )
        return self._intervals(encoded, miscoverage, inflate, original_scale)

    @checks.checked_keywords
    def get_prediction(
        self,
        new: MatrixLike | None = None,
        *,
        scale: RowValues | None = None,
        by: RowLabels | None = None,
        shift: RowValues | None = None,
        weights: RowValues | None = None,
        conditional: MatrixLike | None = None,
    ) -> "Prediction":
        """Return the intervals of `predict_interval` under the method names of statsmodels.

        Parameters
        ----------
        new : table or array_like
            The new rows, in the form that the training rows had. A dict or a Series of single
            values is one row.
        scale : str or array_like, optional
            The scale of each new row. It is needed only if the fit was given ``scale`` as values.
        by : str, list of str or array_like, optional
            The stratum of each new row. It is needed only if the fit was given ``by`` as labels.
        shift : str or array_like, optional
            The likelihood ratio of each new row under covariate shift. It is needed only if the fit
            was given ``shift`` as values.
        weights : str or array_like, optional
            The weight, or number of trials, of each new row. It is needed only after a fit with
            ``scale="pearson"``, if the new rows lack those columns.
        conditional : array_like, optional
            The features of each new row. They are needed only if the fit was given ``conditional``
            as a matrix.

        Returns
        -------
        Prediction
            It has ``predicted_mean``, ``summary_frame`` and ``conf_int``.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import predreg
        >>> data = sm.datasets.engel.load_pandas().data
        >>> results = predreg.JackknifePlus("foodexp ~ income", data).fit()
        >>> results.get_prediction({"income": 1000}).conf_int(alpha=0.1).round(1).tolist()
        [[480.2, 785.2]]
        """
        encoded = self._read(
            new, scale=scale, by=by, shift=shift, weights=weights, conditional=conditional
        )
        return Prediction(self, encoded.copied())

    @checks.checked_keywords
    def predict_distribution(
        self,
        new: MatrixLike | None = None,
        *,
        original_scale: bool = False,
        scale: RowValues | None = None,
        by: RowLabels | None = None,
        weights: RowValues | None = None,
    ) -> PredictiveDistribution:
        """Return a conformal predictive distribution for the response of each new row.

        Calibration is proved for split and full conformal prediction. For jackknife+, CV+ and
        cross-conformal prediction it holds in practice. The other methods give no distribution.

        Parameters
        ----------
        new : table or array_like
            The new rows, in the form that the training rows had. A dict or a Series of single
            values is one row.
        original_scale : bool, default False
            Whether to undo a response of log, log1p, log2, log10 or sqrt, also as in ``log(y +
            1)``. By default, results are on the modelled scale.
        scale : str or array_like, optional
            The scale of each new row. It is needed only if the fit was given ``scale`` as values.
        by : str, list of str or array_like, optional
            The stratum of each new row. It is needed only if the fit was given ``by`` as labels.
        weights : str or array_like, optional
            The weight, or number of trials, of each new row. It is needed only after a fit with
            ``scale="pearson"``, if the new rows lack those columns.

        Returns
        -------
        PredictiveDistribution
            It has ``cdf``, ``sf``, ``ppf`` and ``crps``.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import predreg
        >>> data = sm.datasets.engel.load_pandas().data
        >>> results = predreg.JackknifePlus("foodexp ~ income", data).fit()
        >>> results.predict_distribution({"income": 1000}).sf(700).round(2).tolist()
        [0.21]
        """
        self._check_gives(Extra.DISTRIBUTION)
        # The distribution is computed on demand. Two calls here serve only to raise errors early.
        self._inverse(original_scale)
        encoded = self._read(new, scale=scale, by=by, weights=weights).copied()
        self._fitted.engine.jumps(encoded.rows)
        return PredictiveDistribution(self._fitted, encoded, original_scale)

    def _check_gives(self, extra: Extra) -> None:
        catalogue.check(self._fitted.method, self._fitted.conditions, extra)

    @checks.checked_keywords
    def diagnose(
        self, new: MatrixLike | None = None, *, groups: RowLabels | None = None
    ) -> pd.DataFrame:
        """Test the assumptions that the intervals rest on, by permutation.

        The test ``order`` asks whether the residuals drift or resemble their neighbours. The test
        ``spread`` asks whether they are heteroscedastic, with a size that follows the prediction
        or any column; its advice has an option that can be pasted. The test ``shift`` looks for
        covariate shift between the training rows and `new`.

        Parameters
        ----------
        new : table or array_like, optional
            The new rows, in the form that the training rows had. A dict or a Series of single
            values is one row. Without them, ``shift`` is not tested.
        groups : str, list of str or array_like, optional
            The cluster of each new row. It is needed only after a fit with
            ``exchangeable="groups"``, if the new rows lack that column.

        Returns
        -------
        DataFrame
            A line for each test, with its ``p_value`` and ``advice``.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import predreg
        >>> data = sm.datasets.engel.load_pandas().data
        >>> table = predreg.JackknifePlus("foodexp ~ income", data).fit().diagnose()
        >>> bool(table.loc["spread", "p_value"] < 0.05)
        True
        """
        from predreg._report.diagnosis import as_table

        return as_table(self._findings(new, groups))

    def _findings(self, new: Any, groups: Any = None) -> dict[str, "Finding"]:
        from predreg._report.diagnosis import diagnose

        fitted = self._fitted
        if groups is not None and Condition.EXCHANGEABLE_CLUSTERS not in fitted.conditions:
            option = keyword("exchangeable", "groups")
            raise InputError(keyword("groups") + " is of use only after a fit with " + option + ".")
        if new is None:
            return diagnose(fitted, None, None)
        encoded = self._encode(new)
        return diagnose(fitted, encoded.rows, fitted.per_row_options.clusters_of(encoded, groups))

    @checks.checked_keywords
    def save(self, path: FileToWrite, remove_data: bool = False) -> None:
        """Write the fit to one file, which `predreg.load` opens in this and every later release.

        By default the file reveals the training data. A fit is refused if it holds code that cannot
        be stored, such as most scikit-learn estimators or a function of your own. The results of
        `conformalize` are saved without their model, which `predreg.load` must be given again.

        Parameters
        ----------
        path : str, path or binary file object
            Where to write. A file of that name is replaced. A file object is written from its
            current position, and is left open.
        remove_data : bool, default False
            Whether to keep only what prediction needs. For split conformal, CV+ and `conformalize`,
            that is coefficients and sorted scores. Jackknife+, bootstrap+, full conformal, small
            folds and ``conditional`` still reveal rows; the manual's page on serving says how. The
            loaded fit has no residuals, fitted values or `diagnose`. This object is not changed.

        Examples
        --------
        >>> import io
        >>> import statsmodels.api as sm
        >>> import predreg
        >>> data = sm.datasets.engel.load_pandas().data
        >>> file = io.BytesIO()
        >>> predreg.CVPlus("foodexp ~ income", data).fit().save(file, remove_data=True)
        >>> predreg.load(io.BytesIO(file.getvalue())).predict({"income": 1000}).round(1).tolist()
        [632.7]
        """
        from predreg import _storage

        _storage.save(self._stored(), path, remove_data)

    @property
    def _design(self) -> Design:
        return self._fitted.design

    def _stored(self) -> Fitted:
        return self._fitted

    def _read(self, new: Any, **per_row_options: Any) -> Encoded:
        """Encode new rows with all that the engine needs to give their intervals."""
        if new is None:
            raise InputTypeError(
                "Give the new rows as the first argument. The guarantee is for rows that the fit "
                "has not seen, so the training rows are not the default."
            )
        fitted = self._fitted
        encoded = self._encode(new, per_row_options)
        rare = fitted.rare_levels
        rows = encoded.rows
        if rare is not None and not rare.has_one_fit:
            assert rows.level_codes is not None
            infinite = rare.infinite_scores(rows.level_codes, rows.stratum)
            encoded = encoded.along_with(infinite_scores=infinite)
        if fitted.seed is None:
            return encoded
        draws = smoothing_draws(fitted.seed, 0, len(encoded.complete))
        return encoded.along_with(tau=draws[encoded.complete])

    def _request(self, miscoverage: Miscoverage) -> Request:
        fitted = self._fitted
        strata = fitted.per_row_options.readers.get("by")
        names = strata.levels if isinstance(strata, Strata) else None
        return Request(miscoverage, fitted.conventions, fitted.noise, names)

    def _intervals(
        self,
        encoded: Encoded,
        miscoverage: Miscoverage,
        inflate: float = 0.0,
        original_scale: bool = False,
    ) -> Intervals:
        """Ask the engine for bounds, and then widen, cut and back-transform them."""
        fitted = self._fitted
        undo = self._inverse(original_scale)
        miscoverage.check_size(len(encoded.complete))
        mean, lower, upper = fitted.engine.bounds(encoded.rows, self._request(miscoverage))
        outside = fitted.beyond_reach(encoded.rows)
        lower[outside] = -np.inf
        upper[outside] = np.inf
        limits = fitted.range
        like_r = fitted.conventions == "r"
        lower, upper = finished_bounds(mean, lower, upper, fitted.noise, inflate, limits, like_r)
        if undo is not None:
            with np.errstate(over="ignore"):
                empty = lower == np.inf
                # Undoing the transform rounds too: exp(log(5)) is below 5.
                lower, upper = rounded_outward(lower, upper, mean[:, None], 4 * EPS)
                mean = undo(mean)
                lower = undo(lower)
                upper = np.where(empty, -np.inf, undo(upper))
        return intervals_for(
            encoded, miscoverage, mean, (lower, upper), fitted.design, original_scale
        )


class JackknifeResults(Results):
    """The `Results` of the three jackknife classes, which can also estimate their stability."""

    def stability(self, new: MatrixLike, nu: float = 0.05) -> float:
        """Estimate the ε of out-of-sample stability.

        Leaving one training row out moves a prediction at `new` by at most ε, except with
        probability ν. The jackknife with ``inflate=ε`` then covers at least 1 - α - 2√ν, and
        jackknife+ with ``inflate=2ε`` covers at least 1 - α - 4√ν.

        Parameters
        ----------
        new : table or array_like
            The new rows, in the form that the training rows had. A dict or a Series of single
            values is one row.
        nu : float, default 0.05
            The probability ν with which a prediction may move by more than ε.

        Returns
        -------
        float
            The estimate of ε, on the modelled scale.

        References
        ----------
        Barber, R. F., Candès, E. J., Ramdas, A. and Tibshirani, R. J. (2021). Predictive inference
        with the jackknife+. Annals of Statistics 49(1), 486-507. Equation (5.1) and Theorem 5.
        """
        nu = checks.share("nu", nu)
        rows = self._encode(new).rows
        if not len(rows):
            raise InputError("stability needs at least one complete new row.")
        calibration = cast(Calibration, self._fitted.engine)
        if calibration.centre.fits is None:
            raise data_removed()
        return stability(calibration, rows, nu)


class ConformalResults(Results):
    """The `Results` of `CrossConformal` and `FullConformal`, which add p-values and regions."""

    @checks.checked_keywords
    def p_value(
        self,
        new: MatrixLike,
        y: RowValues,
        *,
        scale: RowValues | None = None,
        by: RowLabels | None = None,
        weights: RowValues | None = None,
    ) -> Array:
        """Return conformal p-values, which say how plausible a response is for each new row.

        Parameters
        ----------
        new : table or array_like
            The new rows, in the form that the training rows had. A dict or a Series of single
            values is one row.
        y : str or array_like
            A response for each new row, on the modelled scale. Or give the response's column or its
            name, which then goes through the left side of the formula.
        scale : str or array_like, optional
            The scale of each new row. It is needed only if the fit was given ``scale`` as values.
        by : str, list of str or array_like, optional
            The stratum of each new row. It is needed only if the fit was given ``by`` as labels.
        weights : str or array_like, optional
            The weight, or number of trials, of each new row. It is needed only after a fit with
            ``scale="pearson"``, if the new rows lack those columns.

        Returns
        -------
        ndarray of shape (m,)
            The p-values. An impossible response gets 0, and a row with missing values gets NaN.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import predreg
        >>> data = sm.datasets.engel.load_pandas().data
        >>> results = predreg.FullConformal("foodexp ~ income", data).fit()
        >>> results.p_value({"income": [1000, 1000]}, [650, 900]).round(2).tolist()
        [0.85, 0.03]
        """
        fitted = self._fitted
        if isinstance(new, Mapping) and isinstance(y, str):
            # A dict loses the misfitting fields that nothing uses, so the response's must be named.
            new = frames.to_frame(frames.without_misfits(new, fitted.columns_in_use([y])))
        encoded = self._read(new, scale=scale, by=by, weights=weights)
        trial = fitted.design.responses(encoded.source, y)[encoded.complete]
        fitted.warn_if_untransformed(encoded.rows, trial)
        missing = np.isnan(trial)
        trial = np.nan_to_num(trial)
        result = np.zeros(len(trial))
        answered = encoded.rows.take(np.flatnonzero(~missing)) if missing.any() else encoded.rows
        result[~missing] = fitted.engine.p_values(answered, trial[~missing], fitted.noise)
        result[fitted.beyond_reach(encoded.rows)] = 1.0
        low, high = fitted.limits
        result[fitted.loss.impossible(trial) | (trial < low) | (trial > high)] = 0.0
        return encoded.restored(np.where(missing, np.nan, result))

    @overload
    def predict_region(
        self,
        new: MatrixLike,
        alpha: Probability = 0.05,
        *,
        scale: RowValues | None = None,
        by: RowLabels | None = None,
        weights: RowValues | None = None,
    ) -> list[Array]: ...

    @overload
    def predict_region(
        self,
        new: MatrixLike,
        alpha: SeveralProbabilities,
        *,
        scale: RowValues | None = None,
        by: RowLabels | None = None,
        weights: RowValues | None = None,
    ) -> list[list[Array]]: ...

    @checks.checked_keywords
    def predict_region(
        self,
        new: MatrixLike,
        alpha: Probabilities = 0.05,
        *,
        scale: RowValues | None = None,
        by: RowLabels | None = None,
        weights: RowValues | None = None,
    ) -> list[Array] | list[list[Array]]:
        """Return prediction regions: for each new row, the responses with a p-value above `alpha`.

        A region may have gaps. `predict_interval` gives its hull.

        Parameters
        ----------
        new : table or array_like
            The new rows, in the form that the training rows had. A dict or a Series of single
            values is one row.
        alpha : float or sequence of floats, default 0.05
            The miscoverage, which is the probability of a miss: 0.1 asks for 90% coverage.
        scale : str or array_like, optional
            The scale of each new row. It is needed only if the fit was given ``scale`` as values.
        by : str, list of str or array_like, optional
            The stratum of each new row. It is needed only if the fit was given ``by`` as labels.
        weights : str or array_like, optional
            The weight, or number of trials, of each new row. It is needed only after a fit with
            ``scale="pearson"``, if the new rows lack those columns.

        Returns
        -------
        list
            For each row, a (k, 2) array with the lower and upper ends of the region's k pieces. If
            `alpha` is a sequence, each row has a list of such arrays, one for each value.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import predreg
        >>> data = sm.datasets.engel.load_pandas().data
        >>> results = predreg.FullConformal("foodexp ~ income", data).fit()
        >>> results.predict_region({"income": 1000}, alpha=0.1)[0].round(1).tolist()
        [[480.5, 785.1]]
        """
        fitted = self._fitted
        miscoverage = Miscoverage.parse(alpha)
        encoded = self._read(new, scale=scale, by=by, weights=weights)
        miscoverage.check_size(len(encoded.complete))
        regions = fitted.engine.regions(encoded.rows, self._request(miscoverage))
        for row in np.flatnonzero(fitted.beyond_reach(encoded.rows)):
            regions[row] = [whole_line() for _ in miscoverage.alpha]
        mean = fitted.engine.fit.predict(encoded.rows)
        return regions_for(encoded, miscoverage, mean, regions, fitted.noise, fitted.range)


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """Predictions for m new rows, with the method names of statsmodels.

    It comes from `Results.get_prediction`.
    """

    _results: Results
    _encoded: Encoded

    @property
    def predicted_mean(self) -> Array:
        """The point prediction for each new row."""
        return self._encoded.restored(self._results._mean(self._encoded))

    def _intervals(self, alpha: Probabilities) -> Intervals:
        return self._results._intervals(self._encoded, Miscoverage.parse(alpha))

    @checks.checked_keywords
    def summary_frame(self, alpha: Probabilities = 0.05) -> pd.DataFrame:
        """Return the predictions and their intervals as a table.

        Parameters
        ----------
        alpha : float or sequence of floats, default 0.05
            The miscoverage, which is the probability of a miss: 0.1 asks for 90% coverage.

        Returns
        -------
        DataFrame
            The columns ``mean``, ``obs_ci_lower`` and ``obs_ci_upper``. If `alpha` is a sequence,
            each row comes once for each value, which is in a column ``alpha``.
        """
        return self._intervals(alpha).summary_frame()

    @checks.checked_keywords
    def conf_int(self, *, obs: bool = True, alpha: Probabilities = 0.05) -> Array:
        """Return the bounds of the prediction intervals as one array.

        Parameters
        ----------
        obs : bool, default True
            It must be True. These are intervals for an observation, and not for the mean.
        alpha : float or sequence of floats, default 0.05
            The miscoverage, which is the probability of a miss: 0.1 asks for 90% coverage.

        Returns
        -------
        ndarray of shape (m, 2)
            The lower and upper bounds. For a sequence of k values of `alpha`, the shape is (m, 2,
            k).
        """
        if not checks.flag("obs", obs):
            raise InputError(
                "obs=False asks for a confidence interval for the mean, but these are intervals "
                "for an observation. Use obs=True, or statsmodels for the mean."
            )
        intervals = self._intervals(alpha)
        return np.stack([intervals.lower, intervals.upper], axis=1)


def results_for(fitted: Fitted) -> Results:
    """Wrap a fit in the class of results that its method has."""
    if fitted.method in ("jackknife", "jackknife+", "jackknife-minmax"):
        return JackknifeResults(fitted)
    if fitted.method in ("cross-conformal", "full"):
        return ConformalResults(fitted)
    return Results(fitted)
