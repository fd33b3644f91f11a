"""What a release saved is never written again, and keeps the answers that it gave then."""

import hashlib
import json
import re
from pathlib import Path

import numpy as np
import pytest

import predreg
from predreg._storage import container, schema, specs
from tests.storage import examples
from tests.storage.support import KEPT
from tests.support import assert_close

HERE = Path(__file__).parent
CORRECTED = HERE / "corrected_since_0.2.0"
DIGESTS = {
    "format_1": "2429d58ea5d00fe690f2ab5a6f377a59cfa47f789a137197279eeec9971fbb19",
    "format_1_labels": "e72c49a2d80d844afdc2bcfcec28b13d4d367f29657be057af2998a48bcd03f8",
    "format_2": "c9f86fd13056a67f1858436423349e68bde97f0d36398c8020389284bf456baf",
    "corrected_since_0.2.0": "d7c194a65c0e568359b5c80b871d1a3a6d4228b85d464e7b92543d6e2c7f2e02",
}
# These records need R's own models, so the R package keeps the files that hold them.
OF_R = ["hosted_fit", "hosted_basis", "basis_fit", "basis_fits"]
ROWS = examples.DATA.assign(rare=np.resize(list("abcdefghijklmnopqrstuv"), 30))


@pytest.mark.parametrize("folder", DIGESTS)
def test_the_kept_files_are_unchanged(folder):
    content = b"".join(file.read_bytes() for file in sorted((HERE / folder).iterdir()))
    assert hashlib.sha256(content).hexdigest() == DIGESTS[folder]


def answers(model):
    bounds = model.predict_interval(ROWS, [0.2, 0.45]).summary_frame().to_numpy()
    return [*bounds.ravel(), *model.diagnose(ROWS[15:]).p_value]


@pytest.mark.parametrize("file", sorted(CORRECTED.glob("*.predreg")), ids=lambda file: file.stem)
def test_a_stored_fit_keeps_its_answers_where_a_new_fit_gives_others(file):
    expected = json.loads((CORRECTED / "answers.json").read_text())[file.stem]
    assert_close(answers(predreg.load(file)), expected, 1e-9)


@pytest.mark.parametrize("file", KEPT, ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_files_of_every_format_version_open(file):
    expected = json.loads((file.parent / "answers.json").read_text())[file.stem]
    model = examples.opened(file)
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
    # A default is left out.
    assert tags_in(schema.MODEL) - stored == {"equal_masses", *OF_R}


@pytest.mark.parametrize(
    "file", sorted(HERE.glob("format_1/*.predreg")), ids=lambda file: file.stem
)
def test_a_migrated_model_is_saved_whole(file, path):
    predreg.load(file).save(path)
    assert container.unpack(path.read_bytes(), "")[0] == container.FORMAT_VERSION
    assert examples.answers(predreg.load(path)) == examples.answers(predreg.load(file))


@pytest.mark.parametrize("name", ["dateutil", "arrow"])
def test_labels_that_format_1_could_write_but_not_read(name):
    index = predreg.load(HERE / "format_1_labels" / f"{name}.bin").resid.index
    # As text, which shows the zone's offset but not the unit, whose default depends on pandas.
    assert list(map(repr, index)) == list(map(repr, examples.AWKWARD_LABELS[name]))
