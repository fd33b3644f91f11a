"""The adapters for scikit-learn's pipelines and other wrappers, which ask what they wrap."""

import warnings
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn import base, compose, ensemble, impute, pipeline
from sklearn.model_selection._search import BaseSearchCV

from predreg._adapters.base import Adapter, Inputs, Predicted, adapter_for
from predreg._adapters.scikit_learn.adapter import Encoder, Scikit
from predreg._core.errors import InputError, listing, warn
from predreg._estimators.losses import FamilyLoss


def adapt(model: Any) -> Adapter:
    for classes, adapter in _ADAPTERS:
        if isinstance(model, classes):
            return adapter(model)
    # FrozenEstimator exists only from scikit-learn 1.6 on, so it cannot be imported here.
    if type(model).__module__.startswith("sklearn.frozen"):
        return Frozen(model)
    return Scikit(model) if isinstance(model, base.BaseEstimator) else Adapter(model)


def _adapters(models: Any) -> list[Adapter]:
    """Return an adapter for each model, passing over placeholders such as "passthrough"."""
    return [adapter_for(each) for each in models if not isinstance(each, str | None)]


class Pipeline(Scikit):
    @property
    def _steps(self) -> list[Adapter]:
        return _adapters(step for _, step in self.model.steps)

    def final(self) -> Adapter:
        return self._steps[-1].final() if self._steps else self

    def is_trained(self) -> bool | None:
        return self._steps[-1].is_trained()

    def is_classifier(self) -> bool:
        return self._steps[-1].is_classifier()

    def family(self) -> FamilyLoss | None:
        return self._steps[-1].family() if self._steps else None

    def inputs(self, table: pd.DataFrame) -> Inputs:
        inputs = _inputs_of_steps(self._steps, table)
        if inputs.names is None and len(self._steps) > 1:
            _warn_of_other_order(self._steps, table)
        encoders = [step.model for step in self._steps[1:] if isinstance(step, Encoder)]
        levels = [each.tolist() for encoder in encoders for each in encoder.categories_]
        return replace(inputs, knows_none=any(None in each for each in levels))

    def was_trained_on(self, rows: Predicted) -> bool:
        return self._steps[-1].was_trained_on(rows)

    def parts_given_all_rows(self) -> list[Adapter]:
        return [self, *(part for step in self._steps for part in step.parts_given_all_rows())]

    def _unrouted_weight_keyword(self) -> str:
        return f"{self.model.steps[-1][0]}__{self._steps[-1].weight_keyword()}"

    def reads_documents(self) -> bool:
        return any(step.reads_documents() for step in self._steps[:1])


def _inputs_of_steps(steps: list[Adapter], table: pd.DataFrame) -> Inputs:
    """Return the inputs of the first step. After an imputer, the next step knows the levels."""
    if not steps:
        return Inputs()
    inputs = steps[0].trusted_inputs(table)
    first = steps[0].model
    names = list(table.columns) if inputs.names is None else inputs.names
    if not isinstance(first, impute.SimpleImputer) or not set(names) <= set(table.columns):
        return inputs
    if not len(first.get_feature_names_out()) == first.n_features_in_ == len(names):
        return inputs
    later = _inputs_of_steps(steps[1:], table[names])
    # The imputer replaces its own mark of a gap, such as "?", before the encoder sees it.
    levels = {name: [*known, first.missing_values] for name, known in later.levels.items()}
    marks = later.gap_marks
    if first.missing_values is None:
        marks = dict.fromkeys(names, "none")
    return replace(inputs, levels=levels, any_level=later.any_level, gap_marks=marks)


def _warn_of_other_order(steps: list[Adapter], table: pd.DataFrame) -> None:
    """Warn if a later step knows the table's columns in another order.

    The first step keeps no names, so the columns go to it as they are.
    """
    try:
        names = steps[-1].inputs(table).names or []
    except InputError:  # The last step gets other columns than those of the table.
        return
    trained = [name for name in names if name in table.columns]
    if trained != [name for name in table.columns if name in trained]:
        warn(
            f"The pipeline's first step, {steps[0].name}, does not name its columns, so it gets "
            f"them in the order of the data. But its {steps[-1].name} was trained on them in the "
            f"order {listing(trained)}. Put the columns in the order of training."
        )


class ColumnTransformer(Scikit):
    def inputs(self, table: pd.DataFrame) -> Inputs:
        inputs = super().inputs(table)
        names = list(table.columns) if inputs.names is None else inputs.names
        if inputs.width not in (None, len(names)):
            return inputs
        read: set[Hashable] = set()
        found = []
        for _, transformer, selector in self.model.transformers_:
            picked = _picked(selector, names)
            if not picked or (isinstance(transformer, str) and transformer == "drop"):
                continue
            read.update(picked)
            if set(picked) <= set(table.columns):
                found += [each.trusted_inputs(table[picked]) for each in _adapters([transformer])]
        unread = frozenset() if inputs.names is None else frozenset(names) - read
        return replace(_with_levels_of(found, inputs), unread=unread)


