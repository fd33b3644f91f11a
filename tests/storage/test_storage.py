import datetime
import decimal
import hashlib
import json
import re
import subprocess
import sys
import tracemalloc
import uuid
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import statsmodels.api as sm
from sklearn.tree import DecisionTreeRegressor

import predreg
from predreg import JackknifePlus, OnlinePredictiveRegression, PredregError
from predreg._storage import container, schema, specs
from tests.storage import examples
from tests.support import MODELS, assert_close, ends, few_rows_are_fine, linear

HERE = Path(__file__).parent
KEPT = sorted(HERE.glob("format_*/*.predreg"))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.predreg"


@pytest.mark.parametrize("file", KEPT, ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_files_of_every_format_version_open(file):
    expected = json.loads((file.parent / "answers.json").read_text())[file.stem]
    model = predreg.load(file)
    assert "30 used" in str(model.summary())
    assert_close(examples.answers(model), expected, 1e-9)


def tags_in(spec):
    """The tags of all records that a spec can reach."""
    if isinstance(spec, specs.Record):
        return {spec.tag}.union(*map(tags_in, spec.keys.values()))
    inner = getattr(spec, "records", [spec.spec] if hasattr(spec, "spec") else [])
    return set().union(*map(tags_in, inner))


def test_the_kept_files_hold_every_record():
    current = HERE.glob(f"format_{container.FORMAT_VERSION}*/*.predreg")
    content = b"".join(file.read_bytes() for file in current)
    stored = {tag.decode() for tag in re.findall(rb'"type":"(\w+)"', content)}
    # A default is left out, and R's models are in the R package's kept files.
    assert tags_in(schema.MODEL) - stored == {"equal_masses", "hosted_fit"}


@pytest.mark.parametrize(
    "file", sorted(HERE.glob("format_1/*.predreg")), ids=lambda file: file.stem
)
def test_a_migrated_model_is_saved_whole(file, path):
    predreg.load(file).save(path)
    assert container.unpack(path.read_bytes(), "")[0] == container.FORMAT_VERSION
    assert examples.answers(predreg.load(path)) == examples.answers(predreg.load(file))


def test_a_new_process_gives_the_same_answers(tmp_path):
    models = examples.models()
    for name, model in models.items():
        model.save(tmp_path / name)
        assert str(predreg.load(tmp_path / name).summary()) == str(model.summary())
    code = (
        "import json, pathlib, sys, predreg; from tests.storage.examples import answers; "
        "files = pathlib.Path(sys.argv[1]).iterdir(); "
        "print(json.dumps({file.name: answers(predreg.load(file)) for file in files}))"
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


KILLED = """
import resource, signal, sys, numpy as np, predreg
results = predreg.JackknifePlus.from_arrays(np.arange(9999.0), np.arange(9999.0) % 7).fit()
signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))
results.save(sys.argv[1])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs a signal at the file size limit")
def test_a_write_that_is_killed_halfway_leaves_the_old_file(table, path):
    JackknifePlus("y ~ x", table).fit().save(path)
    before = path.read_bytes()
    assert subprocess.run([sys.executable, "-c", KILLED, path]).returncode < 0
    assert sorted(file.stat().st_size for file in path.parent.iterdir()) == [len(before), 200_000]
    assert path.read_bytes() == before


def test_saving_keeps_permissions_and_links(table, path):
    path.write_text("old")
    path.chmod(0o600)
    (link := path.with_name("link")).symlink_to(path)
    JackknifePlus("y ~ x", table).fit().save(link)
    assert link.is_symlink()
    assert path.stat().st_mode & 0o777 == 0o600
    assert predreg.load(path).nobs == 60
    with pytest.raises(FileNotFoundError, match="nowhere/model"):
        predreg.load(path).save(path.parent / "nowhere" / "model")


def test_damage_is_always_noticed(path, rng):
    whole = KEPT[0].read_bytes()
    places = [*range(24), *rng.integers(24, len(whole), 200), len(whole) - 1]
    flipped = [whole[:i] + bytes([whole[i] ^ 1 << i % 8]) + whole[i + 1 :] for i in places]
    for content in [*flipped, *(whole[:i] for i in places), whole + b"\n"]:
        path.write_bytes(content)
        with pytest.raises(PredregError, match="damaged"):
            predreg.load(path)


def signed(body):
    return body + hashlib.sha256(body).digest()


def test_a_newer_format_is_named(path):
    whole = KEPT[0].read_bytes()
    path.write_bytes(signed(whole[:8] + (99).to_bytes(4, "little") + whole[12:-32]))
    with pytest.raises(PredregError, match="format version 99, from a newer predreg"):
        predreg.load(path)


@pytest.mark.parametrize(
    "document",
    [
        {"arrays": [{"dtype": "<f8", "shape": [10**9]}], "model": None},
        {"arrays": [{"dtype": "O", "shape": [0]}], "model": None},
        {"arrays": [], "model": {"type": "popen"}},
        {"arrays": [], "model": [1]},
    ],
)
def test_a_valid_checksum_does_not_vouch_for_the_contents(path, document):
    text = json.dumps(document).encode()
    path.write_bytes(signed(container._HEADER.pack(b"PREDREG\n", 1, len(text)) + text))
    tracemalloc.start()
    with pytest.raises(PredregError, match="damaged"):
        predreg.load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**6


def repacked(version, tree, arrays):
    whole = container.pack(tree, arrays)
    return signed(whole[:8] + version.to_bytes(4, "little") + whole[12:-32])


# The one file that is left out has in-sample residuals, which no reader uses.
@pytest.mark.parametrize(
    "file",
    [file for file in KEPT if file != HERE / "format_1" / "naive.predreg"],
    ids=lambda file: f"{file.parent.name}/{file.stem}",
)
def test_an_array_of_the_wrong_shape_is_noticed_at_load(file, path):
    version, _, tree, arrays = container.unpack(file.read_bytes(), "")
    for number, array in enumerate(arrays):
        path.write_bytes(
            repacked(version, tree, [*arrays[:number], array[None, None], *arrays[number + 1 :]])
        )
        with pytest.raises(PredregError, match="damaged"):
            predreg.load(path)
        is_sample = tree.get("witnesses") == {"type": "array", "number": number}
        if array.ndim and len(array) == 30 and not is_sample:  # One row short.
            arrays_now = [*arrays[:number], array[1:], *arrays[number + 1 :]]
            path.write_bytes(repacked(version, tree, arrays_now))
            with pytest.raises(PredregError, match="damaged"):
                predreg.load(path)


@pytest.mark.parametrize("depth", [100, 100_000])
@pytest.mark.parametrize("version", [1, 2])
def test_deep_nesting_is_noticed_at_load(version, depth, path):
    whole = (HERE / f"format_{version}" / "minmax.predreg").read_bytes()
    length = container._HEADER.unpack_from(whole)[2]
    deep = b'"levels":[' + b"[" * depth + b"]" * depth + b","
    text = whole[20 : 20 + length].replace(b'"levels":[', deep)
    header = container._HEADER.pack(b"PREDREG\n", version, len(text))
    path.write_bytes(signed(header + text + whole[20 + length : -32]))
    with pytest.raises(PredregError, match="damaged"):
        predreg.load(path)


def test_a_key_of_a_later_release_is_not_ignored(path):
    version, _, tree, arrays = container.unpack(KEPT[-1].read_bytes(), "")
    content = repacked(version, {**tree, "novelty": 1}, arrays)[:-32]
    later = b"9" * len(predreg.__version__)
    path.write_bytes(signed(content.replace(predreg.__version__.encode(), later, 1)))
    with pytest.raises(PredregError, match=f"novelty.*needs predreg {later.decode()}"):
        predreg.load(path)


def test_save_never_writes_what_load_would_refuse(table, path):
    deep = "a"
    for _ in range(30):
        deep = (deep,)
    results = JackknifePlus("y ~ x", table.rename_axis([deep])).fit()
    with pytest.raises(PredregError, match="would not open again"):
        results.save(path)
    assert not path.exists()


@pytest.mark.parametrize("name", ["dateutil", "arrow"])
def test_labels_that_format_1_could_write_but_not_read(name):
    index = predreg.load(HERE / "format_1_labels" / f"{name}.bin").resid.index
    # As text, which shows the zone's offset but not the unit, whose default depends on pandas.
    assert list(map(repr, index)) == list(map(repr, examples.AWKWARD_LABELS[name]))
