"""The table of docs/input.md, row by row."""

import copy
import datetime
import decimal
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

import predreg
from predreg import JackknifePlus, PredregError, PredregWarning
from tests.support import BATCH, assert_close, ends

FORMULA = "y ~ x + z + g"


def refused(message):
    return pytest.raises(PredregError, match=message)


def bounds(fitted, new):
    return ends(fitted.predict_interval(new, 0.1))


@pytest.mark.parametrize(
    "alpha", [0, 1, 95, np.nan, -0.1, "0.1", None, True, [], [0.1, 2], [[0.1]]]
)
def test_alpha(fit, table, alpha):
    with refused("alpha=0.05" if alpha == 95 else "alpha") as caught:
        fit(FORMULA, table).predict_interval(table, alpha)
    assert isinstance(caught.value, ValueError | TypeError)


def test_unknown_keywords(fit, table):
    with refused("no keyword 'mising'. Did you mean 'missing'"):
        fit(FORMULA, table, mising="drop")
    with refused("no keyword 'level'"):
        fit(FORMULA, table).predict_interval(table, level=0.9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: predreg.OnlinePredictiveRegression("gaus"), "Did you mean 'gauss'"),
        (lambda d: predreg.OnlinePredictiveRegression(n_features={5: 1}), "from step 1"),
        (lambda d: predreg.OnlinePredictiveRegression(n_features=3).fit("y ~ x", d), "only 1"),
        (lambda d: predreg.LeastSquares(ridge=-1), "ridge must be finite"),
        (lambda d: predreg.LeastSquares(alpha=1), "no keyword 'alpha'"),
        (lambda d: predreg.PenalizedGLM("poison"), "Did you mean 'poisson'"),
        (lambda d: predreg.PenalizedGLM(loo="fast"), "loo must be one of"),
        (lambda d: predreg.CVPlus("y ~ x", d, folds=1), "at least 2"),
        (lambda d: predreg.CVPlus("y ~ x", d, folds=61), "more than the 60 rows"),
        (lambda d: predreg.CVPlus("y ~ x", d, folds=[0, 1]), "2 values, but the data has 60"),
        (lambda d: predreg.CVPlus("y ~ x", d, folds=[3] * 60), "nothing to fit"),
        (lambda d: predreg.SplitConformal("y ~ x", d, holdout=50), "between 0 and 1"),
        (lambda d: predreg.SplitConformal("y ~ x", d, holdout=d.z), "True or False"),
        (lambda d: predreg.FullConformal("y ~ x", d, by="g"), "no keyword 'by'"),
        (lambda d: JackknifePlus("y ~ x", d, folds=5), "no keyword 'folds'"),
        (lambda d: JackknifePlus("y ~ x", d, n_jobs=0), "n_jobs"),
        (lambda d: JackknifePlus("y ~ x", d, scale="family"), "needs an estimator with a family"),
        (lambda d: JackknifePlus("y ~ x", d[:1]), "at least 2 rows"),
        (lambda d: JackknifePlus("y ~ x", d[:0]), "no rows"),
        (lambda d: JackknifePlus("y ~ x", d.to_numpy()), "use from_arrays"),
        (lambda d: JackknifePlus(d[["x"]], d.y), "use from_arrays"),
        (lambda d: JackknifePlus("g ~ x", d), "'g' must hold numbers"),
        (lambda d: JackknifePlus("y ~ x", d).fit().predict_interval(d, tails=(0, 0)), "add up"),
        (lambda d: JackknifePlus("y ~ x", d).fit().predict_interval(d, tails=0.1), "a pair"),
        (lambda d: JackknifePlus("y ~ x", d).fit().predict_interval(d, inflate=-1), "inflate"),
        (lambda d: JackknifePlus("y ~ x", d).fit().get_prediction(d).conf_int(obs=False), "observ"),
    ],
)
def test_bad_arguments(table, call, message):
    with refused(message):
        call(table)


def test_too_few_rows(fit, table):
    with pytest.warns(PredregWarning, match="alpha=0.001: .* at least 999") as caught:
        found = fit(FORMULA, table).predict_interval(table, [0.1, 0.01, 0.001])
    assert len(caught) == 1
    assert np.isfinite(found.lower[:, 0]).all()
    assert (found.lower[:, 1:] == -np.inf).all()


