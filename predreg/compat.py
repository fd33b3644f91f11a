"""The functions of the R packages PredictiveRegression and jackknifeplus, with R's arguments.

Each is a thin call to a predreg class with ``conventions="r"``. Like the originals, they signal
too few rows through their result, and do not warn.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from predreg._api.model import Model
from predreg._api.models import CVPlus, Jackknife, JackknifeMinmax, JackknifePlus
from predreg._api.stream import OnlinePredictiveRegression
from predreg._core.errors import InputError, PredregWarning
from predreg._core.ranks import Miscoverage
from predreg._core.types import Array
from predreg._design.inputs import MatrixLike, OnlineModel, Probabilities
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
    """The bounds, each with a row for each test row and a column for each epsilon, and a flag.

    The flag is 0 normally, 1 if the column counts differ, and 2 if there are too few rows. With 1
    or 2, every interval is the whole line.
    """

    lower: Array
    upper: Array
    flag: int


def iidpred(
    train: MatrixLike, test: MatrixLike, epsilons: Probabilities = (0.05, 0.01), ridge: float = 0
) -> Output:
    """Return the intervals of the IID predictor, which assumes only exchangeable rows.

    Parameters
    ----------
    train : array_like of shape (n, p + 1)
        The training rows, with the response in the last column.
    test : array_like of shape (m, p)
        The new rows.
    epsilons : float or sequence of floats, default (0.05, 0.01)
        The probabilities of a miss, which the paper calls significance levels.
    ridge : float, default 0
        The ridge penalty, which covers the intercept too.

    Returns
    -------
    lower, upper : ndarray of shape (m, k)
        The bounds, with a column for each of the k values of `epsilons`.
    flag : int
        It is 0 normally, 1 if the column counts differ, and 2 if there are too few rows. With 1 or
        2, every interval is the whole line.

    References
    ----------
    Vovk, V., Nouretdinov, I. and Gammerman, A. (2009). On-line predictive linear regression. Annals
    of Statistics 37, 1566-1590.

    Examples
    --------
    >>> train = [[0, 1.01], [10, 10.99], [20, 21.01], [30, 30.99]]
    >>> iidpred(train, [[5]], [0.05, 0.2], 0.01).upper.round(4)
    array([[   inf, 6.0167]])
    """
    return _online("iid", train, test, epsilons, ridge)


def gausspred(
    train: MatrixLike, test: MatrixLike, epsilons: Probabilities = (0.05, 0.01)
) -> Output:
    """Return the intervals of the Gauss predictor, for a linear mean and Gaussian noise.

    Parameters
    ----------
    train : array_like of shape (n, p + 1)
        The training rows, with the response in the last column.
    test : array_like of shape (m, p)
        The new rows.
    epsilons : float or sequence of floats, default (0.05, 0.01)
        The probabilities of a miss, which the paper calls significance levels.

    Returns
    -------
    lower, upper : ndarray of shape (m, k)
        The bounds, with a column for each of the k values of `epsilons`.
    flag : int
        It is 0 normally, 1 if the column counts differ, and 2 if there are too few rows. With 1 or
        2, every interval is the whole line.

    References
    ----------
    Vovk, V., Nouretdinov, I. and Gammerman, A. (2009). On-line predictive linear regression. Annals
    of Statistics 37, 1566-1590.
    """
    return _online("gauss", train, test, epsilons, 0.0)


def mvapred(
    train: MatrixLike, test: MatrixLike, epsilons: Probabilities = (0.05, 0.01), ridge: float = 0
) -> Output:
    """Return the intervals of the MVA predictor, for multivariate Gaussian rows.

    Parameters
    ----------
    train : array_like of shape (n, p + 1)
        The training rows, with the response in the last column.
    test : array_like of shape (m, p)
        The new rows.
    epsilons : float or sequence of floats, default (0.05, 0.01)
        The probabilities of a miss, which the paper calls significance levels.
    ridge : float, default 0
        The ridge penalty, which covers the intercept too.

    Returns
    -------
    lower, upper : ndarray of shape (m, k)
        The bounds, with a column for each of the k values of `epsilons`.
    flag : int
        It is 0 normally, 1 if the column counts differ, and 2 if there are too few rows. With 1 or
        2, every interval is the whole line.

    References
    ----------
    Vovk, V., Nouretdinov, I. and Gammerman, A. (2009). On-line predictive linear regression. Annals
    of Statistics 37, 1566-1590.
    """
    return _online("mva", train, test, epsilons, ridge)


def jackknifeplus_c_wrapper(
    Xtrain: MatrixLike, Ytrain: ArrayLike, Xtest: MatrixLike, a: Probabilities
) -> Array:
    """Return jackknife+ intervals around least squares.

    Parameters
    ----------
    Xtrain : array_like of shape (n, p)
        The predictors of the training rows. No intercept is added.
    Ytrain : array_like of shape (n,) or (n, 1)
        Their responses.
    Xtest : array_like of shape (m, p)
        The new rows.
    a : float or sequence of floats
        The probability of a miss.

    Returns
    -------
    ndarray
        ``[lower, upper]`` for one new row, and an m × 2 array for several. For several values of
        `a`, a row has all its lower bounds first.

    References
    ----------
    Barber, R. F., Candès, E. J., Ramdas, A. and Tibshirani, R. J. (2021). Predictive inference with
    the jackknife+. Annals of Statistics 49(1), 486-507.

    Examples
    --------
    >>> X = [[1], [2], [3], [4]]
    >>> jackknifeplus_c_wrapper(X, [2.1, 3.9, 6.2, 7.8], [[5]], 0.2).round(2).tolist()
    [9.46, 10.52]
    """
    return _batch(JackknifePlus, Xtrain, Ytrain, Xtest, a)


def jackknife_c_wrapper(
    Xtrain: MatrixLike, Ytrain: ArrayLike, Xtest: MatrixLike, a: Probabilities
) -> Array:
    """Return jackknife intervals around least squares.

    Parameters
    ----------
    Xtrain : array_like of shape (n, p)
        The predictors of the training rows. No intercept is added.
    Ytrain : array_like of shape (n,) or (n, 1)
        Their responses.
    Xtest : array_like of shape (m, p)
        The new rows.
    a : float or sequence of floats
        The probability of a miss.

    Returns
    -------
    ndarray
        ``[lower, upper]`` for one new row, and an m × 2 array for several. For several values of
        `a`, a row has all its lower bounds first.

    References
    ----------
    Barber, R. F., Candès, E. J., Ramdas, A. and Tibshirani, R. J. (2021). Predictive inference with
    the jackknife+. Annals of Statistics 49(1), 486-507.
    """
    return _batch(Jackknife, Xtrain, Ytrain, Xtest, a)


def jackknifeplusMM_c_wrapper(
    Xtrain: MatrixLike, Ytrain: ArrayLike, Xtest: MatrixLike, a: Probabilities
) -> Array:
    """Return jackknife-minmax intervals around least squares.

    Parameters
    ----------
    Xtrain : array_like of shape (n, p)
        The predictors of the training rows. No intercept is added.
    Ytrain : array_like of shape (n,) or (n, 1)
        Their responses.
    Xtest : array_like of shape (m, p)
        The new rows.
    a : float or sequence of floats
        The probability of a miss.

    Returns
    -------
    ndarray
        ``[lower, upper]`` for one new row, and an m × 2 array for several. For several values of
        `a`, a row has all its lower bounds first.

    References
    ----------
    Barber, R. F., Candès, E. J., Ramdas, A. and Tibshirani, R. J. (2021). Predictive inference with
    the jackknife+. Annals of Statistics 49(1), 486-507.
    """
    return _batch(JackknifeMinmax, Xtrain, Ytrain, Xtest, a)


def jackknifeplusCV_c_wrapper(
    Xtrain: MatrixLike, Ytrain: ArrayLike, Xtest: MatrixLike, a: Probabilities, K: int
) -> Array:
    """Return CV+ intervals around least squares.

    Parameters
    ----------
    Xtrain : array_like of shape (n, p)
        The predictors of the training rows. No intercept is added.
    Ytrain : array_like of shape (n,) or (n, 1)
        Their responses.
    Xtest : array_like of shape (m, p)
        The new rows.
    a : float or sequence of floats
        The probability of a miss.
    K : int
        The number of folds, which are consecutive and of equal size. Rows that are left over are in
        every fit, and are never scored.

    Returns
    -------
    ndarray
        ``[lower, upper]`` for one new row, and an m × 2 array for several. For several values of
        `a`, a row has all its lower bounds first.

    References
    ----------
    Barber, R. F., Candès, E. J., Ramdas, A. and Tibshirani, R. J. (2021). Predictive inference with
    the jackknife+. Annals of Statistics 49(1), 486-507.
    """
    return _batch(CVPlus, Xtrain, Ytrain, Xtest, a, folds=K)


@contextmanager
def _quietly() -> Iterator[None]:
    """Silence the warnings that the R functions do not give."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Too few rows|alpha is the prob", PredregWarning)
        yield