def _picked(selector: Any, names: list[Hashable]) -> list[Hashable]:
    """Return the columns that a fitted selector picks: by name, position, slice or mask."""
    labels = pd.Series(names, index=names, dtype=object)
    if isinstance(selector, slice):
        by_name = isinstance(selector.start, str) or isinstance(selector.stop, str)
        return list((labels.loc if by_name else labels.iloc)[selector])
    with warnings.catch_warnings(action="ignore"):  # Some versions warn when the remainder is read.
        keys = [selector] if np.isscalar(selector) else list(selector)
    return keys if all(isinstance(key, str) for key in keys) else list(labels.iloc[keys])


def _with_levels_of(members: list[Inputs], inputs: Inputs) -> Inputs:
    """Return `inputs` with the levels that all of the members can predict."""
    levels: dict[Hashable, list[Any]] = {}
    for member in members:
        for name, known in member.levels.items():
            allowed = set(levels.get(name, known))
            levels[name] = [level for level in known if level in allowed]
    return replace(
        inputs,
        levels=levels,
        any_level=frozenset(name for member in members for name in member.any_level),
        gap_marks={name: mark for member in members for name, mark in member.gap_marks.items()},
    )


class FeatureUnion(Scikit):
    def inputs(self, table: pd.DataFrame) -> Inputs:
        members = _adapters(each for _, each in self.model.transformer_list)
        return _shared_inputs(members, table, super().inputs(table))

    def reads_documents(self) -> bool:
        return any(each.reads_documents() for each in self.inside())


class Committee(Scikit):
    """A vote or a stack of regressors, each of which gets all the columns."""

    def inputs(self, table: pd.DataFrame) -> Inputs:
        inputs = _shared_inputs(_adapters(self.model.estimators_), table, super().inputs(table))
        # With passthrough, the final regressor of a stack reads every column itself.
        return replace(inputs, unread=frozenset()) if self.settings().get("passthrough") else inputs

    def was_trained_on(self, rows: Predicted) -> bool:
        return any(each.was_trained_on(rows) for each in _adapters(self.model.estimators_))

    def parts_given_all_rows(self) -> list[Adapter]:
        is_vote = isinstance(self.model, ensemble.VotingRegressor)
        members = self.inside() if is_vote else []
        return [self, *(part for member in members for part in member.parts_given_all_rows())]

    def _unrouted_weight_keyword(self) -> str:
        return "sample_weight"

    def reads_documents(self) -> bool:
        return any(each.reads_documents() for each in self.inside())


def _shared_inputs(members: list[Adapter], table: pd.DataFrame, own: Inputs) -> Inputs:
    """Return the inputs of models that were all fitted to the same table.

    `own` has what the wrapper itself reports, which it has only copied from its first member.
    """
    found = [member.trusted_inputs(table) for member in members]
    if not found:
        return own
    named = next((each for each in found if each.names is not None), found[0])
    return replace(
        _with_levels_of(found, named),
        unread=frozenset.intersection(*(each.unread for each in found)),
        dtypes={name: dtype for each in found for name, dtype in each.dtypes.items()},
    )


class Search(Scikit):
    @property
    def _inner(self) -> Adapter:
        return adapter_for(getattr(self.model, "best_estimator_", self.model.estimator))

    def is_classifier(self) -> bool:
        return self._inner.is_classifier()

    def family(self) -> FamilyLoss | None:
        return self._inner.family()

    def inputs(self, table: pd.DataFrame) -> Inputs:
        return self._inner.trusted_inputs(table)

    def was_trained_on(self, rows: Predicted) -> bool:
        return self._inner.was_trained_on(rows)


class Frozen(Search):
    @property
    def _inner(self) -> Adapter:
        return adapter_for(self.model.estimator)

    def is_trained(self) -> bool | None:
        return self._inner.is_trained()

    def unfitted(self) -> Any:
        return self.model


class TargetTransform(Scikit):
    """Its regressor models a transformed response, so that regressor's family is not its own."""

    def inputs(self, table: pd.DataFrame) -> Inputs:
        return adapter_for(self.model.regressor_).trusted_inputs(table)

    def was_trained_on(self, rows: Predicted) -> bool:
        try:
            with warnings.catch_warnings(action="ignore"):
                y, predictions = (
                    np.ravel(self.model.transformer_.transform(values[:, None]))
                    for values in (rows.y, rows.predictions)
                )
        except ValueError:  # The transform cannot take these responses, so they are new to it.
            return False
        is_usable = np.isfinite(y).all() and np.ptp(y) > 0
        transformed = replace(rows, y=y, predictions=predictions)
        return bool(is_usable) and adapter_for(self.model.regressor_).was_trained_on(transformed)

    def parts_given_all_rows(self) -> list[Adapter]:
        inner = self._wrapped()
        return [self, *([] if inner is None else inner.parts_given_all_rows())]

    def _unrouted_weight_keyword(self) -> str:
        # Without a regressor, it fits a LinearRegression.
        return "sample_weight" if (inner := self._wrapped()) is None else inner.weight_keyword()


_ADAPTERS: list[tuple[Any, type[Adapter]]] = [
    (pipeline.Pipeline, Pipeline),
    (pipeline.FeatureUnion, FeatureUnion),
    (compose.ColumnTransformer, ColumnTransformer),
    (compose.TransformedTargetRegressor, TargetTransform),
    ((ensemble.VotingRegressor, ensemble.StackingRegressor), Committee),
    (BaseSearchCV, Search),
    (Encoder.CLASSES, Encoder),
]
