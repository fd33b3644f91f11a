"""Full conformal prediction, equation (3.5) of Barber et al. (2021).

A trial response y is accepted at x if, after refitting with the row (x, y) added, that row's
residual is not among the largest. For least squares, `ClosedForm` finds all such y exactly. For any
other estimator, `OnGrid` refits at each point of a grid.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from predreg._core.errors import InputError, warn
from predreg._core.lines import Lines
from predreg._core.messages import compose, function
from predreg._core.ranks import (
    Miscoverage,
    lower_rank_among_finite,
    rows_needed,
    warn_too_few,
    warn_too_few_for_rare_levels,
)
from predreg._core.regions import hulls, whole_line
from predreg._core.rounding import fit_noise
from predreg._core.sizes import check_size
from predreg._core.types import Array, Bounds, Index, Mask
from predreg._core.workers import Workers
from predreg._estimators.base import Estimator, Fit, Projection
from predreg._estimators.domain import flag_new_rows, outside_link
from predreg._estimators.sample import Rows, Sample
from predreg._methods.catalogue import Condition
from predreg._methods.engine import Engine, Request
from predreg._methods.jumps import Jumps, PredictionMachine
from predreg._methods.residual_ranks import ResidualRanks

# The automatic grid reaches this many times the largest cross-validated residual to each side.
_GRID_REACH = 1.5
# The cross-validation that finds that residual has this many folds.
_GRID_FOLDS = 5


class _FullConformal(ABC):
    """The part of `Engine` that `ClosedForm` and `OnGrid` share.

    All training rows are fitted. `scored` marks those whose residuals are ranked, and is None if
    all are.
    """

    held_out_resid = None
    fold = None
    check = None
    standardised = None
    fit: Fit
    scored: Mask | None

    @property
    def noise(self) -> float:
        return 0.0

    def outside_link(self, rows: Rows) -> Mask:
        return flag_new_rows(rows, self.fit)

    def bounds(self, rows: Rows, request: Request) -> tuple[Array, Array, Array]:
        self._warn_if_too_few(rows, request.miscoverage)
        return self.fit.predict(rows), *self._bounds(rows, request.miscoverage)

    def regions(self, rows: Rows, request: Request) -> list[list[Array]]:
        self._warn_if_too_few(rows, request.miscoverage)
        return self._regions(rows, request.miscoverage)

    def _warn_if_too_few(self, rows: Rows, miscoverage: Miscoverage) -> None:
        if self._nobs < (needed := rows_needed(miscoverage.smallest)):
            warn_too_few(miscoverage, needed, f"there are {self._nobs} to calibrate with")
        elif (
            lower_rank_among_finite(miscoverage.smallest, self._nobs, rows.infinite_count) < 1
        ).any():
            warn_too_few_for_rare_levels(miscoverage)

    def _bounds(self, rows: Rows, miscoverage: Miscoverage) -> Bounds:
        return hulls(self._regions(rows, miscoverage), len(miscoverage.alpha))

    @property
    @abstractmethod
    def _nobs(self) -> int:
        """The number of training rows whose residuals are ranked."""

    @abstractmethod
    def _regions(self, rows: Rows, miscoverage: Miscoverage) -> list[list[Array]]: ...


def full_conformal(
    estimator: Estimator,
    sample: Sample,
    grid: int | Array,
    workers: Workers,
    seed: int,
    scored: Mask | None,
) -> Engine:
    """Return the exact engine if the estimator has a closed form, and otherwise one on a grid.

    `grid` is the trial responses themselves, or the number of points of an automatic grid.
    """
    if (projection := estimator._projection(sample)) is not None:
        return ClosedForm(projection.fit, projection, scored)
    return OnGrid.of(estimator, sample, grid, workers, seed, scored)


@dataclass(frozen=True)
class ClosedForm(_FullConformal):
    """Exact regions, for estimators whose residuals are linear in the trial response."""

    fit: Fit
    projection: Projection
    scored: Mask | None

    @property
    def noise(self) -> float:
        return self.projection.noise

    @property
    def conditions(self) -> set[Condition]:
        return set()

    @property
    def _nobs(self) -> int:
        return len(self.projection.resid) if self.scored is None else int(self.scored.sum())

    def _lines(self, rows: Rows) -> Lines:
        lines = self.projection.lines(rows)
        return lines if self.scored is None else lines.of_old_rows(self.scored)

    def jumps(self, rows: Rows) -> Iterator[tuple[Index | slice, Jumps]]:
        yield slice(None), PredictionMachine(self._lines(rows))

    def _ranks(self, rows: Rows) -> ResidualRanks:
        return ResidualRanks(self._lines(rows), np.ones(len(rows)), infinite=rows.infinite_count)

    def p_values(self, rows: Rows, y: Array, noise: float) -> Array:
        return self._ranks(rows).p_values(y)

    def _regions(self, rows: Rows, miscoverage: Miscoverage) -> list[list[Array]]:
        return self._ranks(rows).regions(miscoverage.alpha)

    def _bounds(self, rows: Rows, miscoverage: Miscoverage) -> Bounds:
        if miscoverage.tails is None:
            return self._ranks(rows).bounds(miscoverage.alpha)
        return self._ranks(rows).signed_bounds(*miscoverage.tails)


@dataclass(frozen=True)
class OnGrid(_FullConformal):
    """Regions from one refit for each new row and trial response.

    Attributes
    ----------
    grid : an increasing array of trial responses; or, if `relative`, of their distances from μ(x)
    relative : whether the grid is the automatic one. That grid stands for a continuum, so a region
        is widened to the rejected points next to it.
    seed : the seed for the order in which the estimator sees the rows
    """

    estimator: Estimator
    sample: Sample
    fit: Fit
    grid: Array
    relative: bool
    workers: Workers
    seed: int
    scored: Mask | None

    @classmethod
    def of(
        cls,
        estimator: Estimator,
        sample: Sample,
        grid: int | Array,
        workers: Workers,
        seed: int,
        scored: Mask | None,
    ) -> "OnGrid":
        """Fit the estimator, and lay out an automatic grid if `grid` is a number of points."""
        if not isinstance(grid, int):
            return cls(
                estimator,
                sample,
                estimator._fit(sample),
                grid,
                relative=False,
                workers=workers,
                seed=seed,
                scored=scored,
            )
        if len(sample) < 2:
            raise InputError(
                "An automatic grid needs at least 2 training rows. Pass the grid itself."
            )
        # Dealing out the rows in order of y makes the folds independent of the rows' order.
        fold = np.argsort(np.argsort(sample.y, kind="stable")) % _GRID_FOLDS
        held = estimator._hold_out(sample, fold, workers)
        resid = held.resid if scored is None else held.resid[scored]
        reach = _GRID_REACH * float(np.abs(resid).max(initial=0.0)) or 1.0
        distances = np.linspace(-reach, reach, grid)
        return cls(
            estimator,
            sample,
            held.fit,
            distances,
            relative=True,
            workers=workers,
            seed=seed,
            scored=scored,
        )

    @property
    def conditions(self) -> set[Condition]:
        return {Condition.GRID}

    @property
    def _nobs(self) -> int:
        return len(self.sample) if self.scored is None else int(self.scored.sum())

    def jumps(self, rows: Rows) -> Iterator[tuple[Index | slice, Jumps]]:
        raise InputError(
            compose(
                "Full conformal gives distributions only for least squares. Use {cv} or {split} "
                "with this estimator.",
                cv=function("CVPlus"),
                split=function("SplitConformal"),
            )
        )

    def _counts(self, rows: Rows, trial: tuple[int, float]) -> list[int]:
        """Refit with one trial added, and count the old residuals that are as extreme as its own.

        `trial` is the position of a new row and a response for it. With e the trial's residual,
        the three counts are of the old rows with |eᵢ| ≥ |e|, with eᵢ ≤ e, and with eᵢ ≥ e.
        Residuals within rounding error of each other count as equal.
        """
        row, y = trial
        sample = self.sample
        grown = Sample(
            sample.rows.followed_by(rows.take(slice(row, row + 1))),
            np.append(sample.y, y),
            sample.intercept,
        )
        # A forest's fit depends on the order of its rows, so the trial must not always be last.
        fit = self.estimator._fit(grown.shuffled(self.seed), self.fit)
        fitted = fit.predict(grown.rows)
        resid = grown.y - fitted
        old = resid[:-1]
        own = resid[-1]
        if self.scored is not None:
            old = old[self.scored]
        linear = fit.coefficients(False) is not None
        terms = fit.term_size(grown.rows) / 100
        tie = 100 * fit_noise(grown.y, fitted, centred=True, mixing=linear, terms=terms)
        reached = np.abs(old) >= abs(own) - tie, old <= own + tie, old >= own - tie
        return [int(np.count_nonzero(each)) for each in reached]

    def _count_all(self, rows: Rows, trials: list[tuple[int, float]]) -> Index:
        """Return the `_counts` of all trials, as a (trials, 3) array."""
        counts = self.workers.map(partial(self._counts, rows), trials)
        return np.array(counts, dtype=np.intp).reshape(len(trials), 3)

    def p_values(self, rows: Rows, y: Array, noise: float) -> Array:
        possible = np.flatnonzero(~self.estimator._loss.impossible(y)).tolist()
        counts = self._count_all(rows, [(row, y[row]) for row in possible])
        result = np.zeros(len(y))
        infinite = rows.infinite_count[possible]
        result[possible] = (1 + counts[:, 0] + infinite) / (self._nobs + infinite + 1)
        return result

    def _trial_responses(self, mean: float) -> Array:
        """Return the responses to try at a new row whose prediction is `mean`.

        An automatic grid is centred on the prediction and kept within the range of the family.
        """
        loss = self.estimator._loss
        if not self.relative:
            return self.grid
        low, high = np.clip(mean + self.grid[[0, -1]], *loss.limits).tolist()
        points: Array = np.linspace(low, high, len(self.grid))
        if loss.impossible(points)[0]:  # The family excludes 0 itself.
            points[0] = 1e-6 * points[1]
        # Among tied responses the region may be little more than the prediction itself.
        return np.sort(np.append(points, np.clip(mean, points[0], points[-1])))

    def _regions(self, rows: Rows, miscoverage: Miscoverage) -> list[list[Array]]:
        below, above = (
            lower_rank_among_finite(side, self._nobs, rows.infinite_count[:, None])
            for side in miscoverage.sides
        )
        if not ((below > 0).any() or (above > 0).any()):
            return [[whole_line() for _ in miscoverage.alpha] for _ in range(len(rows))]
        # A row without a valid mean has no centre for its grid, so it gets the whole line.
        if (outside := outside_link(rows, self.fit)).any():
            rest = iter(self._regions(rows.take(np.flatnonzero(~outside)), miscoverage))
            return [
                [whole_line() for _ in miscoverage.alpha] if lost else next(rest)
                for lost in outside
            ]
        # A trial and its counts take about as much memory as 32 numbers.
        cause = "Each new row is refitted at each point of the grid, so use fewer of either."
        check_size(len(rows) * len(self.grid), 32, cause)
        grids = [self._trial_responses(mean) for mean in self.fit.predict(rows)]
        counts = self._count_all(rows, [(row, y) for row, grid in enumerate(grids) for y in grid])
        result = []
        cut = 0
        for row, own_counts in enumerate(np.split(counts, len(grids))):
            if miscoverage.tails is None:
                accepted = own_counts[:, :1] >= below[row]
            else:
                accepted = (own_counts[:, 1:2] >= below[row]) & (own_counts[:, 2:] >= above[row])
            needs = zip(accepted.T, below[row], above[row], strict=True)
            found = [
                self._runs(grids[row], column, need_below > 0, need_above > 0)
                for column, need_below, need_above in needs
            ]
            result.append([region for region, _ in found])
            cut += any(touches for _, touches in found)
        if cut:
            warn(
                f"For {cut} of {len(rows)} new rows the region touches the edge of the grid or "
                "holds none of its points, so the true region may be larger. Pass a wider or "
                "finer grid."
            )
        return result

    def _runs(
        self, grid: Array, accepted: Array, bounded_below: bool, bounded_above: bool
    ) -> tuple[Array, bool]:
        """Return the runs of accepted points, and whether the grid may have cut the region short.

        `bounded_below` and `bounded_above` say whether the ranks can reject any response on that
        side. If they cannot, the region is infinite there.
        """
        if not (bounded_below or bounded_above):
            return whole_line(), False
        changes = np.flatnonzero(np.diff(accepted, prepend=False, append=False))
        first = changes[::2]
        last = changes[1::2] - 1
        if not len(first):
            return np.empty((0, 2)), True
        if self.relative:
            first = np.maximum(first - 1, 0)
            last = np.minimum(last + 1, len(grid) - 1)
        region = np.column_stack([grid[first], grid[last]])
        low, high = self.estimator._loss.limits
        # A side is open if the family allows responses beyond the grid. The tolerance is for a grid
        # that starts just above an excluded 0.
        open_below = bounded_below and grid[0] > low + 1e-5 * (grid[-1] - grid[0])
        open_above = bounded_above and grid[-1] < high
        if not bounded_below or (accepted[0] and self.relative and not open_below):
            region[0, 0] = -np.inf
        if not bounded_above:
            region[-1, 1] = np.inf
        return region, bool((accepted[0] and open_below) or (accepted[-1] and open_above))
