"""Folds that are given as a splitter or as a list of splits."""

import numpy as np
import pytest
from sklearn.model_selection import GroupKFold, KFold
from sklearn.neighbors import KNeighborsRegressor

import predreg
from predreg import CVPlus, JackknifePlus, PredregError
from tests import oracles
from tests.support import assert_close, ends, growing_noise


@pytest.mark.parametrize("wrap", [list, iter])
def test_folds_as_a_list_of_splits(mixed, wrap):
    found = CVPlus("y ~ holed", mixed, folds=wrap(KFold(5).split(mixed))).fit()
    expected = CVPlus("y ~ holed", mixed, folds=np.arange(200) // 40).fit()
    assert_close(found.held_out_resid, expected.held_out_resid)


def test_an_unseeded_splitter_repeats(mixed):
    first, second, other = (
        CVPlus("y ~ x", mixed, folds=KFold(shuffle=True), random_state=seed).fit().held_out_resid
        for seed in (0, 0, 1)
    )
    assert first.equals(second)
    assert not first.equals(other)


def test_groups_stay_in_one_fold(rng):
    data, new = (
        growing_noise(rng, 60).assign(subject=rng.integers(0, 12, 60)),
        growing_noise(rng, 5),
    )
    X, y, rows = data[["x"]].to_numpy(), data.y.to_numpy(), new[["x"]].to_numpy()
    oracle = oracles.HeldOut(oracles.least_squares(), X, y, rows, data.subject)
    for cls, own in (
        (JackknifePlus, {}),
        (CVPlus, {"folds": 12}),
        (CVPlus, {"folds": GroupKFold(12)}),
    ):
        results = cls("y ~ x", data, groups="subject", **own).fit()
        assert_close(ends(results.predict_interval(new, 0.2)), oracle.bounds("plus", 0.2))
        assert "None that is exact" in str(results.summary())

    # Each subject has a response of its own, so a neighbour from the same subject has no error.
    data = data.assign(y=data.subject, x=data.subject)
    for cls, own in ((CVPlus, {"folds": 3}), (predreg.SplitConformal, {})):
        results = cls("y ~ x", data, groups=data.subject, estimator=KNeighborsRegressor(1), **own)
        assert results.fit().held_out_resid.abs().min() >= 1
    with pytest.raises(PredregError, match="splits the rows of one cluster"):
        CVPlus("y ~ x", data, groups="subject", folds=np.arange(60) % 2)


def test_a_mask_is_two_folds_and_says_so(table):
    mask = np.arange(60) % 2 == 0
    with pytest.warns(predreg.PredregWarning, match="makes two folds"):
        found = CVPlus("y ~ x", table, folds=mask).fit()
    expected = CVPlus("y ~ x", table, folds=mask.astype(int)).fit()
    assert_close(found.held_out_resid, expected.held_out_resid)
