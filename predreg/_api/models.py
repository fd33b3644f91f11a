"""The batch methods. Each class declares and documents its options, and names its plan.

The texts of the options are repeated in each class, because an editor shows only a docstring that
is written out. `tests/api/test_docstrings.py` keeps them the same.
"""

from collections.abc import Iterable, Mapping

from numpy.typing import ArrayLike

from predreg._api import keywords, plans
from predreg._api.model import Model
from predreg._api.options import Options
from predreg._api.problem import read_problem
from predreg._api.results import ConformalResults, JackknifeResults, Results
from predreg._design.inputs import (
    ConditionalLike,
    Conventions,
    EstimatorLike,
    Exchangeable,
    FoldsLike,
    Limits,
    MatrixLike,
    Missing,
    QuantilesLike,
    RandomState,
    RowLabels,
    RowValues,
    ScaleLike,
    TableLike,
    UnseenPolicy,
)
from predreg._methods.calibration import AROUND_FIT, CROSS, MINMAX, PLUS


class JackknifePlus(Model[JackknifeResults]):
    """Jackknife+: quantiles of the leave-one-out predictions, plus or minus their residuals.

    Coverage is at least 1 - 2α, and in practice about 1 - α. Least squares needs only one fit, and
    a GLM a few. Other estimators are refitted once for each row, so prefer `CVPlus` for those.

    Parameters
    ----------
    formula : str
        A formula as in R and statsmodels, such as ``"y ~ x + C(g)"``. It is run as code, and sees
        the caller's variables and functions.
    data : table
        The training rows, as a data frame or a dict of columns.
    estimator : LeastSquares, PenalizedGLM or a scikit-learn regressor, optional
        The regression algorithm. The default is ``LeastSquares()``.
    scale : str, array_like or regressor, optional
        What the residuals are divided by, so that widths follow heteroscedastic noise. Give an
        expression such as ``"sqrt(area)"``, a positive value for each row, or a regressor that
        learns it. For a GLM, ``"family"`` is the root of the variance function, and ``"pearson"``
        first divides the variance by the row's weight or trials.
    by : str, list of str or array_like, optional
        The strata, as one or more columns or as a label for each row. A new row is calibrated by
        its own stratum alone, so the guarantee holds within each (Mondrian conformal prediction).
    groups : str, list of str or array_like, optional
        The clusters, such as subjects, as one or more columns or as a label for each row. The rows
        of a cluster are held out together.
    quantiles : pair of floats or of regressors, optional
        Use conformalized quantile regression. Two probabilities, such as ``(0.05, 0.95)``, ask for
        linear quantile regression. Two regressors predict the lower and the upper quantile.
    shift : str, array_like or table, optional
        Allow for covariate shift. Give the likelihood ratio of the new population to the training
        one, as an expression or as a value for each row. Or give rows of the new population, from
        which the ratio is learned.
    exchangeable : {"rows", "groups"}, default "rows"
        What is taken to be exchangeable. With ``"groups"``, the guarantee is for a row of a new
        cluster, however the rows within a cluster depend on each other.
    weights : str or array_like, optional
        The weights of the fit, as an expression or as a value for each row. They do not weight the
        calibration. Rows of weight 0 are dropped.
    fit_params : dict, optional
        Keywords for the ``fit`` of a scikit-learn estimator. One that has a value for each row is
        split along with the rows.
    limits : pair of floats, optional
        The range of the response on the modelled scale, with None for an open side. Bounds are cut
        to it.
    missing : {"drop", "raise", "pass"}, default "drop"
        What happens to a training row with a missing value. With ``"pass"``, missing predictors go
        on to an estimator that takes them.
    unseen : {"raise", "nan"}, default "raise"
        What a new row gets if training did not have its level of a factor.
    conventions : {"paper", "r"}, default "paper"
        With ``"r"``, ranks and folds are those of the R package jackknifeplus.
    n_jobs : int, optional
        How many refits joblib runs at once. Use -1 for all cores.
    progress : bool, optional
        Whether a progress bar shows. By default it does for long work in a terminal or notebook.

    References
    ----------
    Barber, R. F., Candès, E. J., Ramdas, A. and Tibshirani, R. J. (2021). Predictive inference with
    the jackknife+. Annals of Statistics 49(1), 486-507. Equation (2.1).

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

    @keywords.of_method(_method)
    def __init__(
        self,
        formula: str,
        data: TableLike | None = None,
        *,
        estimator: EstimatorLike | None = None,
        scale: ScaleLike | None = None,
        by: RowLabels | None = None,
        groups: RowLabels | None = None,
        quantiles: QuantilesLike | None = None,
        shift: RowValues | MatrixLike | None = None,
        exchangeable: Exchangeable = "rows",
        weights: RowValues | None = None,
        fit_params: Mapping[str, object] | None = None,
        limits: Limits | None = None,
        missing: Missing = "drop",
        unseen: UnseenPolicy = "raise",
        conventions: Conventions = "paper",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        options = Options(
            estimator=estimator,
            scale=scale,
            by=by,
            groups=groups,
            quantiles=quantiles,
            shift=shift,
            exchangeable=exchangeable,
            weights=weights,
            fit_params=fit_params,
            limits=limits,
            missing=missing,
            unseen=unseen,
            conventions=conventions,
            n_jobs=n_jobs,
            progress=progress,
        )
        self._problem = read_problem(self._method, formula, data, options)
        self._plan = plans.leave_one_out(self._problem, PLUS)


class JackknifeMinmax(Model[JackknifeResults]):
    """Jackknife-minmax: the range of the leave-one-out predictions, widened by a residual quantile.

    Coverage is at least 1 - α. The intervals contain those of `JackknifePlus`.

    Parameters
    ----------
    formula : str
        A formula as in R and statsmodels, such as ``"y ~ x + C(g)"``. It is run as code, and sees
        the caller's variables and functions.
    data : table
        The training rows, as a data frame or a dict of columns.
    estimator : LeastSquares, PenalizedGLM or a scikit-learn regressor, optional
        The regression algorithm. The default is ``LeastSquares()``.
    scale : str, array_like or regressor, optional
        What the residuals are divided by, so that widths follow heteroscedastic noise. Give an
        expression such as ``"sqrt(area)"``, a positive value for each row, or a regressor that
        learns it. For a GLM, ``"family"`` is the root of the variance function, and ``"pearson"``
        first divides the variance by the row's weight or trials.
    by : str, list of str or array_like, optional
        The strata, as one or more columns or as a label for each row. A new row is calibrated by
        its own stratum alone, so the guarantee holds within each (Mondrian conformal prediction).
    groups : str, list of str or array_like, optional
        The clusters, such as subjects, as one or more columns or as a label for each row. The rows
        of a cluster are held out together.
    weights : str or array_like, optional
        The weights of the fit, as an expression or as a value for each row. They do not weight the
        calibration. Rows of weight 0 are dropped.
    fit_params : dict, optional
        Keywords for the ``fit`` of a scikit-learn estimator. One that has a value for each row is
        split along with the rows.
    limits : pair of floats, optional
        The range of the response on the modelled scale, with None for an open side. Bounds are cut
        to it.
    missing : {"drop", "raise", "pass"}, default "drop"
        What happens to a training row with a missing value. With ``"pass"``, missing predictors go
        on to an estimator that takes them.
    unseen : {"raise", "nan"}, default "raise"
        What a new row gets if training did not have its level of a factor.
    conventions : {"paper", "r"}, default "paper"
        With ``"r"``, ranks and folds are those of the R package jackknifeplus.
    n_jobs : int, optional
        How many refits joblib runs at once. Use -1 for all cores.
    progress : bool, optional
        Whether a progress bar shows. By default it does for long work in a terminal or notebook.

    References
    ----------
    Barber, R. F., Candès, E. J., Ramdas, A. and Tibshirani, R. J. (2021). Predictive inference with
    the jackknife+. Annals of Statistics 49(1), 486-507. Equation (2.2).

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> data = sm.datasets.engel.load_pandas().data
    >>> results = JackknifeMinmax("foodexp ~ income", data).fit()
    >>> results.predict_interval({"income": 1000}, alpha=0.1).summary_frame().round(1)
        mean  obs_ci_lower  obs_ci_upper
    0  632.7         478.2         789.7
    """

    _method = "jackknife-minmax"

    @keywords.of_method(_method)
    def __init__(
        self,
        formula: str,
        data: TableLike | None = None,
        *,
        estimator: EstimatorLike | None = None,
        scale: ScaleLike | None = None,
        by: RowLabels | None = None,
        groups: RowLabels | None = None,
        weights: RowValues | None = None,
        fit_params: Mapping[str, object] | None = None,
        limits: Limits | None = None,
        missing: Missing = "drop",
        unseen: UnseenPolicy = "raise",
        conventions: Conventions = "paper",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        options = Options(
            estimator=estimator,
            scale=scale,
            by=by,
            groups=groups,
            weights=weights,
            fit_params=fit_params,
            limits=limits,
            missing=missing,
            unseen=unseen,
            conventions=conventions,
            n_jobs=n_jobs,
            progress=progress,
        )
        self._problem = read_problem(self._method, formula, data, options)
        self._plan = plans.leave_one_out(self._problem, MINMAX)


class Jackknife(Model[JackknifeResults]):
    """The jackknife: the prediction, plus or minus a quantile of the leave-one-out residuals.

    There is no guarantee. Coverage is near 1 - α if leaving out a row changes the fit little.

    Parameters
    ----------
    formula : str
        A formula as in R and statsmodels, such as ``"y ~ x + C(g)"``. It is run as code, and sees
        the caller's variables and functions.
    data : table
        The training rows, as a data frame or a dict of columns.
    estimator : LeastSquares, PenalizedGLM or a scikit-learn regressor, optional
        The regression algorithm. The default is ``LeastSquares()``.
    scale : str, array_like or regressor, optional
        What the residuals are divided by, so that widths follow heteroscedastic noise. Give an
        expression such as ``"sqrt(area)"``, a positive value for each row, or a regressor that
        learns it. For a GLM, ``"family"`` is the root of the variance function, and ``"pearson"``
        first divides the variance by the row's weight or trials.
    by : str, list of str or array_like, optional
        The strata, as one or more columns or as a label for each row. A new row is calibrated by
        its own stratum alone, so the guarantee holds within each (Mondrian conformal prediction).
    conditional : str or array_like, optional
        The kinds of rows within which coverage is to hold, as the right side of a formula such as
        ``"sex + region + bs(age, df=4)"``, or as a matrix. The groups may overlap, and numbers are
        allowed (Gibbs, Cherian and Candès 2023). With one fit, a term may use ``prediction``.
    groups : str, list of str or array_like, optional
        The clusters, such as subjects, as one or more columns or as a label for each row. The rows
        of a cluster are held out together.
    weights : str or array_like, optional
        The weights of the fit, as an expression or as a value for each row. They do not weight the
        calibration. Rows of weight 0 are dropped.
    fit_params : dict, optional
        Keywords for the ``fit`` of a scikit-learn estimator. One that has a value for each row is
        split along with the rows.
    limits : pair of floats, optional
        The range of the response on the modelled scale, with None for an open side. Bounds are cut
        to it.
    missing : {"drop", "raise", "pass"}, default "drop"
        What happens to a training row with a missing value. With ``"pass"``, missing predictors go
        on to an estimator that takes them.
    unseen : {"raise", "nan"}, default "raise"
        What a new row gets if training did not have its level of a factor.
    conventions : {"paper", "r"}, default "paper"
        With ``"r"``, ranks and folds are those of the R package jackknifeplus.
    n_jobs : int, optional
        How many refits joblib runs at once. Use -1 for all cores.
    progress : bool, optional
        Whether a progress bar shows. By default it does for long work in a terminal or notebook.

    References
    ----------
    Barber, R. F., Candès, E. J., Ramdas, A. and Tibshirani, R. J. (2021). Predictive inference with
    the jackknife+. Annals of Statistics 49(1), 486-507. Equation (1.7).

    Gibbs, I., Cherian, J. J. and Candès, E. J. (2023). Conformal prediction with conditional
    guarantees. arXiv:2305.12616.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> data = sm.datasets.engel.load_pandas().data
    >>> results = Jackknife("foodexp ~ income", data).fit()
    >>> results.predict_interval({"income": 1000}, alpha=0.1).summary_frame().round(1)
        mean  obs_ci_lower  obs_ci_upper
    0  632.7         480.8         784.5
    """

    _method = "jackknife"

    @keywords.of_method(_method)
    def __init__(
        self,
        formula: str,
        data: TableLike | None = None,
        *,
        estimator: EstimatorLike | None = None,
        scale: ScaleLike | None = None,
        by: RowLabels | None = None,
        conditional: ConditionalLike | None = None,
        groups: RowLabels | None = None,
        weights: RowValues | None = None,
        fit_params: Mapping[str, object] | None = None,
        limits: Limits | None = None,
        missing: Missing = "drop",
        unseen: UnseenPolicy = "raise",
        conventions: Conventions = "paper",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        options = Options(
            estimator=estimator,
            scale=scale,
            by=by,
            conditional=conditional,
            groups=groups,
            weights=weights,
            fit_params=fit_params,
            limits=limits,
            missing=missing,
            unseen=unseen,
            conventions=conventions,
            n_jobs=n_jobs,
            progress=progress,
        )
        self._problem = read_problem(self._method, formula, data, options)
        self._plan = plans.leave_one_out(self._problem, AROUND_FIT)


class CVPlus(Model[Results]):
    """CV+: jackknife+ with folds held out in place of single rows.

    Coverage is at least 1 - 2α - √(2/n), and in practice about 1 - α. It takes one fit for each
    fold, and one to all rows.

    Parameters
    ----------
    formula : str
        A formula as in R and statsmodels, such as ``"y ~ x + C(g)"``. It is run as code, and sees
        the caller's variables and functions.
    data : table
        The training rows, as a data frame or a dict of columns.
    folds : int, array_like or splitter, default 10
        A number of folds, into which the rows are shuffled. Or give a label for each row, where -1
        is never held out; or a scikit-learn splitter, or its splits.
    random_state : int, Generator or None, default 0
        The seed for all that is drawn at random, and for an estimator that has no seed of its own.
        None draws a fresh one.
    estimator : LeastSquares, PenalizedGLM or a scikit-learn regressor, optional
        The regression algorithm. The default is ``LeastSquares()``.
    scale : str, array_like or regressor, optional
        What the residuals are divided by, so that widths follow heteroscedastic noise. Give an
        expression such as ``"sqrt(area)"``, a positive value for each row, or a regressor that
        learns it. For a GLM, ``"family"`` is the root of the variance function, and ``"pearson"``
        first divides the variance by the row's weight or trials.
    by : str, list of str or array_like, optional
        The strata, as one or more columns or as a label for each row. A new row is calibrated by
        its own stratum alone, so the guarantee holds within each (Mondrian conformal prediction).
    groups : str, list of str or array_like, optional
        The clusters, such as subjects, as one or more columns or as a label for each row. The rows
        of a cluster are held out together.
    quantiles : pair of floats or of regressors, optional
        Use conformalized quantile regression. Two probabilities, such as ``(0.05, 0.95)``, ask for
        linear quantile regression. Two regressors predict the lower and the upper quantile.
    shift : str, array_like or table, optional
        Allow for covariate shift. Give the likelihood ratio of the new population to the training
        one, as an expression or as a value for each row. Or give rows of the new population, from
        which the ratio is learned.
    exchangeable : {"rows", "groups"}, default "rows"
        What is taken to be exchangeable. With ``"groups"``, the guarantee is for a row of a new
        cluster, however the rows within a cluster depend on each other.
    weights : str or array_like, optional
        The weights of the fit, as an expression or as a value for each row. They do not weight the
        calibration. Rows of weight 0 are dropped.
    fit_params : dict, optional
        Keywords for the ``fit`` of a scikit-learn estimator. One that has a value for each row is
        split along with the rows.
    limits : pair of floats, optional
        The range of the response on the modelled scale, with None for an open side. Bounds are cut
        to it.
    missing : {"drop", "raise", "pass"}, default "drop"
        What happens to a training row with a missing value. With ``"pass"``, missing predictors go
        on to an estimator that takes them.
    unseen : {"raise", "nan"}, default "raise"
        What a new row gets if training did not have its level of a factor.
    conventions : {"paper", "r"}, default "paper"
        With ``"r"``, ranks and folds are those of the R package jackknifeplus.
    n_jobs : int, optional
        How many refits joblib runs at once. Use -1 for all cores.
    progress : bool, optional
        Whether a progress bar shows. By default it does for long work in a terminal or notebook.

    References
    ----------
    Barber, R. F., Candès, E. J., Ramdas, A. and Tibshirani, R. J. (2021). Predictive inference with
    the jackknife+. Annals of Statistics 49(1), 486-507. Equation (3.1).

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> data = sm.datasets.engel.load_pandas().data
    >>> results = CVPlus("foodexp ~ income", data, folds=5).fit()
    >>> results.predict_interval({"income": 1000}, alpha=0.1).summary_frame().round(1)
        mean  obs_ci_lower  obs_ci_upper
    0  632.7         480.3         785.5
    """

    _method = "cv+"

    @keywords.of_method(_method)
    def __init__(
        self,
        formula: str,
        data: TableLike | None = None,
        *,
        folds: FoldsLike = 10,
        random_state: RandomState = 0,
        estimator: EstimatorLike | None = None,
        scale: ScaleLike | None = None,
        by: RowLabels | None = None,
        groups: RowLabels | None = None,
        quantiles: QuantilesLike | None = None,
        shift: RowValues | MatrixLike | None = None,
        exchangeable: Exchangeable = "rows",
        weights: RowValues | None = None,
        fit_params: Mapping[str, object] | None = None,
        limits: Limits | None = None,
        missing: Missing = "drop",
        unseen: UnseenPolicy = "raise",
        conventions: Conventions = "paper",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        options = Options(
            folds=folds,
            random_state=random_state,
            estimator=estimator,
            scale=scale,
            by=by,
            groups=groups,
            quantiles=quantiles,
            shift=shift,
            exchangeable=exchangeable,
            weights=weights,
            fit_params=fit_params,
            limits=limits,
            missing=missing,
            unseen=unseen,
            conventions=conventions,
            n_jobs=n_jobs,
            progress=progress,
        )
        self._problem = read_problem(self._method, formula, data, options)
        self._plan = plans.k_fold(self._problem, PLUS)


class CrossConformal(Model[ConformalResults]):
    """Cross-conformal prediction: the responses that enough of the held-out intervals contain.

    The intervals lie inside those of `CVPlus`, and have the same guarantee. The results also give
    p-values and prediction regions.

    Parameters
    ----------
    formula : str
        A formula as in R and statsmodels, such as ``"y ~ x + C(g)"``. It is run as code, and sees
        the caller's variables and functions.
    data : table
        The training rows, as a data frame or a dict of columns.
    folds : int, array_like or splitter, default 10
        A number of folds, into which the rows are shuffled. Or give a label for each row, where -1
        is never held out; or a scikit-learn splitter, or its splits.
    smoothed : bool, default False
        Whether ties in the p-value are broken at random.
    random_state : int, Generator or None, default 0
        The seed for all that is drawn at random, and for an estimator that has no seed of its own.
        None draws a fresh one.
    estimator : LeastSquares, PenalizedGLM or a scikit-learn regressor, optional
        The regression algorithm. The default is ``LeastSquares()``.
    scale : str, array_like or regressor, optional
        What the residuals are divided by, so that widths follow heteroscedastic noise. Give an
        expression such as ``"sqrt(area)"``, a positive value for each row, or a regressor that
        learns it. For a GLM, ``"family"`` is the root of the variance function, and ``"pearson"``
        first divides the variance by the row's weight or trials.
    by : str, list of str or array_like, optional
        The strata, as one or more columns or as a label for each row. A new row is calibrated by
        its own stratum alone, so the guarantee holds within each (Mondrian conformal prediction).
    groups : str, list of str or array_like, optional
        The clusters, such as subjects, as one or more columns or as a label for each row. The rows
        of a cluster are held out together.
    weights : str or array_like, optional
        The weights of the fit, as an expression or as a value for each row. They do not weight the
        calibration. Rows of weight 0 are dropped.
    fit_params : dict, optional
        Keywords for the ``fit`` of a scikit-learn estimator. One that has a value for each row is
        split along with the rows.
    limits : pair of floats, optional
        The range of the response on the modelled scale, with None for an open side. Bounds are cut
        to it.
    missing : {"drop", "raise", "pass"}, default "drop"
        What happens to a training row with a missing value. With ``"pass"``, missing predictors go
        on to an estimator that takes them.
    unseen : {"raise", "nan"}, default "raise"
        What a new row gets if training did not have its level of a factor.
    conventions : {"paper", "r"}, default "paper"
        With ``"r"``, ranks and folds are those of the R package jackknifeplus.
    n_jobs : int, optional
        How many refits joblib runs at once. Use -1 for all cores.
    progress : bool, optional
        Whether a progress bar shows. By default it does for long work in a terminal or notebook.

    References
    ----------
    Barber, R. F., Candès, E. J., Ramdas, A. and Tibshirani, R. J. (2021). Predictive inference with
    the jackknife+. Annals of Statistics 49(1), 486-507. Equation (3.2).

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> data = sm.datasets.engel.load_pandas().data
    >>> results = CrossConformal("foodexp ~ income", data, folds=5).fit()
    >>> results.predict_interval({"income": 1000}, alpha=0.1).summary_frame().round(1)
        mean  obs_ci_lower  obs_ci_upper
    0  632.7         480.3         785.5
    """

    _method = "cross-conformal"

    @keywords.of_method(_method)
    def __init__(
        self,
        formula: str,
        data: TableLike | None = None,
        *,
        folds: FoldsLike = 10,
        smoothed: bool = False,
        random_state: RandomState = 0,
        estimator: EstimatorLike | None = None,
        scale: ScaleLike | None = None,
        by: RowLabels | None = None,
        groups: RowLabels | None = None,
        weights: RowValues | None = None,
        fit_params: Mapping[str, object] | None = None,
        limits: Limits | None = None,
        missing: Missing = "drop",
        unseen: UnseenPolicy = "raise",
        conventions: Conventions = "paper",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        options = Options(
            folds=folds,
            smoothed=smoothed,
            random_state=random_state,
            estimator=estimator,
            scale=scale,
            by=by,
            groups=groups,
            weights=weights,
            fit_params=fit_params,
            limits=limits,
            missing=missing,
            unseen=unseen,
            conventions=conventions,
            n_jobs=n_jobs,
            progress=progress,
        )
        self._problem = read_problem(self._method, formula, data, options)
        self._plan = plans.k_fold(self._problem, CROSS)


class BootstrapPlus(Model[Results]):
    """Jackknife+ after bootstrap: each row is scored by the fits whose resample lacks it.

    Coverage is at least 1 - 2α. A bagged scikit-learn ensemble supplies its own members, so this
    costs one forest. The theorem needs a random number of resamples, so that number is drawn around
    the one given. A `scale` must come with the rows, and cannot be learned.

    Parameters
    ----------
    formula : str
        A formula as in R and statsmodels, such as ``"y ~ x + C(g)"``. It is run as code, and sees
        the caller's variables and functions.
    data : table
        The training rows, as a data frame or a dict of columns.
    resamples : int or list of arrays, default 100
        How many bootstrap samples to draw on average, or the row positions of each. A bagged
        ensemble brings its own number.
    random_state : int, Generator or None, default 0
        The seed for all that is drawn at random, and for an estimator that has no seed of its own.
        None draws a fresh one.
    estimator : LeastSquares, PenalizedGLM or a scikit-learn regressor, optional
        The regression algorithm. The default is ``LeastSquares()``.
    scale : str, array_like or regressor, optional
        What the residuals are divided by, so that widths follow heteroscedastic noise. Give an
        expression such as ``"sqrt(area)"``, a positive value for each row, or a regressor that
        learns it. For a GLM, ``"family"`` is the root of the variance function, and ``"pearson"``
        first divides the variance by the row's weight or trials.
    by : str, list of str or array_like, optional
        The strata, as one or more columns or as a label for each row. A new row is calibrated by
        its own stratum alone, so the guarantee holds within each (Mondrian conformal prediction).
    weights : str or array_like, optional
        The weights of the fit, as an expression or as a value for each row. They do not weight the
        calibration. Rows of weight 0 are dropped.
    fit_params : dict, optional
        Keywords for the ``fit`` of a scikit-learn estimator. One that has a value for each row is
        split along with the rows.
    limits : pair of floats, optional
        The range of the response on the modelled scale, with None for an open side. Bounds are cut
        to it.
    missing : {"drop", "raise", "pass"}, default "drop"
        What happens to a training row with a missing value. With ``"pass"``, missing predictors go
        on to an estimator that takes them.
    unseen : {"raise", "nan"}, default "raise"
        What a new row gets if training did not have its level of a factor.
    conventions : {"paper", "r"}, default "paper"
        With ``"r"``, ranks and folds are those of the R package jackknifeplus.
    n_jobs : int, optional
        How many refits joblib runs at once. Use -1 for all cores.
    progress : bool, optional
        Whether a progress bar shows. By default it does for long work in a terminal or notebook.

    References
    ----------
    Kim, B., Xu, C. and Barber, R. F. (2020). Predictive inference is free with the
    jackknife+-after-bootstrap. Advances in Neural Information Processing Systems 33.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> data = sm.datasets.engel.load_pandas().data
    >>> results = BootstrapPlus("foodexp ~ income", data, resamples=30).fit()
    >>> results.predict_interval({"income": 1000}, alpha=0.1).summary_frame().round(1)
        mean  obs_ci_lower  obs_ci_upper
    0  632.3         484.0         784.2
    """

    _method = "bootstrap+"

    @keywords.of_method(_method)
    def __init__(
        self,
        formula: str,
        data: TableLike | None = None,
        *,
        resamples: int | Iterable[ArrayLike] = 100,
        random_state: RandomState = 0,
        estimator: EstimatorLike | None = None,
        scale: ScaleLike | None = None,
        by: RowLabels | None = None,
        weights: RowValues | None = None,
        fit_params: Mapping[str, object] | None = None,
        limits: Limits | None = None,
        missing: Missing = "drop",
        unseen: UnseenPolicy = "raise",
        conventions: Conventions = "paper",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        options = Options(
            resamples=resamples,
            random_state=random_state,
            estimator=estimator,
            scale=scale,
            by=by,
            weights=weights,
            fit_params=fit_params,
            limits=limits,
            missing=missing,
            unseen=unseen,
            conventions=conventions,
            n_jobs=n_jobs,
            progress=progress,
        )
        self._problem = read_problem(self._method, formula, data, options)
        self._plan = plans.bootstrap(self._problem)


class SplitConformal(Model[Results]):
    """Split conformal prediction: fit to some of the rows, and calibrate on the others.

    Coverage is at least 1 - α. It takes a single fit, but that fit sees only a part of the data.

    Parameters
    ----------
    formula : str
        A formula as in R and statsmodels, such as ``"y ~ x + C(g)"``. It is run as code, and sees
        the caller's variables and functions.
    data : table
        The training rows, as a data frame or a dict of columns.
    holdout : float or array_like of bool, default 0.5
        The share of the rows that calibrate, or a mask that is True for those rows.
    random_state : int, Generator or None, default 0
        The seed for all that is drawn at random, and for an estimator that has no seed of its own.
        None draws a fresh one.
    estimator : LeastSquares, PenalizedGLM or a scikit-learn regressor, optional
        The regression algorithm. The default is ``LeastSquares()``.
    scale : str, array_like or regressor, optional
        What the residuals are divided by, so that widths follow heteroscedastic noise. Give an
        expression such as ``"sqrt(area)"``, a positive value for each row, or a regressor that
        learns it. For a GLM, ``"family"`` is the root of the variance function, and ``"pearson"``
        first divides the variance by the row's weight or trials.
    by : str, list of str or array_like, optional
        The strata, as one or more columns or as a label for each row. A new row is calibrated by
        its own stratum alone, so the guarantee holds within each (Mondrian conformal prediction).
    conditional : str or array_like, optional
        The kinds of rows within which coverage is to hold, as the right side of a formula such as
        ``"sex + region + bs(age, df=4)"``, or as a matrix. The groups may overlap, and numbers are
        allowed (Gibbs, Cherian and Candès 2023). With one fit, a term may use ``prediction``.
    groups : str, list of str or array_like, optional
        The clusters, such as subjects, as one or more columns or as a label for each row. The rows
        of a cluster are held out together.
    quantiles : pair of floats or of regressors, optional
        Use conformalized quantile regression. Two probabilities, such as ``(0.05, 0.95)``, ask for
        linear quantile regression. Two regressors predict the lower and the upper quantile.
    shift : str, array_like or table, optional
        Allow for covariate shift. Give the likelihood ratio of the new population to the training
        one, as an expression or as a value for each row. Or give rows of the new population, from
        which the ratio is learned.
    exchangeable : {"rows", "groups"}, default "rows"
        What is taken to be exchangeable. With ``"groups"``, the guarantee is for a row of a new
        cluster, however the rows within a cluster depend on each other.
    weights : str or array_like, optional
        The weights of the fit, as an expression or as a value for each row. They do not weight the
        calibration. Rows of weight 0 are dropped.
    fit_params : dict, optional
        Keywords for the ``fit`` of a scikit-learn estimator. One that has a value for each row is
        split along with the rows.
    limits : pair of floats, optional
        The range of the response on the modelled scale, with None for an open side. Bounds are cut
        to it.
    missing : {"drop", "raise", "pass"}, default "drop"
        What happens to a training row with a missing value. With ``"pass"``, missing predictors go
        on to an estimator that takes them.
    unseen : {"raise", "nan"}, default "raise"
        What a new row gets if training did not have its level of a factor.
    conventions : {"paper", "r"}, default "paper"
        With ``"r"``, ranks and folds are those of the R package jackknifeplus.
    n_jobs : int, optional
        How many refits joblib runs at once. Use -1 for all cores.
    progress : bool, optional
        Whether a progress bar shows. By default it does for long work in a terminal or notebook.

    References
    ----------
    Barber, R. F., Candès, E. J., Ramdas, A. and Tibshirani, R. J. (2021). Predictive inference with
    the jackknife+. Annals of Statistics 49(1), 486-507. Equation (1.3).

    Gibbs, I., Cherian, J. J. and Candès, E. J. (2023). Conformal prediction with conditional
    guarantees. arXiv:2305.12616.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> data = sm.datasets.engel.load_pandas().data
    >>> results = SplitConformal("foodexp ~ income", data).fit()
    >>> results.predict_interval({"income": 1000}, alpha=0.1).summary_frame().round(1)
        mean  obs_ci_lower  obs_ci_upper
    0  637.5         471.3         803.7
    """

    _method = "split"

    @keywords.of_method(_method)
    def __init__(
        self,
        formula: str,
        data: TableLike | None = None,
        *,
        holdout: float | RowValues = 0.5,
        random_state: RandomState = 0,
        estimator: EstimatorLike | None = None,
        scale: ScaleLike | None = None,
        by: RowLabels | None = None,
        conditional: ConditionalLike | None = None,
        groups: RowLabels | None = None,
        quantiles: QuantilesLike | None = None,
        shift: RowValues | MatrixLike | None = None,
        exchangeable: Exchangeable = "rows",
        weights: RowValues | None = None,
        fit_params: Mapping[str, object] | None = None,
        limits: Limits | None = None,
        missing: Missing = "drop",
        unseen: UnseenPolicy = "raise",
        conventions: Conventions = "paper",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        options = Options(
            holdout=holdout,
            random_state=random_state,
            estimator=estimator,
            scale=scale,
            by=by,
            conditional=conditional,
            groups=groups,
            quantiles=quantiles,
            shift=shift,
            exchangeable=exchangeable,
            weights=weights,
            fit_params=fit_params,
            limits=limits,
            missing=missing,
            unseen=unseen,
            conventions=conventions,
            n_jobs=n_jobs,
            progress=progress,
        )
        self._problem = read_problem(self._method, formula, data, options)
        self._plan = plans.split(self._problem)


class FullConformal(Model[ConformalResults]):
    """Full conformal prediction: the responses that would not stand out if added to the data.

    Coverage is at least 1 - α. The intervals are exact for least squares. Any other estimator is
    refitted for each new row and each point of a grid.

    Parameters
    ----------
    formula : str
        A formula as in R and statsmodels, such as ``"y ~ x + C(g)"``. It is run as code, and sees
        the caller's variables and functions.
    data : table
        The training rows, as a data frame or a dict of columns.
    grid : int or array_like, default 100
        The responses to try, or how many to spread around each prediction. Least squares needs no
        grid.
    random_state : int, Generator or None, default 0
        The seed for all that is drawn at random, and for an estimator that has no seed of its own.
        None draws a fresh one.
    estimator : LeastSquares, PenalizedGLM or a scikit-learn regressor, optional
        The regression algorithm. The default is ``LeastSquares()``.
    fit_params : dict, optional
        Keywords for the ``fit`` of a scikit-learn estimator. One that has a value for each row is
        split along with the rows.
    limits : pair of floats, optional
        The range of the response on the modelled scale, with None for an open side. Bounds are cut
        to it.
    missing : {"drop", "raise", "pass"}, default "drop"
        What happens to a training row with a missing value. With ``"pass"``, missing predictors go
        on to an estimator that takes them.
    unseen : {"raise", "nan"}, default "raise"
        What a new row gets if training did not have its level of a factor.
    conventions : {"paper", "r"}, default "paper"
        With ``"r"``, ranks and folds are those of the R package jackknifeplus.
    n_jobs : int, optional
        How many refits joblib runs at once. Use -1 for all cores.
    progress : bool, optional
        Whether a progress bar shows. By default it does for long work in a terminal or notebook.

    References
    ----------
    Barber, R. F., Candès, E. J., Ramdas, A. and Tibshirani, R. J. (2021). Predictive inference with
    the jackknife+. Annals of Statistics 49(1), 486-507. Equation (3.5).

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> data = sm.datasets.engel.load_pandas().data
    >>> results = FullConformal("foodexp ~ income", data).fit()
    >>> results.predict_interval({"income": 1000}, alpha=0.1).summary_frame().round(1)
        mean  obs_ci_lower  obs_ci_upper
    0  632.7         480.5         785.1
    """

    _method = "full"

    @keywords.of_method(_method)
    def __init__(
        self,
        formula: str,
        data: TableLike | None = None,
        *,
        grid: int | ArrayLike = 100,
        random_state: RandomState = 0,
        estimator: EstimatorLike | None = None,
        fit_params: Mapping[str, object] | None = None,
        limits: Limits | None = None,
        missing: Missing = "drop",
        unseen: UnseenPolicy = "raise",
        conventions: Conventions = "paper",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        options = Options(
            grid=grid,
            random_state=random_state,
            estimator=estimator,
            fit_params=fit_params,
            limits=limits,
            missing=missing,
            unseen=unseen,
            conventions=conventions,
            n_jobs=n_jobs,
            progress=progress,
        )
        self._problem = read_problem(self._method, formula, data, options)
        self._plan = plans.full(self._problem)


class Naive(Model[Results]):
    """The naive interval: the prediction, plus or minus a quantile of the in-sample residuals.

    There is no guarantee, and coverage is usually below 1 - α. It serves as a baseline.

    Parameters
    ----------
    formula : str
        A formula as in R and statsmodels, such as ``"y ~ x + C(g)"``. It is run as code, and sees
        the caller's variables and functions.
    data : table
        The training rows, as a data frame or a dict of columns.
    estimator : LeastSquares, PenalizedGLM or a scikit-learn regressor, optional
        The regression algorithm. The default is ``LeastSquares()``.
    scale : str, array_like or regressor, optional
        What the residuals are divided by, so that widths follow heteroscedastic noise. Give an
        expression such as ``"sqrt(area)"``, a positive value for each row, or a regressor that
        learns it. For a GLM, ``"family"`` is the root of the variance function, and ``"pearson"``
        first divides the variance by the row's weight or trials.
    by : str, list of str or array_like, optional
        The strata, as one or more columns or as a label for each row. A new row is calibrated by
        its own stratum alone, so the guarantee holds within each (Mondrian conformal prediction).
    weights : str or array_like, optional
        The weights of the fit, as an expression or as a value for each row. They do not weight the
        calibration. Rows of weight 0 are dropped.
    fit_params : dict, optional
        Keywords for the ``fit`` of a scikit-learn estimator. One that has a value for each row is
        split along with the rows.
    limits : pair of floats, optional
        The range of the response on the modelled scale, with None for an open side. Bounds are cut
        to it.
    missing : {"drop", "raise", "pass"}, default "drop"
        What happens to a training row with a missing value. With ``"pass"``, missing predictors go
        on to an estimator that takes them.
    unseen : {"raise", "nan"}, default "raise"
        What a new row gets if training did not have its level of a factor.
    conventions : {"paper", "r"}, default "paper"
        With ``"r"``, ranks and folds are those of the R package jackknifeplus.
    n_jobs : int, optional
        How many refits joblib runs at once. Use -1 for all cores.
    progress : bool, optional
        Whether a progress bar shows. By default it does for long work in a terminal or notebook.

    References
    ----------
    Barber, R. F., Candès, E. J., Ramdas, A. and Tibshirani, R. J. (2021). Predictive inference with
    the jackknife+. Annals of Statistics 49(1), 486-507. Equation (1.4).

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> data = sm.datasets.engel.load_pandas().data
    >>> results = Naive("foodexp ~ income", data).fit()
    >>> results.predict_interval({"income": 1000}, alpha=0.1).summary_frame().round(1)
        mean  obs_ci_lower  obs_ci_upper
    0  632.7         481.5         783.8
    """

    _method = "naive"

    @keywords.of_method(_method)
    def __init__(
        self,
        formula: str,
        data: TableLike | None = None,
        *,
        estimator: EstimatorLike | None = None,
        scale: ScaleLike | None = None,
        by: RowLabels | None = None,
        weights: RowValues | None = None,
        fit_params: Mapping[str, object] | None = None,
        limits: Limits | None = None,
        missing: Missing = "drop",
        unseen: UnseenPolicy = "raise",
        conventions: Conventions = "paper",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        options = Options(
            estimator=estimator,
            scale=scale,
            by=by,
            weights=weights,
            fit_params=fit_params,
            limits=limits,
            missing=missing,
            unseen=unseen,
            conventions=conventions,
            n_jobs=n_jobs,
            progress=progress,
        )
        self._problem = read_problem(self._method, formula, data, options)
        self._plan = plans.in_sample(self._problem)
