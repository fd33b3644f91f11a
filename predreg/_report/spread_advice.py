"""The advice of `diagnose` on heteroscedastic residuals, with an option that can be pasted."""

import keyword as python

import numpy as np

from predreg._core import messages
from predreg._core.errors import listing
from predreg._core.messages import Message, compose, estimator, function, joined, keyword
from predreg._design import predicted
from predreg._design.column_bins import BINS, bins_of_numbers
from predreg._methods.catalogue import CLASHES, Condition
from predreg._report.spread import Column
from predreg._state.batch import Fitted

# The advice proposes no more than one column of features for this many calibration rows.
_ROWS_FOR_A_COLUMN = 40
_SPLINE_COLUMNS = 4
_NAME = "conditional"
_WITHOUT_LEARNED_SCALE = ("trained", "bootstrap+", "full")


def advice_on_spread(found: list[Column], fitted: Fitted) -> Message:
    """Say what the size of the residuals depends on, and which option would allow for it."""
    conditions = set(fitted.conditions)
    is_in_use = conditions & {Condition.SCALE, Condition.QUANTILES, Condition.CONDITIONAL}
    opening = compose(
        "The size of the residuals {still}changes with {causes}, so some kinds of row are covered "
        "less often than others. ",
        still="still " if is_in_use else "",
        causes=_listed(found, fitted),
    )
    clashes = any((Condition.CONDITIONAL, each) in CLASHES for each in conditions)
    option = None if clashes else _conditional_for(found, fitted)
    if option is not None and (fitted.method in ("split", "trained")):
        remedy = compose("To even it out, fit again with {option}.", option=option)
        return opening + remedy + _provisos(found, fitted)
    advice = opening + _other_remedy(fitted.method, conditions)
    if option is not None:
        template = " For a guarantee in each group, use {split} with {option}."
        advice += compose(template, split=function("SplitConformal"), option=option)
        advice += _provisos(found, fitted)
    return advice


def _provisos(found: list[Column], fitted: Fitted) -> str:
    """Return what must be done to the data before the terms can be used, or an empty string."""
    text = ""
    if holed := [column.name for column in found if (column.bins == BINS).any()]:
        text += f" First fill in the gaps of {listing(holed)}, or those rows get no interval."
    if any(column.name is None for column in found) and _has_other_prediction(fitted):
        text += f" First rename the column {predicted.NAME!r}, which would hide the model's own."
    return text


def _has_other_prediction(fitted: Fitted) -> bool:
    """Return whether the data has a column of that name, which is not the model's prediction."""
    if fitted.column_sample is None:
        return False
    sample = fitted.column_sample.binned()
    if predicted.NAME not in sample.names:
        return False
    own = bins_of_numbers(fitted.fitted[sample.rows])
    return not np.array_equal(sample.bins[sample.names.index(predicted.NAME)], own)


def _other_remedy(method: str, conditions: set[Condition]) -> str:
    if Condition.CONDITIONAL in conditions:
        return "Give conditional more flexible terms, if there are rows enough."
    if Condition.QUANTILES in conditions:
        return "Add terms to the models of the quantiles."
    if Condition.SCALE in conditions:
        return "Try another scale."
    if method == "full":
        return "A transform of the response may even it out."
    if method in _WITHOUT_LEARNED_SCALE:
        return "To even it out, give " + keyword("scale") + " an expression that follows that size."
    template = "To even it out, fit again with {scale}, or with {quantiles}."
    return compose(
        template,
        scale="scale=" + estimator("LeastSquares", ""),
        quantiles=keyword("quantiles", (0.05, 0.95)),
    )


def _conditional_for(found: list[Column], fitted: Fitted) -> Message | None:
    """Return the option with a term for each column that the rows can afford, if there is any."""
    reader = fitted.per_row_options.readers.get(_NAME)
    rows = int(np.isfinite(fitted.residuals).sum())
    if fitted.method not in ("split", "trained"):
        rows //= 2  # That is how many SplitConformal would calibrate on.
    room = rows // _ROWS_FOR_A_COLUMN - getattr(reader, "width", 0)
    present = reader.description if reader and getattr(reader, "is_formula", False) else None
    terms = []
    for column in found:
        form, width = _form_of(column, room)
        if width <= room and (present is None or _written(column, form) not in _terms_of(present)):
            terms.append((column, form))
            room -= width
    of_columns = [column for column, _ in terms if column.name is not None]
    if not _has_names(fitted):  # A formula can then refer to nothing but the prediction.
        terms = [(column, form) for column, form in terms if column.name is None]
    if not terms or (reader is not None and present is None):
        return _matrix_of(of_columns, fitted) if of_columns else None
    text = " + ".join([*([present] if present else []), *(_written(*each) for each in terms)])
    return keyword(_NAME, text if {"'", "`"} & set(text) else text.replace('"', "'"))


def _matrix_of(columns: list[Column], fitted: Fitted) -> Message:
    template = "a matrix in {option} that has {columns}"
    return compose(template, option=keyword(_NAME), columns=_listed(columns, fitted))


def _has_names(fitted: Fitted) -> bool:
    return fitted.column_sample is not None and fitted.column_sample.has_names


def _listed(found: list[Column], fitted: Fitted) -> Message:
    def named(column: Column) -> str:
        if column.name is None:
            return "the prediction"
        if _has_names(fitted) or not isinstance(column.name, int):
            return repr(column.name)
        return "column " + messages.column(column.name)

    *others, last = map(named, found)
    return joined([joined(others, ", "), last], " and ") if others else joined([last])


def _form_of(column: Column, room: int) -> tuple[str, int]:
    """Return how a column is best made a term, and how many features that takes."""
    if column.is_factor:
        return "plain", column.distinct - 1
    if column.distinct == 2 or room < _SPLINE_COLUMNS:
        return "plain", 1
    if column.distinct <= _SPLINE_COLUMNS + 1 and column.name is not None:
        return "factor", column.distinct - 1
    return "spline", _SPLINE_COLUMNS


def _written(column: Column, form: str) -> str:
    name = predicted.NAME if column.name is None else str(column.name)
    name = name if name.isidentifier() and not python.iskeyword(name) else f"`{name}`"
    forms = {
        "plain": name,
        "factor": f"factor({name})",
        "spline": f"bs({name}, df={_SPLINE_COLUMNS})",
    }
    return forms[form]


def _terms_of(formula: str) -> list[str]:
    return [term.strip() for term in formula.split("+")]
