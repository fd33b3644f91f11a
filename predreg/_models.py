"""The batch methods: a class for each, to be given data and then fitted."""

import inspect
from dataclasses import replace
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

import numpy as np

from predreg import _cautions
from predreg._catalogue import guarantee
from predreg._core import options as check
from predreg._core.errors import InputError
from predreg._core.types import Array, Index
from predreg._core.workers import Workers
from predreg._design import columns
from predreg._design.arrays import Arrays
from predreg._design.folds import holdout_fold, k_folds, one_each
from predreg._design.presentation import suited_to
from predreg._design.training import check_response, read_training
from predreg._estimators.base import Estimator, Fit
from predreg._estimators.domain import flag_held_out_means
from predreg._estimators.least_squares import LeastSquares
from predreg._estimators.losses import FamilyLoss
from predreg._estimators.sample import Sample
from predreg._estimators.scikit import ScikitEstimator, closed_form, parse_estimator
from predreg._estimators.spread import FamilySpread, KnownSpread, SpreadRule
from predreg._methods.calibration import Calibration
from predreg._methods.full_conformal import ClosedForm, OnGrid
from predreg._results import ConformalResults, JackknifeResults, Record, Results

R = TypeVar("R", bound=Results)
Engine = Calibration | ClosedForm | OnGrid


