"""What the ColumnTransformers and encoders in a model that is to be refitted expect of its rows."""

from typing import Any

import numpy as np

from predreg._adapters.base import Adapter, library_of


def _selectors(adapter: Adapter) -> list[Any]:
    parts = [part.model for part in adapter.parts() if library_of(part.model) == "sklearn"]
    if not parts:
        return []
    from sklearn.compose import ColumnTransformer

    pickers = [part for part in parts if isinstance(part, ColumnTransformer)]
    return [selector for picker in pickers for _, _, selector in picker.transformers]


def names_picked(adapter: Adapter, X: Any) -> tuple[set[str], bool]:
    """Return the names that the model's ColumnTransformers pick, and whether any picks by rule.

    A rule is a slice of names, or a function that cannot work on the plain matrix `X`.
    """
    names = set()
    by_rule = False
    for selector in _selectors(adapter):
        if callable(selector):
            by_rule |= not _picks_positions(selector, X)
            continue
        if isinstance(selector, slice):
            keys = [selector.start, selector.stop]
            by_rule |= any(isinstance(key, str) for key in keys)
        else:
            keys = [selector] if np.ndim(selector) == 0 else selector
        names |= {key for key in keys if isinstance(key, str)}
    return names, by_rule


def _picks_positions(selector: Any, X: Any) -> bool:
    try:
        picked = selector(X.copy())
    except Exception:
        return False
    return isinstance(picked, slice) or not any(isinstance(key, str) for key in np.ravel(picked))


def takes_unseen(adapter: Adapter) -> bool:
    """Return whether the model has been told what to do with a category that it has not seen."""
    return any(
        part.settings().get("handle_unknown", "error") != "error" for part in adapter.parts()
    )
