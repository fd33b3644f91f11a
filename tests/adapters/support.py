"""The oracle for CV+ on the fixture `mixed`."""

import numpy as np

from tests import oracles

FOLD = np.arange(200) % 4


def by_folds(algorithm, data):
    """CV+ by the definition, where algorithm(rows) gives a function of rows."""
    oracle = oracles.HeldOut(lambda d, y: algorithm(d), data, data.y.to_numpy(), data[:40], FOLD)
    return oracle.bounds("plus", 0.2)
