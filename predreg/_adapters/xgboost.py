"""The adapter for XGBoost: its scikit-learn estimators, and its native Booster."""

import contextlib
import json
from functools import cached_property
from typing import Any

import pandas as pd
import xgboost

from predreg._adapters import families, leakage
from predreg._adapters.base import (
    Adapter,
    Inputs,
    Predicted,
    categorical_inputs,
    is_wholly_known,
    spelt_as_in,
)
from predreg._estimators.losses import FamilyLoss


def adapt(model: Any) -> Adapter:
    return (
        XGBoost(model) if isinstance(model, xgboost.XGBModel | xgboost.Booster) else Adapter(model)
    )


class XGBoost(Adapter):
    offset_keywords = ("base_margin",)
    start_keywords = ("xgb_model",)
    refers_to_columns = True

    @property
    def _is_native(self) -> bool:
        return isinstance(self.model, xgboost.Booster)

    @property
    def _booster(self) -> Any:
        return self.model if self._is_native else self.model.get_booster()

    @cached_property
    def _learner(self) -> dict[str, Any]:
        return dict(json.loads(self._booster.save_config())["learner"])

    def is_classifier(self) -> bool:
        return isinstance(self.model, xgboost.XGBClassifier)

    def is_trained(self) -> bool:
        return self._is_native or bool(self.model.__sklearn_is_fitted__())

    def family(self) -> FamilyLoss | None:
        if self.is_trained():
            objective = self._learner["objective"]["name"]
            settings = self._learner["objective"].get("tweedie_regression_param", {})
        else:
            settings = self.settings()
            objective = settings["objective"]
        if objective in ("binary:logistic", "reg:logistic"):
            return families.named("Binomial")
        tweedie = float(settings.get("tweedie_variance_power") or 1.5)
        powers = {"count:poisson": 1, "reg:gamma": 2, "reg:tweedie": tweedie}
        return families.of_power(powers.get(str(objective), 0))

    def inputs(self, table: pd.DataFrame) -> Inputs:
        booster = self._booster
        if booster.feature_names is None:
            return Inputs(width=booster.num_features())
        names = spelt_as_in(table, booster.feature_names)
        levels = {}
        if "c" in (booster.feature_types or ()):
            # The levels are kept from XGBoost 3.1 on, and reading them needs pyarrow.
            with contextlib.suppress(AttributeError, ImportError):
                kept = booster.get_categories(export_to_arrow=True).to_arrow()
                levels = {
                    name: each.to_pylist()
                    for name, (_, each) in zip(names, kept, strict=False)
                    if each is not None and len(each)
                }
        return categorical_inputs(names, levels)

    def predict(self, X: Any) -> Any:
        if not self._is_native:
            return self.model.predict(X)
        if isinstance(X, pd.DataFrame):
            return self.model.predict(xgboost.DMatrix(X, enable_categorical=True))
        return self.model.predict(xgboost.DMatrix(X, feature_names=self.model.feature_names))

    def snapshot(self) -> Any:
        if not self._is_native:
            return super().snapshot()
        # A copy of a subclass would be of the base class.
        return self.model.copy() if is_wholly_known(self.model) else self.model

    def was_trained_on(self, rows: Predicted) -> bool:
        # This is the text of a number, or from XGBoost 3.1 on that of a list of one number.
        start = self._learner["learner_model_param"]["base_score"].strip("[]")
        return leakage.have_mean(rows.y, float(start), 2e-7)
