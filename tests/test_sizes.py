"""Every argument that sets a size is checked first. Each runs under caps on memory and time."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import predreg
from predreg._core.sizes import LIMITS

pytest.importorskip("resource")

TOO_LARGE = {
    "resamples": [
        "BootstrapPlus('y ~ v0', d, resamples=10**6).fit()",
        "BootstrapPlus('y ~ v0', d, resamples=range(10**10)).fit()",
        "BootstrapPlus('y ~ v0', tall, resamples=10**4).fit()",
        "BootstrapPlus('y ~ v0', d, estimator=RandomForestRegressor(10**9)).fit()",
    ],
    "grid": [
        "FullConformal('y ~ v0', d, estimator=huber, grid=10**8)",
        "FullConformal('y ~ v0', d, estimator=huber, grid=range(10**10))",
        "FullConformal('y ~ v0', d, estimator=huber, grid=10**5).fit().predict_interval(tall)",
    ],
    "horizon": ["AdaptiveConformal(horizon=10**9).fit('y ~ v0', d)"],
    "n_splits": ["compare('y ~ v0', d, n_splits=10**9)", "compare('y ~ v0', tall, n_splits=10**5)"],
    "n_jobs": ["CVPlus('y ~ v0', d, estimator=huber, n_jobs=10**6)"],
    "alpha": [
        "fit.predict_interval(d, range(10**10))",
        "fit.predict_interval(tall, many)",
        "OnlinePredictiveRegression().fit_predict('y ~ v0', tall, alpha=many)",
        "OnlinePredictiveRegression().fit_predict('y ~ v0', d, tall, many)",
        "AdaptiveConformal(many).fit('y ~ v0', tall)",
    ],
    "q": [
        "fit.predict_distribution(d).ppf(range(10**10))",
        "fit.predict_distribution(tall).ppf(many)",
    ],
    "df": [
        *[f"JackknifePlus('y ~ {name}(v0, df=10**6)', d)" for name in ("bs", "cr", "cs", "cc")],
        "JackknifePlus('y ~ bs(v0, 10**6)', d)",
        "JackknifePlus('y ~ bs(v0, df=2000)', tall)",
        "JackknifePlus('y ~ te(cr(v0, df=200), cr(v1, df=200), cr(v2, df=200))', d)",
    ],
    "knots": ["JackknifePlus('y ~ bs(v0, knots=range(10**10))', d)"],
    "degree": [
        "JackknifePlus('y ~ poly(v0, 10**6)', d)",
        "JackknifePlus('y ~ bs(v0, degree=10**4)', d)",
    ],
    "levels": [
        "JackknifePlus('y ~ C(v0, levels=range(10**10))', d)",
        "AdaptiveConformal().fit('y ~ C(v0, levels=range(10**5))', 1 * (d > 0))",
    ],
    "terms": [
        "JackknifePlus('y ~ .^6', d)",
        "JackknifePlus('y ~ .^1000000000', d)",
        "JackknifePlus('y ~ ' + '*'.join(names), d)",
        "JackknifePlus('y ~ .:.:.:.:.:.', d)",
        "JackknifePlus('y ~ ' + ':'.join(names), flags)",
    ],
}
# These are small once they are expanded, or take no memory until there is data for them.
ALLOWED = {
    "len(JackknifePlus('y ~ (v0 + v1)^30', d).fit().params)": 4,
    "len(JackknifePlus('y ~ (v0 + v1)^1000000000', d).fit().params)": 4,
    "len(Naive('y ~ ' + ':'.join(names[:10]), flags).fit().params)": 1024,
    "len(Naive('y ~ ' + '*'.join(names[:10]), flags).fit().params)": 1024,
    "len(Naive('y ~ .^4', d).fit().params)": 17_902,
    "AdaptiveConformal(window=10**12).fit('y ~ v0', d).nobs": 200,
}
SCRIPT = """
import json, resource, signal, sys
import numpy as np, pandas as pd
from sklearn.ensemble import RandomForestRegressor
from predreg import *

names = [f"v{i}" for i in range(26)]
d = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 27)), columns=[*names, "y"])
flags, tall = (d > 0).astype(str).assign(y=d.y), pd.concat([d[["v0", "y"]]] * 1000)
fit, huber, many = JackknifePlus("y ~ v0", d).fit(), PenalizedGLM("huber"), [0.1] * 10**4

def give_up(*_):
    sys.exit("out of time")

with open("/proc/self/statm") as file:
    cap = int(file.read().split()[0]) * resource.getpagesize() + 2**30
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
signal.signal(signal.SIGPROF, give_up)
outcomes = {}
for code in json.load(sys.stdin):
    signal.setitimer(signal.ITIMER_PROF, 30)  # This stops a hang; it is no test of speed.
    try:
        outcomes[code] = repr(eval(code))
    except BaseException as error:
        outcomes[code] = f"{isinstance(error, PredregError)} {error!r}"
print(json.dumps(outcomes))
"""


@pytest.fixture(scope="module")
def outcomes():
    if sys.platform != "linux":
        pytest.skip("the cap on memory needs Linux")
    calls = json.dumps([*ALLOWED, *(code for group in TOO_LARGE.values() for code in group)])
    return json.loads(subprocess.check_output([sys.executable, "-c", SCRIPT], input=calls.encode()))


@pytest.mark.parametrize("code", [code for group in TOO_LARGE.values() for code in group])
def test_what_is_too_large_gets_the_size_error(code, outcomes):
    assert re.match("True .*over the limit.*PREDREG_MAX_DESIGN_GB", outcomes[code])


@pytest.mark.parametrize("code", ALLOWED)
def test_what_only_looks_large_is_answered(code, outcomes):
    assert outcomes[code] == str(ALLOWED[code])


def test_each_limit_is_tried_and_is_in_the_manual():
    assert set(TOO_LARGE) == set(LIMITS)
    manual = (Path(__file__).parents[1] / "docs" / "input.md").read_text(encoding="utf-8")
    for name, limit in LIMITS.items():
        assert re.search(rf"^\|[^|]*\b{name}\b[^|]*\| {limit:,} \|", manual, re.MULTILINE), name


def test_the_variable_raises_the_limits(monkeypatch):
    with pytest.raises(predreg.PredregError, match="horizon is 150,000, over the limit of 100,000"):
        predreg.AdaptiveConformal(horizon=150_000)
    monkeypatch.setenv("PREDREG_MAX_DESIGN_GB", "4")
    assert "horizon 150000" in str(predreg.AdaptiveConformal(horizon=150_000).summary())
