"""What a batch method's fit() returns."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from predreg import _storage
from predreg._core import checks
from predreg._core.errors import InputError, InputTypeError
from predreg._core.messages import keyword
from predreg._core.ranks import Miscoverage, smoothing_draws
from predreg._core.regions import whole_line
from predreg._core.rounding import rounded_outward
from predreg._core.types import EPS, Array, Mask
from predreg._design.encoded import Design, Encoded
from predreg._design.readers import Strata
from predreg._estimators.domain import flag_new_rows
from predreg._formula import transforms
from predreg._methods import catalogue
from predreg._methods.calibration import Calibration
from predreg._methods.catalogue import Condition, Extra
from predreg._methods.engine import Request
from predreg._methods.stability import stability
from predreg._report.diagnosis import diagnose
from predreg._report.distribution import PredictiveDistribution
from predreg._report.intervals import Intervals, finished_bounds, intervals_for, regions_for
from predreg._report.summary import Summary
from predreg._state.batch import Fitted
from predreg._tables import frames
from predreg._tables.categories import Unseen


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """A fitted batch method. Rows with labels give pandas objects, and arrays give arrays."""

    _fitted: Fitted

    @property
    def nobs(self) -> int:
        """The number of training rows used."""
        return len(self._fitted.y)

    @property
    def params(self) -> Any:
        """The coefficients of μ, the intercept first; None unless predreg fitted one line."""
        design = self._fitted.design
        values = self._fitted.engine.fit.coefficients(design.intercept)
        if values is None or design.labels is None:
            return values
        return pd.Series(values, index=["Intercept"] * design.intercept + design.labels)

    @property
    def fittedvalues(self) -> Any:
        return self._by_row(self._fitted.fitted)

    @property
    def resid(self) -> Any:
        return self._by_row(self._fitted.y - self._fitted.fitted)

    @property
    def held_out_resid(self) -> Any:
        """Each row's residual from the fit that left it out; NaN if no fit did."""
        resid = self._fitted.engine.held_out_resid
        resid = np.full(self.nobs, np.nan) if resid is None else resid
        return self._by_row(np.where(np.isinf(resid), np.nan, resid))

    def _by_row(self, values: Array) -> Any:
        index = self._fitted.index
        return values.copy() if index is None else pd.Series(values.copy(), index=index)

    @property
    def _title(self) -> str:
        return catalogue.CATALOGUE[self._fitted.method].title

    def summary(self) -> Summary:
        """The method, the rows used, the guarantee in words, the held-out error and the fit."""
        facts = dict(self._fitted.facts)
        if error := self._held_out_error():
            facts["Held-out error"] = "RMSE {:.4g}, mean absolute {:.4g}, on {} rows".format(*error)
        table = None if (params := self.params) is None else pd.DataFrame({"coef": params})
        return Summary(f"{self._title} prediction intervals", facts, table)

    def _held_out_error(self) -> tuple[float, float, int] | None:
        resid = np.asarray(self.held_out_resid)
        if not len(resid := resid[~np.isnan(resid)]):
            return None
        return float(np.sqrt(np.mean(resid**2))), float(np.abs(resid).mean()), len(resid)

    def __repr__(self) -> str:
        return f"<{self._title} results: {self._fitted.design.description}, {self.nobs} rows>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @checks.checked_keywords
    def predict(self, new: Any = None, *, original_scale: bool = False) -> Any:
        """Point predictions; without `new`, for the training rows.

        They are on the modelled scale, unless `original_scale` undoes the response's transform.
        """
        undo = self._inverse(original_scale) or np.asarray
        if new is None:
            return self._by_row(undo(self._fitted.fitted))
        encoded = self._encode(new)
        return encoded.labelled(undo(self._mean(encoded)))

    def _encode(self, new: Any, per_row_options: dict[str, Any] | None = None) -> Encoded:
        """The new rows; with `per_row_options`, also their values of the per-row options."""
        fitted = self._fitted
        unseen = Unseen() if fitted.unseen == "nan" else None
        if isinstance(new, Mapping):
            named = [given for given in (per_row_options or {}).values() if isinstance(given, str)]
            new = frames.without_misfits(new, fitted.columns_in_use(named))
        encoded = fitted.design.encode(new, unseen=unseen)
        if per_row_options is not None:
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
        self._fitted.unknown_to_fit(encoded.rows)
        flag_new_rows(encoded.rows, self._fitted.engine.fit)
        return self._fitted.engine.fit.predict(encoded.rows)

    def _inverse(self, original_scale: bool) -> Callable[[Array], Array] | None:
        if not checks.flag("original_scale", original_scale):
            return None
        return transforms.inverse(self._fitted.design.transform, self._fitted.design.response)

    @checks.checked_keywords
    def predict_interval(
        self,
        new: Any = None,
        alpha: Any = 0.05,
        *,
        tails: tuple[float, float] | None = None,
        inflate: float = 0.0,
        original_scale: bool = False,
        scale: Any = None,
        by: Any = None,
        shift: Any = None,
        delta: float | None = None,
        weights: Any = None,
    ) -> Intervals:
        """Intervals for the responses of new rows.

        Parameters
        ----------
        new : rows in the form that the training rows had
        alpha : float or sequence
            The probability of a miss: 0.1 for a 90% interval.
        tails : (below, above)
            In place of `alpha`, the probability of a miss on each side, for intervals from signed
            residuals. A 0 leaves that side unbounded.
        inflate : float
            Widens each side by this much, on the modelled scale.
        original_scale : bool
            Undo a response of log, log1p, log2, log10 or sqrt, also as in log(y + 1).
        scale, by, shift : one value for each new row
            Needed only if the fit was given that argument as an array.
        delta : float
            For split conformal, a tolerance interval: with probability 1 - δ over the calibration
            rows, it covers at least 1 - α of the population.
        weights : one value for each new row
            With ``scale="pearson"``, the weights or trials, if the rows lack their columns.
        """
        miscoverage = Miscoverage.parse(alpha, tails, delta)
        if delta is not None:
            self._check_gives(Extra.TOLERANCE_INTERVAL)
        inflate = checks.non_negative("inflate", inflate)
        encoded = self._read(new, scale=scale, by=by, shift=shift, weights=weights)
        return self._intervals(encoded, miscoverage, inflate, original_scale)

    @checks.checked_keywords
    def get_prediction(
        self,
        new: Any = None,
        *,
        scale: Any = None,
        by: Any = None,
        shift: Any = None,
        weights: Any = None,
    ) -> "Prediction":
        """The same intervals, as statsmodels spells it."""
        return Prediction(
            self, self._read(new, scale=scale, by=by, shift=shift, weights=weights).copied()
        )

    @checks.checked_keywords
    def predict_distribution(
        self,
        new: Any = None,
        *,
        original_scale: bool = False,
        scale: Any = None,
        by: Any = None,
        weights: Any = None,
    ) -> PredictiveDistribution:
        """A distribution for the response of each new row, with cdf, sf, ppf and crps.

        It is calibrated by a theorem for split and full conformal, and in practice for the others.
        """
        self._check_gives(Extra.DISTRIBUTION)
        self._inverse(original_scale)
        encoded = self._read(new, scale=scale, by=by, weights=weights).copied()
        self._fitted.engine.jumps(encoded.rows)
        return PredictiveDistribution(self._fitted, encoded, original_scale)

    def _check_gives(self, extra: Extra) -> None:
        catalogue.check(self._fitted.method, self._fitted.conditions, extra)

    @checks.checked_keywords
    def diagnose(self, new: Any = None, *, groups: Any = None) -> pd.DataFrame:
        """Tests of what the intervals rest on, with a ``p_value`` and ``advice`` for each.

        ``order``: do residuals change with the order of the rows? ``spread``: does their size
        follow the prediction? And, given `new`, ``shift``: do its rows differ from the old ones?
        If groups are exchangeable and were given as labels, `groups` has those of the new rows.
        """
        fitted = self._fitted
        if groups is not None and Condition.EXCHANGEABLE_CLUSTERS not in fitted.conditions:
            option = keyword("exchangeable", "groups")
            raise InputError(keyword("groups") + " is of use only after a fit with " + option + ".")
        if new is None:
            return diagnose(fitted, None, None)
        encoded = self._encode(new)
        return diagnose(fitted, encoded.rows, fitted.per_row_options.clusters_of(encoded, groups))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `predreg.load` opens, in this release and in later ones."""
        _storage.save(self._stored(), path)

    @property
    def _design(self) -> Design:
        return self._fitted.design

    def _stored(self) -> Fitted:
        return self._fitted

    def _read(self, new: Any, **per_row_options: Any) -> Encoded:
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
                # The transform rounds too: exp(log(5)) is below 5.
                lower, upper = rounded_outward(lower, upper, mean[:, None], 4 * EPS)
                mean = undo(mean)
                lower = undo(lower)
                upper = np.where(empty, -np.inf, undo(upper))
        return intervals_for(
            encoded, miscoverage, mean, (lower, upper), fitted.design, original_scale
        )


class JackknifeResults(Results):
    """The results of the jackknife classes."""

    def stability(self, new: Any, nu: float = 0.05) -> float:
        """Estimate the ε of out-of-sample stability, equation (5.1) of Barber et al.

        Leaving one training row out moves a prediction at `new` by at most ε, except with
        probability `nu`. By their Theorem 5, the jackknife with ``inflate=ε`` covers at least
        1 - α - 2√ν, and jackknife+ with ``inflate=2ε`` at least 1 - α - 4√ν.
        """
        nu = checks.share("nu", nu)
        rows = self._encode(new).rows
        if not len(rows):
            raise InputError("stability needs at least one complete new row.")
        return stability(cast(Calibration, self._fitted.engine), rows, nu)


class ConformalResults(Results):
    """The results of `CrossConformal` and `FullConformal`."""

    @checks.checked_keywords
    def p_value(
        self, new: Any, y: Any, *, scale: Any = None, by: Any = None, weights: Any = None
    ) -> Array:
        """For each new row, how plausible the response `y` is. `y` is on the modelled scale."""
        fitted = self._fitted
        if isinstance(new, Mapping) and isinstance(y, str):  # That field counts as used.
            new = frames.to_frame(frames.without_misfits(new, fitted.columns_in_use([y])))
        encoded = self._read(new, scale=scale, by=by, weights=weights)
        trial = fitted.design.responses(encoded.source, y)[encoded.complete]
        fitted.warn_if_untransformed(encoded.rows, trial)
        missing = np.isnan(trial)
        trial = np.nan_to_num(trial, nan=fitted.y[0])
        result = fitted.engine.p_values(encoded.rows, trial, fitted.noise)
        result[fitted.beyond_reach(encoded.rows)] = 1.0
        low, high = fitted.limits
        result[fitted.loss.impossible(trial) | (trial < low) | (trial > high)] = 0.0
        return encoded.restored(np.where(missing, np.nan, result))

    @checks.checked_keywords
    def predict_region(
        self, new: Any, alpha: Any = 0.05, *, scale: Any = None, by: Any = None, weights: Any = None
    ) -> list[Any]:
        """The responses with a p-value above `alpha`: a (k, 2) array of intervals for each row.

        For a sequence of levels, each row has a list of such arrays.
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
    """Predictions for some new rows, with the method names of statsmodels."""

    _results: Results
    _encoded: Encoded

    @property
    def predicted_mean(self) -> Array:
        return self._encoded.restored(self._results._mean(self._encoded))

    def _intervals(self, alpha: Any) -> Intervals:
        return self._results._intervals(self._encoded, Miscoverage.parse(alpha))

    @checks.checked_keywords
    def summary_frame(self, alpha: Any = 0.05) -> pd.DataFrame:
        return self._intervals(alpha).summary_frame()

    @checks.checked_keywords
    def conf_int(self, *, obs: bool = True, alpha: Any = 0.05) -> Array:
        """(m, 2) array of lower and upper bounds; (m, 2, levels) for a sequence."""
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
