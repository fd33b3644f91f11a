"""The batch methods by name, and in words what each one promises."""

from dataclasses import dataclass

import numpy as np

from predreg._core.types import Index
from predreg._methods.calibration import Method
from predreg._methods.cross_conformal import cross_conformal
from predreg._methods.jackknife import around_fit, jackknife_minmax, jackknife_plus


@dataclass(frozen=True)
class Entry:
    """`floor` is the coverage that is guaranteed, as a formula, if any is."""

    title: str
    bounds: Method | None
    floor: str | None


CATALOGUE = {
    "naive": Entry("Naive", around_fit, None),
    "jackknife": Entry("Jackknife", around_fit, None),
    "jackknife+": Entry("Jackknife+", jackknife_plus, "1 - 2*alpha"),
    "jackknife-minmax": Entry("Jackknife-minmax", jackknife_minmax, "1 - alpha"),
    "cv+": Entry("CV+", jackknife_plus, "1 - 2*alpha"),
    "cross-conformal": Entry("Cross-conformal", cross_conformal, "1 - 2*alpha"),
    "split": Entry("Split conformal", around_fit, "1 - alpha"),
    "full": Entry("Full conformal", None, "1 - alpha"),
}


def _fold_loss(fold: Index) -> tuple[float, bool]:
    """What Theorem 4 of Barber et al. takes off 1 - 2α, and whether the folds are equal."""
    sizes = np.bincount(fold[fold >= 0])
    sizes = sizes[sizes > 0]
    n, k = int(sizes.sum()), len(sizes)
    if not n:
        return 0.0, True
    return min(2 * (1 - 1 / k) / (n / k + 1), (1 - k / n) / (k + 1)), sizes.min() == sizes.max()


def guarantee(
    method: str,
    fold: Index | None,
    stratum: Index | None,
    *,
    approximate: bool,
    grouped: bool,
    on_grid: bool,
) -> str:
    if (floor := CATALOGUE[method].floor) is None:
        caveat = "usually below 1 - alpha, since the residuals come from the fit's own rows"
        if method == "jackknife":
            caveat = "near 1 - alpha only if the fit is stable"
        extra = " The leave-one-out fits are an asymptotic approximation." * approximate
        return f"None. Coverage is {caveat}.{extra}"
    if grouped:
        return (
            "None that is exact. No row is scored by a fit that saw its group, so coverage for a "
            f"row of a new group is about {floor} or more when groups are many, exchangeable and "
            "alike in size." + " The fits are an asymptotic approximation." * approximate
        )
    notes = ""
    if fold is not None and method in ("cv+", "cross-conformal"):
        parts = [fold] if stratum is None else [fold[stratum == s] for s in np.unique(stratum)]
        losses, equal = zip(*map(_fold_loss, parts), strict=True)
        floor += f" - {max(losses):.3g}" if max(losses) > 0 else ""
        notes = "" if all(equal) else " The theorem assumes folds of equal size; these differ."
    if on_grid:
        notes = " It holds as far as the grid is wide and fine enough."
    where = "on average" if stratum is None else "on average within each group"
    claim = f"coverage of at least {floor}, {where}, if training and new rows are exchangeable."
    if approximate:
        return f"Only asymptotic, since the leave-one-out fits are approximate: {claim}{notes}"
    return claim[0].upper() + claim[1:] + notes
