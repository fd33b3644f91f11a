"""The R package, with Python already started."""

import os
import sys

import numpy as np

from benchmarks.harness import faster, gaussian, in_r, line, r_has, seconds, skipped, within

os.environ.setdefault("RETICULATE_PYTHON", sys.executable)


def drop_in():
    name = "`iidpred`, n = 2,000, m = 1,000"
    if not (r_has("predreg") and r_has("PredictiveRegression")):
        return skipped(name, "R lacks predreg or PredictiveRegression")
    X, y, new = gaussian(2000, 1000)
    (ours, *found), (theirs, *expected) = (
        in_r(f"best(function() {p}::iidpred(d, new, 0.1))", d=np.column_stack([X, y]), new=new)
        for p in ("predreg", "PredictiveRegression")
    )
    np.testing.assert_allclose(found, expected, 1e-7, 1e-7)
    faster(name, ours, "the original", theirs, 300)


BESIDE_LM = """
    library(predreg)
    start <- system.time(wilks_interval(1:99))[["elapsed"]]
    data <- data.frame(X, y = y[, 1])
    new <- data.frame(new)
    ours <- function() predict(jackknife_plus(y ~ ., data), new, level = 0.9)[1]
    theirs <- function() predict(lm(y ~ ., data), new, interval = "prediction", level = 0.9)[1]
    c(start, best(ours)[1], best(theirs)[1])
"""


def beside_lm():
    name = "`jackknife_plus` and `predict`, n = m = 10⁵"
    if not r_has("predreg"):
        return skipped(name, "R lacks predreg")
    X, y, new = gaussian(10**5, 10**5)
    start, ours, theirs = in_r(BESIDE_LM, X=X, y=y[:, None], new=new)
    within(name, ours, "`lm` and `predict`", theirs, 3)
    line("Starting Python, on first use", seconds(start), "", "", "none")


CASES = [drop_in, beside_lm]
