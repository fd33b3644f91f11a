"""diagnose(), which tests the premises of a guarantee."""

import numpy as np
import pandas as pd
import pytest

import predreg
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
@pytest.mark.long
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
        ("spread", "conditional=", 2 * data.x + np.exp(data.x / 2) * data.e, None),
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


def alarms(p_values):
    """Whether there are more than chance gives at 5%."""
    return np.mean(np.array(p_values) <= 0.05) > 0.05 + 2.6 * np.sqrt(0.0475 / len(p_values))


def test_after_a_fit_with_a_shift_the_ratio_is_tested(rng):
    old, new = rows(rng, 3000), rows(rng, 500)
    new["x"] *= 1.4

    def shift(formula, ratio):
        return JackknifePlus(formula, old, shift=ratio).fit().diagnose(new).loc["shift"]

    for ratio in new, "exp(x / 3)":
        assert "even as shift weights them" in shift("y ~ x", ratio).advice
    assert shift("y ~ x + I(x^2)", new).p_value > 0.05
    fits = (JackknifePlus("y ~ x", rows(rng, 300), shift="exp(x / 2)").fit() for _ in range(60))
    assert not alarms([fit.diagnose(rows(rng, 100, centre=0.5)).p_value["shift"] for fit in fits])


def test_new_groups_are_compared_as_groups(rng, tmp_path):
    def subjects(count, centre=0.0):
        data = rows(rng, count, centre=centre).rename_axis("id").reset_index()
        return data.loc[data.index.repeat(10)].assign(y=lambda d: d.y + rng.normal(size=len(d)))

    def fit():
        return JackknifePlus("y ~ x", subjects(40), groups="id", exchangeable="groups").fit()

    assert not alarms([fit().diagnose(subjects(20)).p_value["shift"] for _ in range(60)])
    fit().save(tmp_path / "model")
    results, new = predreg.load(tmp_path / "model"), subjects(30, centre=2)
    assert "Train on clusters that are like them" in results.diagnose(new).advice["shift"]
    assert results.diagnose(new[["x"]], groups=new.id).equals(results.diagnose(new))
    with pytest.warns(predreg.PredregWarning, match="a cluster of its own"):
        results.diagnose(new[["x"]])
    with pytest.raises(predreg.PredregError, match="only after a fit with exchangeable"):
        JackknifePlus("y ~ x", new).fit().diagnose(new, groups="id")


def test_folds_that_are_runs_of_rows(rng):
    def order(data):
        return CVPlus("y ~ x", data, folds=data.index // 50).fit().diagnose().p_value["order"]

    assert not alarms([order(rows(rng, 100)) for _ in range(100)])
    assert order(rows(rng, 100).assign(y=lambda d: d.y + d.index / 30)) < 0.01


def test_rounding_error_raises_no_alarm(rng):
    found = JackknifePlus("I(0.7 * x + 1) ~ x", rows(rng, 400)).fit().diagnose()
    assert (found.p_value == 1).all()