def test_missing_values_in_training(fit, table):
    holed = table.copy()
    holed.loc[1, "x"], holed.loc[2, "g"], holed.loc[3, "y"], holed["unused"] = (
        np.nan,
        None,
        np.nan,
        np.nan,
    )
    fitted = fit("y ~ poly(x, 2) + g", holed.set_axis([7] * 60))
    assert "57 used, 3 dropped" in str(fitted.summary())
    assert_close(
        bounds(fitted, table), bounds(fit("y ~ poly(x, 2) + g", table.drop([1, 2, 3])), table)
    )
    with refused("Column 'y' has 1 missing value.* row 3"):
        fit(FORMULA, holed, missing="raise")
    with refused("Column 'unused' is missing in 60 of 60"):
        fit("y ~ .", holed)
    masked = np.ma.masked_array(table.x.to_numpy(), table.index == 1)
    for X in (holed[["x"]], holed[["x"]].to_numpy(), masked):
        with refused("missing value.* row 1"):
            fit(X, table.y)


def test_missing_values_in_new_data(fit, table):
    new = table[:5].set_axis(["b", "a", "b", "b", "c"])
    new.iloc[1, 0], new.iloc[2, 2] = np.nan, None
    fitted = fit("y ~ I(x > 2) + z + g", table)
    found = fitted.predict_interval(new, 0.1).summary_frame()
    assert found.index.equals(new.index)
    assert found.isna().all(axis=1).tolist() == [False, True, True, False, False]
    assert_close(found.iloc[[0, 3, 4], 1:], bounds(fitted, table.iloc[[0, 3, 4]]))
    assert np.isnan(bounds(fitted, {"x": None, "z": 1, "g": np.nan})).all()
    assert np.isnan(bounds(fit(table.x.to_numpy(), table.y), [1, np.nan])[:, 0]).tolist() == [
        False,
        True,
    ]


def test_infinite_values(fit, table):
    table.index += 100
    bad = table.assign(
        x=table.x.mask(table.index == 104, np.inf), z=table.z.mask(table.index == 107, 0)
    )
    with refused("Column 'x' is infinite .inf. in row 104"):
        fit(FORMULA, bad)
    with refused(r"'log\(z\)' is infinite .-inf. in row 107"):
        fit("y ~ log(z)", bad)
    with refused(r"'log\(z\)' is infinite .-inf. in row 107"):
        fit("y ~ log(z)", table).predict_interval(bad)
    with refused(r"'sqrt\(z - 1\)' is undefined .NaN. in row 107"):
        fit("y ~ sqrt(z - 1)", bad)
    with refused("Column 0 of X is infinite .inf. in row 4"):
        fit(bad[["x"]].to_numpy(), bad.y)
    with refused("y is infinite"):
        fit(table.x, bad.x)


@pytest.mark.parametrize("formula", ["y ~ g", "y ~ C(g)", "y ~ x:g"])
def test_an_unseen_category(fit, table, formula):
    with refused("category 'd' in row 0, .* known ones are 'a', 'b', 'c'"):
        fit(formula, table).predict_interval(table.assign(g="d"))
    with refused("differs from 'a' only in case"):
        fit(formula, table).predict_interval(table.assign(g="A "))


def test_a_declared_category_without_rows_is_unseen(kind, fit, table):
    table["g"] = pd.Categorical(table.g, ["d", "c", "b", "a"])
    if kind == "batch":
        with refused("category 'd'"):
            fit(FORMULA, table).predict_interval({"x": 1, "z": 1, "g": "d"})
    else:  # A stream may still get such rows. Until then it knows nothing about them.
        assert np.isinf(bounds(fit(FORMULA, table), {"x": 1, "z": 1, "g": "d"})).all()


def test_redundant_columns_change_nothing(fit, table):
    table = table.assign(twice=2 * table.x, constant=0.1, single="only")
    found = bounds(fit(FORMULA + " + twice + constant + single", table), table)
    assert_close(found, bounds(fit(FORMULA, table), table))


def test_forms_of_new_data(fit, table):
    fitted = fit(FORMULA, table)
    expected = bounds(fitted, table[:2])
    assert_close(bounds(fitted, table.iloc[:2, ::-1].assign(extra=np.inf)), expected)
    assert_close(bounds(fitted, table[:2].to_dict("list")), expected)
    assert_close(bounds(fitted, table[:2].to_dict("records")), expected)
    assert_close(bounds(fitted, table.iloc[0]), expected[:1])
    assert_close(bounds(fitted, table.iloc[0].to_dict()), expected[:1])
    assert fitted.predict_interval(table[:0]).summary_frame().shape == (0, 3)
    assert len(fit("y ~ x", table).predict_interval(table.x)) == 60
    assert len(fit("y ~ 1", table).predict_interval(table)) == 60


