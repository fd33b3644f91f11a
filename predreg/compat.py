"""The functions of the R packages PredictiveRegression and jackknifeplus, with R's arguments.

Each is a thin call to a predreg class with ``conventions="r"``. Like the originals, they signal
too few rows through their result, and do not warn.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from predreg._api.model import Model
from predreg._api.models import CVPlus, Jackknife, JackknifeMinmax, JackknifePlus
from predreg._api.stream import OnlinePredictiveRegression
from predreg._core.errors import InputError, PredregWarning
from predreg._core.ranks import Miscoverage
from predreg._core.types import Array
from predreg._tables.columns import as_array

__all__ = [
    "gausspred",
    "iidpred",
    "jackknife_c_wrapper",
    "jackknifeplusCV_c_wrapper",
    "jackknifeplusMM_c_wrapper",
    "jackknifeplus_c_wrapper",
    "mvapred",
]


class Output(NamedTuple):
    """Bounds as (test rows, levels) arrays, and a flag.

    The flag is 0 normally, 1 if the column counts differ, and 2 if there are too few rows.
    With 1 or 2, every interval is the whole line.
    """

    lower: Array
    upper: Array
    flag: int


def iidpred(train: Any, test: Any, epsilons: Any = (0.05, 0.01), ridge: float = 0) -> Output:
    """The IID predictor. The last column of `train` is the response.

    Examples
    --------
    >>> train = [[0, 1.01], [10, 10.99], [20, 21.01], [30, 30.99]]
    >>> iidpred(train, [[5]], [0.05, 0.2], 0.01).upper.round(4)
    array([[   inf, 6.0167]])
    """
    return _online("iid", train, test, epsilons, ridge)


def gausspred(train: Any, test: Any, epsilons: Any = (0.05, 0.01)) -> Output:
    """The Gauss predictor. The last column of `train` is the response."""
    return _online("gauss", train, test, epsilons, 0.0)


def mvapred(train: Any, test: Any, epsilons: Any = (0.05, 0.01), ridge: float = 0) -> Output:
    """The MVA predictor. The last column of `train` is the response."""
    return _online("mva", train, test, epsilons, ridge)


def jackknifeplus_c_wrapper(Xtrain: Any, Ytrain: Any, Xtest: Any, a: Any) -> Array:
    """Jackknife+ with no intercept: [lower, upper] for one test row, and m × 2 for several.

    For several values of `a`, all the lower bounds come first.
    """
    return _batch(JackknifePlus, Xtrain, Ytrain, Xtest, a)


def jackknife_c_wrapper(Xtrain: Any, Ytrain: Any, Xtest: Any, a: Any) -> Array:
    """The jackknife, in the same form."""
    return _batch(Jackknife, Xtrain, Ytrain, Xtest, a)


def jackknifeplusMM_c_wrapper(Xtrain: Any, Ytrain: Any, Xtest: Any, a: Any) -> Array:
    """Jackknife-minmax, in the same form."""
    return _batch(JackknifeMinmax, Xtrain, Ytrain, Xtest, a)


def jackknifeplusCV_c_wrapper(Xtrain: Any, Ytrain: Any, Xtest: Any, a: Any, K: int) -> Array:
    """CV+ with K consecutive folds, in the same form."""
    return _batch(CVPlus, Xtrain, Ytrain, Xtest, a, folds=K)


@contextmanager
def _quietly() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Too few rows|alpha is the prob", PredregWarning)
        yield


def _online(model: str, train: Any, test: Any, epsilons: Any, ridge: float) -> Output:
    # Like the originals, take the ends of the range too: 1 is the limit of what lies below it.
    asked = np.atleast_1d(np.asarray(epsilons, dtype=object))
    with _quietly():
        alpha = Miscoverage.parse(
            np.where(asked == 0, 1e-12, np.where(asked == 1, 1 - 1e-12, asked))
        ).alpha
    predictor = OnlinePredictiveRegression(model, ridge=ridge, conventions="r")
    train = as_array(train, "train")
    test = as_array(test, "test")
    for name, matrix in (("train", train), ("test", test)):
        if matrix.ndim != 2:
            raise InputError(f"{name} must be a matrix; got shape {matrix.shape}. Reshape it.")
    n = len(train)
    columns = train.shape[1] - 1
    least = {"iid": 1 / alpha.max() - 1, "gauss": columns + 3, "mva": 3}[model]
    if flag := 1 if test.shape[1] != columns else 2 if n < least else 0:
        whole = np.full((len(test), len(alpha)), np.inf)
        return Output(-whole, whole, flag)
    with _quietly():
        intervals = predictor.fit_predict(train[:, :-1], train[:, -1], test, alpha)
    lower = intervals.lower
    upper = intervals.upper
    return Output(np.where(asked == 0, -np.inf, lower), np.where(asked == 0, np.inf, upper), 0)


def _batch(method: type[Model[Any]], X: Any, y: Any, new: Any, a: Any, **options: Any) -> Array:
    X = as_array(X, "Xtrain")
    y = as_array(y, "Ytrain")
    new = as_array(new, "Xtest")
    results = method.from_arrays(X, y, intercept=False, conventions="r", **options).fit()
    with _quietly():
        bounds: Array = results.get_prediction(new).conf_int(alpha=a)
    bounds = bounds.reshape(len(bounds), 2 * np.size(a))
    return bounds[0] if len(bounds) == 1 else bounds
