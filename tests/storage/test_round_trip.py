"""A model comes back whole from its file, or is refused when it is saved."""

import datetime
import decimal
import json
import subprocess
import sys
import uuid
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import statsmodels.api as sm
from sklearn.tree import DecisionTreeRegressor

import predreg
from predreg import (
    JackknifePlus,
    OnlinePredictiveRegression,
    PredregError,
)
from tests.storage import examples
from tests.support import MODELS, assert_close, ends, few_rows_are_fine, linear

HERE = Path(__file__).parent


def test_a_new_process_gives_the_same_answers(tmp_path):
    models = examples.models()
    for name, model in models.items():
        model.save(tmp_path / name)
        assert str(examples.opened(tmp_path / name).summary()) == str(model.summary())
    code = (
        "import json, pathlib, sys; from tests.storage.examples import answers, opened; "
        "files = pathlib.Path(sys.argv[1]).iterdir(); "
        "print(json.dumps({file.name: answers(opened(file)) for file in files}))"
    )
    found = json.loads(
        subprocess.check_output([sys.executable, "-c", code, tmp_path], cwd=HERE.parents[1])
    )
    for name, model in models.items():
        assert_close(found[name], examples.answers(model), 1e-13)


@few_rows_are_fine
@pytest.mark.parametrize("model", MODELS)
def test_a_stream_goes_on_as_if_it_never_stopped(model, path, rng):
    X, y, _ = linear(rng, 25, 2)
    stopped = OnlinePredictiveRegression(model, smoothed=True, random_state=None)
    stopped.save(path)
    running = predreg.load(path)
    for n in range(25):
        stopped.save(path)
        stopped = predreg.load(path)
        assert_close(
            *(ends(each.predict_interval(X[:4], 0.25)) for each in (stopped, running)), 1e-12
        )
        assert_close(*(each.p_value(X[:4], y[:4]) for each in (stopped, running)), 1e-12)
        for each in (stopped, running):
            each.update(X[[n]], y[n])


INDEXES = [
    pd.Index([f"é{i % 7}" for i in range(60)], name="who"),
    pd.Index(np.arange(60, dtype="int32")[::-1]),
    pd.Index([1, "a", None, 2.5, (1, 2), datetime.date(2020, 1, 1)] * 10),
    pd.Index([1, None] * 30, dtype="Int64"),
    pd.date_range("2020-03-01", periods=60, tz="Europe/Paris"),
    pd.date_range("2020-03-01", periods=60, tz="dateutil/Europe/Paris"),
    pd.date_range("2020-03-01", periods=60, tz=datetime.timezone(datetime.timedelta(hours=2), "x")),
    pd.date_range("2020-03-01", periods=60).astype("timestamp[us][pyarrow]"),
    pd.date_range("2020-03-01", periods=60, tz="UTC").astype("timestamp[ns, tz=UTC][pyarrow]"),
    pd.Index([datetime.date(2020, 1, 1), None] * 30, dtype="date32[pyarrow]"),
    pd.Index(["a", None] * 30, dtype=pd.ArrowDtype(pa.string())),
    pd.Index([decimal.Decimal("1.5")] * 60, dtype=pd.ArrowDtype(pa.decimal128(4, 1))),
    pd.Index(pd.arrays.ArrowExtensionArray(pa.array(["b", "a"] * 30).dictionary_encode())),
    pd.Index([[1, 2]] * 60, dtype=pd.ArrowDtype(pa.list_(pa.int8()))),
    pd.Index([uuid.UUID(int=7), b"\0", datetime.time(1, 2)] * 20),
    pd.MultiIndex.from_arrays([[1, None] * 30, range(60)]),
    pd.period_range("2020-01", periods=60, freq="M"),
    pd.timedelta_range(0, periods=60, freq="h"),
    pd.interval_range(0, 60),
    pd.CategoricalIndex(list("ba") * 30, list("bac"), ordered=True),
    pd.MultiIndex.from_product([list("ab"), pd.date_range("2020", periods=30)], names=["k", None]),
]


@pytest.mark.parametrize("index", INDEXES, ids=lambda index: str(index.dtype))
def test_row_labels_come_back_whole(table, path, index):
    results = JackknifePlus("y ~ x", table.set_axis(index)).fit()
    results.save(path)
    pd.testing.assert_series_equal(predreg.load(path).resid, results.resid)


def test_the_callers_constants_are_stored(table, path):
    from numpy import arctan  # noqa: F401

    start, knots, code = pd.Timestamp("2020"), np.array([2.0, 3]), {"a": 1, "b": 4, "c": 2}  # noqa: F841
    table["t"] = start + pd.to_timedelta(table.z, "D")
    formula = "y ~ bs(x, knots=knots) + arctan((t - start).dt.days) + g.map(code)"
    results = JackknifePlus(formula, table).fit()
    results.save(path)
    assert_close(predreg.load(path).predict(table), results.fittedvalues)


def bend(values):
    return values**2


class OwnFamily(sm.families.Gamma):
    pass


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ bend(x)", {}, "the function 'bend'.* a column of the data"),
        ("y ~ x", {"estimator": DecisionTreeRegressor()}, "scikit-learn.* joblib.dump"),
        ("y ~ x", {"scale": DecisionTreeRegressor()}, "scikit-learn"),
        (
            "y ~ x",
            {"estimator": predreg.PenalizedGLM(OwnFamily(sm.families.links.Log()))},
            "OwnFam",
        ),
    ],
)
def test_what_cannot_be_stored_is_refused_and_the_old_file_stays(
    table, path, formula, options, message
):
    path.write_text("old")
    with pytest.raises(PredregError, match=message):
        predreg.CVPlus(formula, table, **options).fit().save(path)
    assert list(path.parent.iterdir()) == [path]
    assert path.read_text() == "old"


def test_save_never_writes_what_load_would_refuse(table, path):
    deep = "a"
    for _ in range(30):
        deep = (deep,)
    results = JackknifePlus("y ~ x", table.rename_axis([deep])).fit()
    with pytest.raises(PredregError, match="would not open again"):
        results.save(path)
    assert not path.exists()


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_link_in_its_older_spelling_is_saved(table, tmp_path):
    family = sm.families.Gamma(sm.families.links.log())
    results = predreg.CVPlus("exp(y / 9) ~ x", table, estimator=predreg.PenalizedGLM(family)).fit()
    results.save(tmp_path / "model")
    assert predreg.load(tmp_path / "model").predict(table).equals(results.predict(table))
