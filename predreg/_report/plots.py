"""Pictures. Each function draws on an Axes, a new one if need be, and returns it."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from predreg._core.errors import import_extra
from predreg._core.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MISS = "tab:red"


def _axes(ax: "Axes | None") -> "Axes":
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "matplotlib", "plot")
        ax = pyplot.subplots(layout="constrained")[1]
    return ax


def _text(label: Any) -> str:
    """A user's label, kept from being read as mathematics."""
    return str(label).replace("$", r"\$")


def _percent(alpha: float) -> str:
    return f"{100 * (1 - alpha):.6g}%"


def _view(*values: Array) -> tuple[float, float]:
    """Limits that hold every finite value, with a margin for the infinite ones to run into."""
    finite = np.concatenate([each[np.isfinite(each)] for each in values])
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 1.0)
    margin = 0.08 * (high - low) or 1.0
    return low - margin, high + margin


def plot_intervals(
    mean: Array,
    lower: Array,
    upper: Array,
    alpha: Array,
    y: Array | None,
    y_name: Any,
    x: pd.Series | None,
    ax: "Axes | None",
) -> "Axes":
    ax = _axes(ax)
    band = x is not None and x.dtype.kind in "fiumM"
    if x is None:
        position, shown = np.arange(len(mean)), np.flatnonzero(~np.isnan(mean))
        ax.locator_params(axis="x", integer=True)
    else:
        shown = np.flatnonzero(~np.isnan(mean) & x.notna().to_numpy())
        position = x.to_numpy() if band else _grouped_positions(x, shown, ax)
    shown = shown[np.argsort(position[shown], kind="stable")]
    at = (
        position[shown]
        if band and x is not None and x.dtype.kind in "mM"
        else position[shown].astype(float)
    )
    mean, lower, upper = mean[shown], lower[shown], upper[shown]
    y = None if y is None else y[shown]

    bottom, top = _view(mean, lower.ravel(), upper.ravel(), mean if y is None else y)
    for place, level in enumerate(np.argsort(alpha)):
        low, high = np.maximum(lower[:, level], bottom), np.minimum(upper[:, level], top)
        real = low <= high
        low, high = np.where(real, low, np.nan), np.where(real, high, np.nan)
        style: dict[str, Any] = {"color": "tab:blue", "label": f"{_percent(alpha[level])} interval"}
        shade = 0.2 + 0.25 * place / max(len(alpha) - 1, 1)
        if band:
            ax.fill_between(at, low, high, alpha=shade, linewidth=0, **style)
        else:
            width = float(np.clip(200 / max(len(at), 1), 0.6, 6))
            ax.vlines(at, low, high, alpha=shade + 0.15, linewidth=width, **style)
    label: str | None = "unbounded"
    for open_end, edge, marker in ((upper == np.inf, top, "^"), (lower == -np.inf, bottom, "v")):
        if len(ends := at[open_end.any(axis=1)]):
            edges = np.full(len(ends), edge)
            ax.plot(ends, edges, marker, color="tab:blue", clip_on=False, ms=4, label=label)
            label = None
    ax.plot(at, mean, "-" if band else "_", color="navy", linewidth=1.2, label="prediction")
    if y is not None:
        widest = alpha.argmin()
        miss = (y < lower[:, widest]) | (y > upper[:, widest])
        ax.plot(at[~miss], y[~miss], ".", color="0.25", ms=4, label="covered")
        name = f"missed at {_percent(alpha[widest])}" if len(alpha) > 1 else "missed"
        ax.plot(at[miss], y[miss], "x", color=_MISS, ms=6, label=name)
    x_name = "row" if x is None else "x" if x.name is None else x.name
    y_name = "response" if y_name is None else y_name
    ax.set(xlabel=_text(x_name), ylabel=_text(y_name), ylim=(bottom, top))
    ax.legend(fontsize="small")
    return ax


def _grouped_positions(x: pd.Series, shown: Any, ax: "Axes") -> Any:
    """Rows side by side, gathered under the label of their category."""
    codes, labels = pd.factorize(x.iloc[shown])
    position = np.zeros(len(x))
    position[shown] = np.argsort(np.argsort(codes, kind="stable")) + 2.0 * codes
    centres = np.bincount(codes, position[shown]) / np.bincount(codes)
    ax.set_xticks(centres, [_text(label) for label in labels])
    return position


def plot_coverage(scores: pd.DataFrame, ax: "Axes | None") -> "Axes":
    ax, scores = _axes(ax), scores.sort_index()
    nominal, observed = 1 - scores.index.to_numpy(), scores["coverage"]
    errors = [observed - scores["coverage_lower"], scores["coverage_upper"] - observed]
    ends = [min(nominal.min(), scores["coverage_lower"].min()), 1.0]
    ax.plot(ends, ends, "--", color="0.5", linewidth=1, label="nominal")
    ax.errorbar(nominal, observed, errors, fmt="o", capsize=3, label="observed, with 95% interval")
    ax.set(xlabel="nominal coverage", ylabel="observed coverage")
    ax.legend(fontsize="small")
    return ax


