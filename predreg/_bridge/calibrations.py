"""The actions that save the calibration of a model in R without that model, and load it again.

Python sees each of R's models as a function of a table. So the file is the one that Python itself
writes, and either language can open it with any model that predicts the same.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from predreg._api.results import Results
from predreg._api.trained import conformalize
from predreg._bridge.replies import saved
from predreg._bridge.wire import RHost
from predreg._core.errors import InputError
from predreg._core.types import Array
from predreg._estimators.hosted import HOST
from predreg._methods.catalogue import Condition


@dataclass(frozen=True)
class InR:
    """The model that R keeps under this number, as a function of the rows."""

    number: int
    __name__ = "that predicts in R"

    def __call__(self, rows: Any) -> Array:
        host = HOST.get()
        assert isinstance(host, RHost)
        if not isinstance(rows, pd.DataFrame):  # These are the names that R gives a matrix.
            rows = pd.DataFrame(rows).rename(columns=lambda position: f"V{position + 1}")
        return host.predict_table(self.number, rows)


def read_models(given: dict[str, Any]) -> dict[str, Any]:
    """Return R's `model`, `quantiles` and `scale` as Python takes them.

    A dict stands for one of R's models. A column's name, or a Python model, stays as it is.
    """

    def read(value: Any) -> Any:
        if isinstance(value, list):
            return [read(each) for each in value]
        return InR(value["number"]) if isinstance(value, dict) else value

    return {name: read(value) for name, value in given.items()}


def _export_calibration(
    fit: Results,
    path: str | None,
    remove_data: bool,
    table: pd.DataFrame,
    ordered: list[str],
    y: Any,
    models: dict[str, Any],
    options: dict[str, Any],
    alpha: Array,
    expected: Array,
) -> bytearray | None:
    """Calibrate again in Python, and save that if it gives the intervals that R's `fit` gives.

    `expected` has R's lower and then its upper bounds for the rows of `table`, at each `alpha`.
    `ordered` names the columns that are ordered factors in R.
    """
    table = table.assign(**{name: table[name].cat.as_ordered() for name in ordered})
    fitted = fit._fitted
    options = {**options, "limits": fitted.limits, "unseen": fitted.unseen}
    if Condition.EXCHANGEABLE_CLUSTERS in fitted.conditions:
        options["exchangeable"] = "groups"
    results = conformalize(data=table, y=y, **read_models(models), **options)
    found = np.column_stack(results.predict_interval(table, alpha)._table)
    if not np.allclose(found, expected, rtol=1e-9, atol=1e-9 * np.ptp(fitted.y), equal_nan=True):
        raise InputError("Python would give other intervals for these rows. Use saveRDS().")
    return saved(results, path, remove_data)


ACTIONS: dict[str, Callable[..., Any]] = {"export_calibration": _export_calibration}
