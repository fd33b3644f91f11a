"""The first step of a batch method: check the options, read the data and prepare the estimators."""

from dataclasses import dataclass
from typing import Any

from predreg._adapters import presentation
from predreg._adapters.scikit_learn.estimator import parse_estimator
from predreg._api import parts
from predreg._api.options import Options
from predreg._core import checks
from predreg._core.workers import Workers
from predreg._design import cautions, predicted, variance
from predreg._design.shift import is_population
from predreg._design.training import Training, check_response, read_training
from predreg._estimators.base import Estimator
from predreg._estimators.least_squares import LeastSquares
from predreg._methods import catalogue
from predreg._methods.catalogue import Condition
from predreg._methods.scores import Score


@dataclass(frozen=True)
class Problem:
    """All that a batch method needs, except how it holds rows out.

    Attributes
    ----------
    method : a key of the catalogue
    estimator : the estimator of the mean, ready for these rows
    limits : the range of the response, with infinities for open sides
    conditions : what the options and the data mean for the guarantee
    facts : the lines of the summary that describe the estimators
    """

    method: str
    options: Options
    training: Training
    estimator: Estimator
    score: Score
    seed: int
    workers: Workers
    limits: tuple[float, float]
    conditions: frozenset[Condition]
    facts: dict[str, str]


def read_problem(method: str, formula: Any, data: Any, options: Options) -> Problem:
    """`data` is a table for the formula, or else `Arrays` or `Prepared`."""
    seed = checks.seed(options.random_state)
    workers = Workers.parse(options.n_jobs, options.progress)
    limits = checks.limits(options.limits)
    conditions = _conditions_of(options)
    catalogue.check(method, conditions)

    given = LeastSquares() if options.estimator is None else options.estimator
    regressors = parts.Regressors(
        mean=parse_estimator("estimator", given, seed),
        quantiles=parts.parse_quantiles(options.quantiles, seed),
        scale=parts.parse_scale(options, data, seed),
    )
    training = _read_training(method, formula, data, options, regressors)
    if training.incomplete or training.weightless or training.unknown_levels:
        conditions.add(Condition.DROPPED_ROWS)
    has_trained_start = presentation.has_trained_start(regressors.mean, options.fit_params)
    if regressors.have_frozen_parts() or has_trained_start:
        conditions.add(Condition.FROZEN)
    estimator, training = presentation.prepare_mean_estimator(
        regressors.mean, training, options.fit_params
    )
    if isinstance(regressors.scale, variance.VarianceScale):
        training = variance.with_variance_weights(training, regressors.scale)
    score, score_facts = parts.score_for(regressors, estimator, training)

    if getattr(training.design, "trials_code", None):  # A share of trials lies in [0, 1].
        limits = max(limits[0], 0.0), min(limits[1], 1.0)
    check_response(training, estimator._loss, limits)
    cautions.warn_if_limits_are_untransformed(training.design, training.y, limits)
    return Problem(
        method=method,
        options=options,
        training=training,
        estimator=estimator,
        score=score,
        seed=seed,
        workers=workers,
        limits=limits,
        conditions=frozenset(conditions),
        facts={"Estimator": repr(regressors.mean), **score_facts},
    )


def _conditions_of(options: Options) -> set[Condition]:
    holds = {
        Condition.SCALE: options.scale is not None,
        Condition.STRATA: options.by is not None,
        Condition.CONDITIONAL: options.conditional is not None,
        Condition.CLUSTERS: options.groups is not None,
        Condition.EXCHANGEABLE_CLUSTERS: options.exchangeable == "groups",
        Condition.QUANTILES: options.quantiles is not None,
        Condition.SHIFT: options.shift is not None,
        Condition.LEARNED_SHIFT: options.shift is not None and is_population(options.shift),
    }
    return {condition for condition, does_hold in holds.items() if does_hold}


def _read_training(
    method: str, formula: Any, data: Any, options: Options, regressors: parts.Regressors
) -> Training:
    per_row = options.per_row
    if regressors.scale is not None:  # The scale comes from a fit, and not with the rows.
        del per_row["scale"]
    recipient = presentation.passes_on(
        [regressors.mean, *regressors.quantiles], data, needs_refits=bool(options.fit_params)
    )
    # Full conformal refits with each new row, and a band's bound on its prediction deltas does not
    # allow for an absorbed factor. So both need every level as a column.
    needs_columns = method == "full" or bool(regressors.quantiles)
    may_absorb = not needs_columns and presentation.can_absorb(regressors.all)
    training = read_training(formula, data, per_row, options.missing, recipient, may_absorb)
    if training.options_with_prediction and method not in ("split", "trained"):
        raise predicted.needs_one_fit(training.options_with_prediction[0])
    cautions.warn_of_response_in_options(training)
    if options.exchangeable == "groups":
        cautions.warn_of_groups_as_predictor(training.design, options.groups)
    return training
