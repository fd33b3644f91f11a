"""The tables that intervals give: their bounds, and their scores against responses."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from predreg import JackknifePlus
from tests.support import assert_close


@pytest.fixture
def results(table):
    return JackknifePlus("y ~ x + z", table).fit()


def test_summary_frames(results, table):
    one = results.predict_interval(table[5:8], 0.1)
    assert list(one.summary_frame()) == ["mean", "obs_ci_lower", "obs_ci_upper"]
    assert one.alpha == 0.1
    several = results.predict_interval(table[5:8], [0.2, 0.1]).summary_frame()
    pd.testing.assert_frame_equal(several.query("alpha == 0.1").iloc[:, 1:], one.summary_frame())


@pytest.mark.parametrize("tails", [None, (0.05, 0.15)])
def test_evaluate(results, table, tails):
    found = results.predict_interval(table, 0.2, tails=tails)
    scores = found.evaluate(table.y.mask(table.index < 2)).iloc[0]
    y, low, high = table.y[2:], found.lower[2:], found.upper[2:]
    hits = int(y.between(low, high).sum())
    below, above = tails or (0.1, 0.1)
    score = high - low + (low - y).clip(lower=0) / below + (y - high).clip(lower=0) / above
    binomial = stats.binomtest(hits, 58).proportion_ci()
    widths = np.mean(high - low), np.median(high - low)
    assert_close(scores, [58, hits / 58, *binomial, *widths, score.mean()])


def test_evaluate_by_group(results, table):
    scores = results.predict_interval(table, [0.1, 0.3]).evaluate("y", by="g")
    part = table[table.g == "b"]
    assert_close(scores.loc["b"], results.predict_interval(part, [0.1, 0.3]).evaluate(part.y))
