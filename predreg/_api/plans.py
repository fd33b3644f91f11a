"""The second step of a batch method: decide which fit scores which row."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from predreg._adapters.scikit_learn import splitters
from predreg._api import parts
from predreg._api.problem import Problem
from predreg._core import checks, sizes
from predreg._core.errors import InputError
from predreg._core.messages import compose, function
from predreg._core.types import Array, Index, Mask
from predreg._design import folds
from predreg._estimators.sample import Sample
from predreg._estimators.scale import KnownScale
from predreg._methods.calibration import AROUND_FIT, PLUS, Calibration, Method
from predreg._methods.catalogue import Condition
from predreg._methods.engine import Engine
from predreg._methods.holdouts import Folds, HoldOut, OneFit, PartlyScored
from predreg._methods.scores import ResidualScore
from predreg._tables import columns


class Plan(Protocol):
    @property
    def fold(self) -> Index:
        """For each row, the number of the fit that scores it; -1 if none does."""

    @property
    def facts(self) -> dict[str, str]:
        """Its lines of the summary."""

    @property
    def conditions(self) -> frozenset[Condition]: ...

    def engine(self, problem: Problem, sample: Sample, unscored: Mask) -> Engine:
        """Make the fits. The rows that are `unscored` are fitted, but do not calibrate."""


@dataclass(frozen=True)
class ScoreOnce:
    """The training rows are scored once, whatever the new rows will be."""

    bounds: Method
    hold_out: HoldOut
    facts: dict[str, str] = field(default_factory=dict)
    conditions: frozenset[Condition] = frozenset()

    @property
    def fold(self) -> Index:
        return self.hold_out.fold

    def engine(self, problem: Problem, sample: Sample, unscored: Mask) -> Engine:
        is_scored = (self.fold >= 0) & ~unscored
        weights = parts.calibration_weights_for(problem.options, problem.training, is_scored)
        return Calibration.of(
            method=self.bounds,
            estimator=problem.estimator,
            hold_out=PartlyScored(self.hold_out, unscored) if unscored.any() else self.hold_out,
            score=problem.score,
            calibration_weights=weights,
            sample=sample,
            stratum=problem.training.rows.stratum,
            workers=problem.workers,
        )


@dataclass(frozen=True)
class RefitWithNewRow:
    """The training rows are scored anew for each new row and each trial response."""

    fold: Index
    grid: int | Array
    facts: dict[str, str] = field(default_factory=dict)
    conditions: frozenset[Condition] = frozenset()

    def engine(self, problem: Problem, sample: Sample, unscored: Mask) -> Engine:
        from predreg._methods.full_conformal import full_conformal

        scored = ~unscored if unscored.any() else None
        return full_conformal(
            problem.estimator, sample, self.grid, problem.workers, problem.seed, scored
        )


def _all_in_one_fold(problem: Problem) -> Index:
    return np.zeros(len(problem.training.rows), dtype=np.intp)


def in_sample(problem: Problem) -> Plan:
    """Every row is scored by the fit to all rows."""
    return ScoreOnce(AROUND_FIT, OneFit(_all_in_one_fold(problem), is_honest=False))


def trained(problem: Problem) -> Plan:
    """Every row is scored by a model that has learned nothing from them."""
    hold_out = OneFit(_all_in_one_fold(problem))
    return ScoreOnce(AROUND_FIT, hold_out, conditions=frozenset({Condition.TRAINED}))


def split(problem: Problem) -> Plan:
    encoded = problem.training.encoded
    fold = folds.holdout_fold(problem.options.holdout, encoded, encoded.rows.cluster, problem.seed)
    facts = {"Split": f"{np.sum(fold < 0)} rows fit, {np.sum(fold == 0)} calibrate"}
    return ScoreOnce(AROUND_FIT, OneFit(fold), facts)


def leave_one_out(problem: Problem, bounds: Method) -> Plan:
    """Each row is a fold of its own; or, if there are clusters, each cluster is."""
    encoded = problem.training.encoded
    return ScoreOnce(bounds, Folds(folds.one_each(encoded, encoded.rows.cluster)))


def k_fold(problem: Problem, bounds: Method) -> Plan:
    given = problem.options.folds
    encoded = problem.training.encoded
    rows = encoded.rows
    if splitters.is_splitter(given):
        fold = splitters.folds_of(given, encoded, rows.cluster, problem.seed)
    else:
        consecutive = problem.options.conventions == "r"
        fold = folds.k_folds(given, encoded, rows.cluster, rows.stratum, problem.seed, consecutive)
    return ScoreOnce(bounds, Folds(fold), {"Folds": str(fold.max() + 1)})


def bootstrap(problem: Problem) -> Plan:
    from predreg._methods.out_of_bag import OutOfBag, random_count

    if not (isinstance(problem.score, ResidualScore) and problem.score.rule == KnownScale()):
        template = "{method} takes only a scale that comes with the rows. Use {other}."
        raise InputError(
            compose(template, method=function("BootstrapPlus"), other=function("CVPlus"))
        )
    given = problem.options.resamples
    encoded = problem.training.encoded
    n = len(encoded.rows)
    fold = folds.one_each(encoded, None)
    conditions = set()
    resamples: list[Index] | int
    if isinstance(given, Iterable) and not isinstance(given, str):
        sizes.check_length("resamples", given)
        resamples = folds.given_resamples(given, encoded)
        count = len(resamples)
        conditions.add(Condition.GIVEN_RESAMPLES)
    else:
        bag = problem.estimator._bag(n)
        mean_count, rows_drawn = bag or (checks.whole("resamples", given, 1), n)
        sizes.check_count("resamples", mean_count)
        resamples = count = random_count(mean_count, n, rows_drawn, problem.seed)
        if bag and _has_values_for_each_row(problem):
            conditions.add(Condition.WEIGHTED_BAG)
    sizes.check_size(n, count, "There is a column for each of the resamples.")
    hold_out = OutOfBag(fold, resamples, problem.seed)
    return ScoreOnce(PLUS, hold_out, {"Resamples": str(count)}, frozenset(conditions))


def full(problem: Problem) -> Plan:
    if _has_values_for_each_row(problem):
        raise InputError(
            compose(
                "{method} refits with each new row, which has no weight, trials or other values "
                "for the fit. Use {jackknife} or {cv}.",
                method=function("FullConformal"),
                jackknife=function("JackknifePlus"),
                cv=function("CVPlus"),
            )
        )
    return RefitWithNewRow(_all_in_one_fold(problem), _grid(problem))


def _has_values_for_each_row(problem: Problem) -> bool:
    """Whether the fit takes weights, or other values that belong to the training rows."""
    return problem.training.rows.weight is not None or problem.estimator._follows_rows


def _grid(problem: Problem) -> int | Array:
    given = 100 if problem.options.grid is None else problem.options.grid
    sizes.check_length("grid", given)
    if np.ndim(given) == 0:
        return sizes.limited("grid", given, 3)
    grid = np.unique(columns.finite_vector(given, "grid"))
    grid = grid[~problem.estimator._loss.impossible(grid)]
    if len(grid) < 2:
        raise InputError("grid must hold at least 2 different, possible responses.")
    return grid
