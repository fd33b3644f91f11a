"""The options of the batch methods, as one record.

Each constructor in models.py shows and documents the options that its method takes, and passes them
on in an `Options`. The rest of the package reads only that record.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypedDict, get_args

from numpy.typing import ArrayLike

from predreg._core import checks
from predreg._design.inputs import (
    ConditionalLike,
    Conventions,
    EstimatorLike,
    Exchangeable,
    FoldsLike,
    Limits,
    MatrixLike,
    Missing,
    QuantilesLike,
    RandomState,
    RowLabels,
    RowValues,
    ScaleLike,
    UnseenPolicy,
)
from predreg._design.per_row import PER_ROW_OPTIONS


@dataclass(frozen=True, kw_only=True)
class Options:
    """What the user asked for. An option that a method does not take keeps its default."""

    estimator: EstimatorLike | None = None
    scale: ScaleLike | None = None
    by: RowLabels | None = None
    conditional: ConditionalLike | None = None
    groups: RowLabels | None = None
    quantiles: QuantilesLike | None = None
    shift: RowValues | MatrixLike | None = None
    exchangeable: Exchangeable = "rows"
    weights: RowValues | None = None
    fit_params: Mapping[str, object] | None = None
    limits: Limits | None = None
    missing: Missing = "drop"
    unseen: UnseenPolicy = "raise"
    conventions: Conventions = "paper"
    n_jobs: int | None = None
    progress: bool | None = None
    folds: FoldsLike = 10
    holdout: float | RowValues = 0.5
    resamples: int | Iterable[ArrayLike] = 100
    grid: int | ArrayLike = 100
    smoothed: bool = False
    random_state: RandomState = 0

    def __post_init__(self) -> None:
        checks.flag("smoothed", self.smoothed)
        checks.one_of("conventions", self.conventions, get_args(Conventions))
        checks.one_of("unseen", self.unseen, get_args(UnseenPolicy))
        checks.one_of("missing", self.missing, get_args(Missing))
        checks.one_of("exchangeable", self.exchangeable, get_args(Exchangeable))

    @property
    def per_row(self) -> dict[str, Any]:
        """The options that can have a value for each row, by name."""
        return {name: getattr(self, name) for name in PER_ROW_OPTIONS}


class OptionKeywords(TypedDict, total=False):
    """The same options, so that a type checker can follow them through ``**options``."""

    estimator: EstimatorLike | None
    scale: ScaleLike | None
    by: RowLabels | None
    conditional: ConditionalLike | None
    groups: RowLabels | None
    quantiles: QuantilesLike | None
    shift: RowValues | MatrixLike | None
    exchangeable: Exchangeable
    weights: RowValues | None
    fit_params: Mapping[str, object] | None
    limits: Limits | None
    missing: Missing
    unseen: UnseenPolicy
    conventions: Conventions
    n_jobs: int | None
    progress: bool | None
    folds: FoldsLike
    holdout: float | RowValues
    resamples: int | Iterable[ArrayLike]
    grid: int | ArrayLike
    smoothed: bool
    random_state: RandomState
