"""Formulas drawn from a grammar of what people write, against statsmodels with patsy."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

from predreg import Naive, PredregError
from tests.support import assert_close

NUMBERS = [
    *["x", "z", "k", "code", "holed", "np.log(x)", "np.sqrt(k)", "np.log1p(holed)"],
    *["I(x ** 2)", "I(k ** 3)", "I(x * k)", "I(k // 2)", "I(k % 3)", "I(code / k)", "I(-k)"],
    *["center(x)", "standardize(z)", "I(center(x) * center(x))", "center(k)", "np.abs(z)"],
    *["x.where(b, 0)", "np.where(b, x, z)", "np.maximum(z, 0)", "x.clip(0.5, 2)", "I(b * x)"],
    *["b.astype(int)", "k.map({1: 5, 2: 3, 3: 1, 4: 9})", "g.str.len()", "np.round(z)"],
    *["gappy.fillna(0)", "np.nan_to_num(gappy)", "np.where(np.isnan(gappy), 1, gappy)"],
    *["gappy.fillna(0).abs()", "z.clip(-1, 1).round(1)", "g.str[0].map({'a': 1, 'b': 2, 'c': 7})"],
]
BASES = [
    "bs(z, df=4, lower_bound=-9, upper_bound=9)",
    "cr(x, df=3, constraints='center')",
    "cc(z, df=3, constraints='center')",
]
CONDITIONS = [
    *["b", "I(~b)", "I(x > 1)", "I(k == 2)", "I((z > 0) & b)", "I((k > 3) | b)", "I(g == 'aa')"],
    *["I(code.astype(str) == '102')", "g.isin(['b'])", "gappy.isna()", "z.between(0, 1)"],
]
CATEGORIES = [
    *["g", "h", "declared", "C(k)", "C(b)", "C(code)", "C(x > 1)", "C(k // 2)", "g.str.upper()"],
    *["C(g, Treatment)", "C(g, Treatment(1))", "C(g, Treatment(reference='b'))", "C(g, Sum)"],
    *["C(g, Sum(omit='aa'))", "C(k, Poly)", "C(g, Helmert)", "C(k, Diff)", "C(h, Sum)"],
    *["C(g, levels=['ccc', 'b', 'aa'])", "code.astype(str)", "pd.cut(z, [-9, 0, 9])"],
]
SHAPES = ["{0}", "{0}", "{0}:{1}", "{0} * {1}", "{0} / {1}", "({0} + {1}):{2}"]
SHAPES += ["({0} + {1} + {2}) ** 2", "{0} * {1} - {0}", "{0}:{1}:{2}"]

factors = st.one_of(*map(st.sampled_from, [NUMBERS, CONDITIONS, CATEGORIES, NUMBERS + BASES]))
terms = st.builds(
    lambda shape, parts: shape.format(*parts),
    st.sampled_from(SHAPES),
    st.lists(factors, min_size=3, max_size=3, unique=True),
)
formulas = st.builds(
    lambda left, right, end: f"{left} ~ {' + '.join(right)}{end}",
    st.sampled_from(["y", "y", "np.log(y)", "I(y / k)"]),
    st.lists(terms, min_size=1, max_size=3),
    st.sampled_from(["", "", " - 1", " + 0"]),
)


def rows(n, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "x": rng.lognormal(0, 0.5, n),
            "z": rng.normal(size=n),
            "k": rng.integers(1, 5, n),
            "code": rng.choice([101, 102], n),
            "b": rng.random(n) < 0.5,
            "g": pd.Series(rng.choice(["aa", "b", "ccc"], n), dtype=object),
            "h": pd.Series(rng.choice(["u", "v", None], n, p=[0.48, 0.48, 0.04]), dtype=object),
            "declared": pd.Categorical(rng.choice(["low", "high"], n), ["low", "high"]),
            "holed": np.where(rng.random(n) < 0.05, np.nan, rng.uniform(0, 2, n)),
            "gappy": np.where(rng.random(n) < 0.3, np.nan, rng.normal(size=n)),
        }
    )
    return data.assign(y=np.exp(0.3 * data.x + 0.2 * data.b + 0.1 * rng.normal(size=n)))


TRAIN, NEW = rows(400, seed=1), rows(12, seed=2)


@settings(max_examples=4 * settings().max_examples)
@given(formulas)
def test_fitted_values_and_predictions_equal_statsmodels(formula):
    # A listed difference: transforms learn from the complete rows, and patsy's from all.
    used = patsy.dmatrices(formula, TRAIN, return_type="dataframe")[0].index
    y, X = patsy.dmatrices(formula, TRAIN.loc[used], return_type="dataframe")
    new = patsy.build_design_matrices([X.design_info], NEW, return_type="dataframe")[0]
    norms = np.linalg.norm(X, axis=0) + ~X.any()
    X, new = X / norms, new / norms
    basis = np.linalg.svd(X, full_matrices=False)
    directions = basis.Vh[1e-10 * basis.S[0] < basis.S].T
    expected = sm.OLS(y, X @ directions).fit()

    results = Naive(formula, TRAIN).fit()
    assert results.fittedvalues.index.equals(used)
    assert_close(results.fittedvalues, expected.fittedvalues, 1e-6)
    found = results.predict(NEW)
    assert found.dropna().index.equals(new.index)
    # Elsewhere the prediction depends on which of many equally good fits is taken.
    determined = new[np.abs(new - (new @ directions).to_numpy() @ directions.T).max(axis=1) < 1e-9]
    assert_close(found[determined.index], expected.predict(determined @ directions), 1e-6)
    for row in NEW.index[:4]:
        assert_close(results.predict(NEW.loc[row]), found[row])


@pytest.mark.parametrize(
    "term",
    [
        "I(x > x.median())",
        "I(x > np.quantile(x, 0.99))",
        "I(x == x.max())",
        "x.clip(upper=x.quantile(0.99))",
        "I(np.abs(z) > 5 * z.std())",
        "C(x > x.mean())",
        "gappy.fillna(gappy.mean())",
        "gappy.ffill()",
        "x.groupby(g).transform('mean')",
        "g.duplicated()",
        "g.astype('category').cat.codes",
        "pd.cut(x, 3)",
        "pd.get_dummies(g)",
        "beyond(z)",
    ],
)
def test_a_term_that_depends_on_other_rows_is_refused_on_all_data(term):
    def beyond(values):
        return np.abs(values - values.mean()) > 4 * (np.std(values) or 1)

    for seed in range(12):
        with pytest.raises(PredregError, match="depends on other rows"):
            Naive(f"y ~ {term}", rows(40, seed))


def test_a_scale_that_depends_on_other_rows_is_refused():
    for seed in range(12):
        with pytest.raises(PredregError, match="depends on other rows"):
            Naive("y ~ x", rows(40, seed), scale="1 + (x > x.median())")
