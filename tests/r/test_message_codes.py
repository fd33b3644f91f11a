"""R can spell every coded part of a message. This needs no R."""

import pickle
import re
from pathlib import Path

import predreg
from predreg._bridge.wire import for_r
from predreg._core import messages

ROOT = Path(__file__).parents[2]
IN_R = (ROOT / "r_compat" / "R" / "messages.R").read_text(encoding="utf-8")
SOURCE = "".join(file.read_text(encoding="utf-8") for file in (ROOT / "predreg").rglob("*.py"))


def test_r_knows_every_code_and_no_other():
    codes = set(re.findall(r'_coded\(\s*"(\w+)"', SOURCE))
    assert len(codes) > 10
    assert set(re.findall(r"^  `?(\w+)`? = function\(part, context\)", IN_R, re.MULTILINE)) == codes


def test_r_knows_every_function_that_a_message_names():
    names = set(re.findall(r'\b(?:function|estimator)\("(\w+)"', SOURCE))
    assert len(names) > 5
    assert names <= set(predreg.__all__)
    assert [name for name in names if not re.search(rf'\b{name}( =|")', IN_R)] == []


def test_a_users_text_is_never_a_coded_part():
    label = "Part of X, CVPlus {0} in row 3"
    message = messages.compose("{label} in {row}", label=label, row=messages.row(7)) + "."
    for each in (message, pickle.loads(pickle.dumps(message))):
        assert each == f"{label} in 7."
        coded = [part for part in for_r(each)["message_parts"] if part["code"] != "text"]
        assert coded == [{"code": "row", "text": "7", "label": 7}]
