"""Recovery of what a statsmodels model was given, in terms of the columns of its data.

statsmodels keeps offsets, exposures and smoothed variables as arrays of values. To compute them for
new rows, we must find the columns that they came from. In this module, `model` is the `.model` of a
fit, except in `is_fit`.
"""

import copy
import re
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from predreg._adapters import families
from predreg._adapters.base import library_of
from predreg._core.errors import InputError, listing
from predreg._core.types import Array, Mask
from predreg._estimators.losses import FamilyLoss
from predreg._formula import syntax
from predreg._tables import columns, frames

INSTEAD = "Use conformalize(fitted, rows that it has not seen), which refits nothing."
FIXED_ONLY = ", fixed effects only"
_NO_COLUMN = (
    "The model's {} is not a column of its data, nor the log of one, so new rows cannot supply "
    "it. Make it a column and fit again; or pass conformalize a function that predicts."
)
_NO_FORMULA = (
    "The model has no formula, so predreg cannot tell which column of new rows gives its {}. Fit "
    "it with a formula and a data frame that has that column; or pass conformalize a function that "
    "predicts."
)
# This matches the column names in a formula: in Q("..."), in backticks, or bare. Other quoted
# strings are matched only so that they are skipped. The names of functions, attributes and keyword
# arguments do not match.
_NAME = re.compile(
    r"""\bQ\(\s*(["'])(?P<quoted>.*?)\1\s*\) | `(?P<ticked>[^`]*)` | "[^"]*" | '[^']*'
    | (?<![\w.]) (?P<plain>[^\W\d]\w*) \b (?!\s*(?:\(|=[^=]))""",
    re.VERBOSE,
)


def is_fit(model: Any) -> bool:
    """Return whether the object is the result of fitting a statsmodels model."""
    # Its classes of results have no common base. They differ from its models in having a `model`.
    return library_of(model) == "statsmodels" and hasattr(model, "model")


def is_mixed(model: Any) -> bool:
    from statsmodels.regression.mixed_linear_model import MixedLM

    return isinstance(model, MixedLM)


def is_linear(model: Any) -> bool:
    """Return whether a GLM is one of least squares."""
    names = type(model.family).__name__, type(model.family.link).__name__.lower()
    return names == ("Gaussian", "identity")


def refuse_time_series(model: Any) -> None:
    if any(each.__module__.startswith("statsmodels.tsa") for each in type(model).__mro__):
        raise InputError(
            f"{type(model).__name__} models a time series, whose rows are not exchangeable. For "
            "intervals of its forecasts, use conformalize_forecast(fit, steps=12)."
        )


def family_of(model: Any) -> FamilyLoss | None:
    """Return the family that gives the range and the variance of the response, if there is one.

    A model of counts that is not a GLM gets Poisson's, and a model of shares the binomial's.
    """
    from statsmodels.discrete.discrete_model import BinaryModel, CountModel
    from statsmodels.genmod.generalized_linear_model import GLM
    from statsmodels.othermod.betareg import BetaModel

    if isinstance(model, GLM):
        return FamilyLoss(copy.deepcopy(model.family))
    if isinstance(model, BinaryModel | BetaModel):
        return families.named("Binomial")
    return families.named("Poisson") if isinstance(model, CountModel) else None


def formula_of(model: Any) -> tuple[str, str] | None:
    """Return the two sides of the model's formula in predreg's syntax, or None if it has none.

    The binomial response "successes + failures" becomes "cbind(successes, failures)".
    """
    formula = getattr(model, "formula", None) or getattr(model, "formula_linear", None)
    if not isinstance(formula, str):
        return None
    left, right = syntax.split_formula(formula)
    if type(getattr(model, "family", None)).__name__ == "Binomial" and (
        plus := _top_level_plus(left)
    ):
        left = f"cbind({left[:plus].strip()}, {left[plus + 1 :].strip()})"
    return left, right


def _top_level_plus(text: str) -> int:
    """Return the position of the first plus sign outside parentheses, or 0 if there is none."""
    signs = (at for at, mark in enumerate(text) if mark == "+")
    return next((at for at in signs if text.count("(", 0, at) == text.count(")", 0, at)), 0)


