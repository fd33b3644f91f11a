"""What a scikit-learn model holds, and what it needs to be given."""

from typing import Any

import numpy as np

from predreg._core.errors import InputTypeError


def parts_of(model: Any) -> list[Any]:
    """A scikit-learn model, and the models inside it."""
    inside = model.get_params().values()
    return [model, *(each for each in inside if hasattr(each, "get_params"))]


def names_picked(model: Any) -> tuple[set[str], bool]:
    """The columns that a ColumnTransformer picks by name, and whether it picks any by a rule."""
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
    """Whether the model has been told what to do with a category that it has not seen."""
    return any(getattr(part, "handle_unknown", "error") != "error" for part in parts_of(model))


def _reads_documents(model: Any) -> bool:
    if hasattr(model, "transformer_list"):
        return any(_reads_documents(part) for _, part in model.transformer_list)
    if hasattr(model, "steps"):
        return _reads_documents(model.steps[0][1])
    inner = getattr(model, "estimator", getattr(model, "regressor", None))
    return hasattr(model, "build_analyzer") if inner is None else _reads_documents(inner)


def presented(X: Any, model: Any) -> Any:
    """A copy, since options such as copy_X=False let a model overwrite what it is given."""
    is_one_column = hasattr(X, "iloc") and X.shape[1] == 1
    return (X.iloc[:, 0] if is_one_column and _reads_documents(model) else X).copy()


def _routes_metadata() -> bool:
    from sklearn import get_config

    return bool(get_config().get("enable_metadata_routing"))


def weight_keyword(model: Any) -> str:
    """What the model's fit calls the weights of its last step."""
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
    """What the model's fit calls the groups of an inner search, if it has one that uses them."""
    if hasattr(model, "steps"):
        name, final = model.steps[-1]
        inner = groups_keyword(final)
        return inner if inner is None or _routes_metadata() else f"{name}__{inner}"
    return "groups" if "Group" in type(getattr(model, "cv", None)).__name__ else None
