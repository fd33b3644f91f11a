"""A file that is damaged, forged or from a later release is refused with the reason."""

import hashlib
import json
import tracemalloc
from pathlib import Path

import pytest

import predreg
from predreg import PredregError
from predreg._storage import container
from tests.storage.support import KEPT

HERE = Path(__file__).parent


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