class Model(Generic[R]):
    """What all batch methods take.

    Parameters
    ----------
    formula : str
        As in R and statsmodels. It is code, and sees the caller's variables and functions.
    data : data frame
    estimator : `LeastSquares` (the default), `PenalizedGLM`, or a scikit-learn regressor
    scale : optional
        What residuals are divided by, so that widths follow it: an expression such as
        ``"sqrt(area)"``, a positive value for each row, ``"family"``, or a regressor to learn it.
    by : column name, or a label for each row, optional
        Calibrate within each group, so that the guarantee holds for each.
    groups : column name, or a label for each row, optional
        Rows with one label, such as a subject's, are held out together.
    missing : ``"drop"`` or ``"raise"``
    conventions : ``"paper"``, or ``"r"`` for the ranks and folds of the R package jackknifeplus
    n_jobs : int, optional
        How many refits joblib runs at once.
    progress : bool, optional
        By default a bar shows for long work in a terminal or notebook.
    """

    _method: ClassVar[str]
    _results: ClassVar[type[Results]] = Results
    _lacks: ClassVar[tuple[str, ...]] = ()
    _seed = 0
    _smoothed = False
    _frozen = False
    _fold: Index | None = None

    def __init__(
        self,
        formula: str,
        data: Any = None,
        *,
        estimator: Any = None,
        scale: Any = None,
        by: Any = None,
        groups: Any = None,
        missing: str = "drop",
        conventions: str = "paper",
        n_jobs: int | None = None,
        progress: bool | None = None,
        **unknown: Any,
    ) -> None:
        extras = {"scale": scale, "by": by, "groups": groups}
        given = [*unknown, *(name for name, value in extras.items() if value is not None)]
        check.check_keywords(given, self._keywords(), type(self).__name__)
        self._conventions = check.one_of("conventions", conventions, ["paper", "r"])
        self._workers = Workers.parse(n_jobs, progress)
        chosen = LeastSquares() if estimator is None else estimator
        self._estimator = parse_estimator("estimator", chosen, self._seed)
        self._facts = {"Estimator": repr(self._estimator)}
        self._rule, extras["scale"] = self._spread_rule(scale)
        shortcut = None if _is_sparse(formula) else closed_form(self._estimator)
        training = read_training(
            formula,
            data,
            missing=check.one_of("missing", missing, ["drop", "raise"]),
            pass_on=getattr(self._estimator, "template", None) if shortcut is None else None,
            **extras,
        )
        if isinstance(self._estimator, ScikitEstimator):
            model = self._estimator.template
            self._frozen |= _cautions.warn_if_frozen("estimator", model)
            _cautions.warn_of_intercept(model, training.design, isinstance(formula, str))
            if training.encoded.rows.offset is not None:
                _cautions.warn_of_offset(model, training.design)
        if shortcut is not None:
            self._estimator, intercept = shortcut
            training = replace(training, design=replace(training.design, intercept=intercept))  # type: ignore[type-var]
        check_response(training, self._estimator._loss)
        self._estimator = suited_to(self._estimator, training.design, training.encoded.rows)
        if isinstance(self._rule, Estimator):
            self._rule = suited_to(self._rule, training.design, training.encoded.rows)
        self._training = training

    @classmethod
    def from_arrays(cls, X: Any, y: Any, *, intercept: bool = True, **options: Any) -> Self:
        """The same, from a matrix X without a column of ones, and a response for each row."""
        arrays = Arrays(X, y, check.flag("intercept", intercept))
        return cls(cast(str, arrays), None, **options)

    @classmethod
    def _keywords(cls) -> list[str]:
        found = [
            name
            for each in cls.__mro__
            for name, parameter in inspect.signature(each.__init__).parameters.items()  # type: ignore[misc]
            if parameter.kind is parameter.KEYWORD_ONLY
        ]
        return [name for name in dict.fromkeys(found) if name not in cls._lacks]

    def _spread_rule(self, scale: Any) -> tuple[SpreadRule, Any]:
        """How spreads come about, and the argument itself if it gives them outright."""
        if isinstance(scale, str) and scale == "family":
            if not isinstance(loss := self._estimator._loss, FamilyLoss):
                raise InputError(
                    'scale="family" needs an estimator with a family, such as '
                    f'PenalizedGLM("poisson"); got {self._estimator!r}.'
                )
            self._facts["Spread"] = "from the family's variance function"
            return FamilySpread(loss), None
        if isinstance(scale, Estimator) or hasattr(scale, "fit"):
            regressor = parse_estimator("scale", scale, self._seed)
            self._facts["Spread"] = f"learned by {regressor!r}"
            if isinstance(regressor, ScikitEstimator):
                self._frozen |= _cautions.warn_if_frozen("scale", regressor.template)
            shortcut = closed_form(regressor)
            return shortcut[0] if shortcut and shortcut[1] else regressor, None
        return KnownSpread(), scale

    def fit(self) -> R:
        """Fit the estimator, and its held-out versions."""
        training = self._training
        encoded = training.encoded
        assert encoded.y is not None
        sample = Sample(encoded.rows, encoded.y, training.design.intercept)
        fit, engine = self._calibrate(sample)
        record = Record(
            self._method,
            self._conventions,
            self._estimator._loss,
            self._describe(engine),
            encoded.index.copy(deep=True) if encoded.source.labelled else None,
            sample.y,
            fit.predict(sample.rows),
            self._seed if self._smoothed else None,
        )
        parts = training.design, training.scale, training.strata
        return cast(R, self._results(record, *parts, fit, engine))

    def _calibrate(self, sample: Sample) -> tuple[Fit, Engine]:
        assert self._fold is not None
        given = self._estimator, self._rule, sample, self._fold, self._training.stratum
        if self._method in ("naive", "split"):
            calibration = Calibration.by_one_fit(*given)
        else:
            calibration = Calibration.by_folds(*given, self._workers)
        flag_held_out_means(self._estimator._loss, sample.y - calibration.resid)
        return calibration.fit, calibration

    def _describe(self, engine: Engine) -> dict[str, str]:
        training, design = self._training, self._training.design
        used = training.encoded.complete
        facts = {"Model": design.description, **self._facts}
        facts["Rows"] = f"{used.sum()} used, {(~used).sum()} dropped for missing values"
        facts["Scale"] = f"intervals are for {design.response}, the modelled scale"
        if design.transform is not None:
            facts["Scale"] += "; original_scale=True undoes the transform"
        if training.scale is not None:
            facts["Spread"] = training.scale.description
        if (strata := training.strata) is not None:
            facts["Calibrated by"] = f"{strata.column or 'label'}: {len(strata.levels)} groups"
        if training.subject is not None:
            facts["Held out together"] = f"the rows of each of {training.subject.max() + 1} groups"
        found = engine.check if isinstance(engine, Calibration) else None
        facts["Guarantee"] = guarantee(
            self._method,
            self._fold,
            training.stratum,
            approximate=found is not None,
            grouped=training.subject is not None,
            on_grid=isinstance(engine, OnGrid),
        )
        if self._frozen:
            facts["Guarantee"] += " That needs the frozen model to have seen none of these rows."
        if found is not None:
            facts["Approximation"] = (
                f"refits of the {found.rows} most doubtful rows found an error of at most "
                f"{found.largest_error:.3g}, beside a mean absolute residual of "
                f"{found.typical_residual:.3g}"
            )
        return facts


def _is_sparse(given: Any) -> bool:
    """Sparse rows go to scikit-learn as they are, even where a closed form exists."""
    return isinstance(given, Arrays) and hasattr(given.X, "tocsr")


class Naive(Model[Results]):
    """μ(x) ± a quantile of the training residuals. No guarantee: it is the baseline to beat."""

    _method, _lacks = "naive", ("groups",)

    def __init__(self, formula: str, data: Any = None, **options: Any) -> None:
        super().__init__(formula, data, **options)
        self._fold = np.zeros(len(self._training.encoded.rows), dtype=np.intp)