def test_forms_of_new_arrays(fit, table):
    fitted, expected = fit(table[["x", "z"]], table.y), bounds(fit("y ~ x + z", table), table[:2])
    for new in (table.iloc[:2, ::-1], table[["x", "z"]].to_numpy()[:2], table[:2].to_dict("list")):
        assert_close(bounds(fitted, new), expected)
    for row in (table.iloc[0], [table.x[0], table.z[0]]):
        assert_close(bounds(fitted, row), expected[:1])
    assert len(fitted.predict_interval(np.empty((0, 2)))) == len(fitted.predict_interval([])) == 0
    with refused("has 3 column.s., but the training rows had 2"):
        fitted.predict_interval(np.ones((4, 3)))


def test_a_missing_column(fit, table):
    x = table.x.to_numpy()  # The caller's variable must not stand in for the column.
    for fitted in (fit(FORMULA, table), fit(table[["x", "z"]], table.y)):
        with refused("new has no column 'x'"):
            fitted.predict_interval(table.drop(columns="x"))
        with refused("It has 'X ', which differs only in case"):
            fitted.predict_interval(table.assign(x=x).rename(columns={"x": "X "}))
        with refused("2 columns named 'x'"):
            fitted.predict_interval(pd.concat([table, table.x], axis=1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"g": 1.0}, "'g' held text in training, but now holds numbers"),
        ({"x": "high"}, "'x' held numbers in training, but now holds text"),
        ({"x": "1,5"}, "'x' holds numbers as text: '1,5'"),
        ({"z": lambda d: d.z.astype("category")}, "'z' held numbers .* categories"),
        ({"x": pd.Timestamp(0)}, "'x' held numbers .* dates"),
    ],
)
def test_a_column_of_another_kind(fit, table, change, message):
    with refused(message):
        fit(FORMULA, table).predict_interval(table.assign(**change))


@pytest.mark.parametrize("odd", ["1,5", "12 ", "n/a", "<0.5", "$3", "4%", "three"])
def test_text_that_is_nearly_all_numbers(fit, table, odd):
    table["z"] = [odd, *table.z[1:].astype(int).astype(str)]
    for first, second in ((FORMULA, table), ("y ~ log(z)", table), (table[["z"]], table.y)):
        with refused("'z' holds numbers as text") as caught:
            fit(first, second)
        assert f"{odd!r} in row 0" in str(caught.value)
    assert fit("y ~ C(z)", table[1:]).nobs == 59


