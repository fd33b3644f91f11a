"""The rotation test on tables with rare levels, gaps and weights of 0.

Misses are counted among the rows that get an answer, since those are what a user sees. Rows that
training would drop for their weight are outside the guarantee, and the summary must say so.
"""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from sklearn.tree import DecisionTreeRegressor

from predreg import (
    BootstrapPlus,
    CrossConformal,
    FullConformal,
    JackknifeMinmax,
    JackknifePlus,
    LeastSquares,
    SplitConformal,
)
from tests.guarantees.rotation import ALPHAS, asked, outside, requests
from tests.guarantees.tables import frames

pytestmark = pytest.mark.filterwarnings("ignore::predreg.PredregWarning")

SINGLES = pd.DataFrame({"g": [*range(16), 20, 20, 21, 21], "y": [0.0] * 16 + [1, 9, 3, 12]})
SINGLES = SINGLES.assign(x=0.0, w=1.0)
formulas = st.sampled_from(["y ~ C(g)", "y ~ x + C(g)", "y ~ x + C(g) + C(h)", "y ~ x:C(h)"])
estimators = st.sampled_from([LeastSquares(), LeastSquares(), LeastSquares(0.5)])
options = st.fixed_dictionaries(
    {}, optional={"weights": st.just("w"), "scale": st.just("ratio"), "by": st.just("part")}
)


def usable(rows, formula, options):
    """The rows that training keeps."""
    needed = [name for name in ("x", "g", "h", "y") if name in formula]
    is_complete = rows[needed].notna().all(axis=1)
    return is_complete & (rows.w > 0) if "weights" in options else is_complete


def rotate(cls, formula, rows, turns, request, own=lambda old: {}, **options):
    """The answered rows that the guarantee is for, and a mask of their misses at each level."""
    answered, missed = [], []
    for turn in map(np.atleast_1d, turns):
        old, new = rows.drop(turn), rows.loc[turn]
        results = cls(formula, old, unseen="nan", **options, **own(old)).fit()
        found = results.predict_interval(new, **request)
        counts = ~np.isnan(found.mean) & usable(new, formula, options).to_numpy()
        answered += list(turn[counts])
        missed.append(outside(found, new.y.to_numpy())[counts])
    return rows.loc[answered], np.vstack(missed)


def assert_within(bound, answered, missed, options, weight=None):
    weight = np.ones(len(answered)) if weight is None else np.asarray(weight)
    stratum = answered.part.to_numpy() if "by" in options else np.zeros(len(answered))
    for label in np.unique(stratum):
        own = weight * (stratum == label)
        assert (own @ missed <= bound * own.sum() + 1e-9).all(), f"{own @ missed} of {own.sum()}"


@pytest.mark.parametrize("cls", [JackknifePlus, JackknifeMinmax, CrossConformal, FullConformal])
@settings(max_examples=settings().max_examples // 2 + 1)  # Each takes twenty fits from a formula.
@given(frames(), formulas, estimators, requests, options)
@example(SINGLES, "y ~ C(g)", LeastSquares(), {"alpha": ALPHAS}, {})
def test_leaving_one_out(cls, rows, formula, estimator, request_, options):
    options = {} if cls is FullConformal else options
    assume(usable(rows, formula, options).sum() > 3)

    def own(old):
        return {"folds": np.arange(len(old))} if cls is CrossConformal else {}

    found = rotate(cls, formula, rows, rows.index, request_, own, estimator=estimator, **options)
    factor = 1 if cls in (JackknifeMinmax, FullConformal) else 2
    assert_within(factor * asked(request_), *found, options)


@given(frames(36), formulas, estimators | st.just(DecisionTreeRegressor()), requests, options)
def test_split(rows, formula, estimator, request_, options):
    first = len(rows) // 2
    is_usable = usable(rows, formula, options)
    assume(is_usable[:first].any() and is_usable[first:].sum() > 1)

    def own(old):
        return {"holdout": old.index >= first, "estimator": estimator}

    found = rotate(SplitConformal, formula, rows, rows.index[first:], request_, own, **options)
    assert_within(asked(request_), *found, options)


@settings(max_examples=settings().max_examples // 2 + 1)
@given(frames(), formulas, requests)
def test_shift(rows, formula, request_):
    """Each miss counts by its row's ratio."""
    answered, missed = rotate(JackknifePlus, formula, rows, rows.index, request_, shift="ratio")
    assert_within(2 * asked(request_), answered, missed, {}, answered.ratio)


@given(st.booleans(), frames(36), requests)
def test_exchangeable_groups(split, rows, request_):
    """Whole groups rotate. The rare factor is constant within each, as a subject's clinic is."""
    rows = rows.assign(subject=rows.index * 2 // 3).dropna(subset=["x", "y"])
    rows["g"] = rows.groupby("subject").g.transform("first")
    rows = rows.dropna(subset="g")
    members = list(rows.groupby("subject").groups.values())
    first = len(members) // 2 * split
    # A factor whose levels never span two groups is taken to be held out on purpose.
    assume((rows.groupby("g").subject.nunique() > 1).sum() > 1)

    def own(old):
        return {"holdout": old.index >= members[first][0]} if split else {}

    cls, grouped = SplitConformal if split else JackknifePlus, {"exchangeable": "groups"}
    answered, missed = rotate(
        cls, "y ~ x + C(g)", rows, members[first:], request_, own, groups="subject", **grouped
    )
    share = 1 / answered.subject.map(rows.subject.value_counts())
    assert_within((2 - split) * asked(request_), answered, missed, {}, share)


@settings(max_examples=settings().max_examples // 3 + 1)
@given(frames(), formulas, requests)
def test_after_bootstrap(rows, formula, request_):
    rows = rows[usable(rows, formula, {})].reset_index(drop=True)
    n = len(rows)
    drawn = np.random.default_rng(n).integers(n, size=(30, n - 1))
    drawn = np.vstack([drawn, np.arange(n - 1) % 2, 2 + np.arange(n - 1) % 2])

    def own(old):
        lacking = [each for each in drawn if np.isin(each, old.index).all()]
        return {"resamples": [old.index.searchsorted(each) for each in lacking]}

    found = rotate(BootstrapPlus, formula, rows, rows.index, request_, own)
    assert_within(2 * asked(request_), *found, {})


@settings(max_examples=settings().max_examples // 2 + 1)
@given(st.sampled_from([CrossConformal, FullConformal, "by refits"]), frames(), formulas)
@example("by refits", SINGLES, "y ~ C(g)")
def test_p_values(cls, rows, formula):
    rows, p_values = rows[usable(rows, formula, {})], []
    own = {"folds": len(rows) - 1} if cls is CrossConformal else {}
    if cls == "by refits":
        cls, own = FullConformal, {"estimator": DecisionTreeRegressor(), "grid": [0, 1]}
    for new in rows.index:
        results = cls(formula, rows.drop(new), unseen="nan", **own).fit()
        p_values += list(results.p_value(rows.loc[[new]], "y"))
    answered = pd.DataFrame({"p": p_values}).dropna()
    bound = ALPHAS * (1 + (cls is CrossConformal))
    assert_within(bound, answered, answered.to_numpy() <= ALPHAS, {})
