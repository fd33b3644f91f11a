"""Intervals around a model that is trained already."""

from numbers import Real
from typing import Any

import numpy as np

from predreg._adapters.predictions import calibration_rows
from predreg._adapters.scikit_learn.estimator import is_regressor
from predreg._api import keywords
from predreg._api.model import RESULTS, CalibratedModel
from predreg._api.parts import pair_of
from predreg._api.results import Results
from predreg._core import checks
from predreg._core.errors import InputError
from predreg._estimators.given import Trained
from predreg._methods.calibration import AROUND_FIT
from predreg._methods.holdouts import OneFit

RESULTS["trained"] = Results


class Conformalized(CalibratedModel[Results]):
    """Every row calibrates an estimator that learns nothing from them."""

    _method, _bounds = "trained", AROUND_FIT

    def __init__(self, formula: None, data: Any, **options: Any) -> None:
        if is_regressor(options.get("scale")):
            raise InputError(
                "A spread learned from the calibration rows would void the guarantee. Learn it "
                "from other rows, and give its predictions as scale=."
            )
        defaults = {"conventions": "paper", "limits": None, "missing": "drop", "unseen": "raise"}
        self._set_up(defaults | options | {"formula": None, "data": data})
        self._hold_out = OneFit(np.zeros(len(self._training.encoded.rows), dtype=np.intp))
        self._conditions.add("trained")


@keywords.of_function("trained")
def conformalize(
    model: Any,
    data: Any,
    y: Any = None,
    *,
    scale: Any = None,
    by: Any = None,
    groups: Any = None,
    quantiles: Any = None,
    shift: Any = None,
    exchangeable: str = "rows",
    limits: Any = None,
    missing: str = "drop",
    unseen: str = "raise",
) -> Results:
    """Split conformal around a trained model: all of `data` calibrates, and nothing is refitted.

    Covers at least 1 - α, if the model has seen none of these rows.

    Examples
    --------
    >>> rows = {"forecast": [1, 2, 3, 4], "y": [1.5, 1, 3, 6]}
    >>> conformalize("forecast", rows, "y").predict_interval({"forecast": 5}, 0.4).upper.round(6)
    array([6.])
    """
    options, models = dict(locals()), [model]
    if quantiles is not None:
        models += pair_of(quantiles)
        if any(isinstance(edge, Real) for edge in models):
            raise InputError(
                "conformalize fits nothing, so quantiles must be two trained models, functions "
                "or columns of predictions."
            )
        options["quantiles"] = Trained(1), Trained(2)
    rows = calibration_rows(
        models, data, y, checks.one_of("missing", missing, ["drop", "raise", "pass"])
    )
    return Conformalized(None, estimator=Trained(0), **options | {"data": rows}).fit()
