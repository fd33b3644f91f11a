"""What a batch method's fit() returns."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from predreg._catalogue import CATALOGUE
from predreg._core import options
from predreg._core.errors import InputError, InputTypeError, listing
from predreg._core.ranks import Levels, Ranks, rows_needed, smoothing_draws
from predreg._core.regions import whole_line
from predreg._core.rounding import fit_noise, rounded_outward
from predreg._core.types import EPS, Array, Index, Mask
from predreg._design import transforms
from predreg._design.companions import KnownScale, Strata, with_companions
from predreg._design.encoded import Design, Encoded
from predreg._estimators.base import Fit
from predreg._estimators.domain import flag_new_rows
from predreg._estimators.losses import Loss
from predreg._estimators.sample import Rows
from predreg._intervals import Intervals, finished_bounds, intervals_for, regions_for, warn_too_few
from predreg._methods import cross_conformal
from predreg._methods.calibration import Calibration
from predreg._methods.full_conformal import ClosedForm, OnGrid
from predreg._methods.jackknife import around_fit
from predreg._methods.stability import stability
from predreg._summary import Summary


@dataclass(frozen=True)
class Record:
    """What was fitted, to which rows.

    Attributes
    ----------
    method : a key of the catalogue
    facts : lines for the summary
    index : the labels of the rows used, or None if they had none
    seed : for the τ of smoothing, or None for no smoothing
    """

    method: str
    conventions: str
    loss: Loss
    facts: dict[str, str]
    index: pd.Index | None
    y: Array
    fitted: Array
    seed: int | None


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """A fitted batch method. Rows with labels give pandas objects, and arrays give arrays."""

    _record: Record
    _design: Design
    _scale: KnownScale | None
    _strata: Strata | None
    _fit: Fit
    _engine: Calibration | ClosedForm | OnGrid

    @property
    def nobs(self) -> int:
        """The number of training rows used."""
        return len(self._record.y)

    @property
    def params(self) -> Any:
        """The coefficients of μ, the intercept first; None for a refitted scikit-learn model."""
        design = self._design
        values = self._fit.coefficients(design.intercept)
        if values is None or design.labels is None:
            return values
        return pd.Series(values, index=["Intercept"] * design.intercept + design.labels)

    @property
    def fittedvalues(self) -> Any:
        return self._by_row(self._record.fitted)

    @property
    def resid(self) -> Any:
        return self._by_row(self._record.y - self._record.fitted)

    @property
    def held_out_resid(self) -> Any:
        """Each row's residual from the fit that left it out; NaN if no fit did."""
        engine = self._engine
        if isinstance(engine, Calibration) and self._record.method != "naive":
            return self._by_row(engine.resid)
        return self._by_row(np.full(self.nobs, np.nan))

    @cached_property
    def _noise(self) -> float:
        linear = self._fit.coefficients(False) is not None
        has_link = getattr(self._fit, "family", None) is not None
        centred = not linear or (self._design.intercept and not has_link)
        return fit_noise(self._record.y, self._record.fitted, centred=centred, mixing=linear)

    def _by_row(self, values: Array) -> Any:
        index = self._record.index
        return values.copy() if index is None else pd.Series(values.copy(), index=index)

    def summary(self) -> Summary:
        """The method, the rows used, the guarantee in words, the held-out error and the fit."""
        facts = dict(self._record.facts)
        if error := self._held_out_error():
            facts["Held-out error"] = "RMSE {:.4g}, mean absolute {:.4g}, on {} rows".format(*error)
        table = None if (params := self.params) is None else pd.DataFrame({"coef": params})
        return Summary(f"{CATALOGUE[self._record.method].title} prediction intervals", facts, table)

    def _held_out_error(self) -> tuple[float, float, int] | None:
        resid = np.asarray(self.held_out_resid)
        if not len(resid := resid[~np.isnan(resid)]):
            return None
        return float(np.sqrt(np.mean(resid**2))), float(np.abs(resid).mean()), len(resid)

    def __repr__(self) -> str:
        title = CATALOGUE[self._record.method].title
        return f"<{title} results: {self._design.description}, {self.nobs} rows>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @options.checked_keywords
    def predict(self, new: Any = None, *, original_scale: bool = False) -> Any:
        """Point predictions; without `new`, for the training rows.

        They are on the modelled scale, unless `original_scale` undoes the response's transform.
        """
        undo = self._inverse(original_scale) or np.asarray
        if new is None:
            return self._by_row(undo(self._record.fitted))
        encoded = self._design.encode(new)
        flag_new_rows(encoded.rows, self._fit)
        return encoded.labelled(undo(self._fit.predict(encoded.rows)))

    def _inverse(self, original_scale: bool) -> Callable[[Array], Array] | None:
        if not options.flag("original_scale", original_scale):
            return None
        return transforms.inverse(self._design.transform, self._design.response)

    @options.checked_keywords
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
        scale, by : one value for each new row
            Needed only if the fit was given that argument as an array.
        """
        levels = Levels.parse(alpha, tails)
        inflate = options.non_negative("inflate", inflate)
        encoded, stratum = self._read(new, scale, by)
        return self._intervals(encoded, stratum, levels, inflate, original_scale)

    @options.checked_keywords
    def get_prediction(self, new: Any = None, *, scale: Any = None, by: Any = None) -> "Prediction":
        """The same intervals, as statsmodels spells it."""
        encoded, stratum = self._read(new, scale, by)
        return Prediction(self, encoded.copied(), stratum)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `predreg.load` opens, in this release and in later ones."""
        from predreg._storage import save

        save(self, path)

    def _read(self, new: Any, scale: Any, by: Any) -> tuple[Encoded, Index | None]:
        if new is None:
            raise InputTypeError(
                "Give the new rows as the first argument. The guarantee is for rows that the fit "
                "has not seen, so the training rows are not the default."
            )
        return with_companions(self._design.encode(new), self._scale, self._strata, scale, by)

    def _outside_link(self, rows: Rows) -> Mask:
        """The rows where a fit that the method uses has no valid mean. Warns of them."""
        engine, method = self._engine, CATALOGUE[self._record.method].bounds
        fits = engine.fits if isinstance(engine, Calibration) and method is not around_fit else None
        return flag_new_rows(rows, self._fit, fits)

    def _tau(self, encoded: Encoded) -> Array | None:
        if self._record.seed is None:
            return None
        return smoothing_draws(self._record.seed, 0, len(encoded.complete))[encoded.complete]

    def _intervals(
        self,
        encoded: Encoded,
        stratum: Index | None,
        levels: Levels,
        inflate: float = 0.0,
        original_scale: bool = False,
    ) -> Intervals:
        record, engine, rows = self._record, self._engine, encoded.rows
        undo = self._inverse(original_scale)
        self._warn_if_too_few(levels, stratum)
        if isinstance(engine, Calibration):
            method = CATALOGUE[record.method].bounds
            assert method is not None
            tau = self._tau(encoded)
            mean, lower, upper = engine.bounds(
                method, rows, stratum, levels, record.conventions, self._noise, tau
            )
        else:
            mean, (lower, upper) = self._fit.predict(rows), engine.bounds(rows, levels)
        outside = self._outside_link(rows)
        lower[outside], upper[outside] = -np.inf, np.inf
        like_r = record.conventions == "r"
        limits = record.loss.limits
        lower, upper = finished_bounds(mean, lower, upper, self._noise, inflate, limits, like_r)
        if undo is not None:
            with np.errstate(over="ignore"):
                empty = lower == np.inf
                # The transform rounds too: exp(log(5)) is below 5.
                lower, upper = rounded_outward(lower, upper, mean[:, None], 4 * EPS)
                mean, lower, upper = undo(mean), undo(lower), np.where(empty, -np.inf, undo(upper))
        return intervals_for(encoded, levels, mean, (lower, upper), None if undo else self._design)

    def _warn_if_too_few(self, levels: Levels, stratum: Index | None) -> None:
        engine = self._engine
        counts = engine.counts() if isinstance(engine, Calibration) else np.array([self.nobs])
        conventions = self._record.conventions if isinstance(engine, Calibration) else "paper"
        below, above = levels.sides

        def too_few(n: int) -> bool:
            ranks = Ranks.of(levels, n, conventions)
            return bool(((ranks.lower < 1) & (below > 0) | (ranks.upper > n) & (above > 0)).any())

        groups = [0] if stratum is None else np.flatnonzero(np.bincount(stratum)).tolist()
        if not (short := [group for group in groups if too_few(counts[group])]):
            return
        needed = rows_needed(levels.smallest)
        found = f"there are {counts[0]} to calibrate with"
        if self._strata is not None:
            names = listing(self._strata.levels[group] for group in short)
            found = f"the group(s) {names} have {listing(counts[short].tolist())}"
        warn_too_few(levels, needed + too_few(needed), found)


