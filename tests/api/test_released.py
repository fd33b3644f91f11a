"""What a release had, every later one has. A release's list in released/ is never changed."""

import inspect
import json
from pathlib import Path

import pytest

import predreg

RELEASED = {
    f"{file.stem} {owner}": (owner, members)
    for file in sorted((Path(__file__).parent / "released").glob("*.json"))
    for owner, members in json.loads(file.read_text()).items()
}
# The released rate of 0.01 gave infinite intervals at long horizons. It is still the default for
# a horizon of 1.
CORRECTED_DEFAULTS = {"AdaptiveConformal": {"rate": "None"}}


@pytest.fixture
def objects(table):
    """An example of each kind of object that users hold."""
    results = predreg.JackknifePlus("y ~ x", table).fit()
    stream = predreg.OnlinePredictiveRegression()
    return {
        "predreg": predreg,
        "compat": predreg.compat,
        "model": predreg.CVPlus("y ~ x", table),
        "results": predreg.CVPlus("y ~ x", table).fit(),
        "jackknife results": results,
        "conformal results": predreg.FullConformal("y ~ x", table).fit(),
        "prediction": results.get_prediction(table),
        "intervals": results.predict_interval(table),
        "summary": results.summary(),
        "stream": stream,
        "protocol": stream.fit_predict("y ~ x", table),
        "comparison": predreg.compare("y ~ x", table, n_splits=1),
        "least squares": predreg.LeastSquares(),
        "glm": predreg.PenalizedGLM(),
        "distribution": results.predict_distribution(table),
        "adaptive": predreg.AdaptiveConformal(),
        "regressor": predreg.ConformalRegressor().fit(table[["x"]], table.y),
    }


@pytest.mark.parametrize(("owner", "members"), RELEASED.values(), ids=RELEASED)
def test_names_and_arguments_stay(objects, owner, members):
    """A signature is listed as its positional names in order, and the repr of each default."""
    for name, released in members.items():
        member = getattr(objects[owner], name)
        if released is None:
            continue
        now = inspect.signature(member).parameters
        positional = [key for key in now if now[key].kind is now[key].POSITIONAL_OR_KEYWORD]
        assert positional[: len(released["positional"])] == released["positional"], name
        defaults = released["defaults"] | CORRECTED_DEFAULTS.get(name, {})
        assert {key: repr(now[key].default) for key in defaults} == defaults
        takes_any = {key for key in now if now[key].kind is now[key].VAR_KEYWORD}
        assert takes_any or not released.get("takes_any_keyword"), name
        required = {key for key in now if now[key].default is now[key].empty} - takes_any
        assert required <= set(released["positional"]) - set(released["defaults"]), name


def test_the_types_that_users_get_can_be_imported(objects):
    for thing in objects.values():
        assert inspect.ismodule(thing) or getattr(predreg, type(thing).__name__) is type(thing)


def test_none_for_an_option_that_a_method_lacks(table):
    assert predreg.FullConformal("y ~ x", table, scale=None, by=None).fit().nobs == 60
    with pytest.raises(TypeError, match="no keyword 'by'. These methods take it: Jackknife+"):
        predreg.FullConformal("y ~ x", table, by="g")


def test_a_subclass_has_its_say_in_from_arrays(table):
    class Ridged(predreg.CVPlus):
        def __init__(self, formula, data=None, **options):
            super().__init__(formula, data, estimator=predreg.LeastSquares(7), **options)

    assert "ridge=7" in str(Ridged.from_arrays(table[["x"]], table.y).fit().summary())
