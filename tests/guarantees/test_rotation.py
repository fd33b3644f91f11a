"""The rotation test of each batch method's intervals. The module `rotation` explains it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, reject, settings
from hypothesis import strategies as st
from sklearn.ensemble import RandomForestRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeRegressor

import predreg
from predreg import (
    BootstrapPlus,
    CrossConformal,
    CVPlus,
    FullConformal,
    JackknifeMinmax,
    JackknifePlus,
    LeastSquares,
    OnlinePredictiveRegression,
    PenalizedGLM,
    SplitConformal,
)
from predreg._core.errors import FitError
from tests.guarantees.rotation import (
    ALPHAS,
    NEARLY_COLLINEAR,
    TIMESTAMPS,
    ZEROS,
    asked,
    assert_share_is_at_most,
    bands,
    check_leave_one_out,
    closed_forms,
    outside,
    per_row_options,
    ratios,
    refitted,
    requests,
    rotate,
    shared_options,
    stream_options,
    weighted_options,
)
from tests.guarantees.tables import table, tables

pytestmark = pytest.mark.filterwarnings("ignore::predreg.PredregWarning")


@pytest.mark.parametrize("cls", [JackknifePlus, JackknifeMinmax, CrossConformal])
@given(tables(), closed_forms, requests, weighted_options, shared_options)
@example(ZEROS, LeastSquares(), {"alpha": ALPHAS}, set(), {})
@example(NEARLY_COLLINEAR, LeastSquares(), {"alpha": ALPHAS}, set(), {"intercept": False})
@example(ZEROS, LeastSquares(), {"tails": (0.1, 0.1)}, {"by", "scale"}, {})
def test_leaving_one_out(cls, data, estimator, request_, per_row, options):
    check_leave_one_out(cls, data, request_, per_row, estimator=estimator, **options)


@given(st.sampled_from([JackknifePlus, JackknifeMinmax]), tables(12), refitted, requests)
def test_leaving_one_out_by_refits(cls, data, estimator, request_):
    check_leave_one_out(cls, data, request_, estimator=estimator)


@given(st.sampled_from([JackknifePlus, JackknifeMinmax]), tables(12), st.booleans(), requests)
def test_scales_that_follow_the_fit(cls, data, learned, request_):
    poisson = PenalizedGLM("poisson", ridge=1, loo="exact")
    options = {"scale": LeastSquares(1)} if learned else {"scale": "family", "estimator": poisson}
    check_leave_one_out(cls, data, request_, **options)


@given(tables(), closed_forms, requests, shared_options)
@example(ZEROS, LeastSquares(), {"alpha": ALPHAS}, {})
@example(TIMESTAMPS, LeastSquares(), {"alpha": ALPHAS}, {"intercept": False})
@example(
    table("rare", "mostly zeros", 11, seed=205, x_offset=1.7e9),
    LeastSquares(1e-3),
    {"alpha": ALPHAS},
    {"intercept": False},
)
@example(
    table("wide", "zeros but for one group", 10, seed=0, x_offset=1.7e9),
    LeastSquares(),
    {"alpha": ALPHAS},
    {"intercept": False},
)
@example(
    table("collinear", "constant in each group", 11, seed=2, x_offset=1.7e9),
    LeastSquares(),
    {"alpha": ALPHAS},
    {},
)
@example(
    table("mixed", "mostly zeros", 11, seed=205, x_offset=1.7e9, y_offset=1e-12),
    LeastSquares(1e-3),
    {"alpha": ALPHAS},
    {"intercept": False},
)
def test_full_conformal(data, estimator, request_, options):
    check_leave_one_out(FullConformal, data, request_, estimator=estimator, **options)


@given(tables(16), refitted | st.just(RandomForestRegressor(2)), st.integers(0, 9))
@example(table("normal", "heavy tails", 30, seed=1), RandomForestRegressor(2), 0)
def test_full_conformal_by_refits(data, estimator, seed):
    p_values = []
    for new in range(len(data)):
        old = np.arange(len(data)) != new
        options = {"estimator": estimator, "grid": [0, 1], "random_state": seed}
        try:
            results = FullConformal.from_arrays(data.X[old], data.y[old], **options).fit()
            p_values.append(results.p_value(data.X[[new]], data.y[[new]]))
        except FitError:
            reject()
    assert_share_is_at_most(np.array(p_values) <= ALPHAS, ALPHAS)


@given(
    tables(),
    closed_forms | refitted,
    requests,
    per_row_options,
    st.sampled_from([{}, {}, {"conventions": "r"}, {"scale": DecisionTreeRegressor(max_depth=2)}]),
)
@example(TIMESTAMPS, make_pipeline(LinearRegression()), {"alpha": ALPHAS}, set(), {})
def test_split(data, estimator, request_, per_row, options):
    fitting, per_row = len(data) // 3, per_row - set(options)
    turns = range(fitting, len(data))

    def own(rows):
        return {"holdout": rows >= fitting}

    missed = rotate(
        SplitConformal, data, turns, request_, per_row, own, estimator=estimator, **options
    )
    group = data.group[fitting:] if "by" in per_row else None
    assert_share_is_at_most(missed, asked(request_), group)


@given(
    st.sampled_from([CVPlus, CrossConformal]),
    tables().filter(lambda data: len(data) % 2 == 0),
    closed_forms,
    requests,
    st.sets(st.just("scale")),
)
def test_whole_folds(cls, data, estimator, request_, per_row):
    """Theorem 4 of Barber et al. is proved by rotating K + 1 folds of equal size."""
    fold, k = np.arange(len(data)) // 2, len(data) // 2 - 1
    turns = np.arange(len(data)).reshape(-1, 2)
    missed = rotate(
        cls, data, turns, request_, per_row, lambda rows: {"folds": fold[rows]}, estimator=estimator
    )
    sides = max(np.count_nonzero(request_.get("tails", 0)), 1)
    assert_share_is_at_most(missed, 2 * asked(request_) + sides * (1 - 1 / 2) / (k + 1))


@given(st.sampled_from([CrossConformal, FullConformal]), tables(), closed_forms)
@example(CrossConformal, ZEROS, LeastSquares())
@example(FullConformal, ZEROS, LeastSquares())
def test_p_values_and_regions(cls, data, estimator):
    small, beyond = [], []
    for new in range(len(data)):
        old, (x, y) = np.arange(len(data)) != new, (data.X[[new]], data.y[new])
        own = {"folds": len(data) - 1} if cls is CrossConformal else {}
        results = cls.from_arrays(data.X[old], data.y[old], estimator=estimator, **own).fit()
        small.append(results.p_value(x, [y]) <= ALPHAS)
        regions = results.predict_region(x, ALPHAS)[0]
        beyond.append([not ((each[:, 0] <= y) & (y <= each[:, 1])).any() for each in regions])
    for missed in (small, beyond):
        assert_share_is_at_most(np.array(missed), ALPHAS * (1 + (cls is CrossConformal)))


@given(
    tables(20),
    st.sampled_from(["log(y)", "log1p(y)", "sqrt(y)", "log10(y)", "y"]),
    st.sampled_from(["x", "x + offset(z)"]),
)
def test_transformed_responses_and_offsets(data, left, right):
    frame = pd.DataFrame({"x": data.X[:, 0], "z": data.scale, "y": data.y})
    frame["y"] += 0.7 * (left in ("log(y)", "log10(y)"))
    missed = []
    for new in frame.index:
        results = JackknifeMinmax(f"{left} ~ {right}", frame.drop(new)).fit()
        found = results.predict_interval(frame.loc[[new]], ALPHAS, original_scale=left != "y")
        missed.append(outside(found, frame.y.to_numpy()[[new]]))
    assert_share_is_at_most(np.vstack(missed), ALPHAS)


@given(tables(), requests, per_row_options, st.booleans())
def test_a_trained_model(data, request_, per_row, limited):
    rows = pd.DataFrame({"p": data.y.mean() + 0.1 * data.X[:, 0], "y": data.y})
    rows = rows.assign(scale=data.scale, by=data.group)
    options = {name: name for name in per_row} | {"limits": (0, None) if limited else None}
    missed = []
    for new in rows.index:
        results = predreg.conformalize("p", rows.drop(new), "y", unseen="nan", **options)
        found = results.predict_interval(rows.loc[[new]], **request_)
        missed.append(outside(found, data.y[[new]]) & ~np.isnan(found.mean))
    group = data.group if "by" in per_row else None
    assert_share_is_at_most(np.vstack(missed), asked(request_), group)


@given(tables(20), closed_forms, requests, weighted_options, st.sampled_from([8, 60]))
def test_after_bootstrap(data, estimator, request_, per_row, count):
    """Theorem 1 of Kim et al. is proved by resampling all n + 1 rows, and rotating."""
    n = len(data)
    drawn = np.random.default_rng(n).integers(n, size=(count, n - 1))
    drawn = np.vstack([drawn, np.arange(n - 1) % 2, 2 + np.arange(n - 1) % 2])

    def own(rows):
        return {"resamples": [np.searchsorted(rows, b) for b in drawn if np.isin(b, rows).all()]}

    missed = rotate(BootstrapPlus, data, range(n), request_, per_row, own, estimator=estimator)
    assert_share_is_at_most(missed, 2 * asked(request_), data.group if "by" in per_row else None)


@settings(max_examples=settings().max_examples // 5 + 1)  # Each takes a hundred slow fits.
@given(tables(10), st.booleans())
def test_trials_and_missing_predictors(data, binomial):
    x = np.where(data.scale == 1, np.nan, data.X[:, 0])
    frame = pd.DataFrame({"x": x, "s": np.minimum(np.ceil(data.y), 3), "f": 1 + data.group})
    model = make_pipeline(SimpleImputer(keep_empty_features=True), DecisionTreeRegressor())
    formula, y = ("cbind(s, f)", frame.s / (frame.s + frame.f)) if binomial else ("s", frame.s)
    missed = []
    for new in frame.index:
        options = {"estimator": model, "missing": "pass"}
        results = JackknifeMinmax(f"{formula} ~ x", frame.drop(new), **options).fit()
        missed.append(
            outside(results.predict_interval(frame.loc[[new]], ALPHAS), y.to_numpy()[[new]])
        )
    assert_share_is_at_most(np.vstack(missed), ALPHAS)


@settings(max_examples=settings().max_examples // 2 + 1)
@given(tables(12), bands, requests, st.sets(st.sampled_from(["by", "weights"])))
def test_a_band_by_leaving_one_out(data, band, request_, per_row):
    """The middle band would be approximated, so a row is kept out of the folds to force refits."""
    cls = CVPlus if band == (0.3, 0.6) else JackknifePlus
    if cls is JackknifePlus:
        check_leave_one_out(cls, data, request_, per_row, quantiles=band)
        return
    turns = range(1, len(data))
    own = {"own": lambda rows: {"folds": np.where(rows > 0, rows, -1)}, "quantiles": band}
    missed = rotate(cls, data, turns, request_, per_row, **own)
    assert_share_is_at_most(
        missed, 2 * asked(request_), data.group[1:] if "by" in per_row else None
    )


def split_options(data):
    fitting = len(data) // 3
    return fitting, lambda rows: {"holdout": rows >= fitting}


@given(tables(20), bands, requests)
def test_a_band_by_a_split(data, band, request_):
    fitting, own = split_options(data)
    missed = rotate(
        SplitConformal, data, range(fitting, len(data)), request_, (), own, quantiles=band
    )
    assert_share_is_at_most(missed, asked(request_))


@given(st.booleans(), tables(), requests, st.sets(st.just("scale")))
def test_shift(split, data, request_, per_row):
    """Each miss counts by its row's ratio."""
    first, own = split_options(data) if split else (0, lambda rows: {})
    cls = SplitConformal if split else JackknifePlus
    missed = rotate(cls, data, range(first, len(data)), request_, {"shift", *per_row}, own)
    ratio = ratios(data)[first:]
    assert (ratio @ missed <= (2 - split) * asked(request_) * ratio.sum() * (1 + 1e-9)).all()


