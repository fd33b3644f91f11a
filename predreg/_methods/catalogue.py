"""What each batch method guarantees, under which conditions, and which options clash.

This is the only such table. Summaries follow it, and a test keeps the manual in step with it.
"""

from collections.abc import Collection
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from predreg._core.errors import InputError
from predreg._core.messages import compose, coverage, joined, keyword
from predreg._core.types import Index


class Condition(StrEnum):
    """An option or a circumstance that bears on a fit's guarantee.

    Saved models store the values, so those must not change.
    """

    SCALE = "scale"
    STRATA = "by"
    CONDITIONAL = "conditional"
    LEARNED_TERMS = "learned terms"
    CLUSTERS = "groups"
    EXCHANGEABLE_CLUSTERS = "exchangeable"
    QUANTILES = "quantiles"
    SHIFT = "shift"
    LEARNED_SHIFT = "learned shift"
    TRAINED = "trained"
    FROZEN = "frozen"
    APPROXIMATE = "approximate"
    GRID = "grid"
    UNEVEN_FOLDS = "uneven folds"
    GIVEN_RESAMPLES = "given resamples"
    WEIGHTED_BAG = "weighted bag"
    DROPPED_ROWS = "dropped rows"
    RARE_LEVELS_SCORED = "rare levels scored"
    RARE_LEVELS_WITHIN_CLUSTERS = "rare levels within groups"


class Extra(StrEnum):
    """Something beyond intervals that only some methods can give."""

    DISTRIBUTION = "distribution"
    TOLERANCE_INTERVAL = "delta"


@dataclass(frozen=True)
class Entry:
    """What the catalogue knows about one batch method.

    Attributes
    ----------
    title : its name in a summary
    multiple : coverage is at least 1 - multiple·α; None if there is no guarantee
    extras : what its results give beyond intervals
    has_folds : whether the bound loses a term that depends on the folds; see `fold_loss`
    caveat : the coverage to expect if there is no guarantee, as a template
    """

    title: str
    multiple: int | None
    extras: tuple[Extra, ...] = ()
    has_folds: bool = False
    caveat: str = ""


_DISTRIBUTION = (Extra.DISTRIBUTION,)
CATALOGUE = {
    "jackknife+": Entry("Jackknife+", 2, _DISTRIBUTION),
    "jackknife-minmax": Entry("Jackknife-minmax", 1),
    "cv+": Entry("CV+", 2, _DISTRIBUTION, has_folds=True),
    "cross-conformal": Entry("Cross-conformal", 2, _DISTRIBUTION, has_folds=True),
    "bootstrap+": Entry("Jackknife+ after bootstrap", 2),
    "split": Entry("Split conformal", 1, tuple(Extra)),
    "trained": Entry("Conformalized", 1, tuple(Extra)),
    "full": Entry("Full conformal", 1, _DISTRIBUTION),
    "jackknife": Entry("Jackknife", None, caveat="near {nominal} only if the fit is stable"),
    "naive": Entry(
        "Naive", None, caveat="usually below {nominal}, since the residuals are in-sample"
    ),
}

