"""The test `spread` of `diagnose`, for residuals whose size depends on the row.

It has two parts, which share the chance of a false alarm equally. One compares low predictions
with high ones. The other compares the groups of each column, and allows for how many columns there
are. Both are versions of Brown and Forsythe's test.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from predreg._core.types import Array, Index, Mask
from predreg._design.column_bins import BINS, ColumnBins, bins_of_numbers
from predreg._methods.conditional.engine import ConditionalCalibration
from predreg._report.permutations import MOST_ROWS, SIGNIFICANCE, centred_ranks, p_value
from predreg._state.batch import Fitted

_LEAST_GROUP = 10  # A smaller group's deviations from its own median are too small.
_MOST_CAUSES = 5
# After a fit with conditional=, the test looks at the misses of an interval with this miscoverage.
_ALPHA = 0.1


@dataclass(frozen=True)
class Column:
    """A column, with the bin of each sampled row. The prediction has the name None."""

    name: Hashable
    is_factor: bool
    distinct: int
    bins: Index

    @property
    def groups(self) -> Index:
        """The levels of a factor, or the thirds of a number. Rows in no large group have -1."""
        groups = self.bins if self.is_factor else self.bins // (BINS // 3)
        groups = np.where(np.bincount(groups)[groups] < _LEAST_GROUP, BINS + 1, groups)
        return np.where(np.bincount(groups)[groups] < _LEAST_GROUP, -1, groups)


@dataclass(frozen=True)
class Spread:
    """The p-value, and if it is small, what the size of the residuals depends on."""

    p_value: float = 1.0
    causes: list[Column] = field(default_factory=list)


def spread(fitted: Fitted, rng: np.random.Generator) -> Spread:
    scored = np.isfinite(fitted.residuals)
    sort_by = _prediction_to_sort_by(fitted)
    sample = None if fitted.column_sample is None else fitted.column_sample.binned()
    rows, columns = _columns_of(sample, scored)
    prediction = Column(None, False, len(np.unique(sort_by[rows])), bins_of_numbers(sort_by[rows]))
    residuals = fitted.residuals
    parts = []
    if isinstance(engine := fitted.engine, ConditionalCalibration):
        # The widths already follow some terms, so what matters is where misses still gather.
        residuals = np.zeros(len(scored))
        residuals[engine.is_scored] = engine.exceed_their_quantile(_ALPHA)
        if _predicts(fitted, scored):
            columns = [prediction, *columns]
    elif _predicts(fitted, scored):
        parts.append(_along_prediction(residuals[scored], sort_by[scored], rng))
    is_along_prediction = bool(parts)
    columns = [column for column in columns if len(set(column.groups.tolist()) - {-1}) > 1]
    if columns:
        parts.append(_across_columns(residuals[rows], columns))
    found = min(1.0, len(parts) * min(parts)) if parts else 1.0
    if found > SIGNIFICANCE:
        return Spread(found)
    is_along_prediction = is_along_prediction and len(parts) * parts[0] <= SIGNIFICANCE
    first = [prediction] if is_along_prediction else []
    return Spread(found, _causes(residuals[rows], first, columns))


def _columns_of(sample: ColumnBins | None, scored: Mask) -> tuple[Index, list[Column]]:
    """Return the positions of the sampled rows that have a score, and their columns."""
    if sample is None:
        return np.flatnonzero(scored)[:MOST_ROWS], []
    used = scored[sample.rows]
    parts = zip(sample.names, sample.is_factor, sample.distinct, sample.bins, strict=True)
    return sample.rows[used], [
        Column(name, bool(is_factor), int(distinct), bins[used])
        for name, is_factor, distinct, bins in parts
    ]


def _contrasts(resid: Array, column: Column) -> tuple[Array, Array]:
    """Return each residual's standardised distance from its group's median, and a matrix.

    The squared norm of their product is the between-group sum of squares of the distances. With
    equal variances, it has about a χ² distribution, with one degree of freedom fewer than groups.
    """
    groups = column.groups
    labels = np.unique(groups[groups >= 0])
    members = groups[:, None] == labels
    distances = np.zeros(len(resid))
    for is_member in members.T:
        distances[is_member] = np.abs(resid[is_member] - np.median(resid[is_member]))
    distances[groups >= 0] -= distances[groups >= 0].mean()
    # Distances that differ only by rounding error must not be blown up to a size of 1.
    unit = max(distances.std(), 1e-8 * np.abs(resid).mean(), 1e-300)
    return distances / unit, members / np.sqrt(members.sum(axis=0))


def _across_columns(resid: Array, columns: list[Column]) -> float:
    """Return the p-value for unequal variances among the groups of any of the columns."""
    contrasts = [_contrasts(resid, column) for column in columns]

    def between_groups(orders: Index) -> Array:
        sums = (distances[orders] @ members for distances, members in contrasts)
        return np.column_stack([np.einsum("ij,ij->i", each, each) for each in sums])

    # With a generator of its own, the other tests do not depend on which columns there are.
    return p_value(between_groups, len(resid), np.random.default_rng(1))


def _causes(resid: Array, first: list[Column], columns: list[Column]) -> list[Column]:
    """Return the few columns that explain the sizes best, starting from any `first`.

    Each one that is chosen is divided out, so that a column that merely goes with it is not named.
    """
    from scipy.special import chdtrc

    chosen = list(first)
    left = list(columns)
    while left and len(chosen) < _MOST_CAUSES:
        if chosen:
            resid = _evened_out(resid, chosen[-1])
        evidence = []
        for distances, members in (_contrasts(resid, column) for column in left):
            statistic = np.sum((distances @ members) ** 2)
            evidence.append((chdtrc(members.shape[1] - 1, statistic), -statistic))
        best = min(range(len(left)), key=evidence.__getitem__)
        if chosen and evidence[best][0] * len(left) > SIGNIFICANCE / 5:
            break
        chosen.append(left.pop(best))
    return chosen


def _evened_out(resid: Array, column: Column) -> Array:
    """Divide the residuals by their mean size in each bin, as if each bin had one typical more."""
    sizes = np.abs(resid)
    means = (np.bincount(column.bins, sizes) + sizes.mean()) / (np.bincount(column.bins) + 1)
    return np.asarray(resid / np.maximum(means[column.bins], 1e-300))


def _predicts(fitted: Fitted, scored: Mask) -> bool:
    """Return whether the predictions clearly follow the response, by their rank correlation.

    If not, they are mostly the responses' own noise, which looks heteroscedastic if it is skewed.
    """
    resid = fitted.engine.held_out_resid
    prediction = fitted.fitted if resid is None else fitted.y - resid
    ranks = centred_ranks(np.column_stack([prediction, fitted.y])[scored])
    products = ranks.T @ ranks
    return bool(products[0, 1] * np.sqrt(len(ranks)) > 4 * np.sqrt(products[0, 0] * products[1, 1]))


def _prediction_to_sort_by(fitted: Fitted) -> Array:
    """Return a prediction for each row that owes as little as possible to its own response.

    That is usually the held-out prediction. But within a cell of a discrete design, held-out
    predictions fall as the response rises, so there the fitted values are used.
    """
    own: Array = np.round((fitted.fitted - fitted.y.mean()) / (fitted.y.std() or 1.0), 8)
    resid = fitted.engine.held_out_resid
    is_discrete = len(np.unique(own)) <= len(own) / 3
    if resid is None:
        return own
    interpolates = np.abs(fitted.y - fitted.fitted).mean() < 0.5 * np.nanmean(np.abs(resid))
    return own if is_discrete and not interpolates else fitted.y - resid


def _along_prediction(resid: Array, prediction: Array, rng: np.random.Generator) -> float:
    """Return the p-value of Brown and Forsythe's test for unequal variances.

    It compares the residuals of the lowest third of the predictions with those of the highest.
    """
    if len(resid) < 12 or not np.ptp(prediction):
        return 1.0
    some = rng.permutation(len(resid))[:MOST_ROWS]
    order = some[np.argsort(prediction[some], kind="stable")]
    third = len(some) // 3
    values = np.append(resid[order[:third]], resid[order[-third:]])
    # Each third is centred, so that an error in the predictions is not taken for variance.
    values -= np.repeat([values[:third].mean(), values[third:].mean()], third)

    def contrast(orders: Index) -> Array:
        halves = values[orders].reshape(len(orders), 2, third)
        deviations = np.abs(halves - np.median(halves, axis=2, keepdims=True)).mean(axis=2)
        total = deviations.sum(axis=1, keepdims=True) + 1e-300
        return np.asarray(np.abs(np.diff(deviations)) / total)

    return p_value(contrast, len(values), rng)
