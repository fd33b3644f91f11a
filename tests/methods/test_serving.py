"""Work that is kept from call to call must never change an answer."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from predreg import (
    CVPlus,
    JackknifePlus,
    SplitConformal,
)
from tests.support import assert_close, ends, linear


@pytest.mark.parametrize("cls", [JackknifePlus, CVPlus, SplitConformal])
def test_single_rows_from_several_threads_equal_a_batch(cls, rng):
    X, y, new = linear(rng, 40_000, 3, m=300)
    new *= rng.lognormal(0, 1.5, (300, 1))
    alphas = rng.choice(np.arange(1, 40) / 100, 300)
    whole = cls.from_arrays(X, y).fit().predict_interval(new, np.unique(alphas))
    at = np.arange(300), np.searchsorted(np.unique(alphas), alphas)
    results = cls.from_arrays(X, y).fit()
    with ThreadPoolExecutor(4) as pool:
        found = np.vstack(list(map(ends, pool.map(results.predict_interval, new, alphas))))
    assert_close(found, np.column_stack([whole.lower[at], whole.upper[at]]), 1e-12)
    if cls is JackknifePlus:
        assert (
            0
            < len(results._fitted.engine._ranked_scores(0, False)[1]._selections[0][1]._pools)
            <= 32
        )