# What cannot be used together, and why.
CLASHES: dict[tuple[Condition, Condition | Extra], str] = {
    (Condition.QUANTILES, Condition.SCALE): "a quantile band already follows the noise",
    (Condition.SHIFT, Condition.EXCHANGEABLE_CLUSTERS): (
        "no theorem covers a shift in a population of clusters"
    ),
    (Condition.CONDITIONAL, Condition.STRATA): (
        "conditional covers each level of a factor that is one of its terms, so make the strata a "
        "term"
    ),
    (Condition.CONDITIONAL, Condition.CLUSTERS): "its theorem needs exchangeable rows",
    (Condition.CONDITIONAL, Condition.SHIFT): (
        "conditional already allows for a shift whose likelihood ratio is one of its terms"
    ),
    (Condition.CONDITIONAL, Extra.DISTRIBUTION): (
        "each coverage has its own quantile regression, and these can cross"
    ),
    (Condition.CONDITIONAL, Extra.TOLERANCE_INTERVAL): (
        "the binomial bound is for one quantile of all the scores"
    ),
    (Condition.QUANTILES, Extra.DISTRIBUTION): "a band predicts only two quantiles",
    (Condition.SHIFT, Extra.DISTRIBUTION): "a distribution gives every residual the same weight",
    (Condition.EXCHANGEABLE_CLUSTERS, Extra.DISTRIBUTION): (
        "a distribution gives every residual the same weight"
    ),
    (Condition.SHIFT, Extra.TOLERANCE_INTERVAL): (
        "the binomial bound needs rows from the new population"
    ),
    (Condition.CLUSTERS, Extra.TOLERANCE_INTERVAL): "the binomial bound needs independent rows",
}
# What a method must have to give each extra, as the start of an error message.
_NEEDS = {
    Extra.DISTRIBUTION: "predict_distribution needs residuals with a known law",
    Extra.TOLERANCE_INTERVAL: "delta needs scores that are independent given the fit",
}
# Where no theorem applies, and why. A method of None stands for every method.
UNPROVED: dict[tuple[str | None, Condition], str] = {
    ("cv+", Condition.SHIFT): "no theorem is known for folds under a shift",
    ("cv+", Condition.EXCHANGEABLE_CLUSTERS): (
        "no theorem is known for folds of exchangeable clusters"
    ),
    (None, Condition.GIVEN_RESAMPLES): "the theorem needs a random number of resamples",
    (None, Condition.WEIGHTED_BAG): "a weighted ensemble may not draw its rows evenly",
    (None, Condition.RARE_LEVELS_SCORED): (
        "these conventions score a row whose level no other row has, although a new row like "
        "that gets no interval"
    ),
    (None, Condition.RARE_LEVELS_WITHIN_CLUSTERS): (
        "a factor has rare levels and also varies within clusters"
    ),
}
# The sentences that end the guarantee when a condition holds, as templates.
_NOTES = {
    Condition.GRID: "It holds as far as the grid is wide and fine enough.",
    Condition.UNEVEN_FOLDS: "The theorem assumes folds of equal size, but these differ.",
    Condition.TRAINED: "That needs the model to have seen {unseen}.",
    Condition.FROZEN: "That needs the frozen model to have seen {unseen}.",
    Condition.DROPPED_ROWS: (
        "It is for new rows like those that were kept, and not for rows like those that were "
        "dropped."
    ),
    Condition.CONDITIONAL: (
        "The bound also holds when rows are weighted by any linear combination of the terms that "
        "is never negative. It is not promised for other groups."
    ),
    Condition.LEARNED_TERMS: (
        "For an exact bound, give the constants as numbers that come from other rows, as in "
        "bs(x, knots=c(1, 5))."
    ),
}


def check(method: str, conditions: Collection[Condition], extra: Extra | None = None) -> None:
    """Refuse options that clash with each other, or with an `extra` that is asked for."""
    if extra is not None and extra not in CATALOGUE[method].extras:
        others = ", ".join(entry.title for entry in CATALOGUE.values() if extra in entry.extras)
        raise InputError(
            f"{_NEEDS[extra]}, which {CATALOGUE[method].title} does not have. These do: {others}."
        )
    for (first, second), reason in CLASHES.items():
        if first in conditions and (second in conditions or second is extra):
            raise InputError(f"{first} and {second} do not go together: {reason}.")


