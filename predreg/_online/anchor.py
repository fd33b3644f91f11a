"""The fit to a stream's rows so far, and the trials that start from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from predreg._core.blocks import row_norms
from predreg._core.factor import Span, factorise_centred, triangular
from predreg._core.lines import Lines
from predreg._core.rounding import residual_noise
from predreg._core.types import Array, Index, Mask
from predreg._online.history import History

# A run of steps ends at a row whose z'G⁻¹z exceeds this, since later steps would lose digits.
_LARGEST_GAIN = 3e4


@dataclass(frozen=True)
class Trials:
    """m trial rows, each to be tried against the rows before it.

    Attributes
    ----------
    anchor : the fit to the rows that all trials have before them
    noise, mean, gain, direction, outside, seen, drift : as in `Lines`
    rss, rank : (m,) arrays, of the fit before each trial
    fresh_rows, fresh_resid : rows after the anchor that later trials see, as in `Lines`
    """

    anchor: "Anchor"
    noise: Array
    mean: Array
    gain: Array
    direction: Array
    outside: Mask
    seen: Index
    drift: Array | None
    rss: Array
    rank: Index
    fresh_rows: Array
    fresh_resid: Array

    def lines_over(self, rows: Array, resid: Array, seen: Index) -> Lines:
        """The lines of the given rows, followed by the fresh ones."""
        if len(self.fresh_resid):
            rows = np.vstack([rows, self.fresh_rows])
            resid = np.append(resid, self.fresh_resid)
        fields = self.mean, self.gain, self.direction, self.outside, seen, self.drift
        return Lines(rows, resid, self.noise, *fields)

    def lines(self) -> Lines:
        return self.lines_over(*self.anchor.old_rows, self.seen)


class Anchor:
    """Ridge regression on a column of ones and the first `columns` columns, equation (5).

    Attributes
    ----------
    whitening : (p + 2, r) array. A shifted row [1, x, y] times this has w·w' = z'G⁻¹z.
    residual : (p + 2,) array. A shifted row times this is its residual.
    """

    def __init__(self, history: History, columns: int, ridge: float) -> None:
        self.history = history
        self.columns = columns
        self.ridge = ridge
        self.span: Span | None = None
        used = history.factor[:, [*range(columns + 1), -1]]
        inverse, weights = self._ridge(used, ridge) if ridge else self._least_squares(used)
        self.whitening = np.zeros((len(used), inverse.shape[1]))
        self.whitening[: columns + 1] = inverse
        self.residual = -self.whitening @ weights
        self.residual[-1] = 1.0
        self.rss = float(np.sum((history.factor @ self.residual) ** 2))
        self.noise = float(self._noise_in_turn(np.zeros(1))[0])

    def _noise_in_turn(self, y: Array) -> Array:
        """The rounding error at each of some further steps, from the responses before it."""
        history = self.history
        level = self.history.origin[-1]
        squares = np.sum(history.factor[:, -1] ** 2) + sums_before((y - level) ** 2)
        spread = np.sqrt(squares / np.maximum(history.nobs + np.arange(len(y)), 1))
        # A ridge pulls the level towards 0, so the fit is no longer centred.
        return residual_noise(10 * spread, level * (32 if self.ridge else 0.5))

    def _ridge(self, used: Array, ridge: float) -> tuple[Array, Array]:
        # The penalty as extra rows. It covers the intercept at x = 0, not the one at the origin.
        prior = np.eye(self.columns + 1, self.columns + 2)
        prior[0, 1:] = -self.history.origin[[*range(self.columns), -1]]
        upper = triangular(np.vstack([used, np.sqrt(ridge) * prior]))[: self.columns + 1]
        return np.linalg.inv(upper[:, :-1]), upper[:, -1]

    def _least_squares(self, used: Array) -> tuple[Array, Array]:
        n = self.history.nobs
        origin = self.history.origin[: self.columns]
        if not n:
            return np.empty((self.columns + 1, 0)), np.empty(0)
        # The first row of the factor holds the means, and the rest the centred columns.
        means = used[0, 1:] / used[0, 0]
        centred = used[1:, 1:-1]
        store = np.zeros((len(centred), self.columns + 1))
        factors = factorise_centred(centred, origin, means[:-1], n, True, store, n)
        self.span = factors.span
        weights = used[1:, -1] @ factors.rows
        weights[-1] = np.sqrt(n) * means[-1]
        return np.vstack([factors.basis.shift, factors.basis.matrix]), weights

    @cached_property
    def old_rows(self) -> tuple[Array, Array]:
        """The coordinates and residuals of all rows so far."""
        assert self.history.table is not None
        table = self.history.table[: self.history.nobs]
        return table @ self.whitening, table @ self.residual

    def _departure(self, X: Array) -> tuple[Array, Mask]:
        if self.span is not None:
            return self.span.departure(X[:, : self.columns])
        return np.empty((len(X), 0)), np.full(len(X), not self.whitening.size)

    def new_rows(self, X: Array) -> Trials:
        """Each row as the very next one."""
        shifted = self.history.shifted(X)
        m = len(X)
        direction = shifted @ self.whitening
        return Trials(
            self,
            noise=np.full(m, self.noise),
            mean=self.history.origin[-1] - shifted @ self.residual,
            gain=1 + row_norms(direction) ** 2,
            direction=direction,
            outside=self._departure(X)[1],
            seen=np.full(m, self.history.nobs),
            drift=None,
            rss=np.full(m, self.rss),
            rank=np.full(m, direction.shape[1]),
            fresh_rows=direction[:0],
            fresh_resid=np.empty(0),
        )

    def steps(self, X: Array, y: Array) -> Trials:
        """The rows in turn, each after those before it: as many as can be taken accurately.

        With W their coordinates and LL' = I + WW', the diagonal of L gives each gain, L⁻¹e each
        standardised error, and the rows of L⁻¹W what each step adds to the fit.
        """
        rest, outside = self._departure(X)
        shifted = self.history.shifted(X, y)
        if outside[0]:
            return self._widening_steps(rest, outside, shifted @ self.residual, y)
        rows = shifted @ self.whitening
        ends = outside | np.append(False, row_norms(rows[:-1]) ** 2 > _LARGEST_GAIN)
        m = int(ends.argmax()) if ends.any() else len(y)
        rows = rows[:m]
        resid = shifted[:m] @ self.residual
        root, solved = _whitened_in_turn(rows, resid)
        moves = solved[:, :-1]
        errors = solved[:, -1]
        return Trials(
            self,
            noise=self._noise_in_turn(y[:m]),
            mean=y[:m] - root * errors,
            gain=root**2,
            direction=root[:, None] * moves,
            outside=outside[:m],
            seen=self.history.nobs + np.arange(m),
            drift=sums_before(moves * errors[:, None]),
            rss=self.rss + sums_before(errors**2),
            rank=np.full(m, rows.shape[1]),
            fresh_rows=rows,
            fresh_resid=resid,
        )

    def _widening_steps(self, rest: Array, outside: Mask, resid: Array, y: Array) -> Trials:
        """A run of rows that each widen the span. They are fitted exactly and move nothing else."""
        m = 1
        errors = resid[:1]
        if (room := min(len(y), self.columns + 1 - self.whitening.shape[1])) > 1 and rest.size:
            lower = np.asarray(np.linalg.qr(rest[:room].T, mode="r")).T
            clear = outside[:room] & (np.abs(np.diag(lower)) > 1e-6 * row_norms(rest[:room]))
            m = room if clear.all() else max(int(clear.argmin()), 1)
            errors = np.linalg.solve(lower[:m, :m] / np.diag(lower)[:m], resid[:m])
        still = np.zeros((m, self.whitening.shape[1]))
        return Trials(
            self,
            noise=self._noise_in_turn(y[:m]),
            mean=y[:m] - errors,
            gain=np.ones(m),
            direction=still,
            outside=outside[:m],
            seen=self.history.nobs + np.arange(m),
            drift=None,
            rss=np.full(m, self.rss),
            rank=still.shape[1] + np.arange(m),
            fresh_rows=still,
            fresh_resid=np.zeros(m),
        )


def _whitened_in_turn(rows: Array, resid: Array) -> tuple[Array, Array]:
    """(diagonal of L, L⁻¹[W, e]) for LL' = I + WW'.

    Bordered by [W, e], the Cholesky factor holds that solution below L. SciPy's triangular solver
    would do too, but NumPy and SciPy each bring a BLAS, and their threads slow each other down.
    """
    m = len(rows)
    length = np.linalg.norm(resid) or 1.0
    both = np.column_stack([rows, resid / length])
    bordered = np.eye(m + both.shape[1])
    bordered[:m, :m] += rows @ rows.T
    bordered[m:, :m] = both.T
    bordered[m:, m:] *= 4  # Enough to keep it positive definite.
    lower = np.linalg.cholesky(bordered)
    lower[-1] *= length
    return np.diag(lower)[:m], np.ascontiguousarray(lower[m:, :m].T)


def sums_before(values: Array) -> Array:
    """For each row, the sum of the rows above it."""
    sums = np.zeros_like(values)
    np.cumsum(values[:-1], axis=0, out=sums[1:])
    return sums
