"""What save does to the file that is there, and how soon load sees that a file is no model."""

import os
import stat
import subprocess
import sys
import threading
import tracemalloc
from pathlib import Path

import pytest

import predreg
from predreg import JackknifePlus, PredregError
from predreg._storage import container

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX files")


@pytest.fixture
def results(table):
    return predreg.JackknifePlus("y ~ x", table).fit()


def test_a_read_only_file_is_kept(results, tmp_path):
    (path := tmp_path / "keep").write_text("precious")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match="read-only.*keep"):
        results.save(path)
    assert path.read_text() == "precious"
    assert list(tmp_path.iterdir()) == [path]


def test_what_is_no_regular_file_is_kept(results, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    (link := tmp_path / "link").symlink_to(pipe)
    for path in (pipe, link):
        with pytest.raises(PredregError, match=f"not a regular file.*{path.name}"):
            results.save(path)
    assert stat.S_ISFIFO(pipe.stat().st_mode)
    with pytest.raises(IsADirectoryError, match="is a folder"):
        results.save(tmp_path)


@pytest.mark.skipif(sys.platform == "win32" or os.geteuid(), reason="needs the superuser")
def test_the_owner_stays(results, tmp_path):
    results.save(path := tmp_path / "model")
    os.chown(path, 65534, 65533)
    results.save(path)
    assert (path.stat().st_uid, path.stat().st_gid) == (65534, 65533)


@pytest.mark.parametrize("name", ["file/model", "nowhere/model", "loop"])
def test_an_error_names_the_path_that_was_given(name, results, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("file").touch()
    Path("loop").symlink_to("loop")
    with pytest.raises(OSError, match=f"'{name}'$"):
        results.save(name)


def test_a_tilde_is_the_home_folder(results, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    results.save("~/model")
    assert predreg.load(Path("~/model")).nobs == predreg.load(tmp_path / "model").nobs == 60


def test_a_model_can_be_read_from_a_pipe(results, tmp_path):
    results.save(path := tmp_path / "model")
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[path.read_bytes()], daemon=True).start()
    assert predreg.load(pipe).nobs == 60


def peak_memory_of_a_refusal(path, message):
    tracemalloc.start()
    try:
        with pytest.raises(PredregError, match=message):
            predreg.load(path)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("start", ["nothing", "a model", "a long header"])
def test_a_huge_file_is_refused_unread(start, results, tmp_path):
    results.save(path := tmp_path / "model")
    starts = {"nothing": b"", "a model": path.read_bytes()}
    path.write_bytes(starts.get(start, container._HEADER.pack(b"PREDREG\n", 2, 2**32)))
    os.truncate(path, 2**33)  # It is sparse, and takes no room.
    message = "not a predreg model" if start == "nothing" else "damaged"
    assert peak_memory_of_a_refusal(path, message) < 10**7


RANGE = {"type": "range_index", "bounds": [0, 10**10, 1], "name": None}


@pytest.mark.parametrize(
    "index",
    [
        RANGE,
        {"type": "multi_index", "levels": [RANGE]},
        {"type": "interval_index", "left": RANGE, "right": RANGE, "closed": "left", "name": None},
        {"type": "tuple", "items": {"type": "range", "bounds": [0, 10**10, 1]}},
    ],
    ids=lambda index: index["type"],
)
def test_a_few_bytes_cannot_ask_for_gigabytes(index, results, tmp_path):
    results.save(path := tmp_path / "model")
    _, _, tree, arrays = container.unpack(path.read_bytes(), "")
    path.write_bytes(container.pack({**tree, "index": index}, arrays))
    assert peak_memory_of_a_refusal(path, "damaged") < 10**7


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
