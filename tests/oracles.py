"""The definitions in the papers, computed the slow way. Nothing here imports predreg."""

import math
from fractions import Fraction

import numpy as np
from scipy import stats


def least_squares(ridge=0.0, intercept=True):
    """An algorithm: (X, y) -> a function of new rows."""

    def algorithm(X, y):
        centre, level = (X.mean(axis=0), y.mean()) if intercept else (0.0, 0.0)
        p = X.shape[1]
        stacked = np.vstack([X - centre, math.sqrt(ridge) * np.eye(p)])
        b = np.linalg.lstsq(stacked, np.append(y - level, np.zeros(p)), rcond=1e-11)[0]
        return lambda new: level + (new - centre) @ b

    return algorithm


def weighted_least_squares(ridge, intercept):
    """The same, for rows whose last column is their weight."""

    def algorithm(rows, y):
        X, w = rows[:, :-1], rows[:, -1]
        centre, level = (w @ X / w.sum(), w @ y / w.sum()) if intercept else (0.0, 0.0)
        line = least_squares(ridge, False)((X - centre) * w[:, None] ** 0.5, (y - level) * w**0.5)
        return lambda new: level + line(new[:, :-1] - centre)

    return algorithm


def after_bootstrap(members, resamples, X, y, new, alpha):
    """Algorithm 2 of Kim, Xu and Barber, by the mean. A row in every resample allows anything."""
    old, fresh = (np.array([member(rows) for member in members]) for rows in (X, new))
    lower, upper = np.full((len(new), len(y)), -np.inf), np.full((len(new), len(y)), np.inf)
    for i in range(len(y)):
        if lacking := [b for b, drawn in enumerate(resamples) if i not in drawn]:
            radius, mean = abs(y[i] - old[lacking, i].mean()), fresh[lacking].mean(axis=0)
            lower[:, i], upper[:, i] = mean - radius, mean + radius
    return np.column_stack([q_minus(lower, alpha), q_plus(upper, alpha)])


def rational_least_squares(X, y):
    """Least squares with an intercept, in exact arithmetic. Needs full column rank."""
    rows = [[Fraction(1), *map(Fraction, x), Fraction(t)] for x, t in zip(X, y, strict=True)]
    k = X.shape[1] + 1
    system = [[sum(row[i] * row[j] for row in rows) for j in range(k + 1)] for i in range(k)]
    for i in range(k):
        system[i] = [value / system[i][i] for value in system[i]]
        for other in set(range(k)) - {i}:
            factor = system[other][i]
            system[other] = [a - factor * b for a, b in zip(system[other], system[i], strict=True)]
    b = [row[-1] for row in system]
    return lambda new: np.array(
        [float(b[0] + sum(c * Fraction(v) for c, v in zip(b[1:], x, strict=True))) for x in new]
    )


def q_plus(values, alpha):
    """The ⌈(1-α)(n+1)⌉-th smallest along the last axis."""
    n = values.shape[-1]
    k = math.ceil((1 - Fraction(str(alpha))) * (n + 1))
    return np.sort(values)[..., k - 1] if k <= n else np.full(values.shape[:-1], np.inf)


def q_minus(values, alpha):
    return -q_plus(-values, alpha)


