"""scikit-learn's splitters, such as KFold, as a source of folds."""

import copy
from typing import Any

from predreg._core.errors import InputError
from predreg._core.types import Index
from predreg._design import folds
from predreg._design.encoded import Encoded


def is_splitter(given: Any) -> bool:
    return hasattr(given, "split") and not isinstance(given, str)


def folds_of(splitter: Any, encoded: Encoded, cluster: Index | None, seed: int) -> Index:
    """Return the fold of each complete row."""
    groups = () if cluster is None else (cluster,)
    try:
        splits = list(seeded(splitter, seed).split(encoded.rows.X, encoded.y, *groups))
    except ValueError as error:
        raise InputError(f"folds={splitter!r} cannot split these rows. {error}") from error
    fold = folds.from_splits(splits, len(encoded.rows), f"folds={splitter!r}")
    return folds.checked(fold, cluster, "folds")


def seeded(splitter: Any, seed: int) -> Any:
    """Return the splitter, or a copy whose splits are determined by `seed` if it has no seed.

    A splitter that holds a random generator is copied too, so that the user's generator does not
    advance.
    """
    state = getattr(splitter, "random_state", 0)
    if isinstance(state, int) or not getattr(splitter, "shuffle", True):
        return splitter
    splitter = copy.deepcopy(splitter)
    if state is None:
        splitter.random_state = seed % 2**32
    return splitter
