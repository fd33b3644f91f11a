"""All that is learned beside the mean sees the offset, as it would see a column."""

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeRegressor

from predreg import CVPlus, JackknifePlus, LeastSquares, PenalizedGLM, SplitConformal
from tests.support import assert_close, ends

POISSON = PenalizedGLM("poisson")
FORMULA = "y ~ x + offset(log(e))"


def claims(rng, n, share_large):
    low = np.where(rng.random(n) < share_large, 2, -1)
    rows = pd.DataFrame({"x": rng.normal(size=n), "e": np.exp(low + rng.random(n))})
    return rows.assign(y=rng.poisson(rows.e * np.exp(1 + 0.3 * rows.x)))


def test_diagnose_and_a_learned_shift_see_a_changed_exposure(rng):
    old, new = claims(rng, 2000, 0.1), claims(rng, 1000, 1)
    plain = JackknifePlus(FORMULA, old, estimator=POISSON).fit()
    assert plain.diagnose(new).p_value["shift"] == 0.001
    assert plain.diagnose(claims(rng, 1000, 0.1)).p_value["shift"] > 0.05
    shifted = JackknifePlus(FORMULA, old, estimator=POISSON, shift=new).fit()
    before, after = (each.predict_interval(new, 0.1).evaluate("y") for each in (plain, shifted))
    assert before.coverage.item() < 0.6
    assert after.coverage.item() > 0.86


TREE = DecisionTreeRegressor(max_depth=3)


@pytest.mark.parametrize(
    "scale",
    [
        TREE,
        make_pipeline(
            make_column_transformer(("passthrough", ["x"]), remainder="passthrough"), TREE
        ),
    ],
    ids=["matrix", "frame"],
)
def test_a_learned_scale_evens_out_coverage_across_exposures(scale, rng):
    old, new = claims(rng, 2000, 0.5), claims(rng, 4000, 0.5)
    results = CVPlus(FORMULA, old, estimator=POISSON, scale=scale).fit()
    coverage = results.predict_interval(new, 0.1).evaluate("y", by=new.e > 2).coverage
    assert (abs(coverage - 0.9) < 0.04).all()


def test_a_learned_scale_against_its_definition(rng):
    rows = claims(rng, 60, 0.5)
    fitting, X = rows.index < 30, np.column_stack([np.ones(60), rows.x, rows.e])
    mean = rows.e + X[:, :2] @ np.linalg.lstsq(X[fitting, :2], (rows.y - rows.e)[fitting], None)[0]
    sizes = abs(rows.y - mean)
    scale = X @ np.linalg.lstsq(X[fitting], sizes[fitting], None)[0]
    scale = np.maximum(scale, 0.05 * sizes[fitting].mean())
    reach = scale * np.sort((sizes / scale)[~fitting])[24]
    results = SplitConformal(
        "y ~ x + offset(e)", rows, holdout=~fitting, scale=LeastSquares()
    ).fit()
    assert_close(ends(results.predict_interval(rows, 0.2)).T, [mean - reach, mean + reach])
