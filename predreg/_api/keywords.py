"""The keywords of the batch classes: their help, and the check of which class takes which."""

import functools
import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

from predreg._core import checks
from predreg._core.errors import InputTypeError
from predreg._methods.catalogue import CATALOGUE, REASONS, methods_with

F = TypeVar("F", bound=Callable[..., Any])

_HELP = """
formula : str
    As in R and statsmodels. It is code, and sees the caller's variables and functions.
model : anything with ``predict``, a function of the rows, or the name of a column of predictions
    A model that knows its column names gets just those columns.
data : data frame
y : column name, or a value for each row
    By default, the left side of a statsmodels formula.
resamples : int, or a list of arrays of row positions
    How many bootstrap samples to draw on average. A bagged ensemble has its own number.
folds : int, a label for each row, or a scikit-learn splitter or its splits
    A count shuffles the rows. The label -1 is never held out.
holdout : float, or True or False for each row
    The share of rows that calibrate, or a mask of them.
grid : int or array
    The responses to try, or how many to spread around each prediction.
    Not used where there is a closed form.
smoothed : bool
    Break ties in the p-value at random.
random_state : int, or None for a fresh seed
    For all that is drawn at random, and for an estimator that has no seed of its own.
estimator : `LeastSquares` (the default), `PenalizedGLM`, or a scikit-learn regressor
scale : optional
    What residuals are divided by, so that widths follow it: an expression such as
    ``"sqrt(area)"``, a positive value for each row, a regressor to learn it,
    ``"family"``, or ``"pearson"``, which also divides the variance by the weight or the trials.
by : one or more column names, or a label for each row, optional
    Calibrate within each group, so that the guarantee holds for each.
groups : one or more column names, or a label for each row, optional
    Rows with one label, such as a subject's, are held out together.
quantiles : (lower, upper), optional
    Conformalise a band between two quantile fits. Two levels, such as ``(0.05, 0.95)``, ask for
    linear quantile regression; or give a regressor for each edge.
shift : an expression, a value for each row, or rows of the new population, optional
    The likelihood ratio of the new rows' x to the training rows', or rows to learn it from.
exchangeable : ``"rows"`` or ``"groups"``
    With ``"groups"``, the guarantee is for a row of a new group, however rows depend within one.
weights : an expression, or a value for each row, optional
    Weights of the fit, as in ``lm`` and ``sample_weight``. Rows of weight 0 are dropped.
fit_params : dict, optional
    Keywords for a scikit-learn ``fit``. Those with a value for each row follow the folds.
limits : (lower, upper), optional
    The response's range on the modelled scale, with None for an open side. Bounds are cut to it.
missing : ``"drop"``, ``"raise"`` or ``"pass"``
    With ``"pass"``, missing predictors go on to an estimator that takes them.
unseen : ``"raise"`` or ``"nan"``
    What a new row gets if training did not have its category.
conventions : ``"paper"``, or ``"r"`` for the ranks and folds of the R package jackknifeplus
n_jobs : int, optional
    How many refits joblib runs at once.
progress : bool, optional
    By default a bar shows for long work in a terminal or notebook.
"""


def with_parameters(docstring: str, names: list[str]) -> str:
    """A docstring with a section for these parameters, ahead of any examples."""
    entries = {entry.partition(" ")[0]: entry for entry in re.split(r"\n(?=\w)", _HELP.strip())}
    section = "\n".join(["Parameters", "----------", *(entries[name] for name in names)])
    text, heading, examples = inspect.cleandoc(docstring).partition("\n\nExamples\n")
    return f"{text}\n\n{section}{heading}{examples}"


def is_unset(name: str, value: Any) -> bool:
    return value is None or (name == "exchangeable" and value == "rows")


def accepted(method: str, owner: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords that the method takes. Another method's may be given only as None."""
    takes = ["formula", "model", "data", "y", *CATALOGUE[method].options]
    kept = {name: value for name, value in given.items() if name in takes}
    for name, value in given.items():
        if name in takes or (is_unset(name, value) and methods_with(name)):
            continue
        if others := methods_with(name):
            raise InputTypeError(
                f"{owner} has no keyword {name!r}.{REASONS.get(name, '')} "
                f"These methods take it: {', '.join(others)}."
            )
        checks.check_keywords([name], CATALOGUE[method].options, owner)
    return kept


def of_function(method: str, owner: str | None = None) -> Callable[[F], F]:
    """Have the catalogue check the keywords of a function, and add them to its help."""

    def decorate(function: F) -> F:
        @functools.wraps(function)
        def checked(*arguments: Any, **given: Any) -> Any:
            return function(*arguments, **accepted(method, owner or function.__name__, given))

        if owner is None:
            names = list(inspect.signature(function).parameters)
            checked.__doc__ = with_parameters(function.__doc__ or "", names)
        return cast(F, checked)

    return decorate
