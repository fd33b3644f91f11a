"""The adapter for LightGBM: its scikit-learn estimators, and its native Booster."""

import copy
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import lightgbm
import numpy as np
import pandas as pd

from predreg._adapters import families, leakage
from predreg._adapters.base import Adapter, Inputs, Predicted, categorical_inputs, spelt_as_in
from predreg._core.errors import InputError
from predreg._estimators.losses import FamilyLoss
from predreg._tables import columns


def adapt(model: Any) -> Adapter:
    return (
        LightGBM(model)
        if isinstance(model, lightgbm.LGBMModel | lightgbm.Booster)
        else Adapter(model)
    )


class LightGBM(Adapter):
    """LightGBM matches columns by position, and gives an unseen level the path of a gap."""

    offset_keywords = ("init_score",)

    @property
    def _is_native(self) -> bool:
        return isinstance(self.model, lightgbm.Booster)

    @property
    def _booster(self) -> Any:
        return self.model if self._is_native else self.model.booster_

    @cached_property
    def _dump(self) -> dict[str, Any]:
        """The description of the model, with its first tree."""
        return dict(self._booster.dump_model(num_iteration=1))

    def is_classifier(self) -> bool:
        return isinstance(self.model, lightgbm.LGBMClassifier)

    def is_trained(self) -> bool:
        return self._is_native or bool(self.model.__sklearn_is_fitted__())

    def family(self) -> FamilyLoss | None:
        settings = self._booster.params if self.is_trained() else self.settings()
        objective = (self._dump if self.is_trained() else settings).get("objective")
        objective = str(objective).partition(" ")[0]
        if objective in ("binary", "cross_entropy"):
            return families.named("Binomial")
        powers = {"poisson": 1, "gamma": 2, "tweedie": settings.get("tweedie_variance_power", 1.5)}
        return families.of_power(float(powers.get(objective, 0)))

    def inputs(self, table: pd.DataFrame) -> Inputs:
        own = self._booster.feature_name()
        names = spelt_as_in(table, own, space="_")
        is_made_up = own == [f"Column_{i}" for i in range(len(own))]
        if not set(names) <= set(table.columns):
            return Inputs(width=len(own)) if is_made_up else Inputs(names)
        if not (levels := self._booster.pandas_categorical):
            return Inputs(names)
        categorical = self._categorical(table, dict(zip(names, own, strict=True)), len(levels))
        return categorical_inputs(names, dict(zip(categorical, levels, strict=True)))

    def _categorical(
        self, table: pd.DataFrame, own: dict[Hashable, str], count: int
    ) -> list[Hashable]:
        """Return the `count` columns that were pandas Categoricals in training.

        LightGBM keeps their levels in order, but not their names. It marks a column as categorical
        unless that was ordered or constant. `own` has its name for each column.
        """
        found = self._dump["feature_infos"]
        marked = {name for name in own if found.get(own[name], {}).get("values")}
        kinds = {name: columns.kind_of(table[name], f"Column {name!r}") for name in own}
        text = {name for name in own if kinds[name] == "text"}
        declared = {name for name in own if kinds[name] == "category"}
        for chosen in (text | declared | marked, text | marked, text | declared):
            if len(chosen) == count:
                return [name for name in own if name in chosen]
        raise InputError(
            f"{self.name} was trained with {count} categorical column(s), but the data has "
            f'{len(text | declared)}. Give those columns the dtype "category", as in training.'
        )

    def snapshot(self) -> Any:
        if not self._is_native:
            return super().snapshot()
        booster = copy.deepcopy(self.model)
        # The copy forgets where early stopping ended, and would predict with all of its trees.
        booster.best_iteration = self.model.best_iteration
        return booster

    def was_trained_on(self, rows: Predicted) -> bool:
        if not self._dump["tree_info"]:
            return False
        # The first tree includes the starting value. Its root has that value to six digits. The
        # mean of its leaves has it to more, unless they are penalised.
        root = self._dump["tree_info"][0]["tree_structure"]
        values, counts = np.transpose(_leaves(root))
        starts = {
            5e-6: root.get("internal_value", values[0]),
            1e-7: values @ counts / max(counts.sum(), 1),
        }
        has_log_link = (family := self.family()) is not None and family.limits[1] == np.inf
        return any(
            leakage.have_mean(rows.y, np.exp(start) if has_log_link else start, tolerance)
            for tolerance, start in starts.items()
        )


def _leaves(root: dict[str, Any]) -> list[tuple[float, int]]:
    """Return the value and the number of training rows of each leaf of a tree."""
    leaves = []
    nodes = [root]
    while nodes:
        node = nodes.pop()
        if "leaf_value" in node:
            leaves.append((node["leaf_value"], node.get("leaf_count", 1)))
        else:
            nodes += [node["left_child"], node["right_child"]]
    return leaves
