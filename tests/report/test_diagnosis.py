import numpy as np
import pandas as pd
import pytest

from predreg import CVPlus, FullConformal, JackknifePlus, SplitConformal

NOISE = {
    "normal": lambda rng, n: rng.normal(size=n),
    "heavy": lambda rng, n: rng.standard_t(2, n),
    "skewed": lambda rng, n: rng.exponential(size=n),
    "tied": lambda rng, n: rng.poisson(0.5, n),
}


def rows(rng, n, noise="normal", centre=0.0):
    data = pd.DataFrame({"x": rng.normal(centre, 1, n), "b": rng.integers(0, 2, n)})
    return data.assign(e=NOISE[noise](rng, n), y=lambda d: 2 * d.x + d.e)


@pytest.mark.parametrize("formula", ["y ~ x", "e ~ x + b", "I(e + x / 2) ~ x + b"])
@pytest.mark.parametrize("noise", NOISE)
def test_false_alarms(noise, formula, rng):
    found = [
        JackknifePlus(formula, rows(rng, 60, noise)).fit().diagnose(rows(rng, 20)).p_value
        for _ in range(100)
    ]
    assert (np.mean(np.array(found) <= 0.05, axis=0) <= 0.05 + 2.6 * np.sqrt(0.0475 / 100)).all()


@pytest.mark.parametrize("cls", [JackknifePlus, CVPlus, SplitConformal, FullConformal])
def test_each_fault_is_found_and_its_remedy_named(cls, rng):
    data = rows(rng, 600)
    for name, remedy, y, new in [
        ("order", "AdaptiveConformal", data.y + data.index / 300, None),
        ("order", "exchangeable=", data.y + rng.normal(0, 1.5, 100).repeat(6), None),
        ("spread", "scale= or quantiles=", 2 * data.x + np.exp(data.x / 2) * data.e, None),
        ("shift", "shift=", data.y, rows(rng, 200, centre=0.5)),
    ]:
        found = cls("y ~ x", data.assign(y=y)).fit().diagnose(new)
        assert found.index.tolist() == ["order", "spread", "shift"][: 2 + (new is not None)]
        assert found.p_value[name] < 0.01
        assert remedy in found.advice[name]


def test_the_remedy_for_the_spread_clears_it(rng):
    data = rows(rng, 600).assign(y=lambda d: 2 * d.x + np.exp(d.x / 2) * d.e)
    assert JackknifePlus("y ~ x", data, scale="exp(x / 2)").fit().diagnose().p_value.min() > 0.01


@pytest.mark.parametrize("formula", ["y ~ x + C(store)", "y ~ C(store)"])
def test_a_shift_in_a_factor_of_many_levels(formula, rng):
    data = rows(rng, 1000).assign(store=np.arange(1000) % 200)
    results, new = JackknifePlus(formula, data).fit(), rows(rng, 300)
    assert results.diagnose(new.assign(store=7)).p_value["shift"] < 0.01
    assert results.diagnose(new.assign(store=rng.integers(0, 200, 300))).p_value["shift"] > 0.01


def test_an_option_in_use_is_not_advised(rng):
    new = rows(rng, 200, centre=0.5)
    found = JackknifePlus("y ~ x", rows(rng, 600), shift=new).fit().diagnose(new)
    assert "which this fit allows for" in found.advice["shift"]
