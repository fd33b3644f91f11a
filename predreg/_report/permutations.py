"""The permutation test that all of `diagnose`'s tests use."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from predreg._core.types import Array, Index

SIGNIFICANCE = 0.05
MOST_ROWS = 4000  # A test looks at no more rows than this, which bounds its time.


def p_value(statistic: Callable[[Index], Array], n: int, rng: np.random.Generator) -> float:
    """Return a p-value from 999 permutations of n rows, for several statistics at once.

    `statistic` takes a matrix with a permutation in each row, and returns a row of numbers for
    each. Every number is ranked among the permutations, and a permutation's highest rank is its
    test statistic.
    """
    # The observed order comes first. The others come in nine batches, which bounds the memory.
    orders = [np.arange(n)[None]]
    orders += [rng.permuted(np.tile(np.arange(n), (111, 1)), axis=1) for _ in range(9)]
    found = np.vstack([statistic(order) for order in orders])
    found = np.round(found / np.maximum(np.abs(found).max(axis=0), 1e-300), 10)
    ranks = pd.DataFrame(found).rank(method="min").to_numpy()
    # Many statistics share the top rank, so its ties are broken by how far out they lie.
    excess = (found - found.mean(axis=0)) / np.maximum(found.std(axis=0), 1e-12)
    extreme = np.max(ranks + np.tanh(excess / 10), axis=1, initial=0.0)
    return float(np.mean(extreme >= extreme[0] - 1e-12))


def centred_ranks(values: Array) -> Array:
    """Return each column's ranks, centred on 0. Ties share a rank, and NaN gets 0."""
    ranks: Array = pd.DataFrame(values).rank().to_numpy()
    ranks = ranks - (np.count_nonzero(~np.isnan(ranks), axis=0) + 1) / 2
    return np.asarray(np.nan_to_num(ranks))
