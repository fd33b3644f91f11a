"""The adapters for scikit-learn's single estimators. Those that wrap others are in wrappers.py."""

from dataclasses import replace
from functools import cached_property
from types import FunctionType
from typing import Any

import numpy as np
import pandas as pd
from sklearn import base, ensemble, get_config, linear_model, neighbors, preprocessing, tree
from sklearn.exceptions import NotFittedError
from sklearn.feature_extraction.text import CountVectorizer, HashingVectorizer
from sklearn.utils.validation import check_is_fitted

from predreg._adapters import families, leakage
from predreg._adapters.base import Adapter, Inputs, Predicted, is_wholly_known
from predreg._adapters.gap_marks import gap_mark
from predreg._core.types import Array
from predreg._estimators.losses import FamilyLoss

_FORESTS = (ensemble.RandomForestRegressor, ensemble.ExtraTreesRegressor)
_OWN_FUNCTIONS = ("numpy", "scipy", "sklearn")
_POWERS = {"poisson": 1, "gamma": 2}


class Scikit(Adapter):
    """Any subclass of scikit-learn's BaseEstimator."""

    def is_classifier(self) -> bool:
        return bool(base.is_classifier(self.model))

    def is_trained(self) -> bool | None:
        if not hasattr(self.model, "fit"):
            return None
        try:
            check_is_fitted(self.model)
        except NotFittedError:
            return False
        return True

    def family(self) -> FamilyLoss | None:
        model = self.model
        if isinstance(model, linear_model.TweedieRegressor):
            return families.of_power(model.power)
        if isinstance(model, linear_model.PoissonRegressor | linear_model.GammaRegressor):
            return families.of_power(1 if isinstance(model, linear_model.PoissonRegressor) else 2)
        if isinstance(model, ensemble.HistGradientBoostingRegressor):
            return families.of_power(_POWERS.get(str(model.loss), 0))
        if isinstance(model, (tree.DecisionTreeRegressor, *_FORESTS)):
            return families.of_power(_POWERS.get(str(model.criterion), 0))
        return None

    def may_change(self) -> bool:
        return self._runs_users_code

    @cached_property
    def _runs_users_code(self) -> bool:
        return not is_wholly_known(self.model) or any(
            not is_wholly_known(part.model)
            or any(map(_is_users_function, part.settings().values()))
            for part in self.parts()
        )

    def was_trained_on(self, rows: Predicted) -> bool:
        model = self.model
        y = rows.y
        if isinstance(model, neighbors.KNeighborsRegressor | neighbors.RadiusNeighborsRegressor):
            kept = np.ravel(getattr(model, "_y", []))
            return len(np.unique(y)) > 20 and leakage.are_same(np.sort(y), np.sort(kept))
        if isinstance(model, tree.DecisionTreeRegressor):
            return _is_root_of(model.tree_, y)
        if isinstance(model, (*_FORESTS, ensemble.BaggingRegressor)):
            return _is_bag_of(model, y)
        if isinstance(model, ensemble.GradientBoostingRegressor):
            start = getattr(model.init_, "constant_", np.nan)
        elif isinstance(model, ensemble.HistGradientBoostingRegressor):
            start = getattr(model, "_baseline_prediction", np.nan)
        else:
            # On their training rows, the residuals of linear models and of many others add up to 0.
            return leakage.have_mean(y, rows.predictions, 1e-11)
        start = float(np.ravel(start)[0])
        return leakage.have_mean(y, start if self.family() is None else np.exp(start), 1e-11)

    def weight_keyword(self) -> str:
        # With metadata routing, the model's own requests say which parts get the weights.
        is_routed = get_config().get("enable_metadata_routing")
        return "sample_weight" if is_routed else self._unrouted_weight_keyword()

    def _unrouted_weight_keyword(self) -> str:
        return super().weight_keyword()

    def reads_documents(self) -> bool:
        is_vectoriser = isinstance(self.model, CountVectorizer | HashingVectorizer)
        return is_vectoriser or super().reads_documents()


class Encoder(Scikit):
    """An encoder of categories, which knows their levels."""

    CLASSES = (
        preprocessing.OneHotEncoder,
        preprocessing.OrdinalEncoder,
        preprocessing.TargetEncoder,
    )

    def inputs(self, table: pd.DataFrame) -> Inputs:
        inputs = super().inputs(table)
        known = self.model.categories_
        names = list(table.columns) if inputs.names is None else inputs.names
        if len(names) != len(known):
            return inputs
        levels = {name: each.tolist() for name, each in zip(names, known, strict=True)}
        marks = {name: gap_mark(levels[name]) or "none" for name in names if None in levels[name]}
        inputs = replace(inputs, gap_marks=marks)
        if self.settings().get("handle_unknown") != "error":
            return replace(inputs, any_level=frozenset(names))
        return replace(inputs, levels=levels)


def _is_users_function(setting: Any) -> bool:
    return isinstance(setting, FunctionType) and not setting.__module__.startswith(_OWN_FUNCTIONS)


def _is_root_of(fitted: Any, y: Array) -> bool:
    """Return whether the root of a decision tree records the count, mean and variance of `y`."""
    root = [fitted.weighted_n_node_samples[0], fitted.value[0].item(), fitted.impurity[0]]
    return np.allclose(root, [len(y), y.mean(), y.var()], 1e-9, 0) and len(np.unique(y)) > 5


def _is_bag_of(model: Any, y: Array) -> bool:
    """Return whether the first tree of an ensemble was grown on its resample of `y`."""
    first = model.estimators_[0]
    if not isinstance(first, tree.DecisionTreeRegressor):
        return False
    drawn = model.estimators_samples_[0]
    return bool(drawn.max() < len(y)) and _is_root_of(first.tree_, y[drawn])
