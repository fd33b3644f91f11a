"""Intervals around a model that is trained already."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, TypeAlias, cast

from numpy.typing import ArrayLike

from predreg._adapters.base import adapter_for
from predreg._adapters.scikit_learn.estimator import is_regressor
from predreg._adapters.statsmodels.mixed import with_random_effects
from predreg._adapters.trained import variance
from predreg._adapters.trained.calibration import calibration_rows
from predreg._adapters.trained.design import PredictionsDesign
from predreg._adapters.trained.outcome import warn_unless_predictions_of_y
from predreg._api import fitting, keywords, plans
from predreg._api.options import Options
from predreg._api.parts import pair_of
from predreg._api.problem import read_problem
from predreg._api.results import Results
from predreg._core import checks
from predreg._core.errors import InputError
from predreg._core.messages import keyword
from predreg._design.inputs import (
    ConditionalLike,
    Exchangeable,
    Limits,
    MatrixLike,
    Missing,
    RowLabels,
    RowValues,
    TrainedModel,
    UnseenPolicy,
)
from predreg._design.training import Prepared
from predreg._design.variance import VarianceScale, parse_scale, warn_of_weights_left_out
from predreg._estimators.given import Trained
from predreg._methods import catalogue
from predreg._methods.catalogue import Condition

ModelLike: TypeAlias = TrainedModel | Callable[[Any], ArrayLike] | str


@keywords.of_method("trained")
def conformalize(
    model: ModelLike,
    data: MatrixLike,
    y: RowValues | None = None,
    *,
    scale: RowValues | ModelLike | None = None,
    by: RowLabels | None = None,
    conditional: ConditionalLike | None = None,
    groups: RowLabels | None = None,
    quantiles: Sequence[ModelLike] | None = None,
    shift: RowValues | MatrixLike | None = None,
    exchangeable: Exchangeable = "rows",
    limits: Limits | None = None,
    missing: Missing = "drop",
    unseen: UnseenPolicy = "raise",
    random_effects: bool = False,
) -> Results:
    """Give prediction intervals to a trained model, by split conformal prediction.

    All of `data` calibrates, and nothing is refitted. Coverage is at least 1 - α, provided that the
    model has seen none of these rows.

    Parameters
    ----------
    model : model, function or str
        Anything with ``predict``, a function of the rows, or the name of a column of predictions.
        A model that knows the names of its columns is given just those.
    data : table or array_like
        The calibration rows.
    y : str or array_like, optional
        The response, on the scale that the model predicts. Give the name of a column, an expression
        such as ``"log(price)"``, or a value for each row. For a statsmodels fit, the default is the
        left side of its formula.
    scale : str, array_like, model or function, optional
        What the residuals are divided by, so that widths follow heteroscedastic noise. Give an
        expression such as ``"sqrt(area)"`` or ``"sqrt(prediction)"``, a positive value for each
        row, or a model of the absolute residuals that was trained on other rows. For a model with
        a family, ``"family"`` is the root of its variance function, and ``"pearson"`` also divides
        the variance by the weight or the trials.
    by : str, list of str or array_like, optional
        The strata, as one or more columns or as a label for each row. A new row is calibrated by
        its own stratum alone, so the guarantee holds within each (Mondrian conformal prediction).
    conditional : str or array_like, optional
        The kinds of rows within which coverage is to hold, as the right side of a formula such as
        ``"sex + region + bs(age, df=4)"``, or as a matrix. The groups may overlap, and numbers are
        allowed (Gibbs, Cherian and Candès 2023). With one fit, a term may use ``prediction``.
    groups : str, list of str or array_like, optional
        The clusters, such as subjects, as one or more columns or as a label for each row. The model
        must have seen no row of these clusters.
    quantiles : pair of models, optional
        Use conformalized quantile regression. Give two more models, in any form that `model` may
        have, which predict the lower and the upper quantile.
    shift : str, array_like or table, optional
        Allow for covariate shift. Give the likelihood ratio of the new population to the training
        one, as an expression or as a value for each row. Or give rows of the new population, from
        which the ratio is learned.
    exchangeable : {"rows", "groups"}, default "rows"
        What is taken to be exchangeable. With ``"groups"``, the guarantee is for a row of a new
        cluster, however the rows within a cluster depend on each other.
    limits : pair of floats, optional
        The range of the response on the modelled scale, with None for an open side. Bounds are cut
        to it.
    missing : {"drop", "raise", "pass"}, default "drop"
        With ``"raise"``, a missing value is an error. Otherwise a row is dropped if it has no
        response, or if the model cannot predict it. A gap in ready predictions is always an error.
    unseen : {"raise", "nan"}, default "raise"
        What a new row gets if training did not have its level of a factor.
    random_effects : bool, default False
        For a MixedLM, whether predictions add the estimated effects of the row's subject, which
        training must then have. Otherwise they come from the fixed effects only.

    Returns
    -------
    Results
        Its ``predict_interval`` gives intervals for new rows.

    References
    ----------
    Barber, R. F., Candès, E. J., Ramdas, A. and Tibshirani, R. J. (2021). Predictive inference with
    the jackknife+. Annals of Statistics 49(1), 486-507. Equation (1.3).

    Gibbs, I., Cherian, J. J. and Candès, E. J. (2023). Conformal prediction with conditional
    guarantees. arXiv:2305.12616.

    Examples
    --------
    >>> rows = {"forecast": [1, 2, 3, 4], "y": [1.5, 1, 3, 6]}
    >>> conformalize("forecast", rows, "y").predict_interval({"forecast": 5}, 0.4).upper.round(6)
    array([6.])
    """
    # Each model's predictions become a column, which a `Trained` estimator then picks out.
    options = Options(
        estimator=Trained(0),
        scale=scale,  # type: ignore[arg-type]  # A trained model is taken out below.
        by=by,
        conditional=conditional,
        groups=groups,
        shift=shift,
        exchangeable=exchangeable,
        limits=limits,
        missing=missing,
        unseen=unseen,
    )
    models: list[Any] = [model]
    if checks.flag("random_effects", random_effects):
        if groups is not None:
            raise InputError(
                "random_effects=True is for subjects that the model has seen, but groups is for "
                "clusters that it has not. For new subjects, leave random_effects out."
            )
        models = [with_random_effects(model)]
    if quantiles is not None:
        models += pair_of(quantiles)
        if any(isinstance(each, Real) for each in models):
            raise InputError(
                "conformalize fits nothing, so quantiles must be two trained models, functions "
                "or columns of predictions."
            )
        options = replace(options, quantiles=(Trained(1), Trained(2)))
    if _is_trained_model(scale):
        if quantiles is not None:
            catalogue.check("trained", {Condition.QUANTILES, Condition.SCALE})
        models.append(scale)
        options = replace(options, scale=None)
    rows = calibration_rows(models, data, y, missing)
    return calibrate(rows, _with_family(options, rows))


def _is_trained_model(scale: Any) -> bool:
    if isinstance(scale, type) or not hasattr(scale, "predict"):
        return callable(scale) and not is_regressor(scale)
    return adapter_for(scale).is_trained() is not False


def _with_family(options: Options, rows: Prepared) -> Options:
    """Return the options with the model's family, and any weights that its variance needs."""
    design = cast(PredictionsDesign, rows.design)
    scale = parse_scale(options.scale, None, rows)
    if not isinstance(scale, VarianceScale):
        assert rows.encoded.y is not None
        family = variance.family_for_range(design, rows.encoded.y)
        return replace(options, estimator=Trained(0, family))
    family = variance.family_of(design)
    weights = variance.weights_of(design, is_needed=scale.is_pearson)
    if family is None and not (scale.is_pearson and weights):
        raise variance.no_family(design, cast(str, options.scale))
    if scale.is_pearson:
        return replace(options, estimator=Trained(0, family), weights=weights)
    if weights is not None:
        warn_of_weights_left_out()
    return replace(options, estimator=Trained(0, family))


def calibrate(rows: Any, options: Options) -> Results:
    """Score all the `rows`, which are `Prepared` or `Arrays`, by estimators that learn nothing."""
    if is_regressor(options.scale):
        raise InputError(
            "A scale that is learned from the calibration rows would void the guarantee. Learn it "
            "from other rows, and give the trained model or its predictions as "
            + keyword("scale")
            + "."
        )
    problem = read_problem("trained", None, rows, options)
    design = problem.training.design
    if isinstance(design, PredictionsDesign) and design.scale_predictor is not None:
        problem = replace(
            problem,
            conditions=problem.conditions | {Condition.SCALE},
            facts={**problem.facts, "Scaled by": design.scale_predictor.description},
        )
    fitted = fitting.fit(problem, plans.trained(problem))
    warn_unless_predictions_of_y(fitted.y, fitted.fitted, problem.training.rows.cluster)
    return Results(fitted)
