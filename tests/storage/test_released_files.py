"""What a release saved is never written again, and keeps the answers that it gave then."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

import predreg
from tests.storage import examples
from tests.support import assert_close

HERE = Path(__file__).parent
CORRECTED = HERE / "corrected_since_0.2.0"
DIGESTS = {
    "format_1": "2429d58ea5d00fe690f2ab5a6f377a59cfa47f789a137197279eeec9971fbb19",
    "format_1_labels": "e72c49a2d80d844afdc2bcfcec28b13d4d367f29657be057af2998a48bcd03f8",
    "format_2": "c9f86fd13056a67f1858436423349e68bde97f0d36398c8020389284bf456baf",
    "corrected_since_0.2.0": "d7c194a65c0e568359b5c80b871d1a3a6d4228b85d464e7b92543d6e2c7f2e02",
}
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
