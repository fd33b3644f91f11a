import os

# Test problems are small, and the test processes already share the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

from predreg import JackknifePlus, OnlinePredictiveRegression

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("PREDREG_EXAMPLES", "15")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("long") and "PREDREG_EXAMPLES" not in os.environ:
        pytest.skip("a long simulation; set PREDREG_EXAMPLES, as CI does")


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture
def table(rng):
    """A small, clean data set: y ~ x + z + g."""
    n = 60
    data = pd.DataFrame(
        {
            "x": rng.uniform(1, 5, n).round(2),
            "z": rng.integers(1, 9, n).astype(float),
            "g": np.resize(["a", "b", "c"], n).astype(object),
        }
    )
    data["y"] = 10 + 2 * data.x - data.z / 2 + (data.g == "b") + rng.normal(size=n)
    return data


@pytest.fixture
def mixed():
    """200 rows with floats, integers, booleans, text, counts and gaps."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "x": rng.lognormal(size=200),
            "e": rng.uniform(1, 50, 200),
            "b": rng.random(200) > 0.5,
            "g": rng.choice(list("abc"), 200),
            "code": rng.choice([101, 102], 200),
        }
    )
    data["y"] = 10 + 3 * data.x + 5 * (data.code == 102) + rng.normal(size=200)
    data["n"], data["holed"] = rng.poisson(2 * data.e) + 5, data.x.where(rng.random(200) > 0.1)
    return data


@pytest.fixture(params=["batch", "on-line"])
def kind(request):
    """Each rule on input holds for the batch classes and for the on-line ones."""
    return request.param


@pytest.fixture
def fit(kind):
    """fit(formula, data) or fit(X, y), giving something with predict_interval and summary."""

    def fitted(first, second, **options):
        if kind == "on-line":
            return OnlinePredictiveRegression(**options).fit(first, second)
        build = JackknifePlus if isinstance(first, str) else JackknifePlus.from_arrays
        return build(first, second, **options).fit()

    return fitted


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.predreg"
