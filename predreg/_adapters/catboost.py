"""The adapter for CatBoost."""

import copy
from typing import Any

import catboost
import pandas as pd

from predreg._adapters import families, leakage
from predreg._adapters.base import Adapter, Inputs, Predicted, spelt_as_in
from predreg._estimators.losses import FamilyLoss


def adapt(model: Any) -> Adapter:
    return CatBoost(model) if isinstance(model, catboost.CatBoost) else Adapter(model)


class CatBoost(Adapter):
    """CatBoost keeps only hashes of its levels, so there is no telling which ones it has seen."""

    offset_keywords = ("baseline",)
    start_keywords = ("init_model",)
    refers_to_columns = True
    # Its get_params returns copies, so `clone` rejects a list such as cat_features.
    survives_clone = False

    def is_trained(self) -> bool:
        return bool(self.model.is_fitted())

    def family(self) -> FamilyLoss | None:
        # The base class predicts on the scale of the link, whatever its loss.
        if not isinstance(self.model, catboost.CatBoostRegressor):
            return None
        settings = self.model.get_all_params() if self.is_trained() else self.settings()
        loss = str(settings.get("loss_function", settings.get("objective")))
        name, _, power = loss.partition(":variance_power=")
        if name == "Tweedie":
            return families.of_power(float(power.partition(";")[0]))
        return families.of_power(1) if name == "Poisson" else None

    def inputs(self, table: pd.DataFrame) -> Inputs:
        own = self.model.feature_names_
        names = spelt_as_in(table, own)
        # The columns of a plain matrix are named by their positions.
        is_made_up = own == [str(i) for i in range(len(own))]
        if is_made_up and not set(names) <= set(table.columns):
            return Inputs(width=len(own))
        return Inputs(names)

    def was_trained_on(self, rows: Predicted) -> bool:
        return leakage.have_mean(rows.y, self.model.get_scale_and_bias()[1], 2e-7)

    def inside(self) -> list[Adapter]:
        return []

    def unfitted(self) -> Any:
        settings = copy.deepcopy(self.settings())
        is_base_class = type(self.model) is catboost.CatBoost
        return catboost.CatBoost(settings) if is_base_class else type(self.model)(**settings)