def frame_of(model: Any) -> pd.DataFrame | None:
    """Return the table that the model's formula was applied to, or None if it kept none."""
    return frames.to_frame(getattr(model.data, "frame", None))


def column_of_ones(model: Any) -> int | None:
    """Return the position of the column of ones in the matrix of a model without a formula."""
    place = model.data.const_idx
    if place is None or formula_of(model) is not None or model.exog is None:
        return None
    return int(place) if (model.exog[:, place] == 1).all() else None


def rows_used(model: Any, frame: pd.DataFrame) -> Mask:
    """Return a mask of the rows of `frame` that the model kept after dropping incomplete ones."""
    used = np.ones(len(frame), dtype=bool)
    # remove_data() deletes the response, but keeps the labels of the rows.
    count = len(model.data.row_labels if model.endog is None else model.endog)
    if len(frame) > count and frame.index.is_unique and model.data.row_labels is not None:
        used = frame.index.isin(model.data.row_labels)
    elif len(frame) > count:
        used[[row for row in getattr(model.data, "missing_row_idx", []) if row < len(used)]] = False
    if used.sum() != count:
        raise InputError(
            f"The model was fitted to {count} rows, but its data has {len(frame)}. Give the rows "
            "as they were when it was fitted, or fit it again."
        )
    return used


def column_with(values: Array, rows: pd.DataFrame, role: str) -> tuple[Hashable, bool]:
    """Return the name of the column that gives these values, and whether they are its logarithm.

    `role` says what the values are to the model, such as "offset". It is an error if no column
    matches, or if several do.
    """
    numbers = rows.select_dtypes("number").astype(np.float64)
    for logged in (True, False) if role == "exposure" else (False, True):
        with np.errstate(all="ignore"):
            table = np.log(numbers) if logged else numbers
        names = [
            name for name, column in table.items() if np.allclose(column, values, 1e-12, 1e-14)
        ]
        if len(names) > 1:
            raise InputError(
                f"The model's {role} could be any of the columns {listing(names)}, which are equal "
                "in its data. Fit it to data with only one of them."
            )
        if names:
            return names[0], logged
    raise InputError(_NO_COLUMN.format(role))


def has_offset(model: Any) -> bool:
    return any(np.ndim(getattr(model, role, 0.0)) for role in ("offset", "exposure"))


def offset_columns(model: Any, frame: pd.DataFrame | None) -> list[tuple[Hashable, bool]]:
    """Return the columns that add up to the model's offset, each as a pair from `column_with`.

    An exposure is included. statsmodels stores it as its logarithm, which is an offset.
    """
    found = []
    for role in ("offset", "exposure"):
        if np.ndim(values := getattr(model, role, 0.0)):
            if frame is None:
                raise InputError(_NO_FORMULA.format(role))
            found.append(column_with(np.asarray(values), frame[rows_used(model, frame)], role))
    return found


def smooth_columns(model: Any, frame: pd.DataFrame | None) -> list[Hashable]:
    """Return the names of the columns that a GAM smooths. Other models have none."""
    if (smoother := getattr(model, "smoother", None)) is None:
        return []
    role = "smoothed variable"
    if frame is None:
        raise InputError(_NO_FORMULA.format(role))
    rows = frame[rows_used(model, frame)]
    found = [column_with(x, rows, role) for x in np.asarray(smoother.x).T]
    if any(logged for _, logged in found):
        raise InputError(_NO_COLUMN.format(role))
    return [name for name, _ in found]


