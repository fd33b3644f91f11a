"""Predictive distributions and tolerance intervals."""

import numpy as np
import pytest
from crepes import ConformalPredictiveSystem
from scipy import stats

import predreg
from predreg import (
    CrossConformal,
    CVPlus,
    FullConformal,
    JackknifePlus,
    LeastSquares,
    PredregError,
    PredregWarning,
    SplitConformal,
)
from tests import oracles
from tests.support import any_predictions_will_do, assert_close, ends, linear

LEVELS = [0.05, 0.3, 0.5, 0.9]


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize(
    ("cls", "folds"), [(SplitConformal, 0), (CVPlus, 3), (CrossConformal, 30), (JackknifePlus, 300)]
)
def test_the_definition(cls, folds, scaled, rng):
    X, y, new = linear(rng, 300, 3, m=400)
    fold = np.arange(300) % folds if folds else np.arange(300) % 2 - 1
    options = {0: {"holdout": fold == 0}, 300: {}}.get(folds, {"folds": fold})

    def size(rows):
        return 1 + scaled * rows[:, 0] ** 2

    oracle = oracles.HeldOut(oracles.least_squares(), X, y, new, fold, lambda *_: size)
    jumps = (oracle.means + oracle.scales * oracle.scores)[:, oracle.scored]
    results = cls.from_arrays(X, y, scale=size(X), **options).fit()
    found, truth = results.predict_distribution(new, scale=size(new)), rng.normal(3, 3, 400)
    for value in (truth, 2.5, np.inf, -np.inf):
        assert_close(found.cdf(value), oracles.jump_cdf(jumps, value))
    assert_close(found.cdf(jumps[:, 7]), oracles.jump_cdf(jumps, jumps[:, 7]))
    assert_close(found.sf(truth), 1 - found.cdf(truth))
    assert_close(found.crps(truth)[:20], oracles.crps(jumps[:20], truth[:20]))
    expected = [oracles.q_minus(jumps, q) for q in (0.05, 0.3)]
    expected += [oracles.q_plus(jumps, alpha) for alpha in (0.5, 0.1)]
    assert_close(found.ppf(LEVELS), np.transpose(expected))
    tails = results.predict_interval(new, tails=(0.05, 0.1), scale=size(new))
    assert_close(found.ppf([0.05, 0.9]), ends(tails))


def test_crepes_p_values(rng):
    old, y, new, truth = rng.normal(size=(4, 200))
    found = predreg.conformalize("p", {"p": old, "y": y}, "y").predict_distribution({"p": new})
    peer = ConformalPredictiveSystem().fit(y - old).predict(new, y=truth, smoothing=False)
    assert_close(found.cdf(truth) + 0.5 / 201, peer)  # It counts the new row whole.


@pytest.mark.parametrize("ridge", [0, 2])
def test_the_least_squares_prediction_machine(ridge, rng):
    X, y, new = linear(rng, 40, 3)
    found = (
        FullConformal.from_arrays(X, y, estimator=LeastSquares(ridge))
        .fit()
        .predict_distribution(new)
    )
    for truth in (rng.normal(3, 2, 8), found.ppf(0.8) + 1e-6, found.ppf(0.8) - 1e-6):
        expected = [
            oracles.machine_cdf(X, y, *pair, ridge) for pair in zip(new, truth, strict=True)
        ]
        assert_close(found.cdf(truth), expected)
    assert_close(
        [found.cdf(found.ppf(0.8) + gap)[0] for gap in (-1e-6, 1e-6)], [32.5 / 41, 33.5 / 41]
    )


def test_the_machine_of_online_cp(rng):
    peer = pytest.importorskip("online_cp.CPS").RidgePredictionMachine(a=0, warnings=False)
    X, y, new = linear(rng, 40, 3)
    peer.learn_initial_training_set(X, y)
    found = FullConformal.from_arrays(X, y, intercept=False).fit().predict_distribution(new)
    for truth in (0.0, 1.5, 4.0):
        assert_close(found.cdf(truth), [peer.predict_cpd(x)(truth, 0.5) for x in new])


