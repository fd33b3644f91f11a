"""Which options go with which batch method, and what each combination guarantees.

This is the only such table. Keyword checks, summaries and the manual all follow it.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from predreg._core.types import Index

_COMMON = "estimator missing conventions n_jobs progress"


@dataclass(frozen=True)
class Entry:
    """A batch method.

    Attributes
    ----------
    floor : the coverage that is guaranteed, as a formula; None if none is
    takes : its keywords beyond the common ones
    caveat : without a floor, what coverage to expect
    """

    title: str
    floor: str | None
    takes: str
    caveat: str = ""

    @property
    def options(self) -> list[str]:
        return [*self.takes.split(), *_COMMON.split()]


CATALOGUE = {
    "jackknife+": Entry("Jackknife+", "1 - 2*alpha", "scale by groups"),
    "jackknife-minmax": Entry("Jackknife-minmax", "1 - alpha", "scale by groups"),
    "cv+": Entry("CV+", "1 - 2*alpha", "folds random_state scale by groups"),
    "cross-conformal": Entry(
        "Cross-conformal", "1 - 2*alpha", "folds smoothed random_state scale by groups"
    ),
    "split": Entry("Split conformal", "1 - alpha", "holdout random_state scale by groups"),
    "full": Entry("Full conformal", "1 - alpha", "grid random_state"),
    "jackknife": Entry(
        "Jackknife", None, "scale by groups", "near 1 - alpha only if the fit is stable"
    ),
    "naive": Entry(
        "Naive",
        None,
        "scale by",
        "usually below 1 - alpha, since the residuals come from the fit's own rows",
    ),
}
# Sentences that end the guarantee when a condition holds.
_NOTES = {
    "grid": "It holds as far as the grid is wide and fine enough.",
    "uneven folds": "The theorem assumes folds of equal size; these differ.",
    "frozen": "That needs the frozen model to have seen none of these rows.",
}


def methods_with(option: str) -> list[str]:
    return [entry.title for entry in CATALOGUE.values() if option in entry.options]


def fold_loss(fold: Index, stratum: Index | None) -> tuple[float, bool]:
    """What Theorem 4 of Barber et al. takes off 1 - 2α at worst, and whether folds are uneven."""
    held, count = fold >= 0, fold.max() + 1
    cells = fold[held] if stratum is None else fold[held] + count * stratum[held]
    cells, sizes = np.unique(cells, return_counts=True)
    starts = np.flatnonzero(np.diff(cells // count, prepend=-1))
    n, k = np.add.reduceat(sizes, starts), np.diff(starts, append=len(sizes))
    losses = np.minimum(2 * (1 - 1 / k) / (n / k + 1), (1 - k / n) / (k + 1))
    return float(losses.max()), bool((np.maximum.reduceat(sizes, starts) * k != n).any())


def guarantee(method: str, conditions: Collection[str], loss: float = 0.0) -> str:
    """In words. `conditions` are the options that were used, and the keys of _NOTES that apply."""
    entry, approximate = CATALOGUE[method], "approximate" in conditions
    if entry.floor is None:
        extra = " The leave-one-out fits are an asymptotic approximation." * approximate
        return f"None. Coverage is {entry.caveat}.{extra}"
    if "groups" in conditions:
        return (
            "None that is exact. No row is scored by a fit that saw its group, so coverage for a "
            f"row of a new group is about {entry.floor} or more when groups are many, exchangeable "
            "and alike in size." + " The fits are an asymptotic approximation." * approximate
        )
    floor = entry.floor + f" - {loss:.3g}" * (loss > 0)
    where = "on average within each group" if "by" in conditions else "on average"
    claim = f"coverage of at least {floor}, {where}, if training and new rows are exchangeable."
    if approximate:
        claim = f"only asymptotic, since the leave-one-out fits are approximate: {claim}"
    notes = [note for condition, note in _NOTES.items() if condition in conditions]
    return " ".join([claim[0].upper() + claim[1:], *notes])
