"""The adapter for pyGAM."""

import copy
from typing import Any

import pandas as pd
import pygam
from pygam import distributions

from predreg._adapters import families, leakage
from predreg._adapters.base import Adapter, Inputs, Predicted
from predreg._estimators.losses import FamilyLoss

# A distribution is a name until the first fit, and then an instance of its class.
_POWERS = {"poisson": 1, "gamma": 2, "inv_gauss": 3}


def adapt(model: Any) -> Adapter:
    return PyGAM(model) if isinstance(model, pygam.GAM) else Adapter(model)


class PyGAM(Adapter):
    """pyGAM's terms refer to columns by position, and it keeps no names."""

    offset_keywords = ("exposure",)
    # Its get_params leaves out the terms' own settings, so `clone` would give a constant.
    survives_clone = False

    def is_trained(self) -> bool:
        return "coef_" in vars(self.model)

    def family(self) -> FamilyLoss | None:
        given = self.model.distribution
        for name, power in _POWERS.items():
            if given == name or isinstance(given, distributions.DISTRIBUTIONS[name]):
                return families.of_power(power)
        return None

    def inputs(self, table: pd.DataFrame) -> Inputs:
        return Inputs(width=self.model.statistics_["m_features"])

    def was_trained_on(self, rows: Predicted) -> bool:
        has_as_many = self.model.statistics_["n_samples"] == len(rows.y)
        return has_as_many and leakage.have_mean(rows.y, rows.predictions, 1e-7)

    def inside(self) -> list[Adapter]:
        return []

    def unfitted(self) -> Any:
        """Return a copy without coefficients. A model that was fitted before keeps its knots."""
        model = copy.deepcopy(self.model)
        for learned in ("coef_", "logs_", "statistics_"):
            vars(model).pop(learned, None)
        return model

    def weight_keyword(self) -> str:
        return "weights"
