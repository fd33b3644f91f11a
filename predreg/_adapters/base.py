"""The questions that predreg asks about a model, and the choice of the adapter that answers them.

To support a library, write a module with a subclass of `Adapter` and a function `adapt`, and list
it in `_MODULES`. The module is imported only when one of that library's models turns up.
"""

import contextlib
import copy
import importlib
import inspect
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import pandas as pd

from predreg._adapters.gap_marks import GapMark
from predreg._core.errors import InputError, InputTypeError, import_extra, listing
from predreg._core.types import Array
from predreg._estimators.losses import FamilyLoss

_MODULES = {
    "catboost": "catboost",
    "glum": "glum",
    "lightgbm": "lightgbm",
    "pygam": "pygam",
    "sklearn": "scikit_learn.wrappers",
    "statsmodels": "statsmodels.adapter",
    "xgboost": "xgboost",
}


@dataclass(frozen=True)
class Inputs:
    """What a trained model takes. Whatever is not known keeps its default.

    Attributes
    ----------
    names : the names of its columns, in order
    width : the number of its columns, if it was fitted to a matrix without names
    filled : a value for each column that the rows may lack, such as a column of ones
    unread : the columns among `names` that it drops unread
    levels : for each categorical column, the only levels that it can predict
    dtypes : the columns that it needs as a pandas Categorical, with the dtype of training
    any_level : the columns for which it has been told what to do with an unseen level
    gap_marks : how it knows a gap, for the columns in which that is not as NaN alone
    knows_none : whether a later step takes None as a level, in a column that cannot be traced
    subject : the column among `levels` that names the subject of a mixed model
    """

    names: list[Hashable] | None = None
    width: int | None = None
    filled: dict[Hashable, float] = field(default_factory=dict)
    unread: frozenset[Hashable] = frozenset()
    levels: dict[Hashable, list[Any]] = field(default_factory=dict)
    dtypes: dict[Hashable, pd.CategoricalDtype] = field(default_factory=dict)
    any_level: frozenset[Hashable] = frozenset()
    gap_marks: dict[Hashable, GapMark] = field(default_factory=dict)
    knows_none: bool = False
    subject: Hashable | None = None


@dataclass(frozen=True)
class Predicted:
    """The labels and responses of some rows, and a trained model's predictions for them."""

    index: pd.Index
    y: Array
    predictions: Array


@dataclass(frozen=True)
class Adapter:
    """The answers for a model of no known library, which the other adapters refine.

    Such a model is taken at its word where it follows scikit-learn's published conventions, such as
    `feature_names_in_` and `get_params`. Nothing else about it is assumed.
    """

    model: Any

    # The keywords of `fit` that give an offset, which `predict` would then need too.
    offset_keywords: ClassVar[tuple[str, ...]] = ()
    # The keywords of `fit` that give a trained model to continue from.
    start_keywords: ClassVar[tuple[str, ...]] = ()
    # Whether the settings or the keywords of `fit` may refer to columns by name.
    refers_to_columns: ClassVar[bool] = False
    # Whether scikit-learn's `clone` makes a faithful copy of the model.
    survives_clone: ClassVar[bool] = True

    @property
    def name(self) -> str:
        return type(self.model).__name__

    @property
    def description(self) -> str:
        return self.name

    def family(self) -> FamilyLoss | None:
        """Return the family that gives the response's range and variance, if the model has one."""
        return None

    def is_classifier(self) -> bool:
        return False

    def is_trained(self) -> bool | None:
        """Return whether the model has been fitted, or None if there is no way to tell."""
        return None

    # The next methods are for a trained model.

    def inputs(self, table: pd.DataFrame) -> Inputs:
        """Return what the model takes. `table` has the columns that are on offer."""
        if (names := getattr(self.model, "feature_names_in_", None)) is not None:
            return Inputs(list(names))
        return Inputs(width=getattr(self.model, "n_features_in_", None))

    def trusted_inputs(self, table: pd.DataFrame) -> Inputs:
        """Return the `inputs`, allowing that a subclass may read any column and take any level."""
        inputs = self.inputs(table)
        return (
            inputs
            if is_wholly_known(self.model)
            else replace(inputs, unread=frozenset(), levels={})
        )

    def predict(self, X: Any) -> Any:
        return self.model.predict(X)

    def snapshot(self) -> Any:
        """Return a copy that further training of the model cannot change, if one can be made."""
        if hasattr(self.model, "fit"):
            with contextlib.suppress(Exception):
                return copy.deepcopy(self.model)
        return self.model

    def may_change(self) -> bool:
        """Return whether even a `snapshot` may come to predict otherwise.

        That is so if it runs the user's code, which may read variables outside the model.
        """
        return not is_wholly_known(self.model)

    def was_trained_on(self, rows: Predicted) -> bool:
        """Return whether the model shows clear signs of having been trained on these rows.

        A sign counts only if it would almost never arise by chance, so False does not prove that
        the rows are new to the model.
        """
        return False

    # The next methods are for a model that is to be refitted.

    def settings(self) -> dict[str, Any]:
        """Return the model's own settings, without those of the models inside it."""
        return dict(self.model.get_params(deep=False))

    def inside(self) -> list["Adapter"]:
        """Return the adapters of the models that are among this one's settings."""
        return [adapter_for(each) for each in _models_in(self.settings())]

    def parts(self) -> list["Adapter"]:
        """Return this adapter, and those of the models inside it at any depth."""
        return [self, *(part for each in self.inside() for part in each.parts())]

    def parts_given_all_rows(self) -> list["Adapter"]:
        """Return those of the `parts` that are fitted to the very rows that this model gets."""
        return [self]

    def final(self) -> "Adapter":
        """Return the adapter of the last step of a pipeline, and otherwise this one."""
        return self

    def unfitted(self) -> Any:
        """Return a copy that has the model's settings, and has learned nothing."""
        clone = import_extra("sklearn.base", "scikit-learn", "sklearn").clone
        special = {id(p.model): _Cloned(p) for p in self.parts() if not p.survives_clone}
        # Given as its memo, `special` makes deepcopy put a stand-in in the place of each such part.
        return clone(copy.deepcopy(self.model, special) if special else self.model)

    def weight_keyword(self) -> str:
        """Return the keyword by which the model's `fit` takes weights."""
        if "sample_weight" in inspect.signature(self.model.fit).parameters:
            return "sample_weight"
        if (inner := self._wrapped()) is not None:
            return inner.weight_keyword()
        raise InputTypeError(
            f"{self.name} takes no sample_weight, so its fit cannot be weighted. "
            "Leave weights out, or choose another regressor."
        )

    def reads_documents(self) -> bool:
        """Return whether the model begins with a text vectoriser, which takes a 1-d input."""
        return (inner := self._wrapped()) is not None and inner.reads_documents()

    def _wrapped(self) -> "Adapter | None":
        """Return the adapter of the model that a meta-estimator wraps, if this is one."""
        settings = self.settings()
        inner = _models_in([settings.get("estimator"), settings.get("regressor")])
        return next(map(adapter_for, inner), None)


