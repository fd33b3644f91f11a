"""The check of a scale or of strata against refitting."""

import numpy as np
import pytest

import predreg
from predreg import CVPlus, JackknifePlus
from tests import oracles
from tests.support import assert_close, ends

METHODS = {
    predreg.SplitConformal: "plus",
    CVPlus: "plus",
    predreg.Jackknife: "jackknife",
    JackknifePlus: "plus",
    predreg.JackknifeMinmax: "minmax",
}


each_method = pytest.mark.parametrize("cls", METHODS)


def check(cls, data, new, oracle_scale=None, among=None, **options):
    n = len(data)
    fold = {predreg.SplitConformal: np.arange(n) % 2 - 1, CVPlus: np.arange(n) % 4}.get(cls)
    own = {} if fold is None else {"folds": fold} if cls is CVPlus else {"holdout": fold == 0}
    X, y, rows = data[["x", "z"]].to_numpy(), data.y.to_numpy(), new[["x", "z"]].to_numpy()
    oracle = oracles.HeldOut(oracles.least_squares(), X, y, rows, fold, oracle_scale)
    results = cls("y ~ x + z", data, **own, **options).fit()
    for request in ({"alpha": 0.2}, {"tails": (0.1, 0.15)}):
        expected = oracle.bounds(METHODS[cls], **request)
        for label in [] if among is None else set(new[among]):
            own_group = oracle.bounds(
                METHODS[cls], **request, among=data[among].to_numpy() == label
            )
            expected[new[among] == label] = own_group[new[among] == label]
        assert_close(ends(results.predict_interval(new, **request)), expected)