@pytest.mark.parametrize(
    "form",
    [
        lambda t: t,
        lambda t: t.tz_localize("UTC"),
        lambda t: t.date,
        lambda t: t - t[0],
        lambda t: t.to_period("D"),
        lambda t: t.strftime("%Y-%m-%d"),
        lambda t: t.strftime("%d.%m.%Y %H:%M"),
        lambda t: pd.array(t.date, dtype="date32[pyarrow]"),
    ],
)
def test_dates(fit, table, form):
    table["t"] = form(pd.date_range("2020-01-01", periods=3).repeat(20))
    for first, second in (("y ~ t", table), (table[["t"]], table.y)):
        with refused("'t' holds dates.* numbers.* categories"):
            fit(first, second)
    expected = fit("y ~ C(k)", table.assign(k=table.index // 20))
    assert_close(bounds(fit("y ~ C(t)", table), table), bounds(expected, {"k": table.index // 20}))


def test_the_remedy_for_dates_works(table):
    start = datetime.datetime(2020, 1, 1)
    table["t"] = start + pd.to_timedelta(table.z, "D")
    found = bounds(JackknifePlus("y ~ I((t - start).dt.days)", table).fit(), table)
    assert_close(found, bounds(JackknifePlus("y ~ z", table).fit(), table))


CONTAINERS = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow dtypes": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "string": lambda d: d.astype({"g": "string"}),
    "categorical": lambda d: d.astype({"g": "category"}),
    "small": lambda d: d.astype({"x": "float32", "z": "int8"}),
    "object": lambda d: d.astype(object),
    "decimal": lambda d: d.assign(x=d.x.map(decimal.Decimal)),
    "dict": lambda d: d.to_dict("list"),
    "polars": lambda d: pl.from_pandas(d),
    "polars categorical": lambda d: pl.from_pandas(d).cast({"g": pl.Categorical}),
    "arrow": lambda d: pa.Table.from_pandas(d),
    "arrow dictionary": lambda d: pa.Table.from_pandas(d.astype({"g": "category"})).to_pandas(
        types_mapper=pd.ArrowDtype
    ),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_dtypes_and_containers(fit, table, name):
    table = table.assign(x=(4 * table.x).round() / 4, flag=table.index % 7 < 3)
    table.loc[4, "x"], table.loc[9, "g"] = np.nan, None
    formula, other = "y ~ x + I(z^4) + g + flag", CONTAINERS[name](table)
    plain = table.astype({"flag": float})
    expected = bounds(fit(formula, plain), plain)
    assert_close(bounds(fit(formula, other), plain), expected)
    assert_close(bounds(fit(formula, plain), other), expected)


def test_forms_of_arrays(fit, table):
    X, y = table[["x", "z"]].to_numpy(), table.y.to_numpy()
    expected = bounds(fit(X, y), X)
    for pair in (
        (X.tolist(), y.tolist()),
        (np.asfortranarray(X), y[:, None]),
        (table[["x", "z"]].convert_dtypes(), table[["y"]]),
        (pl.from_pandas(table[["x", "z"]]), pl.Series(y)),
        (sparse.csr_matrix(X), y),
    ):
        assert_close(bounds(fit(*pair), pair[0]), expected)
    for pair, message in (
        ((X, y[1:]), "y has 59 values, but the data has 60 rows"),
        ((X, X), "one value for each row"),
        ((X + 1j, y), "complex"),
        (([[1, 2], [3]], [1, 2]), "not rectangular"),
        ((table[["g"]], y), "Use a formula"),
        ((table[["x"]], table.y[::-1]), "same row labels as the data, but in another order"),
    ):
        with refused(message):
            fit(*pair)


UNDER_A_CAP = """
import resource, numpy as np, pandas as pd, predreg
data = pd.DataFrame({"id": [f"key-{i}" for i in range(10**6)], "y": 1.0, "k": range(10**6)})
resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30, 4 * 2**30))
for build in (predreg.JackknifePlus, predreg.OnlinePredictiveRegression().fit):
    for formula in ("y ~ id", "y ~ C(k)"):
        try:
            build(formula, data)
        except predreg.PredregError as error:
            print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's cap on address space")
def test_an_id_column_is_refused_before_it_is_allocated():
    run = subprocess.run([sys.executable, "-c", UNDER_A_CAP], capture_output=True, text=True)
    lines = run.stdout.splitlines()
    assert len(lines) == 4, run.stderr
    for line in lines:
        assert "limit of 2 GB" in line
        assert "1,000,000 categories" in line
        assert "PREDREG_MAX_DESIGN_GB" in line


def test_the_size_limit_can_be_changed(fit, table, monkeypatch):
    monkeypatch.setenv("PREDREG_MAX_DESIGN_GB", "1e-6")
    with refused("over the limit of 1e-06 GB"):
        fit(FORMULA, table)


def test_a_small_id_column_warns(fit, table):
    with pytest.warns(PredregWarning, match="'name' has 60 categories in 60 rows"):
        fit("y ~ .", table.assign(name=[f"person {i} of many" for i in range(60)]))


@pytest.mark.parametrize("cls", [*BATCH, predreg.OnlinePredictiveRegression])
@pytest.mark.parametrize("arrays", [False, True])
def test_the_callers_data_and_the_results_are_independent(cls, arrays, table):
    knots = [2.0, 3.0]
    given = (
        (table[["x", "z"]].to_numpy().copy(), table.y.to_numpy().copy())
        if arrays
        else ("y ~ bs(x, knots=knots) + g", table)
    )
    new, before = copy.deepcopy(given[not arrays]), copy.deepcopy(given)
    if cls in BATCH:
        fitted = (cls.from_arrays if arrays else cls)(*given).fit()
    else:
        fitted = cls().fit(*given)
    expected, summary = bounds(fitted, given[not arrays]), str(fitted.summary())
    for now, then in zip(given, before, strict=True):
        np.testing.assert_array_equal(now, then)
    if arrays:
        given[0][:], given[1][:] = 0, 0
    else:
        table.loc[:, ["x", "y"]], knots[0] = 0.0, 1.5
    np.testing.assert_array_equal(bounds(fitted, new), expected)
    assert str(fitted.summary()) == summary
    if cls in BATCH:
        assert_close(fitted.fittedvalues + fitted.resid, before[1] if arrays else before[1].y)
