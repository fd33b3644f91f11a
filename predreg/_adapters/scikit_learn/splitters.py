"""scikit-learn's splitters, such as KFold, as a source of folds."""

import copy
from typing import Any

from predreg._adapters.base import Adapter, is_wholly_known
from predreg._core.errors import InputError
from predreg._core.types import Array, Index
from predreg._design import folds
from predreg._design.encoded import Encoded

_BY_GROUPS = (
    "GroupKFold",
    "GroupShuffleSplit",
    "LeaveOneGroupOut",
    "LeavePGroupsOut",
    "StratifiedGroupKFold",
)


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


def goes_by_groups(splitter: Any) -> bool:
    """Return whether a model's setting `cv` is a splitter that can use the clusters.

    A splitter of the user's own is taken to use them.
    """
    if not is_splitter(splitter):
        return False
    from sklearn import model_selection

    known = tuple(getattr(model_selection, name) for name in _BY_GROUPS)
    return isinstance(splitter, known) or not is_wholly_known(splitter)


def split_inner_searches(adapter: Adapter, X: Any, y: Array, cluster: Index) -> None:
    """Replace each splitter that goes by groups, inside an unfitted model, by its splits of X.

    Not every model passes groups on to its splitter, but every one takes a list of splits.
    """
    for part in adapter.parts_given_all_rows():
        splitter: Any = part.settings().get("cv")
        if goes_by_groups(splitter):
            part.model.set_params(cv=list(splitter.split(X, y, cluster)))
