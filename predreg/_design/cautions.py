"""Warnings for calls whose arguments are each valid, but together are probably a mistake."""

from collections.abc import Container
from typing import Any

import numpy as np

from predreg._core.errors import warn
from predreg._core.messages import as_written, compose, keyword
from predreg._core.types import Array
from predreg._design.conditional.formula import FormulaReader
from predreg._design.encoded import Design
from predreg._design.from_formula import FormulaDesign
from predreg._design.per_row import PER_ROW_OPTIONS
from predreg._design.readers import NumberReader
from predreg._design.training import Training
from predreg._formula import transforms


def warn_of_groups_as_predictor(design: Design, groups: Any) -> None:
    """Warn if the column of `groups=` is also a factor, since a new cluster is then a new level."""
    if not isinstance(design, FormulaDesign) or not isinstance(groups, str):
        return
    codes = [factor.code for factor in design.terms.factors if factor.levels is not None]
    if groups in design.expressions.wanted(codes).values():
        warn(
            f"{groups!r} is also a category in the formula, so no row of a new cluster can be "
            f"predicted. Leave it out, as by . - {groups}."
        )


def warn_of_response_in_options(training: Training, only: Container[str] = PER_ROW_OPTIONS) -> None:
    """Warn if a per-row option, such as `scale=`, is computed from the response.

    A response made of several columns, such as y / area or cbind(s, f), is not checked, because a
    new row may well have some of those columns.
    """
    if len(response := training.design.response_columns) != 1:
        return
    for name, reader in training.per_row_options.readers.items():
        if (
            name in only
            and isinstance(reader, NumberReader | FormulaReader)
            and response[0] in reader.input_columns
        ):
            warn(
                f"{name} uses the response {response[0]!r}, which a new row does not have yet. On "
                "held-out rows the intervals will look better than they are. Use the predictors."
            )


def warn_if_untransformed(design: Design, y: Array, mean: Array, half_width: float) -> None:
    """Warn if `y` seems to be on the original scale, although the model transforms it.

    `mean` holds the predictions on the modelled scale. The warning needs the median distance from
    `y` to `mean` to exceed `half_width`. That distance must also fall by more than half when the
    two are put on the same scale, either by transforming `y` or by undoing the transform of `mean`.
    """
    usable = ~np.isnan(y) & ~np.isnan(mean)
    if design.transform is None or not usable.any():
        return
    y = y[usable]
    mean = mean[usable]
    with np.errstate(over="ignore", invalid="ignore"):
        gap = np.median(np.abs(y - mean))
        once_transformed = np.median(np.abs(transforms.forward(design.transform)(y) - mean))
        once_undone = np.median(np.abs(y - transforms.inverse(design.transform, "")(mean)))
    if gap > max(2 * min(once_transformed, once_undone), half_width):
        warn(
            compose(
                "These results are for {response}, the modelled scale, but y looks untransformed. "
                "If it is, transform it, or predict with {option}. If it is only far from its "
                "prediction, the results are right.",
                response=as_written("response", design.response),
                option=keyword("original_scale", True),
            )
        )


def warn_if_limits_are_untransformed(design: Design, y: Array, limits: tuple[float, float]) -> None:
    """Warn if `limits` may have been meant for the original scale of a transformed response.

    That is so if they are possible values on that scale, contain all the training responses there,
    and would change if the transform were undone. `y` is on the modelled scale.
    """
    if design.transform is None:
        return
    ends = np.array(limits)
    undo = transforms.inverse(design.transform, "")
    with np.errstate(over="ignore"):
        least = undo(np.array([-np.inf]))[0]
        original = undo(np.array([y.min(), y.max()]))
        cut_at = undo(ends)
    finite = np.isfinite(ends)
    # The factor allows for rounding in transforming a response and undoing the transform.
    is_plausible = (ends[finite] >= least).all() and ends[0] <= original[0] * (1 + 1e-12)
    if is_plausible and original[1] <= ends[1] and (cut_at != ends)[finite].any():
        warn(
            compose(
                "The limits are on the modelled scale, {response}, so on the original scale bounds "
                "are cut to [{low:g}, {high:g}]. If they were meant for the original scale, "
                "transform them too, or leave them out.",
                response=as_written("response", design.response),
                low=cut_at[0],
                high=cut_at[1],
            )
        )
