"""Features and scores that are awkward for a linear programme."""

import numpy as np
from scipy.interpolate import BSpline


def indicators(rng, n, shares):
    return np.eye(len(shares))[rng.choice(len(shares), n, p=shares)]


def spline(x):
    knots = np.r_[[0.0] * 4, 0.3, 0.6, [1.0] * 4]
    return BSpline.design_matrix(x, knots, 3).toarray()


def collinear(rng, n):
    x, groups = rng.normal(size=(n, 2)), indicators(rng, n, [0.5, 0.3, 0.2])
    return np.column_stack([x, groups, x @ [0.1, 3], x[:, 0], np.zeros(n), np.full(n, 0.7)])


def groups_and_spline(rng, n):
    return np.column_stack([indicators(rng, n, [0.6, 0.3, 0.1]), spline(rng.random(n))])


# The first column of each is what the size of the scores may depend on.
FEATURES = {
    "none": lambda rng, n: np.empty((n, 0)),
    "normal": lambda rng, n: rng.normal(size=(n, 4)),
    "heavy tails": lambda rng, n: rng.standard_t(1.5, size=(n, 2)),
    "one factor": lambda rng, n: indicators(rng, n, [0.5, 0.3, 0.15, 0.05]),
    "overlapping groups": lambda rng, n: 1.0 * (rng.random((n, 4)) < [0.5, 0.3, 0.7, 0.1]),
    "whole numbers": lambda rng, n: 1.0 * rng.integers(0, 4, (n, 3)),
    "collinear": collinear,
    "spline": lambda rng, n: spline(rng.random(n)),
    "groups and spline": groups_and_spline,
    "odd units": lambda rng, n: rng.integers(0, 50, (n, 3)) * [1e-9, 1e9, 1] + [0, 0, 1.7e9],
}

SCORES = {
    "continuous": lambda rng, x: np.abs(rng.normal(size=len(x))),
    "signed": lambda rng, x: rng.normal(size=len(x)) - 2 * x,
    "heteroscedastic": lambda rng, x: rng.exponential(np.exp(4 * x)),
    "counts": lambda rng, x: 1.0 * rng.poisson(1 + 2 * x),
    "tenths": lambda rng, x: np.abs(rng.poisson(2, len(x)) * 0.1 - 0.3),
    "mostly zero": lambda rng, x: 1.0 * rng.poisson(0.08, len(x)),
    "zero in one part": lambda rng, x: rng.exponential(size=len(x)) * (x > 0.5),
    "all equal": lambda rng, x: np.full(len(x), 0.1),
    "all zero": lambda rng, x: np.zeros(len(x)),
    "on a plane": lambda rng, x: 0.3 + x / 7,
}


def case(features, scores, n, seed):
    """(features, scores) for n rows."""
    rng = np.random.default_rng(seed)
    matrix = FEATURES[features](rng, n)
    x = matrix[:, 0] if matrix.shape[1] else rng.random(n)
    return matrix, SCORES[scores](rng, (x - x.min()) / (np.ptp(x) or 1.0))
