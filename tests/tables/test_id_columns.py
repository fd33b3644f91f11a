"""A column with a level for nearly every row is noticed before it fills the memory."""

import subprocess
import sys

import pytest

from predreg import PredregWarning
from tests.support import FORMULA, refused

UNDER_A_CAP = """
import resource, numpy as np, pandas as pd, predreg
data = pd.DataFrame({"id": [f"key-{i}" for i in range(10**6)], "y": 1.0, "k": range(10**6)})
resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30, 4 * 2**30))
for build in (predreg.JackknifePlus, predreg.OnlinePredictiveRegression().fit):
    for formula in ("y ~ id", "y ~ C(k)"):
        try:
            build(formula, data)
        except predreg.PredregError as error:
            print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's cap on address space")
def test_an_id_column_is_refused_before_it_is_allocated():
    run = subprocess.run([sys.executable, "-c", UNDER_A_CAP], capture_output=True, text=True)
    lines = run.stdout.splitlines()
    assert len(lines) == 4, run.stderr
    for line in lines:
        assert "limit of 2 GB" in line
        assert "1,000,000 categories" in line
        assert "PREDREG_MAX_DESIGN_GB" in line


def test_the_size_limit_can_be_changed(fit, table, monkeypatch):
    monkeypatch.setenv("PREDREG_MAX_DESIGN_GB", "1e-6")
    with refused("over the limit of 1e-06 GB"):
        fit(FORMULA, table)


def test_a_small_id_column_warns(fit, table):
    with pytest.warns(PredregWarning, match="'name' has 60 categories in 60 rows"):
        fit("y ~ .", table.assign(name=[f"person {i} of many" for i in range(60)]))
