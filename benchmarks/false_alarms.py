"""How often the checks of another library's model raise an alarm, when the model is sound."""

# Each check returns, for every trial, whether there was a warning or an error. The models include
# weak ones and random ones, and the responses include heavy tails and counts that are mostly 0.

import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import ExtraTreesRegressor, GradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import LinearRegression, SGDRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor

from benchmarks.harness import between
from predreg import PredregError, PredregWarning, SplitConformal, conformalize

RESPONSES = {
    "normal": lambda rng, x: 2 * x + rng.normal(size=len(x)),
    "pure noise": lambda rng, x: rng.normal(size=len(x)),
    "Cauchy": lambda rng, x: x + rng.standard_cauchy(len(x)),
    "log-normal": lambda rng, x: np.exp(x + 2 * rng.normal(size=len(x))),
    "mostly 0": lambda rng, x: rng.poisson(0.05 * np.exp(x / 2)),
    "claims": lambda rng, x: rng.poisson(0.1 * np.exp(x / 2)) * rng.lognormal(7, 1.5, len(x)),
    "binary": lambda rng, x: 1.0 * (x + rng.logistic(size=len(x)) > 1),
}
_BOOSTER = partial(LGBMRegressor, n_estimators=10, verbose=-1, n_jobs=1)
MODELS = {
    "mean": DummyRegressor,
    "median": partial(DummyRegressor, strategy="median"),
    "line": LinearRegression,
    "SGD": partial(SGDRegressor, max_iter=30, tol=None),
    "nearest row": partial(KNeighborsRegressor, 1),
    "deep tree": partial(DecisionTreeRegressor, max_features=1),
    "forest": partial(RandomForestRegressor, 3),
    "extra trees": partial(ExtraTreesRegressor, 3, max_depth=3),
    "subsampled": partial(GradientBoostingRegressor, n_estimators=5, subsample=0.5),
    "booster": _BOOSTER,
    "median booster": partial(_BOOSTER, objective="l1"),
}
SIZES = (10, 30, 100, 1000)


def _rows(rng, response, n):
    rows = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "z"])
    return rows.assign(y=RESPONSES[response](rng, rows.x.to_numpy()))


def _trained(seeds):
    """Yield a name, a generator of random numbers, training rows, and a model trained on them."""
    for seed, (number, response), model in product(seeds, enumerate(RESPONSES), MODELS):
        rng = np.random.default_rng([seed, number])
        rows = _rows(rng, response, 200)
        fitted = MODELS[model]()
        if "random_state" in fitted.get_params():
            fitted.set_params(random_state=seed)
        yield (seed, response, model), rng, rows, fitted.fit(rows[["x", "z"]], rows.y)


def _raises_alarm(call):
    with warnings.catch_warnings(action="error", category=PredregWarning):
        try:
            call()
        except (PredregError, PredregWarning):
            return True
    return False


def at_calibration(seeds):
    """Are these predictions of y, for rows that the model has not seen?"""
    return {
        (*name, n): _raises_alarm(partial(conformalize, model, _rows(rng, name[1], n), "y"))
        for name, rng, _, model in _trained(seeds)
        for n in SIZES
    }


def _with_noise(model, size, chance, rng, rows):
    noise = size * rng.normal(size=len(rows)) * (rng.random(len(rows)) < chance)
    return model.predict(rows[["x", "z"]]) + noise


def _predict_often(function, held, new):
    with warnings.catch_warnings(action="ignore"):
        results = conformalize(function, held, "y")
    for _ in range(5):
        results.predict(new)


def at_prediction(seeds):
    """Is it still the same model? Its noise may be absent, faint, or come only now and then."""
    found = {}
    for name, rng, rows, model in _trained(seeds):
        if name[2] in ("line", "booster"):
            held = _rows(rng, name[1], 100)
            for noise in (0, 0), (1e-6, 1), (1e-4, 1), (1e-2, 1), (1, 1), (1, 0.01):
                function = partial(_with_noise, model, *noise, rng)
                found[*name, noise] = _raises_alarm(partial(_predict_often, function, held, rows))
    return found


def at_refit(seeds):
    """Is a refit the same model? The refit has another seed than the user's own fit."""
    found = {}
    for name, _, rows, model in _trained(seeds):
        if "random_state" in model.get_params():
            model.set_params(random_state=None)
        method = partial(SplitConformal, "y ~ x + z", rows, estimator=model, random_state=99)
        found[name] = _raises_alarm(lambda method=method: method().fit())
    return found


CHECKS = {
    "predictions of y": at_calibration,
    "the same model": at_prediction,
    "the same refit": at_refit,
}


def all_checks():
    for check, trials in CHECKS.items():
        alarms = list(trials(range(1, 21)).values())
        work = f"False alarms of the check for {check}, in {len(alarms):,} trials"
        between(work, np.mean(alarms), 0, 0.005, f"{sum(alarms)} alarms")


CASES = [all_checks]