def plot_errors(cumulative: Array, alpha: Array, ax: "Axes | None") -> "Axes":
    ax, steps = _axes(ax), np.arange(1, len(cumulative) + 1)
    for level, errors in zip(alpha, cumulative.T, strict=True):
        (line,) = ax.step(steps, errors, where="post", label=_percent(level))
        ax.plot(steps, level * steps, ":", color=line.get_color(), linewidth=1)
    ax.plot([], [], ":", color="0.4", label="expected")
    ax.set(xlabel="step", ylabel="cumulative errors")
    ax.legend(fontsize="small")
    return ax


def plot_accuracy(medians: Array, alpha: Array, ax: "Axes | None") -> "Axes":
    ax, steps = _axes(ax), np.arange(1, len(medians) + 1)
    finite = medians[np.isfinite(medians)]
    # The first finite medians can be huge, and would flatten all the rest.
    top = 1.15 * (min(finite.max(), 3 * np.quantile(finite, 0.9)) if len(finite) else 1.0) or 1.0
    for level, widths in zip(alpha, medians.T, strict=True):
        (line,) = ax.plot(
            steps, np.where(np.isfinite(widths), widths, np.nan), label=_percent(level)
        )
        if len(unbounded := steps[np.isinf(widths)]):
            # Along the top of the frame, so that no change of limits makes it read as a width.
            height = 1 - 0.015 * (1 + np.sum(alpha < level))
            style: dict[str, Any] = {
                "color": line.get_color(),
                "transform": ax.get_xaxis_transform(),
            }
            marks = np.where(np.isinf(widths), height, np.nan)
            ax.plot(steps, marks, ":", **style)
            ax.plot(unbounded[-1], height, "^", ms=4, **style)
    if len(finite) < medians.size:
        ax.plot([], [], ":^", color="0.4", ms=4, label="infinite")
    ax.set(xlabel="step", ylabel="median width", ylim=(0, top))
    ax.legend(fontsize="small")
    return ax


def plot_comparison(table: pd.DataFrame, alpha: float, ax: "Axes | None") -> "Axes":
    """A line for each method: its coverage as a point, and its width written beside it."""
    ax, rows = _axes(ax), np.arange(len(table))
    ax.axvline(1 - alpha, linestyle="--", color="0.5", linewidth=1)
    ax.errorbar(table["coverage"], rows, xerr=table["coverage_se"].fillna(0), fmt="o", capsize=3)
    ax.set_yticks(rows, [_text(name) for name in table.index])
    ax.set(xlabel=f"coverage ± standard error (target {1 - alpha:g})", ylim=(len(rows) - 0.5, -0.5))
    side = ax.secondary_yaxis("right")
    side.set_yticks(rows, [f"{w:.4g}" if np.isfinite(w) else "∞" for w in table["mean_width"]])
    side.set_ylabel("mean width")
    return ax


def plot_distribution(quantiles: Array, levels: Array, name: str, ax: "Axes | None") -> "Axes":
    ax, finite = _axes(ax), np.isfinite(quantiles)
    ax.step(quantiles[finite], levels[finite], where="post")
    ax.set(xlabel=_text(name), ylabel="probability of this or less", ylim=(0, 1))
    return ax


def plot_calibration(values: Array, calibrating: int, ax: "Axes | None") -> "Axes":
    """The distribution of cdf(y), which should be uniform."""
    ax, ends = _axes(ax), np.array([0.0, 1.0])
    # Two samples decide the curve, so the band is that of the two-sample Kolmogorov-Smirnov test.
    slack = 1.36 * np.sqrt(1 / len(values) + 1 / calibrating)
    ax.fill_between(ends, ends - slack, ends + slack, color="0.9", label="95% band if calibrated")
    ax.plot(ends, ends, "--", color="0.5", linewidth=1)
    shares = np.arange(len(values) + 1) / len(values)
    ax.step([0, *np.sort(values), 1], [*shares, 1], where="post", label="observed")
    ax.set(xlabel="predicted probability", ylabel="share of responses below that quantile")
    ax.set(xlim=(0, 1), ylim=(0, 1))
    ax.legend(fontsize="small")
    return ax


def plot_rolling_coverage(errors: Array, alpha: Array, window: int, ax: "Axes | None") -> "Axes":
    ax, steps = _axes(ax), np.arange(1, len(errors) + 1)
    shares = 1 - pd.DataFrame(errors).rolling(window).mean().to_numpy()
    for level, covered in zip(alpha, shares.T, strict=True):
        (line,) = ax.plot(steps, covered, label=_percent(level))
        ax.axhline(1 - level, linestyle=":", color=line.get_color(), linewidth=1)
    ax.set(xlabel="step", ylabel=f"coverage over the last {window} steps")
    ax.legend(fontsize="small")
    return ax


def plot_martingale(log10: Array, ax: "Axes | None") -> "Axes":
    ax = _axes(ax)
    ax.plot(np.arange(1, len(log10) + 1), log10)
    ax.axhline(2, linestyle="--", color=_MISS, linewidth=1, label="evidence at 1%")
    ax.set(xlabel="step", ylabel="log10 of the martingale")
    ax.legend(fontsize="small")
    return ax