def test_groups_limits_and_the_original_scale(mixed):
    results = JackknifePlus("log(y) ~ x", mixed, by="g", limits=(2, 4.2)).fit()
    new = mixed[:30].assign(x=[np.nan, 60, *mixed.x[2:30]])
    logged, plain = (
        results.predict_distribution(new, original_scale=flag) for flag in (False, True)
    )
    tails = results.predict_interval(new, tails=(0.1, 0.1), original_scale=True)
    assert_close(plain.ppf([0.1, 0.9]), ends(tails))
    assert_close(plain.cdf("y"), logged.cdf("y"))
    assert_close(plain.cdf(15), logged.cdf(np.log(15)))
    assert np.isnan([plain.cdf(15)[0], plain.crps(15)[0]]).all()
    assert_close(plain.crps(15)[1], np.exp(4.2) - 15)  # All its jumps sit at the upper limit.
    assert_close(
        [plain.cdf(-1)[2], plain.sf(70)[1]], 0.5 / (mixed.g.value_counts()[new.g[[2, 1]]] + 1)
    )


def test_pictures(mixed):
    found = CVPlus("y ~ x + code", mixed[:150]).fit().predict_distribution(mixed[150:])
    assert found.plot(3).get_xlabel() == "y"
    curve = found.plot_calibration("y").lines[-1]
    assert np.abs(curve.get_xdata() - curve.get_ydata()).max() < 0.25


@pytest.mark.parametrize(
    ("cls", "options", "message"),
    [
        (predreg.JackknifeMinmax, {}, "These do: Jackknife"),
        (CVPlus, {"quantiles": (0.1, 0.9)}, "only two quantiles"),
        (CVPlus, {"shift": "x"}, "the same weight"),
        (FullConformal, {"estimator": predreg.PenalizedGLM("huber")}, "only for least squares"),
    ],
)
def test_who_has_no_distribution(mixed, cls, options, message):
    with pytest.raises(PredregError, match=message):
        cls("y ~ x", mixed, **options).fit().predict_distribution(mixed)


@pytest.mark.parametrize(
    ("n", "alpha", "delta"), [(29, 0.1, 0.05), (200, 0.1, 0.05), (77, 0.3, 0.5)]
)
@any_predictions_will_do
def test_the_rank_of_a_tolerance_interval(n, alpha, delta):
    results = predreg.conformalize("p", {"p": np.zeros(n), "y": np.arange(1.0, n + 1)}, "y")
    least = next(k for k in range(1, n + 1) if stats.binom.cdf(k - 1, n, 1 - alpha) >= 1 - delta)
    assert_close(results.predict_interval({"p": 0}, alpha, delta=delta).upper, least)


@pytest.mark.parametrize("request_", [{"alpha": 0.1}, {"tails": (0.05, 0.05)}])
@pytest.mark.parametrize("law", [stats.expon(), stats.poisson(3)], ids=["continuous", "tied"])
@pytest.mark.long
def test_tolerance_intervals_over_calibration_sets(law, request_, rng):
    def coverage(y, **options):
        results = predreg.conformalize("p", {"p": np.ones(150), "y": y}, "y")
        found = results.predict_interval({"p": 1}, **request_, **options)
        return (law.cdf(found.upper) - law.cdf(found.lower))[0]

    samples = law.rvs((400, 150), random_state=rng)
    short = np.mean([coverage(y, delta=0.1) < 0.9 for y in samples])
    assert short <= 0.1 + 2 * np.sqrt(0.09 / 400)
    assert short <= np.mean([coverage(y) < 0.9 for y in samples])


def test_delta_needs_split_results_and_enough_rows(mixed):
    with pytest.raises(PredregError, match="independent given the fit.*Split conformal"):
        JackknifePlus("y ~ x", mixed).fit().predict_interval(mixed, 0.1, delta=0.05)
    with pytest.warns(PredregWarning, match="delta=0.05.*at least 29, but there are 28"):
        found = SplitConformal("y ~ x", mixed[:56]).fit().predict_interval(mixed, 0.1, delta=0.05)
    assert np.isinf(found.upper).all()
