"""Every container and dtype that holds the same values gives the same bounds."""

import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

from predreg import JackknifePlus, PredregError
from tests.support import FORMULA, assert_close, bounds_at_90, refused


def test_forms_of_new_data(fit, table):
    fitted = fit(FORMULA, table)
    expected = bounds_at_90(fitted, table[:2])
    assert_close(bounds_at_90(fitted, table.iloc[:2, ::-1].assign(extra=np.inf)), expected)
    assert_close(bounds_at_90(fitted, table[:2].to_dict("list")), expected)
    assert_close(bounds_at_90(fitted, table[:2].to_dict("records")), expected)
    assert_close(bounds_at_90(fitted, table.iloc[0]), expected[:1])
    assert_close(bounds_at_90(fitted, table.iloc[0].to_dict()), expected[:1])
    assert fitted.predict_interval(table[:0]).summary_frame().shape == (0, 3)
    assert len(fit("y ~ x", table).predict_interval(table.x)) == 60
    assert len(fit("y ~ 1", table).predict_interval(table)) == 60


def test_forms_of_new_arrays(fit, table):
    fitted, expected = (
        fit(table[["x", "z"]], table.y),
        bounds_at_90(fit("y ~ x + z", table), table[:2]),
    )
    for new in (table.iloc[:2, ::-1], table[["x", "z"]].to_numpy()[:2], table[:2].to_dict("list")):
        assert_close(bounds_at_90(fitted, new), expected)
    for row in (table.iloc[0], [table.x[0], table.z[0]]):
        assert_close(bounds_at_90(fitted, row), expected[:1])
    assert len(fitted.predict_interval(np.empty((0, 2)))) == len(fitted.predict_interval([])) == 0
    with refused("has 3 column.s., but the training rows had 2"):
        fitted.predict_interval(np.ones((4, 3)))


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
    expected = bounds_at_90(fit(formula, plain), plain)
    assert_close(bounds_at_90(fit(formula, other), plain), expected)
    assert_close(bounds_at_90(fit(formula, plain), other), expected)


def test_forms_of_arrays(fit, table):
    X, y = table[["x", "z"]].to_numpy(), table.y.to_numpy()
    expected = bounds_at_90(fit(X, y), X)
    for pair in (
        (X.tolist(), y.tolist()),
        (np.asfortranarray(X), y[:, None]),
        (table[["x", "z"]].convert_dtypes(), table[["y"]]),
        (pl.from_pandas(table[["x", "z"]]), pl.Series(y)),
        (sparse.csr_matrix(X), y),
    ):
        assert_close(bounds_at_90(fit(*pair), pair[0]), expected)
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


def test_the_name_of_a_file_is_no_table():
    with pytest.raises(PredregError, match="as with pd.read_csv"):
        JackknifePlus("y ~ x", "sales.csv")
