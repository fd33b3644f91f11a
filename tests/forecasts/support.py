"""Series and forecasting functions that the tests share."""

import numpy as np
import pandas as pd
import pytest

short_is_fine = pytest.mark.filterwarnings("ignore:The backtest is too short")
MONTHS = pd.date_range("2010-01-01", periods=72, freq="MS", name="month")


def walk(n=72, seed=0):
    return 100 + np.cumsum(np.random.default_rng(seed).normal(size=n))


def naive(history, steps):
    return np.repeat(np.asarray(history)[-1], steps)


def text_of(results):
    return " ".join(str(results.summary()).split())


SALES = pd.Series(walk(), MONTHS, name="sales")
