"""A learned scale where the fit to the other rows is exact."""

import numpy as np
import pytest

from predreg import CVPlus, JackknifeMinmax, JackknifePlus, LeastSquares
from tests import oracles
from tests.support import assert_close, ends

X = np.array([4.3, 2.7, 3.0, 3.0, 7.9, 5.1, 5.4, 2.6, 5.4])[:, None]


def scale_by_definition(X, y, mean):
    sizes = abs(y - mean(X))
    if sizes.max() < 1e-9:
        return lambda rows: np.ones(len(rows))
    line = oracles.least_squares()(X, sizes)
    return lambda rows: np.maximum(line(rows), 0.05 * sizes.mean())


@pytest.mark.parametrize("others", [0 * X[:, 0], 0.3 + 0 * X[:, 0], 0.1 * X[:, 0]], ids=str)
@pytest.mark.parametrize("cls", [JackknifePlus, JackknifeMinmax, CVPlus])
def test_rounding_error_is_not_learned(cls, others):
    y, new = others + 5 * (np.arange(9) == 8), np.array([[2.0], [6.0]])
    folds = {"folds": np.arange(9) % 3} if cls is CVPlus else {}
    algorithm = oracles.least_squares()
    oracle = oracles.HeldOut(algorithm, X, y, new, folds.get("folds"), scale_by_definition)
    found = cls.from_arrays(X, y, scale=LeastSquares(), **folds).fit().predict_interval(new, 0.1)
    assert_close(ends(found), oracle.bounds("minmax" if cls is JackknifeMinmax else "plus", 0.1))
