"""The hold-out of jackknife+ after bootstrap, by Kim, Xu and Barber (2020)."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from predreg._core.types import Index
from predreg._core.workers import Workers
from predreg._estimators.bagging import MeanFit, OutOfBagFits
from predreg._estimators.base import Estimator, Fit, FitList, HeldOut
from predreg._estimators.sample import Sample


@dataclass(frozen=True)
class OutOfBag:
    """The hold-out in which each row is scored by the mean of the fits whose resample lacks it.

    A row that is in every resample has no such fit. It gets an infinite score, which is the most
    conservative choice.

    Attributes
    ----------
    resamples : the rows of each resample; or how many resamples to draw
    """

    fold: Index
    resamples: list[Index] | int
    seed: int
    is_honest = True

    def run(self, estimator: Estimator, sample: Sample, workers: Workers) -> HeldOut:
        members, resamples = self._members(estimator, sample, workers)
        lacks = np.ones((len(sample), len(members)))
        for b, drawn in enumerate(resamples):
            lacks[drawn, b] = 0.0
        counts = lacks.sum(axis=1, keepdims=True)
        fits = FitList(members)
        # Row i has the members' weights in μ₋ᵢ, less their weights in the mean μ of all members.
        shares = np.where(counts > 0, lacks / np.maximum(counts, 1) - 1 / len(members), 0.0)
        table = fits.predict(sample.rows)
        mean = table.mean(axis=1)
        resid = sample.y - mean - np.einsum("ij,ij->i", table - mean[:, None], shares)
        resid[counts[:, 0] == 0] = np.inf
        return HeldOut(MeanFit(fits), OutOfBagFits(fits, shares), resid)

    def _members(
        self, estimator: Estimator, sample: Sample, workers: Workers
    ) -> tuple[list[Fit], list[Index]]:
        """Return the fit to each resample, and the rows of each resample.

        An estimator that is itself a bootstrap ensemble supplies both, unless resamples are given.
        """
        resamples = self.resamples
        n = len(sample)
        if isinstance(resamples, int):
            if estimator._bag(n) is not None:
                return estimator._bagged(sample, resamples)
            resamples = list(np.random.default_rng([self.seed, 1]).integers(n, size=(resamples, n)))
        return workers.map(partial(_fit_to, estimator, sample), resamples, "resamples"), resamples


def _fit_to(estimator: Estimator, sample: Sample, rows: Index) -> Fit:
    return estimator._fit(sample.take(rows))


def random_count(mean: int, n: int, size: int, seed: int) -> int:
    """Draw the number of resamples, which Theorem 1 of Kim et al. needs to be binomial.

    Imagine resamples of `size` rows drawn from all n + 1 rows, the new one included. The result is
    the number of them that lack the new row. The number imagined is chosen so that the result is
    about `mean` on average. The result is never less than 1.
    """
    chance = (1 - 1 / (n + 1)) ** size
    return max(int(np.random.default_rng(seed).binomial(round(mean / chance), chance)), 1)
