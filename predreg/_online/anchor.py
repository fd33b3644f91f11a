"""The fit to a stream's rows so far, and the predictions that start from it.

An *anchor* is a fit that is solved afresh from the stream's triangular factor. A *trial* is a row
whose response is to be predicted. Refitting at every step would be slow, and updating one fit for
ever would let rounding error build up. So the protocol takes a run of steps from one anchor, and
then makes a new anchor.

Throughout, z is a row with its intercept, and G is the (penalised) Gram matrix.
"""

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
    """What the predictors need to know about m trial rows and the fit before each of them.

    Attributes
    ----------
    anchor : Anchor
        The fit to the rows that come before all of the trials.
    noise, mean, gain, direction, outside, seen, drift : arrays
        As in `Lines`.
    rss, rank : (m,) arrays
        The residual sum of squares and the rank of the fit before each trial.
    fresh_rows, fresh_resid : arrays
        The whitened coordinates and the residuals of the rows after the anchor, which later trials
        see. They are empty unless the trials are successive steps.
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
        """Return the `Lines` of the given old rows, followed by those of the fresh rows."""
        if len(self.fresh_resid):
            rows = np.vstack([rows, self.fresh_rows])
            resid = np.append(resid, self.fresh_resid)
        return Lines(
            rows=rows,
            resid=resid,
            noise=self.noise,
            mean=self.mean,
            gain=self.gain,
            direction=self.direction,
            outside=self.outside,
            seen=seen,
            drift=self.drift,
        )

    def lines(self) -> Lines:
        """Return the `Lines` of all the rows. The history must have kept its rows."""
        return self.lines_over(*self.anchor.old_rows, self.seen)


class Anchor:
    """The ridge regression of equation (5), on an intercept and the first `columns` columns.

    The attributes act on rows [1, x, y] from which the origin has been subtracted, as
    `History.shifted` returns them.

    Attributes
    ----------
    whitening : (p + 2, r) array
        A row times this gives its whitened coordinates w, with w₁·w₂ = z₁'G⁻¹z₂.
    residual : (p + 2,) array
        A row times this gives its residual.
    span : Span or None
        The span of the rows, if there is no ridge and the columns are collinear.
    rss, noise : float
        The residual sum of squares, and the rounding error of a residual.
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
        """Return the rounding error at each of the next steps, whose responses are `y`.

        The error at a step depends only on the responses before that step.
        """
        history = self.history
        first_y = self.history.origin[-1]
        squares = np.sum(history.factor[:, -1] ** 2) + sums_before((y - first_y) ** 2)
        variation = np.sqrt(squares / np.maximum(history.nobs + np.arange(len(y)), 1))
        # A ridge shrinks the intercept towards 0, so the fit is not centred and loses more digits.
        return residual_noise(10 * variation, first_y * (32 if self.ridge else 0.5))

    def _ridge(self, used: Array, ridge: float) -> tuple[Array, Array]:
        """Return the whitening matrix and the whitened coefficients of the ridge fit.

        `used` holds the columns of the history's factor that the fit uses, with y last.
        """
        # The penalty enters as extra rows. It applies to the intercept at x = 0, and not to the
        # intercept at the origin.
        prior = np.eye(self.columns + 1, self.columns + 2)
        prior[0, 1:] = -self.history.origin[[*range(self.columns), -1]]
        upper = triangular(np.vstack([used, np.sqrt(ridge) * prior]))[: self.columns + 1]
        return np.linalg.inv(upper[:, :-1]), upper[:, -1]

    def _least_squares(self, used: Array) -> tuple[Array, Array]:
        """Return what `_ridge` does, for a fit without a penalty. Columns may be collinear."""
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
        """The whitened coordinates and the residuals of all rows so far."""
        assert self.history.table is not None
        table = self.history.table[: self.history.nobs]
        return table @ self.whitening, table @ self.residual

    def _departure(self, X: Array) -> tuple[Array, Mask]:
        """Return `Span.departure` for these rows. For a fit of rank 0, every row is outside."""
        if self.span is not None:
            return self.span.departure(X[:, : self.columns])
        return np.empty((len(X), 0)), np.full(len(X), not self.whitening.size)

    def new_rows(self, X: Array) -> Trials:
        """Return trials that treat each row of X as the very next row of the stream."""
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
        """Return trials that treat the rows as successive steps, each after those before it.

        The result covers only as many of the leading rows as can be computed accurately from this
        anchor, which is at least one.

        Let W hold the rows' whitened coordinates and e their residuals, and let LL' = I + WW' be
        the Cholesky factorisation. The squared diagonal of L then gives each step's gain, and L⁻¹e
        gives its standardised prediction error. That error times the step's row of L⁻¹W is what the
        step adds to the coefficients.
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
        """Return trials for a run of leading rows that each add a dimension to the span.

        Such a row is fitted exactly, and changes no other row's residual. `rest` and `outside` come
        from `_departure`, and `resid` holds the rows' residuals under the anchor.
        """
        m = 1
        errors = resid[:1]
        if (room := min(len(y), self.columns + 1 - self.whitening.shape[1])) > 1 and rest.size:
            # The diagonal of this factor shows how far each row is from the span of those before
            # it.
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
    """Return the diagonal of L, and L⁻¹[W, e], where LL' = I + WW', W is `rows` and e is `resid`.

    If I + WW' is bordered by [W, e], the Cholesky factor of the larger matrix holds that solution
    below L. SciPy's triangular solver would also give it, but NumPy and SciPy each bring a BLAS,
    and their threads slow each other down.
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
    """Return, for each row, the sum of the rows above it."""
    sums = np.zeros_like(values)
    np.cumsum(values[:-1], axis=0, out=sums[1:])
    return sums