def refuse_beyond_knots(smoother: Any, x: Array, names: Sequence[Hashable], index: Any) -> None:
    """Refuse rows that a GAM's B-splines do not reach. `x` has a column for each of `names`."""
    from statsmodels.gam.smooth_basis import UnivariateBSplines

    for spline, values, name in zip(smoother.smoothers, x.T, names, strict=True):
        if not isinstance(spline, UnivariateBSplines):
            continue
        low = spline.knots.min()
        high = spline.knots.max()
        if (is_beyond := (values < low) | (values > high)).any():
            row = "a new row" if index is None else columns.row_at(index, is_beyond.argmax())
            raise InputError(
                f"Column {name!r} is {values[is_beyond][0]:g} in {row}, but the GAM's spline "
                f"reaches only from {low:g} to {high:g}. Fit it with wider bounds, as by BSplines("
                '..., knot_kwds=[{"lower_bound": ..., "upper_bound": ...}]), or drop such rows.'
            )


def inflation_columns(model: Any, frame: pd.DataFrame | None) -> list[Hashable | float]:
    """Return what gives each column of a zero-inflated model's `exog_infl`: a name or a constant.

    The list is empty if the model has no such columns, or only the default column of ones.
    """
    from statsmodels.discrete.count_model import GenericZeroInflated

    if not isinstance(model, GenericZeroInflated):
        return []
    exog = np.asarray(model.exog_infl).reshape(len(model.exog_infl), -1)
    if exog.shape[1] == 1 and (exog == 1).all():
        return []
    role = "exog_infl"
    if frame is None:
        raise InputError(_NO_FORMULA.format(role))
    rows = frame[rows_used(model, frame)]
    found = [column_with(x, rows, role) if np.ptp(x) else (float(x[0]), False) for x in exog.T]
    if any(logged for _, logged in found):
        raise InputError(_NO_COLUMN.format(role))
    return [name for name, _ in found]


def variance_weights(model: Any, data: Any, used: Mask) -> Any:
    """Return the weights that divide the model's variance, other than the trials of cbind().

    The result is None if all are 1. It is a column's name if exactly one column holds them, so that
    new rows can supply theirs. Otherwise it is an array of the values.
    """
    weights = model.weights if type(model).__name__ == "WLS" else getattr(model, "var_weights", 1)
    if weights is None:  # remove_data() has deleted them.
        return None
    if "cbind(" not in (formula_of(model) or [""])[0]:
        weights = weights * getattr(model, "n_trials", 1)
    if np.all(weights == 1):
        return None
    values = np.full(len(used), np.nan)
    values[used] = weights
    if isinstance(data, pd.DataFrame):
        numbers = data[used].select_dtypes("number").astype(np.float64)
        equal = [name for name, column in numbers.items() if np.array_equal(column, values[used])]
        if len(equal) == 1 and isinstance(equal[0], str):
            return equal[0]
    return values


def columns_in(text: str, names: Iterable[Hashable]) -> list[Hashable]:
    """Return those of the names that `text`, one side of a formula, uses."""
    used = {name for name, _ in _mentions(text)}
    return [name for name in names if str(name) in used]


def factors_in(text: str, frame: pd.DataFrame) -> list[Hashable]:
    """Return the columns that `text`, one side of a formula, uses as factors."""
    uses = set(_mentions(text))
    return [
        name
        for name in columns_in(text, frame)
        if (str(name), "C()") in uses
        or (
            (str(name), "term") in uses and columns.kind_of(frame[name], "") in ("text", "category")
        )
    ]


def _mentions(text: str) -> Iterator[tuple[str, str]]:
    """Yield each name in the text with its use: as a "term", in "C()", or in an "expression"."""
    for found in _NAME.finditer(text):
        if name := found["quoted"] or found["ticked"] or found["plain"]:
            before = text[: found.start()]
            after = text[found.end() :]
            if re.search(r"\bC\(\s*$", before) and re.match(r"\s*[,)]", after):
                yield name, "C()"
            else:
                is_inside = _is_in_call(before) or re.match(r"\s*[.\[]", after)
                yield name, "expression" if is_inside else "term"


def _is_in_call(before: str) -> bool:
    """Return whether the text leaves open a parenthesis that belongs to a function."""
    are_calls = []
    for found in re.finditer(r"\w?\(|\)", before):
        if found[0] != ")":
            are_calls.append(len(found[0]) > 1)
        elif are_calls:
            are_calls.pop()
    return any(are_calls)
