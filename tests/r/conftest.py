"""R through rpy2. A test that cannot run skips with its reason, unless it is required."""

import os

import numpy as np
import pytest


def unavailable(reason, variable):
    if os.environ.get(variable):
        pytest.fail(f"{reason}, and {variable} is set", pytrace=False)
    pytest.skip(f"{reason} (set {variable}=1 to make this a failure)")


class R:
    """R code in, NumPy arrays out."""

    def __init__(self):
        from rpy2 import robjects

        self._objects = robjects

    def __call__(self, code, **values):
        scope = self._objects.r("new.env()")
        for name, value in values.items():
            scope[name] = self._to_r(value)
        return self._from_r(self._objects.r["eval"](self._objects.r["parse"](text=code), scope))

    def _to_r(self, value):
        objects = self._objects
        if hasattr(value, "columns"):
            columns = {name: self._to_r(value[name].to_numpy()) for name in value.columns}
            return objects.r["data.frame"](**columns)
        array = np.asarray(value)
        if array.dtype.kind in "OU":
            return objects.StrVector(array.ravel().tolist())
        vector = objects.FloatVector(array.ravel(order="F").tolist())
        return objects.r["matrix"](vector, *array.shape) if array.ndim == 2 else vector

    def _from_r(self, value):
        if isinstance(value, self._objects.ListVector):
            return [self._from_r(each) for each in value]
        shape = self._objects.r["dim"](value)
        return np.array(list(value)).reshape(tuple(shape) if shape else -1, order="F")


def _start(variable):
    # rpy2 puts R's libraries on the search path, where child Pythons find the wrong libpython.
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("LD_LIBRARY_PATH", os.environ.get("LD_LIBRARY_PATH", ""))
            return R()
    except Exception as error:
        unavailable(f"R or rpy2 is not available ({type(error).__name__})", variable)


@pytest.fixture(scope="session")
def r():
    return _start("PREDREG_REQUIRE_R")


@pytest.fixture(scope="session")
def originals():
    r = _start("PREDREG_REQUIRE_ORIGINALS")
    for package in ("PredictiveRegression", "jackknifeplus"):
        if not r(
            "suppressWarnings(require(name, character.only = TRUE, quietly = TRUE))", name=package
        ):
            unavailable(f"the R package {package} is not installed", "PREDREG_REQUIRE_ORIGINALS")
    return r
