"""The formula language, and the traps in formulaic."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from predreg import JackknifePlus, OnlinePredictiveRegression, PredregError
from tests.support import assert_close, ends


def fitted(formula, data):
    return JackknifePlus(formula, data).fit()


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x + g",
        "y ~ 0 + g + x",
        "y ~ x * g",
        "y ~ g:x",
        "y ~ C(k) * g",
        "y ~ C(k):g",
        "y ~ C(g, Treatment('b'))",
        "y ~ C(g, Sum) + np.log(x)",
        "y ~ C(g, Helmert) + center(x)",
        "y ~ bs(x, df=5) + standardize(z)",
    ],
)
def test_coefficients_equal_statsmodels(table, formula):
    table["k"] = table.index % 2
    expected, found = smf.ols(formula, table).fit(), fitted(formula, table)
    assert_close(found.fittedvalues, expected.fittedvalues)
    assert_close(found.predict(table[3:4]), expected.fittedvalues[3:4])
    assert len(found.params) == len(expected.params)
    if "Helmert" not in formula and "bs(" not in formula:  # Those columns are named otherwise.
        assert_close(found.params, expected.params[found.params.index])


def test_categories_that_arrive_as_numbers(table):
    table["k"] = pd.Categorical(table.index % 3 + 4)
    results = fitted("y ~ k", table)
    assert_close(results.predict({"k": [4, 5.0, 6]}), results.fittedvalues[:3])


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("I(k^2)", lambda d: d.k**2.0),
        ("I(k^2 + 1)", lambda d: d.k**2.0 + 1),
        ("I(k^-1)", lambda d: 1 / d.k),
        ("I(k^30)", lambda d: d.k**30.0),
        ("{k^2}", lambda d: d.k**2.0),
        ("sqrt(k)", lambda d: d.k**0.5),
        ("exp10(x)", lambda d: 10**d.x),
        ("I(g == 'a^b')", lambda d: 0 * d.x),
        ("I((k > 2) + (x > 3))", lambda d: 1 * (d.k > 2) + (d.x > 3)),
    ],
)
def test_arithmetic_means_what_it_does_in_r(table, term, values):
    table["k"] = table.z.astype(int)
    expected = fitted("y ~ v", table.assign(v=values)).fittedvalues
    assert_close(fitted(f"y ~ {term}", table).fittedvalues, expected)


def test_offset_and_factor(table):
    expected = table.z + (table.y - table.z).groupby(table.g).transform("mean")
    assert_close(fitted("y ~ factor(g) + offset(z)", table).predict(table), expected)


def test_a_spline_goes_on_beyond_the_training_range(table):
    table["y"] = table.x**3
    assert_close(fitted("y ~ bs(x, df=5)", table).predict({"x": [-1, 9]}), [-1, 729])


@pytest.mark.parametrize("response", ["log(`a.b`)", "log(a.b)", "log(Q('a.b'))"])
def test_the_response_does_not_leak_through_the_dot(table, response):
    results = fitted(f"{response} ~ .", table.rename(columns={"y": "a.b"}))
    assert results.params.index.tolist() == ["Intercept", "x", "z", "g[T.b]", "g[T.c]"]


def test_a_column_taken_out_is_not_needed(table):
    results = fitted("y ~ . - z", table.assign(z=np.nan))
    assert len(results.predict(table[["x", "g"]])) == results.nobs == 60


@pytest.mark.parametrize(
    "name",
    [
        "a b",
        "2020",
        "class",
        "log",
        "C",
        "np",
        "µ",
        "größe",
        "<b>$x$",
        'say "hi"',
        "it's",
        "a~b",
        "x^2",
        7,
    ],
)
def test_any_column_name(table, name):
    expected = fitted("y ~ log(x) + x + C(g)", table)
    results = fitted(f"y ~ log(`{name}`) + `{name}` + C(g)", table.rename(columns={"x": name}))
    assert_close(results.params, expected.params)
    assert results.params.index[1:3].tolist() == [f"log({name})", str(name)]


def test_the_callers_scope_is_kept_for_prediction(table):
    def build():
        power = 2

        def bend(values):
            return values**power

        from math import sqrt  # noqa: F401

        scale = 3.0  # noqa: F841
        batch = {f: JackknifePlus(f, table).fit() for f in ["y ~ bend(x) + scale(sqrt(z^power))"]}
        return *batch.values(), OnlinePredictiveRegression().fit("y ~ bend(x) + z", table)

    batch, stream = build()
    assert_close(batch.predict(table), fitted("y ~ I(x^2) + z", table).fittedvalues)
    assert_close(stream.predict_interval(table).mean, batch.fittedvalues)


def test_results_that_use_a_module_pickle(table):
    results = JackknifePlus("y ~ np.log(x)", table).fit()
    again = pickle.loads(pickle.dumps(results))
    assert_close(ends(again.predict_interval(table)), ends(results.predict_interval(table)))


def test_a_vector_of_the_callers_must_come_with_new_data(table):
    w = table.pop("x").to_numpy()
    results = JackknifePlus("y ~ w", table).fit()
    assert "w" not in table
    with pytest.raises(PredregError, match="no column 'w'"):
        results.predict(table)
    assert_close(results.predict({"w": w}), results.fittedvalues)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y", "must have the form"),
        ("~ x", "must have the form"),
        ("y ~ x +", "cannot be read"),
        ("y ~ (x", "cannot be read"),
        ("y ~ x | g", "several parts"),
        ("y ~ xx", "no column 'xx'. Did you mean 'x'"),
        ("y ~ X", "It has 'x', which differs only in case"),
        ("y ~ my column", "in backticks: `my column`"),
        ("y ~ type", "no column 'type'"),
        ("y ~ pi", "uses no column"),
        ("y ~ 2:x", "uses no column"),
        ("y ~ lg(x)", r"calls lg\(\)"),
        ("y ~ log(g)", "'log.g.' cannot be evaluated"),
        ("y ~ y + x", "response is also a predictor"),
        ("y ~ g:offset(x)", "a term of its own"),
        ("poly(y, 2) ~ x", "single column"),
        ("y ~ I(x - x.mean())", "depends on other rows"),
        ("y ~ I(x / np.max(x))", "depends on other rows"),
        ("y ~ x.rank()", "depends on other rows"),
        ("y ~ pd.qcut(x, 3)", "depends on other rows"),
        ("y ~ pd.cut(x, [2, 3, 9])", "no category for row"),
        ("y ~ C(g, Treatment('d'))", "contrasts .* cannot be used"),
        ("y ~ C(g, levels=['a', 'b'])", "category 'c'"),
    ],
)
def test_formulas_that_are_refused(table, formula, message):
    with pytest.raises(PredregError, match=message):
        fitted(formula, table.assign(**{"my column": 1.0}))


@pytest.mark.parametrize(
    "right",
    [
        "x:b",
        "b - 1",
        'I(code.astype(str) == "102")',
        "I(~b)",
        "x.where(b, 0)",
        "holed.fillna(0) + holed.isna()",
        'I(code.fillna(0).astype(str) == "102")',
        "np.where(holed.notna(), holed, x)",
        "C(g, Treatment) + C(code, Treatment(1))",
        'C(g, Sum(omit="a"))',
        "I(center(x) * center(x))",
        "te(cr(x, df=3), cr(e, df=3))",
    ],
)
@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")  # From statsmodels.
def test_booleans_integers_gaps_and_contrasts_are_read_as_by_statsmodels(mixed, right):
    expected, found = smf.ols(f"y ~ {right}", mixed).fit(), fitted(f"y ~ {right}", mixed)
    assert found.nobs == 200
    assert_close(found.fittedvalues, expected.fittedvalues)
    assert_close(found.predict(mixed.iloc[7]), expected.fittedvalues[7])


def test_a_plain_boolean_keeps_its_label(mixed):
    assert fitted("y ~ b", mixed).params.index.tolist() == ["Intercept", "b"]


def test_integers_do_not_overflow(mixed):
    mixed["small"] = mixed.code.astype("int8")
    expected = fitted("y ~ code", mixed).fittedvalues
    for term in ("I(small * small)", "I(code ** 12)", "np.square(small)", "small.pow(11)"):
        assert_close(fitted(f"y ~ {term}", mixed).fittedvalues, expected)


def test_names_imported_from_patsy(mixed):
    from patsy import bs, center  # noqa: F401
    from patsy.contrasts import Sum, Treatment  # noqa: F401

    formula = 'y ~ C(g, Treatment("b")) + C(code, Sum) + bs(x, df=4) + center(e)'
    expected = smf.ols(formula, mixed).fit()
    assert_close(JackknifePlus(formula, mixed).fit().fittedvalues, expected.fittedvalues)


@pytest.mark.parametrize("library", ["polars", "arrow", "arrow in pandas"])
def test_declared_levels_of_other_libraries(mixed, library):
    import polars as pl
    import pyarrow as pa

    levels, columns = ["c", "unused", "a", "b"], {"y": mixed.y.to_numpy()}
    codes = pd.Categorical(mixed.g, levels).codes
    dictionary = pa.DictionaryArray.from_arrays(codes, levels)
    data = {
        "polars": pl.DataFrame({**columns, "g": pl.Series(list(mixed.g), dtype=pl.Enum(levels))}),
        "arrow": pa.table({**columns, "g": dictionary}),
        "arrow in pandas": mixed.assign(g=pd.arrays.ArrowExtensionArray(dictionary)),
    }[library]
    assert fitted("y ~ g", data).params.index.tolist() == ["Intercept", "g[T.a]", "g[T.b]"]
    stream = OnlinePredictiveRegression().fit("y ~ g", data)
    assert stream.update({"g": "unused", "y": 1.0}).nobs == 201


@pytest.mark.parametrize("right", ["np.where(b, w, 0)", "w.where(b, 0) + b"])
def test_a_value_that_exists_only_where_it_is_chosen(mixed, right):
    mixed["w"] = mixed.x.where(mixed.b)
    expected = smf.ols(f"y ~ {right}", mixed).fit().fittedvalues
    assert_close(fitted(f"y ~ {right}", mixed).fittedvalues, expected)


def test_integers_with_gaps_stay_integers(mixed):
    import polars as pl

    mixed["code"] = mixed.code.astype("Int64").where(mixed.holed.notna())
    for term in ("code", "code.fillna(0)"):
        expected = fitted(f"y ~ I({term} == 102)", mixed).params
        for data in (mixed, pl.from_pandas(mixed)):
            assert_close(fitted(f'y ~ I({term}.astype(str) == "102")', data).params, expected)
