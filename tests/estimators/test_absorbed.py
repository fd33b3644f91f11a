"""A factor of many levels, against the same formula with its columns spelt out."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import predreg
from predreg import CVPlus, JackknifePlus, LeastSquares, PenalizedGLM, PredregError, PredregWarning
from tests import oracles
from tests.support import BATCH, assert_close, ends, few_rows_are_fine


def stores(seed, count, n):
    """Stores of very unequal sizes, many with one row. `area` is constant within each."""
    rng = np.random.default_rng(seed)
    store = rng.permutation(np.append(np.arange(count), rng.zipf(1.3, n - count) % count))
    store = (store + seed) % count
    data = pd.DataFrame({"store": store, "x": rng.normal(size=n), "w": rng.uniform(0.5, 3, n)})
    data["area"], data["once"] = rng.uniform(1, 9, count)[store], 1.0 * (np.arange(n) == 3)
    data["y"] = data.x + 2 * rng.normal(size=count)[store] + data.area + rng.standard_t(3, n)
    new = data.sample(n, replace=True, random_state=seed).assign(x=rng.normal(size=n))
    return data, new.assign(area=new.area + (np.arange(n) % 50 == 0), once=0.0)


def fitted(least_levels, cls, *arguments, **options):
    with mock.patch("predreg._formula.terms._ABSORBED_LEVELS", least_levels):
        return cls(*arguments, **options).fit()


@few_rows_are_fine
@pytest.mark.filterwarnings("ignore:.*only calibration rows have")
@given(
    st.sampled_from([JackknifePlus] * 5 + [*BATCH[:-1], predreg.BootstrapPlus]),
    st.sampled_from(["x + C(store)", "C(store)", "area + C(store) + x + once + offset(w)"]),
    st.fixed_dictionaries(
        {"conventions": st.sampled_from(["paper", "r"])},
        optional={"weights": st.just("w"), "scale": st.just("w"), "by": st.just("big")},
    ),
    st.integers(0, 99),
    st.sampled_from([{"alpha": [0.1, 0.3]}, {"tails": (0.05, 0.2)}]),
)
def test_the_dense_path(cls, right, options, seed, request_):
    data, new = (rows.assign(big=rows.area > 5) for rows in stores(seed, 40, 300))
    found, expected = (fitted(least, cls, f"y ~ {right}", data, **options) for least in (2, 999))
    assert found._fitted.design.terms.absorbed is not None
    pd.testing.assert_series_equal(found.params, expected.params, atol=1e-8)
    assert_close(found.held_out_resid, expected.held_out_resid, 1e-7)
    assert_close(
        *(ends(each.predict_interval(new, **request_)) for each in (found, expected)), 1e-7
    )


@pytest.mark.parametrize("options", [{"scale": LeastSquares()}, {"shift": "w"}, {}], ids=str)
def test_pruning_at_a_size_where_it_matters(options, tmp_path):
    data, new = stores(1, 20, 60) if "scale" in options else stores(1, 300, 5000)
    found, expected = (
        fitted(least, JackknifePlus, "y ~ x + C(store)", data, **options) for least in (2, 999)
    )
    found.save(tmp_path / "model")
    found = predreg.load(tmp_path / "model")
    assert_close(*(ends(each.predict_interval(new, 0.1)) for each in (found, expected)), 1e-7)
    if not options:
        assert_close(
            *(each.predict_distribution(new).cdf(new.y + 0.123) for each in (found, expected))
        )


def test_refitting():
    """Under R's conventions a store with one row is scored too, so every held-out fit counts."""
    data, new = stores(2, 12, 40)
    X, fresh = (np.column_stack([np.eye(12)[d.store, 1:], d.x, d.area]) for d in (data, new))
    oracle = oracles.HeldOut(oracles.least_squares(), X, data.y.to_numpy(), fresh)
    results = fitted(2, JackknifePlus, "y ~ C(store) + x + area", data, conventions="r")
    assert_close(ends(results.predict_interval(new, 0.2)), oracle.bounds("plus", 0.2))


@pytest.mark.parametrize("estimator", [LeastSquares(1), PenalizedGLM("huber")], ids=repr)
def test_where_it_cannot_apply_the_size_error_says_so(estimator, monkeypatch):
    monkeypatch.setenv("PREDREG_MAX_DESIGN_GB", "0.001")
    data, _ = stores(0, 300, 1000)
    assert len(CVPlus("y ~ x + C(store)", data).fit().params) == 301
    with pytest.raises(PredregError, match="least squares with no ridge; not for a GLM"):
        CVPlus("y ~ x + C(store)", data, estimator=estimator)


def test_an_identifier_still_warns():
    data = stores(0, 300, 400)[0].assign(store=lambda d: "no " + d.store.map("{:x}z".format))
    with pytest.warns(PredregWarning, match="If it is an identifier"):
        JackknifePlus("y ~ x + store", data.assign(store="store number " + data.store))


def test_a_band_of_least_squares_fits():
    data, new = stores(1, 250, 2000)
    options = {"quantiles": (LeastSquares(), LeastSquares())}
    found = JackknifePlus("y ~ x + C(store)", data, **options).fit()
    expected = fitted(999, JackknifePlus, "y ~ x + C(store)", data, **options)
    assert_close(*(ends(each.predict_interval(new, 0.1)) for each in (found, expected)))