def fold_loss(fold: Index, stratum: Index | None) -> tuple[float, bool]:
    """Return what Theorem 4 of Barber et al. takes off 1 - 2α, and whether the folds are uneven.

    For n rows in K folds, the loss is the lesser of 2(1 - 1/K)/(n/K + 1) and (1 - K/n)/(K + 1).
    With strata, it is that of the worst one. `fold` is -1 for a row without a score.
    """
    is_scored = fold >= 0
    if not is_scored.any():
        return 0.0, False
    count = fold.max() + 1
    cells = fold[is_scored] if stratum is None else fold[is_scored] + count * stratum[is_scored]
    cells, sizes = np.unique(cells, return_counts=True)
    # The cells are now in order of stratum. Each stratum has n rows in k folds.
    starts = np.flatnonzero(np.diff(cells // count, prepend=-1))
    n = np.add.reduceat(sizes, starts)
    k = np.diff(starts, append=len(sizes))
    losses = np.minimum(2 * (1 - 1 / k) / (n / k + 1), (1 - k / n) / (k + 1))
    return float(losses.max()), bool((np.maximum.reduceat(sizes, starts) * k != n).any())


def guarantee(method: str, conditions: Collection[Condition], loss: float = 0.0) -> str:
    """State the guarantee in words. `loss` comes from `fold_loss`."""
    entry = CATALOGUE[method]
    holding = set(map(Condition, conditions))
    if entry.multiple is None:
        text = "None. Coverage is " + compose(entry.caveat, nominal=coverage()) + "."
        if Condition.APPROXIMATE in holding:
            text += " The leave-one-out fits are an asymptotic approximation."
        return text
    for (its_method, condition), reason in UNPROVED.items():
        if its_method in (None, method) and condition in holding:
            unproved = f"There is no proved bound, since {reason}."
            if Condition.RARE_LEVELS_SCORED in holding:
                return unproved
            return unproved + compose(" Coverage is usually near {usual}.", usual=coverage())
    floor = coverage(entry.multiple)
    if Condition.CLUSTERS in holding and Condition.EXCHANGEABLE_CLUSTERS not in holding:
        return _inexact_claim(floor, holding)
    if loss > 0:
        floor += f" - {loss:.3g}"
    return joined([_claim(floor, holding), *_notes(holding)])


def _claim(floor: str, holding: set[Condition]) -> str:
    """Return the sentence that promises a coverage of at least `floor`, with its premise."""
    if Condition.EXCHANGEABLE_CLUSTERS in holding:
        premise = "for a row of a new cluster, if the clusters are exchangeable"
    elif Condition.SHIFT in holding:
        premise = (
            "if the likelihood ratio is right and y follows x in the same way in both populations"
        )
    else:
        premise = "if training and new rows are exchangeable"
    opening = "coverage"
    if Condition.LEARNED_SHIFT in holding:
        opening = f"approximate, since the ratio is learned: {opening}"
    if Condition.LEARNED_TERMS in holding:
        opening = (
            "approximate, since a term learns its knots or other constants from the calibration "
            f"rows: {opening}"
        )
    where = "on average"
    if Condition.STRATA in holding:
        where += " within each stratum"
    if Condition.CONDITIONAL in holding:
        where += " within each covered group"
    if Condition.APPROXIMATE in holding:
        opening = f"only asymptotic, since the leave-one-out fits are approximate: {opening}"
    return compose(
        "{opening} of at least {floor}, {where}, {premise}.",
        opening=opening.capitalize(),
        floor=floor,
        where=where,
        premise=premise,
    )


def _inexact_claim(floor: str, holding: set[Condition]) -> str:
    """Return the approximate claim for clusters that are held out whole but not weighted.

    Each row's score then counts alike, so large clusters count for more than small ones.
    """
    claim = compose(
        "None that is exact. Coverage for a row of a new cluster is about {floor} or more when "
        "clusters are many, exchangeable and alike in size. See {option}.",
        floor=floor,
        option=keyword("exchangeable", "groups"),
    )
    sentences = [claim, *_notes(holding - {Condition.UNEVEN_FOLDS})]
    if Condition.SHIFT in holding:
        sentences.append("That also needs the likelihood ratio to be right.")
    if Condition.APPROXIMATE in holding:
        sentences.append("The fits are an asymptotic approximation.")
    return joined(sentences)


def _notes(holding: set[Condition]) -> list[str]:
    """Return the caveats that follow the claim, for the conditions that hold."""
    unseen = "none of these rows"
    if Condition.CLUSTERS in holding:
        unseen = "none of these groups: no row at all of any cluster that is here"
    return [note.format(unseen=unseen) for key, note in _NOTES.items() if key in holding]
