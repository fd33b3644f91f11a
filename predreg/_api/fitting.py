"""The last step of a batch method: make the fits, and gather all that the results need."""

from dataclasses import dataclass, replace

import numpy as np

from predreg._api import conditional, facts
from predreg._api.plans import Plan, ScoreOnce
from predreg._api.problem import Problem
from predreg._core.types import Mask
from predreg._design import cautions
from predreg._design.column_bins import sample_of_columns
from predreg._design.per_row import PER_ROW_OPTIONS
from predreg._design.predicted import PredictionReader
from predreg._design.rare_levels import RareLevels, rare_entries, varies_within_clusters
from predreg._estimators.sample import Sample
from predreg._methods.calibration import Calibration
from predreg._methods.catalogue import Condition
from predreg._methods.engine import Engine
from predreg._methods.holdouts import OneFit
from predreg._state.batch import Fitted, guarantee_of, reference_sample


def fit(problem: Problem, plan: Plan) -> Fitted:
    rare = _find_rare_levels(problem, plan)
    is_scored = (plan.fold >= 0) & ~rare.unscored
    if problem.training.options_with_prediction:
        problem, plan = _with_predictions(problem, plan, rare.unscored)
    problem, features = conditional.with_features(problem, plan, is_scored)
    options = problem.options
    training = problem.training
    encoded = training.encoded
    sample = _sample_of(problem)
    engine = plan.engine(problem, sample, rare.unscored)
    if features is not None:
        engine = conditional.engine_with(engine, features, is_scored)
    conditions = problem.conditions | plan.conditions | rare.conditions
    lines = {
        "Model": facts.model(training.design),
        **problem.facts,
        **facts.of_limits(problem),
        **plan.facts,
        **facts.of_rare_levels(problem, rare.unscored),
        **facts.of_training(problem, is_scored),
        **facts.of_conditional(problem, features),
        "Guarantee": guarantee_of(problem.method, conditions, engine),
        **facts.of_approximation(engine),
    }
    cluster = training.rows.cluster if options.exchangeable == "groups" else None
    return Fitted(
        method=problem.method,
        conventions=options.conventions,
        loss=problem.estimator._loss,
        facts=lines,
        index=encoded.index.copy(deep=True) if encoded.source.labelled else None,
        y=sample.y,
        fitted=engine.fit.predict(sample.rows),
        seed=problem.seed if options.smoothed else None,
        design=training.design,
        per_row_options=training.per_row_options,
        engine=engine,
        term_size=engine.fit.term_size(sample.rows),
        limits=problem.limits,
        unseen=options.unseen,
        conditions=sorted(conditions),
        reference_sample=reference_sample(sample, engine, cluster, rare.unscored),
        column_sample=sample_of_columns(training, is_scored),
        rare_levels=_for_new_rows(problem, rare, engine) if rare.unscored.any() else None,
    )


def _with_predictions(problem: Problem, plan: Plan, unscored: Mask) -> tuple[Problem, Plan]:
    """Make the method's one fit, and evaluate the options that use its predictions."""
    assert isinstance(plan, ScoreOnce)
    assert isinstance(plan.hold_out, OneFit)
    training = problem.training
    sample = _sample_of(problem)
    made = plan.hold_out.fit(problem.estimator, sample)
    encoded = replace(training.encoded, prediction=made.predict(sample.rows))
    is_scored = (plan.fold == 0) & ~unscored
    readers = training.per_row_options
    for name, given in training.awaiting_fit.items():
        option = PER_ROW_OPTIONS[name]
        values = np.ones(len(sample))  # The other rows get no score, so any value will do.
        reader, values[is_scored] = PredictionReader.learn_on(option, given, encoded, is_scored)
        encoded = encoded.along_with(**{option.field: values})
        readers = readers.with_reader(name, reader)
    training = replace(training, encoded=encoded, per_row_options=readers, awaiting_fit={})
    cautions.warn_of_response_in_options(training, only=problem.training.awaiting_fit)
    hold_out = replace(plan.hold_out, made=(problem.estimator, made))
    return replace(problem, training=training), replace(plan, hold_out=hold_out)


def _sample_of(problem: Problem) -> Sample:
    """Return what the estimators see. They need no labels, which each refit would have to copy."""
    training = problem.training
    rows = replace(training.rows, level_codes=None, stratum=None, cluster=None)
    if problem.estimator._follows_rows:
        rows = replace(rows, position=np.arange(len(rows)))
    return Sample(rows, training.y, training.design.intercept)


@dataclass(frozen=True)
class _Rare:
    """`entries` says for each row and factor whether that level leaves the row unscored."""

    entries: Mask
    unscored: Mask
    conditions: frozenset[Condition] = frozenset()


def _find_rare_levels(problem: Problem, plan: Plan) -> _Rare:
    """Apply the rule that `_design/rare_levels.py` explains."""
    rows = problem.training.rows
    none = _Rare(np.zeros((len(rows), 0), dtype=bool), np.zeros(len(rows), dtype=bool))
    # These two hold nothing out from their fit.
    if rows.level_codes is None or problem.method in ("naive", "trained"):
        return none
    has_one_fit = problem.method == "split"
    entries = rare_entries(rows.level_codes, rows.cluster, plan.fold < 0 if has_one_fit else None)
    entries[plan.fold < 0] = False
    if not entries.any():
        return none
    if problem.options.conventions == "r":
        return replace(none, conditions=frozenset({Condition.RARE_LEVELS_SCORED}))
    found = _Rare(entries, np.asarray(entries.any(axis=1)))
    if rows.cluster is None or has_one_fit:
        return found
    # One new row does not show which other rare levels its cluster has.
    if varies_within_clusters(rows.level_codes[:, entries.any(axis=0)], rows.cluster):
        return replace(found, conditions=frozenset({Condition.RARE_LEVELS_WITHIN_CLUSTERS}))
    return found


def _for_new_rows(problem: Problem, rare: _Rare, engine: Engine) -> RareLevels:
    rows = problem.training.rows
    assert rows.level_codes is not None
    which = np.flatnonzero(rare.unscored)
    weight = engine.calibration_weights.of(which) if isinstance(engine, Calibration) else None
    return RareLevels(
        levels=np.where(rare.entries[which], rows.level_codes[which], -1),
        weight=np.ones(len(which)) if weight is None else weight,
        stratum=None if rows.stratum is None else rows.stratum[which],
        has_one_fit=problem.method == "split",
    )
