"""The fan chart of a forecast."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from predreg._report import interval_plot
from predreg._report.plots import as_text, axes_for
from predreg._state.forecast import Past

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_fan(past: Past, labels: pd.Index, drawn: interval_plot.Drawn, ax: "Axes | None") -> "Axes":
    """Draw the end of the series, and then the forecast with a band for each value of alpha."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    is_new = ax is None
    ax = axes_for(ax)
    steps = len(labels)
    # A longer history would squeeze the fan into a sliver.
    shown = slice(-max(8 * steps, 60), None)
    values = past.values[shown]
    has_dates = not isinstance(labels, pd.RangeIndex)
    before = _places(past.times[shown])
    after = _places(labels) if has_dates else before[-1] + np.arange(1, steps + 1)
    if ax.xaxis.have_units():
        # pandas counts periods along its axes, and matplotlib before 3.10 would switch to days.
        before, after = map(np.asarray, map(ax.convert_xunits, (before, after)))

    drawn_before = ax.dataLim.intervaly  # This is infinite, and so ignored, on empty axes.
    view = interval_plot.vertical_limits(
        [values, drawn.mean, drawn.lower, drawn.upper, drawn_before]
    )
    ax.plot(before, values, color="0.2", linewidth=1, label="history")
    interval_plot.draw_bounds(drawn, after, view, steps > 1, ax)
    ax.plot(after, drawn.mean, "-" if steps > 1 else "_", color="navy", label="forecast", zorder=3)
    # Axes that pandas drew have fixed limits, and ticks of their own that must stay.
    ax.autoscale(axis="x")
    if has_dates and is_new:
        locator: Any = AutoDateLocator()  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    x_name = (labels.name or "date") if has_dates else "time"
    ax.set(xlabel=as_text(x_name), ylabel=as_text(drawn.name), ylim=view)
    ax.legend(fontsize="small", loc="best")
    return ax


def _places(times: pd.Index) -> Any:
    """Return the times as matplotlib takes them, with the clock times of their own zone."""
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    return (times.tz_localize(None) if isinstance(times, pd.DatetimeIndex) else times).to_numpy()