class JackknifeResults(Results):
    """The results of the jackknife classes."""

    def stability(self, new: Any, nu: float = 0.05) -> float:
        """Estimate the ε of out-of-sample stability, equation (5.1) of Barber et al.

        Leaving one training row out moves a prediction at `new` by at most ε, except with
        probability `nu`. By their Theorem 5, the jackknife with ``inflate=ε`` covers at least
        1 - α - 2√ν, and jackknife+ with ``inflate=2ε`` at least 1 - α - 4√ν.
        """
        nu, rows = options.share("nu", nu), self._design.encode(new).rows
        if not len(rows):
            raise InputError("stability needs at least one complete row in new.")
        assert isinstance(self._engine, Calibration)
        return stability(self._engine, rows, nu)


class ConformalResults(Results):
    """The results of `CrossConformal` and `FullConformal`."""

    @options.checked_keywords
    def p_value(self, new: Any, y: Any, *, scale: Any = None, by: Any = None) -> Array:
        """For each new row, how plausible the response `y` is. `y` is on the modelled scale."""
        encoded, stratum = self._read(new, scale, by)
        trial = self._design.responses(encoded.source, y)[encoded.complete]
        missing, trial = np.isnan(trial), np.nan_to_num(trial, nan=self._record.y[0])
        if isinstance(self._engine, Calibration):
            tau = self._tau(encoded)
            tau = np.ones(len(trial)) if tau is None else tau
            result: Array = np.empty(len(trial))
            for part, forecast in self._engine.forecasts(encoded.rows, stratum, self._noise):
                result[part] = cross_conformal.p_values(forecast, trial[part], tau[part])
        else:
            result = self._engine.p_values(encoded.rows, trial)
        result[self._outside_link(encoded.rows)] = 1.0
        result[self._record.loss.impossible(trial)] = 0.0
        return encoded.restored(np.where(missing, np.nan, result))

    @options.checked_keywords
    def predict_region(
        self, new: Any, alpha: Any = 0.05, *, scale: Any = None, by: Any = None
    ) -> list[Any]:
        """The responses with a p-value above `alpha`: a (k, 2) array of intervals for each row.

        For a sequence of levels, each row has a list of such arrays.
        """
        levels, record = Levels.parse(alpha), self._record
        encoded, stratum = self._read(new, scale, by)
        self._warn_if_too_few(levels, stratum)
        rows, tau = encoded.rows, self._tau(encoded)
        if isinstance(self._engine, Calibration):
            regions: list[list[Array]] = [[]] * len(rows)
            for part, forecast in self._engine.forecasts(rows, stratum, self._noise):
                own = None if tau is None else tau[part]
                ranks = Ranks.of(levels, len(forecast.scores), record.conventions, own)
                found = cross_conformal.regions(forecast, ranks)
                for row, region in zip(np.arange(len(rows))[part], found, strict=True):
                    regions[row] = region
        else:
            regions = self._engine.regions(rows, levels)
        for row in np.flatnonzero(self._outside_link(rows)):
            regions[row] = [whole_line() for _ in levels.alpha]
        mean = self._fit.predict(rows)
        return regions_for(encoded, levels, mean, regions, self._noise, record.loss.limits)


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """Predictions for some new rows, with the method names of statsmodels."""

    _results: Results
    _encoded: Encoded
    _stratum: Index | None

    @property
    def predicted_mean(self) -> Array:
        flag_new_rows(self._encoded.rows, self._results._fit)
        return self._encoded.restored(self._results._fit.predict(self._encoded.rows))

    def _intervals(self, alpha: Any) -> Intervals:
        return self._results._intervals(self._encoded, self._stratum, Levels.parse(alpha))

    @options.checked_keywords
    def summary_frame(self, alpha: Any = 0.05) -> pd.DataFrame:
        return self._intervals(alpha).summary_frame()

    @options.checked_keywords
    def conf_int(self, *, obs: bool = True, alpha: Any = 0.05) -> Array:
        """(m, 2) array of lower and upper bounds; (m, 2, levels) for a sequence."""
        if not options.flag("obs", obs):
            raise InputError(
                "obs=False asks for a confidence interval for the mean, but these are intervals "
                "for an observation. Use obs=True, or statsmodels for the mean."
            )
        intervals = self._intervals(alpha)
        return np.stack([intervals.lower, intervals.upper], axis=1)
