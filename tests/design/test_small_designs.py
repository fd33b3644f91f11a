"""Too few rows, and columns that add nothing."""

import numpy as np
import pytest

from predreg import PredregWarning
from tests.support import FORMULA, assert_close, bounds_at_90


def test_too_few_rows(fit, table):
    with pytest.warns(PredregWarning, match="alpha=0.001: .* at least 999") as caught:
        found = fit(FORMULA, table).predict_interval(table, [0.1, 0.01, 0.001])
    assert len(caught) == 1
    assert np.isfinite(found.lower[:, 0]).all()
    assert (found.lower[:, 1:] == -np.inf).all()


def test_redundant_columns_change_nothing(fit, table):
    table = table.assign(twice=2 * table.x, constant=0.1, single="only")
    found = bounds_at_90(fit(FORMULA + " + twice + constant + single", table), table)
    assert_close(found, bounds_at_90(fit(FORMULA, table), table))
