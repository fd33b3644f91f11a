"""The code that the four on-line models share.

A `Rule` turns a stream's history into predictors, either for new rows or step by step through the
on-line protocol.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from predreg._core.blocks import blocks
from predreg._core.messages import coverage
from predreg._core.ranks import smoothing_draws
from predreg._core.sizes import check_size
from predreg._core.types import Array, Bounds
from predreg._methods.residual_ranks import ResidualRanks
from predreg._online.anchor import Anchor, Trials
from predreg._online.history import History
from predreg._online.models import MODELS, OnlineModel, Predictor
from predreg._online.shortlist import Shortlists


class Steps(NamedTuple):
    """The results of the on-line protocol, with a row for each step.

    `lower` and `upper` have a column for each value of alpha. `smoothed` holds smoothed p-values,
    which are uniform if the rows are exchangeable. It is None unless the model is IID.
    """

    mean: Array
    lower: Array
    upper: Array
    p_values: Array
    smoothed: Array | None = None


@dataclass(frozen=True)
class Rule:
    """An on-line model with its settings.

    Attributes
    ----------
    model : str
        A key of `MODELS`.
    ridge : float
        The penalty of the "score" fit.
    schedule : list of (step, columns), in order of step
        From each of these steps on, the "score" fit uses that many leading columns. Steps count
        from 1.
    conventions : str
        It is "r" to follow the authors' R package.
    seed : int or None
        The seed for the draws τ of smoothing, or None for no smoothing.
    """

    model: str
    ridge: float
    schedule: list[tuple[int, int]]
    conventions: str
    seed: int | None

    @property
    def _model(self) -> OnlineModel:
        return MODELS[self.model]

    def describe(self, design: str, nobs: int, dropped: int, has_factors: bool) -> dict[str, str]:
        """Return the lines of a summary, keyed by their headings."""
        steps = "".join(f", {count} columns from step {step}" for step, count in self.schedule)
        settings = f"ridge {self.ridge:g}{steps}"
        if "score" not in self._model.fits:
            settings = "always all columns and no ridge"
        if self.seed is not None:
            settings += ", smoothed"
        guarantee = (
            "Coverage of at least " + coverage() + f", on average, if {self._model.assumes}."
        )
        if dropped:
            guarantee += " It is for new rows like those that were kept."
        if has_factors and self.model != "gauss":
            guarantee += (
                " That average includes rows of a level not seen before, so if many levels are "
                "rare, the other rows are covered less."
            )
        return {
            "Model": design,
            "Predictor": f"{self.model}, {settings}",
            "Rows": f"{nobs} used, {dropped} dropped for missing values",
            "Guarantee": guarantee,
        }

    def empty_history(self, columns: int) -> History:
        check_size(columns + 2, columns + 2, "A stream keeps such a factor; use fewer columns.")
        return History.empty(columns, self._model.keeps_rows)

    def anchors(self, history: History) -> list[Anchor]:
        """Return the fits that the model needs for the next step. Identical fits are made once."""
        columns = every = len(history.origin) - 1
        for step, count in self.schedule:
            if step <= history.nobs + 1:
                columns = count
        fits = {"score": (columns, self.ridge), "full": (every, 0.0)}
        wanted = [fits[name] for name in self._model.fits]
        return [Anchor(history, *fit) for fit in dict.fromkeys(wanted)]

    def rows_needed(self, anchors: list[Anchor], alpha: float) -> int:
        """Return the fewest old rows that can give a bounded interval, following Table 1."""

        def to_span(anchor: Anchor) -> int:
            """Return how many rows this fit needs before a new row can lie in their span."""
            if anchor.ridge:
                return 0
            rank = anchor.whitening.shape[1]
            return rank if rank < anchor.history.nobs else anchor.columns + 1

        least = self._model.least_rows(alpha, to_span(anchors[-1]) + 1, self.conventions == "r")
        return max(least, to_span(anchors[0]))

    def for_new_rows(
        self, anchors: list[Anchor], X: Array
    ) -> tuple[Array, list[tuple[slice, Predictor]]]:
        """Return the point predictions, and a predictor for each successive slice of X."""
        tau = self._tau(anchors[0].history.nobs, len(X), in_turn=False)
        mean = np.empty(len(X))
        parts = []
        for block in blocks(len(X), X.shape[1] + 1, 2**21):
            trials = [anchor.new_rows(X[block]) for anchor in anchors]
            mean[block] = trials[0].mean
            parts.append((block, self._predictor(trials, tau[block])))
        return mean, parts

    def quick_bounds(
        self, anchors: list[Anchor], shortlists: Shortlists, X: Array, alpha: Array
    ) -> tuple[Array, Bounds] | None:
        """Return point predictions and bounds from a `Shortlist`, or None if that does not apply.

        The shortcut is for a few new rows under the IID model.
        """
        if not self._model.ranks_residuals or self.conventions == "r" or len(X) > 16:
            return None
        trials = anchors[0].new_rows(X)
        tau = self._tau(anchors[0].history.nobs, len(X), False)
        bounds = shortlists.bounds(trials, alpha, tau)
        return None if bounds is None else (trials.mean, bounds)

    def protocol(
        self, X: Array, y: Array, alpha: Array, advance: Callable[[int], object], seed: int
    ) -> tuple[History, Steps]:
        """Predict each row from those before it, and return the final history and the steps.

        `advance` is called with the number of steps in each finished run, to move a progress bar.
        `seed` is for `Steps.smoothed`, which is smoothed even if the rule itself is not.
        """
        history = self.empty_history(X.shape[1])
        tau = self._tau(0, len(y), in_turn=True)
        mean, p_values = np.empty((2, len(y)))
        lower, upper = np.empty((2, len(y), len(alpha)))
        ranked = self._model.ranks_residuals
        smoothed = smoothing_draws(seed, 0, len(y), in_turn=True) if ranked else None
        while (n := history.nobs) < len(y):
            anchors = self.anchors(history)
            # A run must end before the schedule changes the number of columns.
            stop = min([n + self._run(n), *(step - 1 for step, _ in self.schedule if step > n + 1)])
            trials = [anchor.steps(X[n:stop], y[n:stop]) for anchor in anchors]
            run = slice(n, n + min(len(each.mean) for each in trials))
            # An anchor may take fewer steps than it was offered, and both must cover the same ones.
            if len(trials[0].mean) != len(trials[-1].mean):
                trials = [anchor.steps(X[run], y[run]) for anchor in anchors]
            predictor = self._predictor(trials, tau[run])
            mean[run] = trials[0].mean
            if smoothed is None:
                p_values[run] = predictor.p_values(y[run])
            else:
                least, step = cast(ResidualRanks, predictor).p_value_range(y[run])
                p_values[run] = least + tau[run] * step
                smoothed[run] = least + smoothed[run] * step
            bounds = predictor.bounds(alpha)
            noise = trials[0].noise[:, None]
            lower[run] = bounds[0] - noise
            upper[run] = bounds[1] + noise
            history = history.extended(X[run], y[run])
            advance(run.stop - n)
        return history, Steps(mean, lower, upper, p_values, smoothed)

    def _run(self, n: int) -> int:
        """Return how many steps may share the anchor that is made after n rows.

        Only the IID model takes longer runs as n grows, because a new anchor costs it a pass over
        all the rows.
        """
        if not n:
            return 1  # The first row sets the origin.
        return int(np.clip(1.5 * np.sqrt(n), 100, self._model.longest_run))

    def _tau(self, step: int, rows: int, in_turn: bool) -> Array:
        """Return the weight of a tie for each row, which is 1 without smoothing."""
        if self.seed is None:
            return np.ones(rows)
        return smoothing_draws(self.seed, step, rows, in_turn=in_turn)

    def _predictor(self, trials: list[Trials], tau: Array) -> Predictor:
        return self._model.predictor(trials, tau, self.conventions == "r")
