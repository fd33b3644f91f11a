"""The picture of intervals for some rows."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from predreg._core.types import Array, Index
from predreg._report.plots import MISS, as_text, axes_for, percent
from predreg._tables.categories import find_levels, level_codes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MANY_ROWS = 200  # More rows than this are easier to read in the order of their predictions.
_MOST_LABELS = 30


@dataclass(frozen=True)
class Drawn:
    """The values that a plot of intervals shows.

    `lower` and `upper` have a column for each value of `alpha`. `name` is that of the response.
    """

    mean: Array
    lower: Array
    upper: Array
    alpha: Array
    y: Array | None
    name: Any

    def take(self, rows: Index) -> "Drawn":
        y = None if self.y is None else self.y[rows]
        return replace(
            self, mean=self.mean[rows], lower=self.lower[rows], upper=self.upper[rows], y=y
        )


def is_monotone_in(x: pd.Series, values: Any) -> bool:
    """Return whether the values are equal where x is, and never change direction as it grows."""
    if values.dtype.kind not in "fiumM":
        return len(pd.unique(values)) <= 1
    ranks = pd.DataFrame({"x": x.to_numpy(), "values": values}).rank().sort_values("x")
    along, steps = np.diff(ranks.dropna(subset="x").to_numpy(), axis=0).T
    return bool(((steps >= 0).all() or (steps <= 0).all()) and not steps[along == 0].any())


def plot_intervals(
    drawn: Drawn, x: pd.Series | None, is_band: bool, is_in_order: bool, ax: "Axes | None"
) -> "Axes":
    """Draw the intervals along `x`, as a band or as bars, with the predictions and responses.

    `is_in_order` says that the rows are successive steps, which must not be sorted.
    """
    ax = axes_for(ax)
    shown = np.flatnonzero(~np.isnan(drawn.mean) & (x is None or x.notna().to_numpy()))
    if x is None:
        is_sorted = len(shown) > _MANY_ROWS and not is_in_order
        at: Any = _places(drawn.mean[shown]) if is_sorted else shown
        x_name: Any = "rows, in order of prediction" if is_sorted else "row"
        ax.locator_params(axis="x", integer=True)
    else:
        x_name = "x" if x.name is None else x.name
        x = x.iloc[shown]
        if x.dtype.kind in "fiumM":
            at = x.to_numpy() if x.dtype.kind in "mM" else x.to_numpy(dtype=float)
        else:
            at = _side_by_side(x, drawn.mean[shown], ax)
    order = np.argsort(at, kind="stable")
    drawn = drawn.take(shown[order])
    at = at[order]

    # The first steps of a protocol know little, and their bounds would flatten the rest.
    view = _view(drawn, len(at) // 10 if is_in_order else 0)
    draw_bounds(drawn, at, view, is_band, ax)
    size = float(np.clip(60 / np.sqrt(len(at) + 1), 1.5, 5))
    ax.plot(
        at, drawn.mean, "-" if is_band else "_", color="navy", ms=size, label="prediction", zorder=3
    )
    if (y := drawn.y) is not None:
        widest = drawn.alpha.argmin()
        miss = (y < drawn.lower[:, widest]) | (y > drawn.upper[:, widest])
        ax.plot(at[~miss], y[~miss], ".", color="0.3", ms=size, mew=0, label="covered")
        name = f"missed at {percent(drawn.alpha[widest])}" if len(drawn.alpha) > 1 else "missed"
        ax.plot(at[miss], y[miss], "x", color=MISS, ms=size + 1, mew=size / 4, label=name)
    ax.set(xlabel=as_text(x_name), ylabel=as_text(drawn.name), ylim=view)
    if x is not None and x.dtype.kind == "M":
        ax.tick_params(axis="x", labelrotation=30)
    legend = ax.legend(fontsize="small", loc="best", markerscale=5 / size)
    for line in legend.get_lines():
        line.set_linewidth(max(line.get_linewidth(), 1.5))
    return ax


def draw_bounds(
    drawn: Drawn, at: Any, view: tuple[float, float], is_band: bool, ax: "Axes"
) -> None:
    """Draw the widest intervals first, cut to the `view`, and mark the unbounded sides."""
    from matplotlib import colormaps

    bottom, top = view
    alpha = drawn.alpha
    for place, column in enumerate(np.argsort(alpha)):
        low = np.maximum(drawn.lower[:, column], bottom)
        high = np.minimum(drawn.upper[:, column], top)
        low, high = np.where(low <= high, [low, high], np.nan)
        # Opaque, so that bars that overlap do not darken.
        colour = colormaps["Blues"](0.25 + 0.3 * place / max(len(alpha) - 1, 1))
        style: dict[str, Any] = {
            "color": colour,
            "label": f"{percent(alpha[column])} interval",
            "zorder": 1,
        }
        if is_band:
            ax.fill_between(at, low, high, linewidth=0, **style)
        else:
            ax.vlines(at, low, high, linewidth=float(np.clip(200 / max(len(at), 1), 1, 5)), **style)
    label: str | None = "unbounded"
    for is_open, height, marker in (
        (drawn.upper == np.inf, top, "^"),
        (drawn.lower == -np.inf, bottom, "v"),
    ):
        if len(ends := at[is_open.any(axis=1)]):
            heights = np.full(len(ends), height)
            ax.plot(ends, heights, marker, color="tab:blue", clip_on=False, ms=4, label=label)
            label = None


def _view(drawn: Drawn, skipped: int) -> tuple[float, float]:
    """Return vertical limits. The intervals of the first `skipped` rows need not fit."""
    parts = [part[skipped:] for part in (drawn.mean, drawn.lower, drawn.upper)]
    return vertical_limits(parts if drawn.y is None else [*parts, drawn.y])


def vertical_limits(parts: list[Array]) -> tuple[float, float]:
    """Return limits that hold the finite values of all the arrays, with a margin."""
    finite = np.concatenate([part[np.isfinite(part)] for part in parts])
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 1.0)
    margin = 0.08 * (high - low) or 1.0
    return low - margin, high + margin


def _places(values: Array) -> Index:
    """Return each value's position in sorted order."""
    return np.argsort(np.argsort(values, kind="stable"))


def _side_by_side(x: pd.Series, mean: Array, ax: "Axes") -> Array:
    """Give each category a labelled slot. Return the rows' places in it, in order of prediction."""
    levels = find_levels(x)
    codes = level_codes(x, levels, "x", x.index)
    within = pd.Series(mean).groupby(codes)
    share = (within.rank(method="first") - 0.5) / within.transform("size")
    ticks = range(0, len(levels), max(-(-len(levels) // _MOST_LABELS), 1))
    names = [str(levels[tick]) for tick in ticks]
    names = [as_text(name if len(name) <= 24 else f"{name[:23]}…") for name in names]
    width = ax.get_window_extent().width / ax.figure.dpi * 72 / 7  # In characters, roughly.
    is_crowded = len(names) * (max(map(len, names), default=0) + 1) > width
    ax.set_xticks(ticks, names, rotation=90 if is_crowded else 0)
    return np.asarray(codes + 0.8 * (share.to_numpy() - 0.5))
