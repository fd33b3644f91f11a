"""The scales that follow a family's variance function: "family" and "pearson".

Let V be the variance function, μ the predicted mean of a row and w its weight or its number of
trials. scale="family" divides a residual by √V(μ). scale="pearson" divides it by √(V(μ) / w), which
gives the Pearson residual. This module supplies the factor 1/√w. The factor √V(μ) depends on the
fit, and is applied later.
"""

import ast
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from predreg._core.errors import InputError, warn
from predreg._core.messages import compose, keyword
from predreg._design.encoded import Design, Encoded
from predreg._design.from_formula import FormulaDesign
from predreg._design.per_row import PER_ROW_OPTIONS, PerRowOption
from predreg._design.readers import NumberReader
from predreg._design.training import Prepared, Training
from predreg._formula import evaluation, syntax
from predreg._tables import frames
from predreg._tables.categories import Unseen

_PEARSON = keyword("scale", "pearson")
_WEIGHTS = PER_ROW_OPTIONS["weights"]


@dataclass(frozen=True)
class VarianceScale:
    """A request for scale="family", or for scale="pearson" if `is_pearson` is true.

    `weights` is an expression, a value for each row or None. The trials of cbind() multiply it.
    """

    is_pearson: bool
    weights: Any


@dataclass(frozen=True)
class PearsonWeights(NumberReader):
    """Reads the weight or the trials w of each new row, and gives the row a scale of 1/√w.

    `is_product` says that w is a weight times a number of trials. New rows must then bring both as
    columns, because values passed along with them could be meant as either.
    """

    is_product: bool = False

    def attach(
        self, option: PerRowOption, encoded: Encoded, given: Any, unseen: Unseen | None
    ) -> Encoded:
        if self.is_product and given is not None:
            raise InputError(
                "The fit has both weights and trials, so new rows must bring them as columns."
            )
        try:
            values = self.read(option, encoded.source, given)
        except InputError as error:
            message = compose(
                "{pearson} needs the weight or the trials of each new row, from its columns or "
                "as {weights}. {cause}",
                pearson=_PEARSON,
                weights=keyword("weights"),
                cause=error,
            )
            raise InputError(message) from error
        # A new row of weight 0 gets no interval, just as such a training row gets no score.
        encoded = encoded.only(values > 0)
        return encoded.along_with(scale=values[encoded.complete] ** -0.5)


def parse_scale(scale: Any, weights: Any, data: Any) -> Any:
    """Return a `VarianceScale` if `scale` names one, and otherwise `scale` as it is."""
    if not isinstance(scale, str) or scale not in ("family", "pearson"):
        return scale
    table = data.encoded.source.frame if isinstance(data, Prepared) else getattr(data, "X", data)
    if scale == "pearson" and scale in getattr(frames.to_frame(table), "columns", ()):
        return scale  # A column of that name takes precedence.
    return VarianceScale(scale == "pearson", weights)


def with_variance_weights(training: Training, scale: VarianceScale) -> Training:
    """Return the training rows with their scales of 1/√weight, if the scale is "pearson".

    For "family" the rows are unchanged, and there is a warning if their weights vary.
    """
    encoded = training.encoded
    trials = trials_of(training.design)
    if not scale.is_pearson:
        if _weights_vary(training, scale.weights):
            warn_of_weights_left_out()
        return training
    weights = scale.weights
    if trials is not None and weights is not None:
        if not isinstance(weights, str):
            raise InputError(
                'scale="pearson" multiplies the weights by the trials of each new row, so give '
                "weights as a column of the data, and not as values."
            )
        is_column = encoded.source.frame is not None and weights in encoded.source.frame.columns
        weights = f"({f'`{weights}`' if is_column else weights}) * ({trials})"
    elif trials is not None:
        weights = trials
    if weights is None:
        return training
    reader, values = PearsonWeights.learn(_WEIGHTS, weights, encoded.source)
    reader = replace(reader, is_product=trials is not None and scale.weights is not None)
    return replace(
        training,
        encoded=encoded.along_with(scale=values[encoded.complete] ** -0.5),
        per_row_options=training.per_row_options.with_reader("weights", reader),
    )


def warn_of_weights_left_out() -> None:
    warn(
        compose(
            "{family} leaves out the weights or trials, so rows with few are covered too seldom, "
            "and rows with many too often. Use {pearson}, which divides the variance by them.",
            family=keyword("scale", "family"),
            pearson=_PEARSON,
        )
    )


def _weights_vary(training: Training, weights: Any) -> bool:
    """Return whether the trials or the weights differ among the training rows."""
    encoded = training.encoded
    if getattr(training.design, "trials_code", None):
        values = encoded.rows.weight
    elif weights is not None:
        values = NumberReader.learn(_WEIGHTS, weights, encoded.source)[1][encoded.complete]
    else:
        return False
    return values is not None and bool(np.ptp(values))


def trials_of(design: Design) -> str | None:
    """Return the number of trials as an expression in the data's columns.

    Terms that cancel are left out, so that after cbind(s, n - s) new rows need only n. The result
    is None if the response has no trials, or if the expression reduces to a constant.
    """
    if not isinstance(design, FormulaDesign) or design.trials_code is None:
        return None
    counts: dict[str, int] = {}
    for sign, term in _summands(evaluation.parse(design.trials_code), 1):
        counts[term] = counts.get(term, 0) + sign
    terms = [
        term if count == 1 else f"{count} * ({term})" for term, count in counts.items() if count
    ]
    if not syntax.aliases_in(code := " + ".join(terms)):
        return None  # Every row has the same number of trials.
    names = {alias: f"`{name}`" for alias, name in design.expressions.names.items()}
    return syntax.spelt_out(code, names)


def _summands(node: ast.expr, sign: int) -> list[tuple[int, str]]:
    """Return the sign and the code of each term of a sum. `sign` is that of the whole sum."""
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "I" and len(node.args) == 1:
        return _summands(node.args[0], sign)
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        right_sign = -sign if isinstance(node.op, ast.Sub) else sign
        return _summands(node.left, sign) + _summands(node.right, right_sign)
    text = ast.unparse(node)
    return [(sign, text if isinstance(node, ast.Name | ast.Constant | ast.Call) else f"({text})")]