@dataclass(frozen=True)
class _Cloned:
    """A stand-in that makes scikit-learn's `clone` ask an adapter for the copy."""

    adapter: Adapter

    def __sklearn_clone__(self) -> Any:
        return self.adapter.unfitted()


def _models_in(value: Any) -> Iterator[Any]:
    """Yield the models that a setting holds, such as the steps of a pipeline."""
    if isinstance(value, dict | list | tuple):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _models_in(each)
    elif not isinstance(value, type) and hasattr(value, "get_params"):
        yield value


def library_of(model: Any) -> str | None:
    """Return the known library that the model's class comes from or descends from, if any."""
    packages = (each.__module__.partition(".")[0] for each in type(model).__mro__)
    return next((package for package in packages if package in _MODULES), None)


def is_wholly_known(model: Any) -> bool:
    """Return whether the model's own class, and not only an ancestor, is of a known library."""
    return type(model).__module__.partition(".")[0] in _MODULES


def adapter_for(model: Any) -> Adapter:
    if (library := library_of(model)) is None:
        return Adapter(model)
    adapter: Adapter = importlib.import_module(f"{__package__}.{_MODULES[library]}").adapt(model)
    return adapter


def spelt_as_in(table: pd.DataFrame, names: list[str], space: str = " ") -> list[Hashable]:
    """Return the table's own names for columns whose names a library has turned into text.

    `space` is what the library puts in the place of a space.
    """
    spellings: dict[str, list[Hashable]] = {}
    for column in table.columns.unique():
        spellings.setdefault(str(column).replace(" ", space), []).append(column)
    for name in names:
        if len(spellings.get(name, ())) > 1:
            raise InputError(
                f"The model's column {name!r} could be any of {listing(spellings[name])}, since "
                "its library does not tell those names apart. Keep only one of them in the data."
            )
    return [spellings.get(name, [name])[0] for name in names]


def categorical_inputs(names: list[Hashable], levels: dict[Hashable, list[Any]]) -> Inputs:
    """Return the inputs of a model that takes these columns as Categoricals of these levels."""
    dtypes = {name: pd.CategoricalDtype(each) for name, each in levels.items()}
    return Inputs(names, levels=levels, dtypes=dtypes)


def not_fitted(name: str) -> InputError:
    return InputError(
        f"The model ({name}) is not fitted. Fit it to other rows first, or let SplitConformal or "
        "CVPlus fit it."
    )
