"""Inspection of a scikit-learn model: which models it contains, and what input it needs."""

from typing import Any

import numpy as np

from predreg._core.errors import InputTypeError


def parts_of(model: Any) -> list[Any]:
    """Return a scikit-learn model and all the models inside it."""
    inside = model.get_params().values()
    return [model, *(each for each in inside if hasattr(each, "get_params"))]


def names_picked(model: Any) -> tuple[set[str], bool]:
    """Return the names that the model's ColumnTransformers pick, and whether any picks by rule."""
    selectors = [
        selector for part in parts_of(model) for _, _, selector in getattr(part, "transformers", ())
    ]
    names = {
        name
        for selector in selectors
        for name in ([selector] if np.ndim(selector) == 0 else selector)
        if isinstance(name, str)
    }
    by_rule = any(type(each).__name__ == "make_column_selector" for each in selectors)
    return names, by_rule


def takes_unseen(model: Any) -> bool:
    """Return whether the model has been told what to do with a category that it has not seen."""
    return any(getattr(part, "handle_unknown", "error") != "error" for part in parts_of(model))


def _reads_documents(model: Any) -> bool:
    """Return whether the model begins with a text vectoriser, which takes a 1-d input."""
    if hasattr(model, "transformer_list"):
        return any(_reads_documents(part) for _, part in model.transformer_list)
    if hasattr(model, "steps"):
        return _reads_documents(model.steps[0][1])
    inner = getattr(model, "estimator", getattr(model, "regressor", None))
    return hasattr(model, "build_analyzer") if inner is None else _reads_documents(inner)


def presented(X: Any, model: Any) -> Any:
    """Return a copy of X for the model, as a Series if it is a single column of documents.

    The copy is needed because options such as copy_X=False let a model overwrite its input.
    """
    is_one_column = hasattr(X, "iloc") and X.shape[1] == 1
    return (X.iloc[:, 0] if is_one_column and _reads_documents(model) else X).copy()


def _routes_metadata() -> bool:
    from sklearn import get_config

    return bool(get_config().get("enable_metadata_routing"))


def weight_keyword(model: Any) -> str:
    """Return the keyword by which the model's `fit` passes weights to its last step."""
    from sklearn.utils.validation import has_fit_parameter

    if _routes_metadata() or has_fit_parameter(model, "sample_weight"):
        return "sample_weight"
    if hasattr(model, "steps"):
        name, final = model.steps[-1]
        return f"{name}__{weight_keyword(final)}"
    if (inner := getattr(model, "estimator", getattr(model, "regressor", None))) is not None:
        is_bag = hasattr(model, "bootstrap")
        return "sample_weight" if is_bag else weight_keyword(inner)
    raise InputTypeError(
        f"{type(model).__name__} takes no sample_weight, so its fit cannot be weighted. "
        "Leave weights out, or choose another regressor."
    )


def groups_keyword(model: Any) -> str | None:
    """Return the keyword by which `fit` passes clusters to an inner search, or None if unused."""
    if hasattr(model, "steps"):
        name, final = model.steps[-1]
        inner = groups_keyword(final)
        return inner if inner is None or _routes_metadata() else f"{name}__{inner}"
    return "groups" if "Group" in type(getattr(model, "cv", None)).__name__ else None
