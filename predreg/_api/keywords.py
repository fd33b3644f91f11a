"""The keywords of the batch classes: their help, and the check of which class takes which."""

import inspect
import re
from collections.abc import Mapping
from typing import Any

from predreg._core import options
from predreg._core.errors import InputTypeError
from predreg._methods.catalogue import CATALOGUE, methods_with

_HELP = """
formula : str
    As in R and statsmodels. It is code, and sees the caller's variables and functions.
data : data frame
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
    ``"sqrt(area)"``, a positive value for each row, ``"family"``, or a regressor to learn it.
by : one or more column names, or a label for each row, optional
    Calibrate within each group, so that the guarantee holds for each.
groups : one or more column names, or a label for each row, optional
    Rows with one label, such as a subject's, are held out together.
missing : ``"drop"`` or ``"raise"``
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


def accepted(method: str, owner: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords that the method takes. Another method's may be given only as None."""
    takes = ["formula", "data", *CATALOGUE[method].options]
    kept = {name: value for name, value in given.items() if name in takes}
    for name, value in given.items():
        if name in takes or (value is None and methods_with(name)):
            continue
        if others := methods_with(name):
            raise InputTypeError(
                f"{owner} has no keyword {name!r}. These methods take it: {', '.join(others)}."
            )
        options.check_keywords([name], CATALOGUE[method].options, owner)
    return kept