@given(st.booleans(), tables(), requests, st.integers(0, 9))
def test_exchangeable_groups(split, data, request_, seed):
    """Whole groups rotate, and their miss rates are averaged."""
    subject = np.sort(
        np.append(np.arange(8), np.random.default_rng(seed).integers(0, 3, len(data) - 8) * 3)
    )
    turns = [np.flatnonzero(subject == k) for k in range(2 * split, 8)]

    def own(rows):
        return {"groups": subject[rows]} | ({"holdout": subject[rows] >= 2} if split else {})

    cls = SplitConformal if split else JackknifePlus
    missed = rotate(cls, data, turns, request_, (), own, exchangeable="groups")
    share = np.concatenate([np.full(len(rows), 1 / len(rows)) for rows in turns]) @ missed
    assert (share <= (2 - split) * asked(request_) * len(turns) + 1e-9).all()


@given(st.booleans(), tables(offsets=False))
@example(False, ZEROS)
def test_distributions(split, data):
    first, own = split_options(data) if split else (0, lambda rows: {})
    cls, beyond = SplitConformal if split else FullConformal, []
    for new in range(first, len(data)):
        old, y = np.delete(np.arange(len(data)), new), data.y[new]
        found = cls.from_arrays(data.X[old], data.y[old], **own(old)).fit()
        found, half = found.predict_distribution(data.X[[new]]), 0.5 / (len(data) - first)
        low, high = found.ppf(ALPHAS[:-1])[0], found.ppf(1 - ALPHAS[:-1])[0]
        beyond.append([y < low, y > high])
        # With ties counted half, a mid-p value can be small twice as often.
        beyond[-1] += [tail(y) + half <= ALPHAS[:-1] / 2 for tail in (found.cdf, found.sf)]
    assert_share_is_at_most(np.array(beyond), ALPHAS[:-1])