class HeldOut:
    """Every fold refitted. `scale(X, y, mu)` returns a function s of rows, fitted alongside."""

    def __init__(self, algorithm, X, y, new, fold=None, scale=None):
        scale = scale or (lambda X, y, mu: lambda rows: np.ones(len(rows)))
        fold = np.arange(len(y)) if fold is None else np.asarray(fold)
        mu = algorithm(X, y)
        self.mean, self.scale = mu(new), scale(X, y, mu)(new)
        self.in_sample = (y - mu(X)) / scale(X, y, mu)(X)
        self.resid, self.scores = np.full((2, len(y)), np.nan)
        self.means, self.scales = np.full((2, len(new), len(y)), np.nan)
        for label in set(fold) - {-1}:
            out = fold == label
            mu = algorithm(X[~out], y[~out])
            s = scale(X[~out], y[~out], mu)
            self.resid[out] = y[out] - mu(X[out])
            self.scores[out] = self.resid[out] / s(X[out])
            self.means[:, out], self.scales[:, out] = mu(new)[:, None], s(new)[:, None]
        self.scored = fold != -1

    def bounds(self, method, alpha=None, tails=None, among=True):
        """(m, 2) array. `among` masks the training rows that calibrate."""
        use = self.scored & among
        r = (self.in_sample if method == "naive" else self.scores)[use]
        means, scales = self.means[:, use], self.scales[:, use]
        (below, above), (low, high) = (
            tails or (alpha, alpha),
            (r, r) if tails else (-abs(r), abs(r)),
        )
        if method == "plus":
            ends = q_minus(means + scales * low, below), q_plus(means + scales * high, above)
        else:
            if method in ("naive", "jackknife"):
                means, scales = self.mean[:, None], self.scale[:, None]
            ends = (
                (means + scales * q_minus(low, below)).min(axis=1),
                (means + scales * q_plus(high, above)).max(axis=1),
            )
        ends = np.column_stack(ends)
        ends[ends[:, 0] > ends[:, 1] + 1e-9] = np.inf, -np.inf
        return ends

    def cross_conformal_p(self, row, y, tau=1.0):
        """Equation (3.2)."""
        gap = np.abs(y - self.means[row, self.scored]) / self.scales[row, self.scored]
        r = np.abs(self.scores[self.scored])
        return (tau + np.sum(gap < r) + tau * np.sum(gap == r)) / (len(r) + 1)


def full_conformal_residuals(algorithm, X, y, x, trial):
    X, y = np.vstack([X, x]), np.append(y, trial)
    return y - algorithm(X, y)(X)


def rank_p_value(resid, tau=1.0):
    """Equation (7) of Vovk et al., for the last residual."""
    excess = np.abs(resid) - abs(resid[-1])
    tie = 1e-9 * max(1.0, abs(resid[-1]))
    return (np.sum(excess > tie) + tau * np.sum(np.abs(excess) <= tie)) / len(resid)


def with_ones(X):
    return np.column_stack([np.ones(len(X)), X])


def online_residuals(X, y, x, trial, ridge):
    """Equation (5), where the ridge covers the column of ones."""
    algorithm = least_squares(ridge, intercept=False)
    return full_conformal_residuals(algorithm, with_ones(X), y, np.append(1, x), trial)


def iid_p_value(X, y, x, trial, ridge, tau=1.0):
    return rank_p_value(online_residuals(X, y, x, trial, ridge), tau)


def mva_p_value(X, y, x, trial, ridge):
    """Equation (13)."""
    *old, own = online_residuals(X, y, x, trial, ridge)
    n = len(old) + 1
    ratio = math.sqrt((n - 1) / n) * (own - np.mean(old)) / np.std(old, ddof=1)
    return 2 * stats.t.sf(abs(ratio), n - 2)


def gauss_p_value(X, y, x, trial, ridge=None):
    """Equation (9)."""
    Z, z = with_ones(X), np.append(1, x)
    inverse, df = np.linalg.pinv(Z, 1e-11), len(y) - np.linalg.matrix_rank(Z)
    sigma = np.linalg.norm(y - Z @ inverse @ y) / math.sqrt(df)
    ratio = (trial - z @ inverse @ y) / (sigma * math.sqrt(1 + np.sum((z @ inverse) ** 2)))
    return 2 * stats.t.sf(abs(ratio), df)


def iid_gauss_p_value(X, y, x, trial, ridge, columns, rng, draws):
    """By sampling data sets with the same sufficient statistics, as in section 8."""
    Z, y = with_ones(np.vstack([X, x])), np.append(y, trial)
    n, U = len(y), Z[:, : columns + 1]
    hat = Z @ np.linalg.pinv(Z, 1e-11)
    residual_maker = np.eye(n) - U @ np.linalg.pinv(U.T @ U + ridge * np.eye(columns + 1)) @ U.T
    noise = rng.normal(size=(draws, n)) @ (np.eye(n) - hat)
    noise *= np.linalg.norm(y - hat @ y) / np.linalg.norm(noise, axis=1, keepdims=True)
    drawn = (hat @ y + noise) @ residual_maker
    return np.mean(np.abs(drawn) >= abs((residual_maker @ y)[-1]) - 1e-9)


