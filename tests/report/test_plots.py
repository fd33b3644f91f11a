"""What the plots draw and how they label it."""

import html
import io
import itertools
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection

import predreg
from predreg import JackknifePlus, OnlinePredictiveRegression
from tests.support import assert_close, few_rows_are_fine

HOSTILE = """<script>é $\\nonsense{$ "a" it's.x"""


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture
def results(table):
    return JackknifePlus("y ~ x + z", table).fit()


def labelled(ax, label):
    return next(line for line in ax.lines if line.get_label() == label)


@pytest.mark.parametrize("x", [None, "x", "g", "when"])
def test_a_plot_marks_the_misses(results, table, x):
    table["when"] = pd.date_range("2020", periods=60)
    found, own = results.predict_interval(table, [0.2, 0.5]), plt.subplots()[1]
    assert found.plot("y", x, ax=own) is own
    missed = table.y[(table.y < found.lower[:, 0]) | (table.y > found.upper[:, 0])]
    assert sorted(labelled(own, "missed at 80%").get_ydata()) == sorted(missed)
    own.figure.savefig(io.BytesIO())


@few_rows_are_fine
def test_unbounded_intervals_run_to_the_edge(results, table):
    ax = results.predict_interval(table, tails=(0.1, 0)).plot()
    assert (labelled(ax, "unbounded").get_ydata() == ax.get_ylim()[1]).all()
    assert np.isfinite(results.predict_interval(table, 0.001).plot(x="x").get_ylim()).all()


def test_coverage_and_protocol_plots(results, table):
    found = results.predict_interval(table, [0.1, 0.5])
    points = found.plot_coverage("y").containers[0][0]
    assert_close(np.array(points.get_data(), float), [[0.9, 0.5], found.evaluate("y").coverage])
    protocol = OnlinePredictiveRegression().fit_predict("y ~ x", table, alpha=0.2)
    assert_close(labelled(protocol.plot_errors(), "80%").get_ydata(), protocol.cumulative_errors)
    assert_close(
        labelled(protocol.plot_accuracy(), "80%").get_ydata()[20:], protocol.median_width[20:]
    )


def test_an_infinite_median_stays_at_the_top_when_the_limits_change(table):
    ax = OnlinePredictiveRegression().fit_predict("y ~ x", table, alpha=0.2).plot_accuracy()
    ax.set_ylim(0, 1e4)
    (mark,) = (line for line in ax.lines if line.get_marker() == "^" and len(line.get_xdata()))
    in_frame = (mark.get_transform() - ax.transAxes).transform(mark.get_xydata())
    assert 0.95 < in_frame[0, 1] < 1


def test_users_text_stays_text(table):
    data = table.assign(g=table.g.replace("b", HOSTILE)).rename(columns={"x": HOSTILE})
    data = data.set_axis([HOSTILE] * 60).rename_axis(HOSTILE)
    formula = f"y ~ `{HOSTILE}` + g"
    results = JackknifePlus(formula, data).fit()
    intervals = results.predict_interval(data)
    protocol = OnlinePredictiveRegression().fit_predict(formula, data)
    comparison = predreg.compare("y ~ z", data, {HOSTILE: JackknifePlus}, n_splits=2)
    for shown in (results, results.summary(), intervals, protocol.summary(), comparison):
        assert "<script>" not in shown._repr_html_()
        assert "mathjax_ignore" in shown._repr_html_()
        assert HOSTILE in html.unescape(shown._repr_html_())
    assert HOSTILE in str(results.summary())
    for ax in (intervals.plot(HOSTILE, HOSTILE), intervals.plot(x="g"), comparison.plot()):
        ax.figure.savefig(io.BytesIO())  # As mathematics, the label would not parse.


def test_a_missing_extra_says_how_to_get_it(results, table, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        results.predict_interval(table).plot()


def is_band(ax):
    return not isinstance(ax.collections[0], LineCollection)


def test_a_band_is_drawn_only_where_the_bounds_are_a_function_of_x(table):
    def plot(formula, new=table, x="x", **options):
        return JackknifePlus(formula, table, **options).fit().predict_interval(new, 0.2).plot(x=x)

    assert is_band(plot("y ~ bs(x, df=4)"))
    assert is_band(plot("y ~ x", x=np.exp(table.x)))
    assert is_band(plot("y ~ x + g", table.assign(g=table.g.iloc[0])))
    assert not is_band(plot("y ~ x + g"))
    assert not is_band(plot("y ~ x + g", table.sort_values("x")))
    assert not is_band(plot("y ~ x", by="g"))
    assert not is_band(plot("y ~ x", x="y"))
    for columns, expected in ((["x"], True), (["x", "y"], False)):
        X = table[columns].to_numpy()
        found = JackknifePlus.from_arrays(X, table.y.to_numpy()).fit().predict_interval(X)
        assert is_band(found.plot(x=X[:, 0])) is expected
    plt.close("all")


def test_many_rows_are_sorted_and_the_axis_names_the_response(rng):
    data = pd.DataFrame({"x": rng.normal(size=500), "price": rng.lognormal(size=500)})
    results = JackknifePlus("log(price) ~ x", data).fit()
    ax = results.predict_interval(data).plot("price")
    assert (np.diff(labelled(ax, "prediction").get_ydata()) >= 0).all()
    assert ax.get_ylabel() == "log(price)"
    assert results.predict_interval(data, original_scale=True).plot().get_ylabel() == "price"


def test_categories_are_in_order_and_their_labels_apart(results, table):
    names = [f"a rather long name {i:02}" for i in range(60)]
    for labels, first in ((names[::-1], names[0]), (pd.Categorical(names, names[::-1]), names[-1])):
        ax = results.predict_interval(table).plot(x=labels)
        ax.figure.canvas.draw()
        boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
        assert ax.get_xticklabels()[0].get_text() == first
        assert not any(left.overlaps(right) for left, right in itertools.pairwise(boxes))


def test_a_comparison_draws_widths_as_bars(table):
    comparison = predreg.compare("y ~ x", table, n_splits=2)
    bars = comparison.plot().figure.axes[1].patches
    assert_close([bar.get_width() for bar in bars], comparison.table.mean_width)
