"""Which options go with which batch method, and what each combination guarantees.

This is the only such table. Keyword checks, summaries and the manual all follow it.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from predreg._core.errors import InputError
from predreg._core.types import Index

_COMMON = "limits missing unseen"
_REFITS = "estimator fit_params conventions n_jobs progress"
_USUAL = f"scale by groups weights {_REFITS}"
_RANKED = "quantiles shift exchangeable"


@dataclass(frozen=True)
class Entry:
    """A batch method.

    Attributes
    ----------
    floor : the coverage that is guaranteed, as a formula; None if none is
    takes : its keywords beyond the common ones
    gives : what its results offer beyond intervals
    caveat : without a floor, what coverage to expect
    """

    title: str
    floor: str | None
    takes: str
    gives: str = ""
    caveat: str = ""

    @property
    def options(self) -> list[str]:
        return [*self.takes.split(), *_COMMON.split()]


CATALOGUE = {
    "jackknife+": Entry("Jackknife+", "1 - 2*alpha", f"{_RANKED} {_USUAL}", "distribution"),
    "jackknife-minmax": Entry("Jackknife-minmax", "1 - alpha", _USUAL),
    "cv+": Entry("CV+", "1 - 2*alpha", f"folds random_state {_RANKED} {_USUAL}", "distribution"),
    "cross-conformal": Entry(
        "Cross-conformal", "1 - 2*alpha", f"folds smoothed random_state {_USUAL}", "distribution"
    ),
    "bootstrap+": Entry(
        "Jackknife+ after bootstrap",
        "1 - 2*alpha",
        f"resamples random_state scale by weights {_REFITS}",
    ),
    "split": Entry(
        "Split conformal",
        "1 - alpha",
        f"holdout random_state {_RANKED} {_USUAL}",
        "distribution delta",
    ),
    "trained": Entry(
        "Conformalized", "1 - alpha", f"{_RANKED} scale by groups", "distribution delta"
    ),
    "full": Entry("Full conformal", "1 - alpha", f"grid random_state {_REFITS}", "distribution"),
    "jackknife": Entry(
        "Jackknife", None, _USUAL, caveat="near 1 - alpha only if the fit is stable"
    ),
    "naive": Entry(
        "Naive",
        None,
        f"scale by weights {_REFITS}",
        caveat="usually below 1 - alpha, since the residuals come from the fit's own rows",
    ),
}
# Each of these sets how one kind of method holds rows out or tries responses.
OWN_OPTIONS = frozenset({"folds", "holdout", "grid", "smoothed", "resamples"})
# Why a method that lacks an option does.
REASONS = {"weights": " It fits nothing, or would need the weights of new rows."}
# What cannot be used together, and why.
_CLASHES = {
    ("quantiles", "scale"): "a band follows the noise by itself",
    ("shift", "exchangeable"): "no theorem covers a shift in a population of groups",
    ("quantiles", "distribution"): "a band scores only its two edges",
    ("shift", "distribution"): "it takes every residual to count alike",
    ("exchangeable", "distribution"): "it takes every residual to count alike",
    ("shift", "delta"): "the binomial bound needs rows from the new population",
    ("groups", "delta"): "the binomial bound needs independent rows",
}
_OFFERS = {
    "distribution": "predict_distribution needs residuals with a known law",
    "delta": "delta needs scores that are independent given the fit",
}
# Conditions under which no theorem applies, and why.
_UNPROVED = {
    "cv+ shift": "no theorem is known for folds under a shift",
    "cv+ exchangeable": "no theorem is known for folds of exchangeable groups",
    "given resamples": "the theorem needs a random number of resamples",
    "weighted bag": "a weighted ensemble may not draw its rows evenly",
    "rare levels scored": "these conventions score rows of a level that no fit without them has, "
    "though new rows like that get no interval",
    "rare levels within groups": "a factor has rare levels and also varies within groups",
}
# What the guarantee rests on: the first that applies.
_PREMISES = {
    "exchangeable": "for a row of a new group, if the groups are exchangeable",
    "shift": "if the likelihood ratio is right and y follows x in the same way in both populations",
    "": "if training and new rows are exchangeable",
}
# Sentences that end the guarantee when a condition holds.
_NOTES = {
    "grid": "It holds as far as the grid is wide and fine enough.",
    "uneven folds": "The theorem assumes folds of equal size; these differ.",
    "trained": "That needs the model to have seen {unseen}.",
    "frozen": "That needs the frozen model to have seen {unseen}.",
    "dropped rows": "It is for new rows like those that were kept, and not for rows like those "
    "that were dropped.",
}


def methods_with(option: str) -> list[str]:
    return [entry.title for entry in CATALOGUE.values() if option in entry.options]


def check(method: str, conditions: Collection[str], offer: str | None = None) -> None:
    """Refuse options that clash with each other, or with what is asked of the results."""
    if offer is not None and offer not in CATALOGUE[method].gives:
        others = ", ".join(entry.title for entry in CATALOGUE.values() if offer in entry.gives)
        raise InputError(
            f"{_OFFERS[offer]}, which {CATALOGUE[method].title} does not have. These do: {others}."
        )
    for pair, reason in _CLASHES.items():
        if all(name in conditions or name == offer for name in pair):
            raise InputError(f"{pair[0]} and {pair[1]} do not go together: {reason}.")


def fold_loss(fold: Index, stratum: Index | None) -> tuple[float, bool]:
    """What Theorem 4 of Barber et al. takes off 1 - 2α at worst, and whether folds are uneven."""
    held, count = fold >= 0, fold.max() + 1
    if not held.any():
        return 0.0, False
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
    known = {*conditions, *(f"{method} {condition}" for condition in conditions)}
    if reasons := [reason for condition, reason in _UNPROVED.items() if condition in known]:
        usual = "" if "rare levels scored" in known else " Coverage is usually near 1 - alpha."
        return f"There is no proved bound, since {reasons[0]}.{usual}"
    unseen = "no row of these groups" if "groups" in conditions else "none of these rows"
    notes = {name: note.format(unseen=unseen) for name, note in _NOTES.items() if name in known}
    if "groups" in conditions and "exchangeable" not in conditions:
        claim = (
            f"None that is exact. Coverage for a row of a new group is about {entry.floor} or more "
            'when groups are many, exchangeable and alike in size. See exchangeable="groups".'
        )
        notes.pop("uneven folds", None)
        further = ["That also needs the likelihood ratio to be right."] * ("shift" in conditions)
        further += ["The fits are an asymptotic approximation."] * approximate
        return " ".join([claim, *notes.values(), *further])
    floor = entry.floor + f" - {loss:.3g}" * (loss > 0)
    where = "on average within each group" if "by" in conditions else "on average"
    premise = next(text for condition, text in _PREMISES.items() if condition in {*conditions, ""})
    claim = f"coverage of at least {floor}, {where}, {premise}."
    if "learned shift" in conditions:
        claim = f"approximate, since the ratio is learned: {claim}"
    if approximate:
        claim = f"only asymptotic, since the leave-one-out fits are approximate: {claim}"
    return " ".join([claim[0].upper() + claim[1:], *notes.values()])
