"""A table that has not been computed yet is refused, with advice that works."""

import dask.dataframe as dd
import duckdb
import polars as pl
import pytest

from predreg import JackknifePlus, PredregError


@pytest.mark.parametrize(
    ("make", "remedy"),
    [
        (duckdb.from_df, "df"),
        (lambda rows: pl.from_pandas(rows).lazy(), "collect"),
        (lambda rows: dd.from_pandas(rows, npartitions=2), "compute"),
    ],
)
def test_each_library_gets_the_same_message(make, remedy, table):
    lazy = make(table[["x", "y"]])
    for call in (
        lambda: JackknifePlus("y ~ x", lazy),
        lambda: JackknifePlus.from_arrays(lazy, table.y),
        lambda: JackknifePlus("y ~ x", table).fit().predict(lazy),
    ):
        with pytest.raises(PredregError, match=rf"Got a lazy {type(lazy).__name__}.* {remedy}\(\)"):
            call()
    assert JackknifePlus("y ~ x", getattr(lazy, remedy)()).fit().nobs == 60
