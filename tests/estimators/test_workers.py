"""Refits on several workers."""

import os
import signal
import subprocess
import sys

import dask.dataframe as dd
import joblib
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster
from sklearn.ensemble import RandomForestRegressor

from predreg import CVPlus, JackknifePlus, PenalizedGLM, PredregError
from predreg._core.workers import Workers


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client:
        yield client


def intervals(table, estimator, **options):
    results = CVPlus("y ~ x + g", table, estimator=estimator, folds=4, **options).fit()
    return results.predict_interval(table).summary_frame()


@pytest.mark.parametrize("estimator", [RandomForestRegressor(3), PenalizedGLM("gamma")])
def test_refits_on_a_cluster_equal_serial_ones(client, table, estimator):
    serial = intervals(table, estimator)
    with joblib.parallel_config(backend="dask"):
        assert os.getpid() not in Workers().map(lambda _: os.getpid(), range(4))
        pd.testing.assert_frame_equal(intervals(table, estimator), serial, rtol=1e-12)


def test_prediction_over_the_partitions_of_a_dask_frame(client, table):
    results = JackknifePlus("y ~ poly(x, 2) + g", table).fit()

    def predict(part):
        return results.predict_interval(part, 0.1).summary_frame()

    lazy = dd.from_pandas(table, npartitions=7)
    found = lazy.map_partitions(predict, meta=predict(table[:0])).compute()
    pd.testing.assert_frame_equal(found, predict(table), rtol=1e-12)
    with pytest.raises(PredregError, match="map_partitions"):
        results.predict(lazy)


def test_n_jobs(table):
    forest = RandomForestRegressor(3)
    pd.testing.assert_frame_equal(intervals(table, forest, n_jobs=2), intervals(table, forest))


@pytest.mark.parametrize(
    ("progress", "terminal", "notebook", "shown"),
    [
        (True, False, False, True),
        (False, True, False, False),
        (None, False, False, False),
        (None, True, False, True),
        (None, False, True, True),
    ],
)
def test_where_the_bar_shows(table, capsys, monkeypatch, progress, terminal, notebook, shown):
    monkeypatch.setattr("predreg._core.workers._QUIET_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    if notebook:
        monkeypatch.setitem(sys.modules, "ipykernel", sys)
    intervals(table, PenalizedGLM("gamma"), progress=progress)
    assert ("refits" in capsys.readouterr().err) == shown


SLOW = """
import signal, time, numpy as np, predreg
from sklearn.dummy import DummyRegressor
signal.signal(signal.SIGINT, signal.default_int_handler)
class Slow(DummyRegressor):
    def fit(self, X, y):
        print("fitting", flush=True)
        time.sleep(0.1)
        return super().fit(X, y)
predreg.JackknifePlus.from_arrays(np.arange(1e4), np.arange(1e4), estimator=Slow()).fit()
"""


def test_long_work_can_be_interrupted():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", SLOW], **pipes) as child:
        for _ in range(3):
            child.stdout.readline()
        child.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in child.communicate(timeout=60)[1]
