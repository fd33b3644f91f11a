"""The seven original functions, called live on fresh inputs."""

import subprocess

import numpy as np
import pytest

from predreg import compat
from tests.r.test_recorded import CALLS, CLASSES, REFERENCE, numbers, read_calls
from tests.support import assert_close, linear

pytestmark = pytest.mark.r
LEVELS = [0.01, 0.05, 0.1, 0.2, 0.29, 0.5]
# For most of these, ε(N + 1) is whole at some of the levels.
SIZES = [9, 14, 19, 29, 37, 49, 54, 59, 99, 109, 139, 199, 219]


@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize(
    ("function", "ridge"),
    [("iidpred", 0), ("iidpred", 0.7), ("mvapred", 0), ("mvapred", 0.7), ("gausspred", None)],
)
def test_predictive_regression(originals, function, ridge, n):
    X, y, new = linear(np.random.default_rng(n), n, 1 + n % 4, m=12)
    new[6:] *= n  # Far rows take the general sweep.
    arguments = {"train": np.column_stack([X, y]), "test": new, "epsilons": LEVELS}
    if ridge is not None:
        arguments["ridge"] = ridge
    expected = originals(f"{function}({', '.join(arguments)})", **arguments)
    found = getattr(compat, function)(**arguments)
    assert_close(found.lower, expected[0], 1e-7)
    assert_close(found.upper, expected[1], 1e-7)
    assert found.flag == expected[2][0]


@pytest.mark.parametrize(("n", "p"), [(19, 2), (23, 30), (49, 4), (53, 1), (99, 3)])
@pytest.mark.parametrize("a", [0.1, 0.29, 0.45, 0.9])
@pytest.mark.parametrize("function", CLASSES)
def test_jackknifeplus(originals, function, a, n, p):
    X, y, new = linear(np.random.default_rng(n), n, p, m=3)
    arguments = {"Xtrain": X, "Ytrain": y[:, None], "Xtest": new, "a": a}
    if "CV" in function:
        arguments["K"] = 3 + n % 3
    call = f"{function}({', '.join(arguments)})"
    expected = [originals(call, **{**arguments, "Xtest": row[None]}) for row in new]
    assert_close(getattr(compat, function)(**arguments), expected, 1e-7)


def test_the_recorder_remakes_the_recorded_outputs(originals, tmp_path):
    subprocess.run(["Rscript", REFERENCE / "record.R", tmp_path / "again.json"], check=True)
    for (_, old), (_, new) in zip(CALLS, read_calls(tmp_path / "again.json"), strict=True):
        assert old.keys() == new.keys()
        assert old.get("flag") == new.get("flag")
        for name in {"lower", "upper", "interval"} & old.keys():
            assert_close(numbers(new[name]), numbers(old[name]), 1e-7)
