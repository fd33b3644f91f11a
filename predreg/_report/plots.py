"""Pictures. Each function draws on an Axes, a new one if need be, and returns it."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from predreg._core.errors import import_extra
from predreg._core.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MISS = "tab:red"


def axes_for(ax: "Axes | None") -> "Axes":
    """Return `ax`, or the axes of a new figure if it is None."""
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "matplotlib", "plot")
        ax = pyplot.subplots(layout="constrained")[1]
    return ax


def as_text(label: Any) -> str:
    """Return a user's label, escaped so that matplotlib does not read it as mathematics."""
    return str(label).replace("$", r"\$")


def percent(alpha: float) -> str:
    """Return the coverage 1 - alpha as a percentage."""
    return f"{100 * (1 - alpha):.6g}%"


def plot_coverage(scores: pd.DataFrame, ax: "Axes | None") -> "Axes":
    """Draw observed against nominal coverage, from the table of `Intervals.evaluate`."""
    ax = axes_for(ax)
    scores = scores.sort_index()
    nominal = 1 - scores.index.to_numpy()
    observed = scores["coverage"]
    errors = [observed - scores["coverage_lower"], scores["coverage_upper"] - observed]
    ends = [min(nominal.min(), scores["coverage_lower"].min()), 1.0]
    ax.plot(ends, ends, "--", color="0.5", linewidth=1, label="nominal")
    ax.errorbar(nominal, observed, errors, fmt="o", capsize=3, label="observed, with 95% interval")
    ax.set(xlabel="nominal coverage", ylabel="observed coverage")
    ax.legend(fontsize="small")
    return ax


def plot_errors(cumulative: Array, alpha: Array, ax: "Axes | None") -> "Axes":
    """Draw the cumulative errors, which have a column for each alpha, and the expected number."""
    ax = axes_for(ax)
    steps = np.arange(1, len(cumulative) + 1)
    for miscoverage, errors in zip(alpha, cumulative.T, strict=True):
        (line,) = ax.step(steps, errors, where="post", label=percent(miscoverage))
        ax.plot(steps, miscoverage * steps, ":", color=line.get_color(), linewidth=1)
    ax.plot([], [], ":", color="0.4", label="expected")
    ax.set(xlabel="step", ylabel="cumulative errors")
    ax.legend(fontsize="small")
    return ax


def plot_accuracy(medians: Array, alpha: Array, ax: "Axes | None") -> "Axes":
    """Draw the running median widths, which have a column for each alpha."""
    ax = axes_for(ax)
    steps = np.arange(1, len(medians) + 1)
    finite = medians[np.isfinite(medians)]
    # The first finite medians can be huge, and would flatten all the rest.
    top = 1.15 * (min(finite.max(), 3 * np.quantile(finite, 0.9)) if len(finite) else 1.0) or 1.0
    for miscoverage, widths in zip(alpha, medians.T, strict=True):
        (line,) = ax.plot(
            steps, np.where(np.isfinite(widths), widths, np.nan), label=percent(miscoverage)
        )
        if len(unbounded := steps[np.isinf(widths)]):
            # Along the top of the frame, so that no change of limits makes it read as a width.
            height = 1 - 0.015 * (1 + np.sum(alpha < miscoverage))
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
    """Draw a line for each method, with its coverage, and in a panel to the right its width."""
    ax = axes_for(ax)
    rows = np.arange(len(table))
    divider = import_extra("mpl_toolkits.axes_grid1", "matplotlib", "plot").make_axes_locatable(ax)
    ax.axvline(1 - alpha, linestyle="--", color="0.5", linewidth=1)
    ax.errorbar(table["coverage"], rows, xerr=table["coverage_se"].fillna(0), fmt="o", capsize=3)
    ax.set_yticks(rows, [as_text(name) for name in table.index])
    ax.set(xlabel="coverage ± standard error", ylim=(len(rows) - 0.5, -0.5))
    side = divider.append_axes("right", size="100%", pad=0.2, sharey=ax)
    finite = np.isfinite(table["mean_width"].to_numpy())
    errors = table["width_se"].fillna(0)[finite]
    side.barh(rows[finite], table["mean_width"][finite], 0.5, xerr=errors, color="lightsteelblue")
    for row in rows[~finite]:
        side.text(0.03, row, "infinite", va="center", transform=side.get_yaxis_transform())
    side.set(xlabel="mean width", xlim=(0, None))
    side.tick_params(axis="y", left=False, labelleft=False)
    for panel in (ax, side):
        panel.locator_params(axis="x", nbins=4)
    return ax


def plot_distribution(
    quantiles: Array, probabilities: Array, name: str, ax: "Axes | None"
) -> "Axes":
    ax = axes_for(ax)
    finite = np.isfinite(quantiles)
    ax.step(quantiles[finite], probabilities[finite], where="post")
    ax.set(xlabel=as_text(name), ylabel="probability of this or less", ylim=(0, 1))
    return ax


def plot_calibration(values: Array, calibrating: int, ax: "Axes | None") -> "Axes":
    """Draw the distribution of the `values` of cdf(y), which should be uniform.

    `calibrating` is the number of training rows that were scored.
    """
    ax = axes_for(ax)
    ends = np.array([0.0, 1.0])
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
    """Draw the share of the last `window` steps that were covered, for each alpha."""
    ax = axes_for(ax)
    steps = np.arange(1, len(errors) + 1)
    shares = 1 - pd.DataFrame(errors).rolling(window).mean().to_numpy()
    for miscoverage, covered in zip(alpha, shares.T, strict=True):
        (line,) = ax.plot(steps, covered, label=percent(miscoverage))
        ax.axhline(1 - miscoverage, linestyle=":", color=line.get_color(), linewidth=1)
    ax.set(xlabel="step", ylabel=f"coverage over the last {window} steps")
    ax.legend(fontsize="small")
    return ax


def plot_martingale(log10: Array, ax: "Axes | None") -> "Axes":
    ax = axes_for(ax)
    ax.plot(np.arange(1, len(log10) + 1), log10)
    ax.axhline(2, linestyle="--", color=MISS, linewidth=1, label="evidence at 1%")
    ax.set(xlabel="step", ylabel="log10 of the martingale")
    ax.legend(fontsize="small")
    return ax