def assert_region_is(region, p_value, alpha, centre, reach):
    """`region` is {y: p_value(y) > alpha}: on a wide grid, and just to each side of every end."""
    ends = region[np.isfinite(region)]
    step = 1e-6 * (reach + np.abs(ends - centre))
    trials = centre + reach * np.tan(np.linspace(-1.55, 1.55, 40))
    for y in np.concatenate([trials, ends - step, ends + step]):
        inside = ((region[:, 0] <= y) & (y <= region[:, 1])).any()
        assert inside == (p_value(y) > alpha + 1e-12), (y, p_value(y), region)


def jaccard(one, other):
    """The mean overlap of two (m, 2) arrays of intervals."""
    shared = np.minimum(one[:, 1], other[:, 1]) - np.maximum(one[:, 0], other[:, 0])
    either = np.maximum(one[:, 1], other[:, 1]) - np.minimum(one[:, 0], other[:, 0])
    return np.mean(np.maximum(shared, 0) / either)


def weighted_upper(values, weights, own, alpha):
    """The least value whose cumulative weight reaches 1 - α, with the weight `own` at +inf."""
    weights, total = list(map(Fraction, weights)), 0
    goal = (1 - Fraction(str(alpha))) * (sum(weights) + Fraction(own))
    for i in np.argsort(values):
        if (total := total + weights[i]) >= goal:
            return values[i]
    return np.inf


def weighted_bounds(lower, upper, weights, own, below, above):
    """(m, 2) array, from (m, n) arrays of lower and upper ends."""
    rows = zip(lower, upper, np.broadcast_to(own, len(lower)), strict=True)
    return np.array(
        [
            [-weighted_upper(-low, weights, w, below), weighted_upper(high, weights, w, above)]
            for low, high, w in rows
        ]
    )


def band_bounds(first, second, y, alpha=None, tails=None):
    """Conformalised quantile regression, from two `HeldOut` quantile fits."""
    use = first.scored
    own = np.sort([y - first.resid, y - second.resid], axis=0)[:, use]
    lower, upper = np.sort([first.means, second.means], axis=0)[:, :, use]
    under, over = own[0] - y[use], y[use] - own[1]
    if tails is None:
        under = over = np.maximum(under, over)
    below, above = tails or (alpha, alpha)
    ends = np.column_stack([q_minus(lower - under, below), q_plus(upper + over, above)])
    crossed = ends[:, 0] > ends[:, 1]
    ends[crossed] = ends[crossed].mean(axis=1, keepdims=True)
    return ends


def jump_cdf(jumps, y):
    y = np.reshape(y, (-1, 1))
    return ((jumps < y).sum(axis=1) + (1 + (jumps == y).sum(axis=1)) / 2) / (jumps.shape[1] + 1)


def crps(jumps, y):
    apart = np.abs(jumps[:, :, None] - jumps[:, None, :]).mean(axis=(1, 2))
    return np.abs(jumps - np.reshape(y, (-1, 1))).mean(axis=1) - apart / 2


def machine_cdf(X, y, x, trial, ridge):
    """The Least Squares Prediction Machine: the rank of the trial's studentised residual."""
    Z, y = with_ones(np.vstack([X, x])), np.append(y, trial)
    hat = Z @ np.linalg.solve(Z.T @ Z + ridge * np.diag(np.arange(Z.shape[1]) > 0), Z.T)
    scores = (y - hat @ y) / np.sqrt(1 - np.diag(hat))
    return (np.sum(scores[:-1] < scores[-1]) + 0.5) / len(y)


def adaptive(X, y, alpha, rate, window, forget, ridge, horizon):
    """Gibbs and Candès, refitting at every step: (steps, 2) bounds."""
    levels, errors, bounds, rows = [alpha], [], [], np.column_stack([X, np.ones(len(y))])
    for t in range(len(y)):
        known, mean = max(t + 1 - horizon, 0), 0.0
        if known:
            weighted = np.column_stack([X[:known], forget ** np.arange(known)[::-1]])
            mean = weighted_least_squares(ridge, True)(weighted, y[:known])(rows[[t]])[0]
        latest = np.sort(errors[horizon:known][-window:])
        rank = math.ceil(round((1 - levels[known]) * (len(latest) + 1), 9))
        half = np.inf if rank > len(latest) else latest[rank - 1] if rank > 0 else -np.inf
        bounds.append([mean - half, mean + half])
        errors.append(abs(y[t] - mean))
        levels.append(levels[-1] + rate * (alpha - (errors[-1] > half)))
    return np.array(bounds)