def _online(model: OnlineModel, train: Any, test: Any, epsilons: Any, ridge: float) -> Output:
    """Run an on-line predictor, with the flags that PredictiveRegression gives for errors."""
    # The originals accept 0 and 1. Both are moved just inside, and 0 then gets the whole line.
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
            raise InputError(
                f"{name} must be a matrix; got shape {matrix.shape}. Reshape it. To take one row "
                f"of a matrix, write {name}[[i]]."
            )
    n = len(train)
    columns = train.shape[1] - 1
    least = {"iid": 1 / alpha.max() - 1, "gauss": columns + 3, "mva": 3}[model]
    columns_differ = test.shape[1] != columns
    if columns_differ or n < least:
        whole = np.full((len(test), len(alpha)), np.inf)
        return Output(-whole, whole, flag=1 if columns_differ else 2)
    with _quietly():
        intervals = predictor.fit_predict(train[:, :-1], train[:, -1], test, alpha)
    lower = intervals.lower
    upper = intervals.upper
    return Output(np.where(asked == 0, -np.inf, lower), np.where(asked == 0, np.inf, upper), 0)


def _batch(method: type[Model[Any]], X: Any, y: Any, new: Any, a: Any, **options: Any) -> Array:
    """Run a batch method, and lay its bounds out as the R package jackknifeplus does."""
    X = as_array(X, "Xtrain")
    y = as_array(y, "Ytrain")
    new = as_array(new, "Xtest")
    results = method.from_arrays(X, y, intercept=False, conventions="r", **options).fit()
    with _quietly():
        bounds: Array = results.get_prediction(new).conf_int(alpha=a)
    bounds = bounds.reshape(len(bounds), 2 * np.size(a))
    return bounds[0] if len(bounds) == 1 else bounds
