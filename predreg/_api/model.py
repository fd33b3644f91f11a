"""What the batch classes share: other ways to give the data, and `fit`."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Generic, Literal, Self, TypeVar, Unpack, cast

from predreg._api import fitting
from predreg._api.options import OptionKeywords
from predreg._api.plans import Plan
from predreg._api.problem import Problem
from predreg._api.results import Results, results_for
from predreg._core import checks
from predreg._design.arrays import Arrays
from predreg._design.inputs import MatrixLike, RowValues, TableLike, TrainedModel

R = TypeVar("R", bound=Results)


class Model(Generic[R]):
    """A batch method with its data, ready to be fitted.

    The constructor of a subclass reads its `_problem`, and then makes its `_plan`.
    """

    _method: ClassVar[str]  # Its key in the catalogue.
    _problem: Problem
    _plan: Plan

    @classmethod
    def from_arrays(
        cls,
        X: MatrixLike,
        y: RowValues,
        *,
        intercept: bool = True,
        **options: Unpack[OptionKeywords],
    ) -> Self:
        """Set the method up from a matrix, in place of a formula.

        Parameters
        ----------
        X : array_like, table or sparse matrix of shape (n, p)
            The predictors, without a column of ones.
        y : array_like of shape (n,)
            The response.
        intercept : bool, default True
            Whether the model has an intercept.
        **options
            The keywords of the class.

        Returns
        -------
        Model
            An instance of the class. Call its ``fit()``.

        Examples
        --------
        >>> from predreg import JackknifePlus
        >>> results = JackknifePlus.from_arrays([[1], [2], [3], [4]], [2, 4, 6, 8]).fit()
        >>> results.predict([[5]]).round(6)
        array([10.])
        """
        return cls._of(None, Arrays(X, y, checks.flag("intercept", intercept)), options)

    @classmethod
    def from_model(
        cls,
        fitted: TrainedModel,
        data: TableLike | None = None,
        *,
        random_effects: bool = False,
        loo: Literal["approx", "exact"] | None = None,
        **options: Unpack[OptionKeywords],
    ) -> Self:
        """Set the method up from a statsmodels fit, with its formula, family, weights and offset.

        OLS, WLS, GLM and GLMGam need few refits or none. Others are refitted with their settings.

        Parameters
        ----------
        fitted : statsmodels results
            What the model's own ``fit()`` returned.
        data : table, optional
            The rows that it was fitted to. They are needed only if an option uses a column that
            the model's own data lacks.
        random_effects : bool, default False
            For a MixedLM, whether predictions add the estimated effects of the row's subject, which
            training must then have. Otherwise they come from the fixed effects only.
        loo : {"approx", "exact"}, optional
            Whether rows are left out by a shortcut, whose guarantee is only asymptotic, or by
            refits. For a MixedLM, ``"approx"`` holds the variance components at their estimates
            from all rows; it is the default only with `random_effects`. For a GLM or a GLMGam,
            it takes one Newton step, and is the default.
        **options
            The keywords of the class, except ``estimator`` and ``weights``.

        Returns
        -------
        Model
            An instance of the class. Call its ``fit()``.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> from predreg import JackknifePlus
        >>> data = sm.datasets.engel.load_pandas().data
        >>> ols = sm.OLS.from_formula("foodexp ~ income", data).fit()
        >>> JackknifePlus.from_model(ols).fit().nobs
        235
        """
        from predreg._adapters.statsmodels.from_model import arguments_for

        return cls._of(*arguments_for(fitted, data, dict(options), random_effects, loo))

    @classmethod
    def _of(cls, formula: str | None, data: Any, options: Mapping[str, Any]) -> Self:
        """Call the constructor, so that a user's subclass has its say."""
        return cast(Callable[..., Self], cls)(formula, data, **options)

    def fit(self) -> R:
        """Fit the estimator, and score the training rows by fits that did not see them.

        Returns
        -------
        Results
            Its ``predict_interval`` gives intervals for new rows, and its ``summary`` states their
            guarantee.
        """
        return cast(R, results_for(fitting.fit(self._problem, self._plan)))
