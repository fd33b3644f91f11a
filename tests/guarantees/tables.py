"""Small tables of the kinds that break rounding and ranks, for Hypothesis to draw from."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from hypothesis import strategies as st


def _dummies(level):
    return np.eye(level.max() + 1)[level, 1:]


def _rare(rng, n):
    """Mostly one category, and a few that are seen once or twice."""
    return _dummies(rng.permutation(np.append(np.zeros(n - 5, dtype=int), [1, 1, 1, 2, 3])))


def _with_outlier(rng, n):
    X = rng.normal(size=(n, 2)).round(1)
    X[rng.integers(n), 0] = 10.0 ** rng.integers(2, 7)
    return X


COLUMNS = {
    "dummy": lambda rng, n: _dummies(1 * (rng.permutation(n) < 3)),
    "groups": lambda rng, n: _dummies(rng.permutation(np.arange(n) % 3)),
    "rare": _rare,
    "grid": lambda rng, n: rng.integers(0, 3, (n, 2)).astype(float),
    "normal": lambda rng, n: rng.normal(size=(n, 3)),
    "mixed": lambda rng, n: np.column_stack([_rare(rng, n), rng.integers(0, 4, n) / 10]),
    "collinear": lambda rng, n: rng.integers(0, 4, (n, 2)) @ [[1.0, 0, 0.1], [0, 1, 0.3]],
    "constant": lambda rng, n: np.full((n, 1), 0.1),
    "outlier": _with_outlier,
    "wide": lambda rng, n: rng.integers(0, 2, (n, n + rng.integers(-3, 3))).astype(float),
}


def _marked(X):
    """The rows whose first column is above its least value."""
    return X[:, 0] > X[:, 0].min()


def _one_outlier(rng, X):
    y = rng.integers(0, 3, len(X)).astype(float)
    y[rng.integers(len(X))] = 10.0 ** rng.integers(3, 10)
    return y


RESPONSES = {
    "zeros but for one group": lambda rng, X: _marked(X) * (1.0 + rng.poisson(6, len(X))),
    "constant in each group": lambda rng, X: 0.1 + 0.7 * _marked(X),
    "mostly zeros": lambda rng, X: (rng.random(len(X)) < 0.15) * rng.lognormal(size=len(X)),
    "all zeros": lambda rng, X: np.zeros(len(X)),
    "all equal": lambda rng, X: np.full(len(X), 0.3),
    "counts": lambda rng, X: rng.poisson(1.5, len(X)).astype(float),
    "binary": lambda rng, X: rng.integers(0, 2, len(X)).astype(float),
    "no noise": lambda rng, X: np.abs(X) @ (rng.integers(0, 4, X.shape[1]) / 10),
    "heavy tails": lambda rng, X: np.abs(X[:, 0] + rng.standard_cauchy(len(X))),
    "outlier": _one_outlier,
}


@dataclass(frozen=True)
class Table:
    """n + 1 rows, with the values that options need. `y` is never below 0."""

    recipe: tuple
    X: np.ndarray = field(repr=False)
    y: np.ndarray = field(repr=False)
    scale: np.ndarray = field(repr=False)
    group: np.ndarray = field(repr=False)

    def __len__(self):
        return len(self.y)


def table(columns, response, n, seed, x_offset=0.0, y_offset=0.0, y_unit=1.0):
    rng = np.random.default_rng(seed)
    X = COLUMNS[columns](rng, n)
    y = y_offset + y_unit * RESPONSES[response](rng, X)
    scale = rng.choice([0.1, 0.3, 1.0, 7.0], n)
    group = _marked(X) if rng.random() < 0.5 else rng.random(n) < 0.5
    recipe = columns, response, n, seed, x_offset, y_offset, y_unit
    return Table(recipe, X + x_offset, y, scale, 1 * group)


def tables(most=30, offsets=True):
    sizes = {
        "x_offset": st.sampled_from([0.0, 0.0, 1e-9, 1.7e9]),
        "y_offset": st.sampled_from([0.0, 0.0, 0.0, 1e-12, 0.1, 1e9]),
        "y_unit": st.sampled_from([1.0, 1.0, 0.1, 1e-9, 1e9]),
    }
    return st.builds(
        table,
        st.sampled_from(list(COLUMNS)),
        st.sampled_from(list(RESPONSES)),
        st.integers(10, most),
        st.integers(0, 2**32),
        **(sizes if offsets else {}),
    )


def _levels(rng, n):
    """Labels of which many occur once, some twice, and a few often."""
    kind = rng.integers(3)
    if kind == 0:
        return rng.integers(0, n, n)
    return np.where(
        rng.random(n) < 0.3 * kind, 3 + rng.integers(0, 2 * n, n), rng.integers(0, 3, n)
    )


def frame(response, n, seed, flaws=()):
    """n + 1 rows for a formula, with the factors g and h, and perhaps gaps or weights of 0.

    The rows that have a level to themselves, or that are dropped, are unlike the others.
    """
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"g": _levels(rng, n), "h": _levels(rng, n) % (n // 2)})
    rows["x"], rows["w"] = rng.integers(0, 4, n) / 2, rng.choice([0.1, 0.3, 1.0, 7.0], n)
    rows["ratio"], rows["part"] = rng.choice([0.2, 1.0, 3.0], n), rng.integers(0, 2, n)
    rows["y"] = RESPONSES[response](rng, rows[["x", "g"]].to_numpy())
    rows.loc[~rows.g.duplicated(keep=False), "y"] *= rng.choice([0, 1, 30])
    if "weights of 0" in flaws:
        rows.loc[rng.random(n) < 0.2, ["w", "y"]] = 0.0, 100.0
    for name in ("x", "g", "y", "w") if "gaps" in flaws else ():
        rows[name] = rows[name].mask(rng.random(n) < 0.07)
    return rows


def frames(most=24):
    flaws = st.sets(st.sampled_from(["weights of 0", "gaps"]))
    responses = st.sampled_from(list(RESPONSES))
    return st.builds(frame, responses, st.integers(14, most), st.integers(0, 2**32), flaws)
