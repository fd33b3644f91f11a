"""The steps that `conditional=` adds to a fit."""

from dataclasses import replace

import numpy as np

from predreg._api.plans import Plan
from predreg._api.problem import Problem
from predreg._core.errors import InputError
from predreg._core.types import Mask
from predreg._design import cautions
from predreg._design.conditional.base import Features
from predreg._methods.calibration import Calibration
from predreg._methods.catalogue import Condition
from predreg._methods.engine import Engine


def with_features(problem: Problem, plan: Plan, is_scored: Mask) -> tuple[Problem, Features | None]:
    """Return the problem with a reader for the option, and the scored rows' features if any."""
    training = problem.training
    if training.conditional is None:
        return problem, None
    if not is_scored.any():
        raise InputError(
            "conditional has no rows to calibrate on, since each has a level that the fit has not "
            "seen. Merge rare levels, or leave identifiers out of the model."
        )
    features = training.conditional.learn(training.encoded, plan.fold < 0, is_scored)
    readers = training.per_row_options.with_reader("conditional", features.reader)
    training = replace(training, per_row_options=readers)
    cautions.warn_of_response_in_options(training, only=["conditional"])
    conditions = problem.conditions
    if features.has_learned_terms:
        conditions |= {Condition.LEARNED_TERMS}
    return replace(problem, training=training, conditions=conditions), features


def engine_with(engine: Engine, features: Features, is_scored: Mask) -> Engine:
    from predreg._methods.conditional.engine import ConditionalCalibration, Term

    assert isinstance(engine, Calibration)
    # A row that was meant to calibrate can still lack a score, if its held-out fit failed.
    matrix = np.ascontiguousarray(features.matrix[engine.is_scored[is_scored]])
    return ConditionalCalibration.around(engine, matrix, [Term(*each) for each in features.terms])
