"""save and load take binary file objects as well as paths."""

import gzip
import io
import sqlite3
import tempfile

import pytest

import predreg
from predreg import PredregError
from tests.storage.examples import DATA, NEW, answers, forecast

MODELS = {
    "batch": lambda: predreg.CVPlus("y ~ x + g", DATA, folds=3).fit(),
    "stream": lambda: predreg.OnlinePredictiveRegression().fit("y ~ x", DATA),
    "adaptive": lambda: predreg.AdaptiveConformal([0.2, 0.45]).fit("y ~ x", DATA),
}


class Trickle(io.RawIOBase):
    """A stream that cannot seek, and that moves at most 5 bytes at a time."""

    def __init__(self, content=b"", room=10**9):
        self.content = io.BytesIO(content)
        self.room = room

    def readable(self):
        return True

    def readinto(self, buffer):
        return self.content.readinto(memoryview(buffer)[:5])

    def write(self, content):
        return self.content.write(content[:5]) if self.content.tell() < self.room else None


@pytest.fixture
def results():
    return MODELS["batch"]()


@pytest.fixture
def content(results, path):
    results.save(path)
    return path.read_bytes()


@pytest.mark.parametrize("kind", MODELS)
def test_a_file_object_gets_the_bytes_of_a_file(kind, path):
    model = MODELS[kind]()
    model.save(path)
    model.save(file := io.BytesIO())
    assert file.getvalue() == path.read_bytes()
    file.seek(0)
    assert answers(predreg.load(file)) == answers(model)
    assert not file.closed


def test_a_stream_may_move_a_few_bytes_at_a_time(results, content):
    results.save(stream := Trickle())
    assert stream.content.getvalue() == content
    assert answers(predreg.load(Trickle(content))) == answers(results)


def test_a_write_that_stops_halfway_is_an_error(results):
    with pytest.raises(BlockingIOError, match="only a part"):
        results.save(Trickle(room=100))


def test_a_file_is_used_from_its_position_and_is_flushed(results, content, path):
    with path.open("w+b") as file:
        file.write(b"header")
        results.save(file)
        assert path.read_bytes() == b"header" + content
        file.seek(6)
        assert predreg.load(file).nobs == 30


def test_a_compressed_download_needs_no_seeking(results):
    with gzip.open(packed := io.BytesIO(), "wb") as file:
        results.save(file)
    with gzip.open(io.BufferedReader(Trickle(packed.getvalue()))) as file:
        assert answers(predreg.load(file)) == answers(results)


def test_a_calibration_can_live_in_a_database():
    results = predreg.conformalize(forecast, DATA, "y")
    results.save(file := io.BytesIO())
    database = sqlite3.connect(":memory:")
    database.execute("create table models (content blob)")
    database.execute("insert into models values (?)", [file.getvalue()])
    with database.blobopen("models", "content", 1) as blob:
        loaded = predreg.load(blob, model=forecast)
    database.close()
    assert loaded.predict(NEW).equals(results.predict(NEW))


@pytest.mark.parametrize("opened", [io.StringIO, lambda: tempfile.NamedTemporaryFile("w+")])  # noqa: SIM115
def test_text_mode_is_refused(opened, results):
    with opened() as file:
        with pytest.raises(PredregError, match="binary.*'wb'"):
            results.save(file)
        assert file.tell() == 0
        with pytest.raises(PredregError, match="binary.*'rb'"):
            predreg.load(file)


def test_a_file_that_is_open_the_other_way_is_refused_and_kept(results, content, path):
    with path.open("rb") as file, pytest.raises(PredregError, match="'wb'"):
        results.save(file)
    with path.open("ab") as file, pytest.raises(PredregError, match="'rb'"):
        predreg.load(file)
    with path.open() as file, pytest.raises(PredregError, match="'rb'"):
        predreg.load(file)
    assert path.read_bytes() == content


def test_a_refused_model_writes_nothing():
    def twice(x):
        return 2 * x

    file = io.BytesIO(b"precious")
    with pytest.raises(PredregError, match="cannot be saved"):
        predreg.JackknifePlus("y ~ twice(x)", DATA).fit().save(file)
    assert (file.getvalue(), file.tell()) == (b"precious", 0)


def test_common_slips_get_advice(results, content):
    results.save(file := io.BytesIO())
    with pytest.raises(PredregError, match=r"seek\(0\)"):
        predreg.load(file)
    with pytest.raises(PredregError, match="io.BytesIO"):
        predreg.load(content)
    with pytest.raises(PredregError, match="damaged or cut short"):
        predreg.load(io.BytesIO(content[:-1]))


def test_what_is_no_model_is_not_read_to_its_end():
    stream = Trickle(b"PRE" + bytes(1000))
    with pytest.raises(PredregError, match="not a predreg model"):
        predreg.load(stream)
    assert stream.content.tell() == 5


@pytest.mark.parametrize(("most", "counts"), [(100, True), (10**9, False), (0, True)])
def test_any_object_that_counts_its_bytes_is_given_the_rest(most, counts, results, content):
    kept = io.BytesIO()

    class Plain:
        def write(self, some):
            count = kept.write(some[:most])
            return count if counts else None

    if most:
        results.save(Plain())
        assert kept.getvalue() == content
    else:
        with pytest.raises(BlockingIOError, match="only a part"):
            results.save(Plain())


def test_a_compressed_file_that_is_cut_or_open_the_other_way_is_refused(results, content):
    packed = gzip.compress(content)
    for damaged in packed[:-200], packed[:10] + b"\xff" * 50:
        with gzip.open(io.BytesIO(damaged)) as file, pytest.raises(PredregError, match="cut short"):
            predreg.load(file)
    with gzip.open(io.BytesIO(packed)) as file, pytest.raises(PredregError, match="'wb'"):
        results.save(file)
    with gzip.open(io.BytesIO(), "wb") as file, pytest.raises(PredregError, match="'rb'"):
        predreg.load(file)
