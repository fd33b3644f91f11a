"""The adapter for LightGBM: its scikit-learn estimators, and its native Booster."""

import copy
from collections.abc import Hashable
from functools import cache, cached_property
from itertools import combinations, islice
from typing import Any

import lightgbm
import numpy as np
import pandas as pd

from predreg._adapters import families, leakage
from predreg._adapters.base import (
    Adapter,
    Inputs,
    Predicted,
    categorical_inputs,
    is_wholly_known,
    spelt_as_in,
)
from predreg._core.errors import InputError, listing
from predreg._estimators.losses import FamilyLoss
from predreg._tables import columns, text


def adapt(model: Any) -> Adapter:
    return (
        LightGBM(model)
        if isinstance(model, lightgbm.LGBMModel | lightgbm.Booster)
        else Adapter(model)
    )


class LightGBM(Adapter):
    """LightGBM matches columns by position, and gives an unseen level the path of a gap."""

    offset_keywords = ("init_score",)
    start_keywords = ("init_model",)
    refers_to_columns = True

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
        categorical = self._categorical(table, dict(zip(names, own, strict=True)), levels)
        return categorical_inputs(names, dict(zip(categorical, levels, strict=True)))

    def _categorical(
        self, table: pd.DataFrame, own: dict[Hashable, str], levels: list[list[Any]]
    ) -> list[Hashable]:
        """Return the columns that were pandas Categoricals in training.

        LightGBM keeps their `levels` in order, but not their names. A column of text or categories
        must be one of them. Any further ones are now plain numbers, and are accepted only if their
        values leave no doubt. `own` has LightGBM's name for each column.
        """
        kinds = {name: columns.kind_of(table[name], f"Column {name!r}") for name in own}
        certain = [name for name in own if kinds[name] in ("text", "category")]
        if len(certain) == len(levels):
            return certain
        for name in certain:
            if kinds[name] == "text" and len(certain) > len(levels):
                text.refuse_disguised(table[name], f"Column {name!r}", can_wrap=False)

        @cache
        def may_have(name: Hashable, place: int) -> bool:
            # LightGBM saw the positions of the levels, and has recorded the range of what it saw.
            seen = self._dump["feature_infos"].get(own[name], {})
            are_codes = seen.get("min_value", 0) >= -1 and seen.get("max_value", 0) < len(
                levels[place]
            )
            return are_codes and bool(table[name].dropna().isin(levels[place]).mean() > 0.5)

        places = range(len(levels))
        others = [n for n in own if n not in certain and any(may_have(n, k) for k in places)]
        choices = combinations(others, max(len(levels) - len(certain), 0))
        tried = [[n for n in own if n in certain or n in more] for more in islice(choices, 1000)]
        possible = [
            names
            for names in tried
            if len(names) == len(levels) and all(map(may_have, names, places))
        ]
        if len(possible) == 1 and len(tried) < 1000:
            return possible[0]
        raise InputError(
            f"{self.name} was trained with {len(levels)} categorical column(s), but the data has "
            f'{listing(certain) or "none"}. Give just those of training the dtype "category".'
        )

    def snapshot(self) -> Any:
        if not self._is_native:
            return super().snapshot()
        if not is_wholly_known(self.model):  # A copy would be of the base class.
            return self.model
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
