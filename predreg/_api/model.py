"""What the batch classes share: from arguments to parts, and from parts to results."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

import numpy as np

from predreg._adapters import presentation
from predreg._adapters.scikit_learn.estimator import parse_estimator
from predreg._adapters.statsmodels.from_model import arguments_for
from predreg._api import keywords, parts
from predreg._api.results import Results
from predreg._core import checks
from predreg._core.types import Index, Mask
from predreg._core.workers import Workers
from predreg._design import cautions, variance
from predreg._design.arrays import Arrays
from predreg._design.rare_levels import RareLevels, rare_entries, varies_within_clusters
from predreg._design.shift import is_population
from predreg._design.training import check_response, read_training
from predreg._estimators.least_squares import LeastSquares
from predreg._estimators.sample import Sample
from predreg._methods import catalogue
from predreg._methods.calibration import Calibration, Method
from predreg._methods.engine import Engine
from predreg._methods.holdouts import HoldOut, PartlyScored
from predreg._state.batch import Fitted, reference_sample

R = TypeVar("R", bound=Results)
M = TypeVar("M", bound=type["Model[Any]"])

# The class of results for each key of the catalogue.
RESULTS: dict[str, type[Results]] = {}


def batch_method(name: str, results: type[Results] = Results) -> Callable[[M], M]:
    """Tie a class to its entry in the catalogue, which then checks its keywords."""

    def register(cls: M) -> M:
        parameters = list(inspect.signature(cls).parameters)
        cls.__doc__ = keywords.with_parameters(cls.__doc__ or "", parameters)
        cls.__init__ = keywords.of_function(name, cls.__name__)(cls.__init__)  # type: ignore[method-assign]
        cls._method, RESULTS[name] = name, results
        return cls

    return register


class Model(ABC, Generic[R]):
    """A batch method with its data, ready to be fitted."""

    _method: ClassVar[str]
    _absorbs: ClassVar[bool] = False

    @classmethod
    def from_arrays(cls, X: Any, y: Any, *, intercept: bool = True, **options: Any) -> Self:
        """The same, from a matrix X without a column of ones, and a response for each row.

        The options are those of the class.
        """
        return cls._of(None, Arrays(X, y, checks.flag("intercept", intercept)), options)

    @classmethod
    def from_model(cls, fitted: Any, data: Any = None, **options: Any) -> Self:
        """The same, with the formula, data, family, weights and offset of a statsmodels fit.

        OLS, WLS and GLM take the fast paths, and other models are refitted with their settings.
        `data` is needed only for further columns. The options are those of the class.
        """
        return cls._of(*arguments_for(fitted, data, options))

    @classmethod
    def _of(cls, formula: str | None, data: Any, options: dict[str, Any]) -> Self:
        return cast(Callable[..., Self], cls)(formula, data, **options)

    def _set_up(self, arguments: dict[str, Any]) -> None:
        """Check the constructor's arguments, and read the data."""
        self._read_settings(arguments)
        self._read_data(arguments)
        self._set_limits(arguments["limits"])

    def _read_settings(self, arguments: dict[str, Any]) -> None:
        self._seed = checks.seed(arguments.get("random_state", 0))
        self._smoothed = checks.flag("smoothed", arguments.get("smoothed", False))
        self._conventions = checks.one_of("conventions", arguments["conventions"], ["paper", "r"])
        self._unseen = checks.one_of("unseen", arguments["unseen"], ["raise", "nan"])
        self._workers = Workers.parse(arguments.get("n_jobs"), arguments.get("progress"))
        self._limits = checks.limits(arguments["limits"])

    def _read_data(self, arguments: dict[str, Any]) -> None:
        missing = checks.one_of("missing", arguments["missing"], ["drop", "raise", "pass"])
        chosen = LeastSquares() if arguments["estimator"] is None else arguments["estimator"]
        estimator = parse_estimator("estimator", chosen, self._seed)
        self._facts, self._fold_loss = {"Estimator": repr(estimator)}, 0.0

        scale, data, fit_params = map(arguments.get, ("scale", "data", "fit_params"))
        self._scale = scale = variance.parse_scale(scale, arguments.get("weights"), data)
        conditions = self._conditions_of(arguments)
        by_row = {name: arguments.get(name) for name in ("by", "groups", "weights", "shift")}
        by_row["scale"] = None if parts.follows_fit(scale) else scale
        edges = parts.parse_quantiles(arguments.get("quantiles"), self._seed)
        pass_on = presentation.passes_on([estimator, *edges], data, bool(fit_params))
        regressors: list[Any] = [estimator, *edges]
        if parts.follows_fit(scale):
            regressors.append(scale)
        may_absorb = self._absorbs and presentation.can_absorb(regressors)
        training = read_training(arguments["formula"], data, by_row, missing, pass_on, may_absorb)
        cautions.warn_of_response_in_options(training)
        if "exchangeable" in conditions:
            cautions.warn_of_groups_as_predictor(training.design, by_row["groups"])
        estimator, training, of_mean = presentation.prepare_mean_estimator(
            estimator, training, fit_params
        )
        if isinstance(scale, variance.VarianceScale):
            training = variance.with_variance_weights(training, scale)
        self._score, facts, of_score = parts.score_for(
            scale, edges, estimator, training, self._seed
        )
        self._estimator, self._training = estimator, training
        self._conditions, self._facts = conditions | of_mean | of_score, self._facts | facts

    def _set_limits(self, given: Any) -> None:
        if getattr(self._training.design, "trials_code", None):
            self._limits = max(self._limits[0], 0.0), min(self._limits[1], 1.0)
        if given is not None:
            limits = "[{:g}, {:g}]".format(*self._limits)
            self._facts["Limits"] = f"bounds are cut to {limits}, on the modelled scale"
        check_response(self._training, self._estimator._loss, self._limits)
        assert self._training.encoded.y is not None
        design, y = self._training.design, self._training.encoded.y
        cautions.warn_if_limits_are_untransformed(design, y, self._limits)

    def _conditions_of(self, arguments: dict[str, Any]) -> set[str]:
        """The options in use that bear on the guarantee."""
        names = "scale", "by", "groups", "quantiles", "shift"
        conditions = {name for name in names if arguments.get(name) is not None}
        units = checks.one_of(
            "exchangeable", arguments.get("exchangeable", "rows"), ["rows", "groups"]
        )
        if units == "groups":
            conditions.add("exchangeable")
        if "shift" in conditions and is_population(arguments["shift"]):
            conditions.add("learned shift")
        catalogue.check(self._method, conditions)
        return conditions

    def fit(self) -> R:
        """Fit the estimator, and its held-out versions."""
        training, encoded = self._training, self._training.encoded.along_with(level_codes=None)
        if self._estimator._follows_rows:
            encoded = encoded.along_with(position=np.arange(len(encoded.rows)))
        assert encoded.y is not None
        sample = Sample(encoded.rows, encoded.y, training.design.intercept)
        is_rare = self._rare_entries()
        unscored = np.asarray(is_rare.any(axis=1))
        engine = self._engine(sample, unscored)
        units = training.cluster if "exchangeable" in self._conditions else None
        fitted = Fitted(
            method=self._method,
            conventions=self._conventions,
            loss=self._estimator._loss,
            facts=self._describe(engine),
            index=encoded.index.copy(deep=True) if encoded.source.labelled else None,
            y=encoded.y,
            fitted=engine.fit.predict(encoded.rows),
            seed=self._seed if self._smoothed else None,
            design=training.design,
            per_row_options=training.per_row_options,
            engine=engine,
            limits=self._limits,
            unseen=self._unseen,
            conditions=sorted(self._conditions),
            reference_sample=reference_sample(sample, engine, units, unscored),
            rare_levels=self._rare_levels(is_rare, engine) if unscored.any() else None,
            term_size=engine.fit.term_size(encoded.rows),
        )
        return cast(R, RESULTS[self._method](fitted))

    @abstractmethod
    def _engine(self, sample: Sample, unscored: Mask) -> Engine: ...

    @property
    def _fold(self) -> Index:
        """For each row, the fit that scores it; -1 if none does."""
        return np.zeros(len(self._training.encoded.rows), dtype=np.intp)

    def _rare_entries(self) -> Mask:
        """For each row and factor, whether that level leaves the row unscored."""
        training, fold = self._training, self._fold
        codes, cluster = training.encoded.rows.level_codes, training.cluster
        if codes is None or self._method in ("naive", "trained"):
            return np.zeros((len(fold), 0), dtype=bool)
        has_one_fit = self._method == "split"
        is_rare = rare_entries(codes, cluster, fold < 0 if has_one_fit else None)
        is_rare[fold < 0] = False
        if not (count := np.count_nonzero(is_rare.any(axis=1))):
            return is_rare
        if self._conventions == "r":
            self._conditions.add("rare levels scored")
            return np.zeros_like(is_rare)
        with_rare = codes[:, is_rare.any(axis=0)]
        if cluster is not None and not has_one_fit and varies_within_clusters(with_rare, cluster):
            self._conditions.add("rare levels within groups")
        others = "fitting row" if has_one_fit else "other row" if cluster is None else "other group"
        self._facts["Rare levels"] = (
            f"{count} rows are left unscored, since no {others} has their level"
        )
        return is_rare

    def _rare_levels(self, is_rare: Mask, engine: Engine) -> RareLevels:
        training, rows = self._training, np.flatnonzero(is_rare.any(axis=1))
        assert training.encoded.rows.level_codes is not None
        weight = engine.calibration_weights.of(rows) if isinstance(engine, Calibration) else None
        return RareLevels(
            levels=np.where(is_rare[rows], training.encoded.rows.level_codes[rows], -1),
            weight=np.ones(len(rows)) if weight is None else weight,
            stratum=None if training.stratum is None else training.stratum[rows],
            has_one_fit=self._method == "split",
        )

    def _describe(self, engine: Engine) -> dict[str, str]:
        facts = {"Model": self._training.design.description, **self._facts}
        facts |= self._training.describe(self._method == "trained")
        conditions = self._conditions | engine.conditions
        if self._training.incomplete or self._training.weightless:
            conditions.add("dropped rows")
        facts["Guarantee"] = catalogue.guarantee(self._method, conditions, self._fold_loss)
        if (found := engine.check) is not None:
            facts["Approximation"] = (
                f"refits of the {found.rows} most doubtful rows found an error of at most "
                f"{found.largest_error:.3g}, beside a mean absolute residual of "
                f"{found.typical_residual:.3g}"
            )
        return facts


class CalibratedModel(Model[R]):
    """A batch method that scores the training rows once, whatever the new rows are."""

    _bounds: ClassVar[Method]
    _hold_out: HoldOut
    _absorbs = True

    @property
    def _fold(self) -> Index:
        return self._hold_out.fold

    def _engine(self, sample: Sample, unscored: Mask) -> Engine:
        training, hold_out = self._training, self._hold_out
        if unscored.any():
            hold_out = PartlyScored(hold_out, unscored)
        is_scored = (hold_out.fold >= 0) & ~unscored
        calibration_weights, facts = parts.calibration_weights_for(
            training, "exchangeable" in self._conditions, is_scored
        )
        self._facts |= facts
        chosen = self._bounds, self._estimator, hold_out, self._score, calibration_weights
        return Calibration.of(*chosen, sample, training.stratum, self._workers)