@given(tables(), stream_options, st.booleans())
@example(ZEROS, {}, False)
@example(ZEROS, {}, True)
@example(table("grid", "mostly zeros", 25, 28, y_offset=1e9), {"ridge": 1e-3}, True)
@example(table("grid", "mostly zeros", 25, 28, y_offset=1e9), {"ridge": 1e-3}, False)
def test_the_iid_predictor(data, options, in_protocol):
    missed, small = [], []
    for new in range(len(data)):
        order = np.append(np.delete(np.arange(len(data)), new), new)
        X, y, stream = data.X[order], data.y[order], OnlinePredictiveRegression(**options)
        if in_protocol:
            protocol = stream.fit_predict(X, y, alpha=ALPHAS)
            missed.append(outside(protocol, y)[-1])
            small.append(protocol.p_values[-1] <= ALPHAS)
        else:
            missed.append(outside(stream.fit_predict(X[:-1], y[:-1], X[-1:], ALPHAS), y[-1:])[0])
            small.append(stream.p_value(X[-1:], y[-1:]) <= ALPHAS)
    assert_share_is_at_most(np.array(missed), ALPHAS)
    assert_share_is_at_most(np.array(small), ALPHAS)


@given(tables())
def test_wilks(data):
    ends = np.array(
        [predreg.wilks_interval(np.delete(data.y, i), ALPHAS) for i in range(len(data))]
    )
    y = data.y[:, None]
    assert_share_is_at_most((y < ends[:, 0]) | (y > ends[:, 1]), ALPHAS)
