"""Missing and infinite values, in training and in new rows."""

import numpy as np

from tests.support import FORMULA, assert_close, bounds_at_90, refused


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
        bounds_at_90(fitted, table),
        bounds_at_90(fit("y ~ poly(x, 2) + g", table.drop([1, 2, 3])), table),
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
    assert_close(found.iloc[[0, 3, 4], 1:], bounds_at_90(fitted, table.iloc[[0, 3, 4]]))
    assert np.isnan(bounds_at_90(fitted, {"x": None, "z": 1, "g": np.nan})).all()
    assert np.isnan(bounds_at_90(fit(table.x.to_numpy(), table.y), [1, np.nan])[:, 0]).tolist() == [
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