class SplitConformal(Model[Results]):
    """Fit on some rows and calibrate on the others. Covers at least 1 - α.

    Parameters
    ----------
    holdout : float, or True or False for each row
        The share of rows that calibrate, or a mask of them.
    random_state : int, or None for a fresh split
    """

    _method = "split"

    def __init__(
        self,
        formula: str,
        data: Any = None,
        *,
        holdout: Any = 0.5,
        random_state: Any = 0,
        **options: Any,
    ) -> None:
        self._seed = check.seed(random_state)
        super().__init__(formula, data, **options)
        training = self._training
        self._fold = holdout_fold(holdout, training.encoded, training.subject, self._seed)
        self._facts["Split"] = (
            f"{np.sum(self._fold < 0)} rows fit, {np.sum(self._fold == 0)} calibrate"
        )


class _LeaveOneOut(Model[JackknifeResults]):
    _results = JackknifeResults

    def __init__(self, formula: str, data: Any = None, **options: Any) -> None:
        super().__init__(formula, data, **options)
        self._fold = one_each(self._training.encoded, self._training.subject)


class Jackknife(_LeaveOneOut):
    """μ(x) ± a quantile of the leave-one-out residuals. No guarantee unless the fit is stable."""

    _method = "jackknife"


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

    _method = "jackknife+"


class JackknifeMinmax(_LeaveOneOut):
    """The range of the leave-one-out predictions ± a quantile. Covers at least 1 - α."""

    _method = "jackknife-minmax"


class _KFold(Model[R]):
    def __init__(
        self,
        formula: str,
        data: Any = None,
        *,
        folds: Any = 10,
        random_state: Any = 0,
        **options: Any,
    ) -> None:
        self._seed = check.seed(random_state)
        super().__init__(formula, data, **options)
        training, like_r = self._training, self._conventions == "r"
        self._fold = k_folds(
            folds, training.encoded, training.subject, training.stratum, self._seed, like_r
        )
        self._facts["Folds"] = f"{self._fold.max() + 1}"


class CVPlus(_KFold[Results]):
    """Jackknife+ with folds in place of rows. Covers at least 1 - 2α - √(2/n).

    Parameters
    ----------
    folds : int, a label for each row, or a scikit-learn splitter
        A count shuffles the rows. The label -1 is never held out.
    random_state : int, or None for fresh folds
    """

    _method = "cv+"


class CrossConformal(_KFold[ConformalResults]):
    """The responses that enough of CV+'s intervals cover. Inside CV+, with the same guarantee.

    Parameters
    ----------
    folds, random_state : as for `CVPlus`
    smoothed : bool
        Break ties in the p-value at random.
    """

    _method, _results = "cross-conformal", ConformalResults

    def __init__(
        self, formula: str, data: Any = None, *, smoothed: bool = False, **options: Any
    ) -> None:
        self._smoothed = check.flag("smoothed", smoothed)
        super().__init__(formula, data, **options)


class FullConformal(Model[ConformalResults]):
    """The responses that would not stand out if added to the data. Covers at least 1 - α.

    Exact for `LeastSquares`. Any other estimator is refitted for each new row and grid point.

    Parameters
    ----------
    grid : int or array
        The responses to try, or how many to spread around each prediction.
        Not used where there is a closed form.
    random_state : int, or None for a fresh seed
        Seeds the estimator, and the order in which each refit sees the rows.
    """

    _method, _results, _lacks = "full", ConformalResults, ("scale", "by", "groups")

    def __init__(
        self,
        formula: str,
        data: Any = None,
        *,
        grid: Any = 100,
        random_state: Any = 0,
        **options: Any,
    ) -> None:
        self._seed = check.seed(random_state)
        super().__init__(formula, data, **options)
        self._grid: int | Array
        if np.ndim(grid) == 0:
            self._grid = check.whole("grid", 100 if grid is None else grid, 3)
        else:
            self._grid = np.unique(columns.finite_vector(grid, "grid"))
            self._grid = self._grid[~self._estimator._loss.impossible(self._grid)]
            if len(self._grid) < 2:
                raise InputError("grid must hold at least 2 different, possible responses.")

    def _calibrate(self, sample: Sample) -> tuple[Fit, Engine]:
        if (projection := self._estimator._projection(sample)) is not None:
            return projection.fit, ClosedForm(projection)
        on_grid = OnGrid.of(self._estimator, sample, self._grid, self._workers, self._seed)
        return on_grid.fit, on_grid
