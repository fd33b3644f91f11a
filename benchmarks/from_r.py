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


AGAINST_LM = """
    library(predreg)
    start <- system.time(wilks_interval(1:99))[["elapsed"]]
    data <- data.frame(X, y = y[, 1])
    new <- data.frame(new)
    model <- lm(y ~ ., data)
    ours <- function() predict(jackknife_plus(model), new, level = 0.9)[1]
    theirs <- function() predict(lm(y ~ ., data), new, interval = "prediction", level = 0.9)[1]
    c(start, in_turn(ours, theirs))
"""


def against_lm():
    name = "`jackknife_plus` of an `lm`, and `predict`, n = m = 10⁵"
    if not r_has("predreg"):
        return skipped(name, "R lacks predreg")
    X, y, new = gaussian(10**5, 10**5)
    start, ours, theirs = in_r(AGAINST_LM, X=X, y=y[:, None], new=new)
    within(name, ours, "`lm` and `predict`", theirs, 3)
    line("Starting Python, on first use", seconds(start), "", "", "none")


AROUND_A_MODEL = """
    library(predreg)
    data <- data.frame(X, y = y[, 1])
    new <- data.frame(new)
    make <- function(rows) {model}
    model <- make(data)
    ours <- function() predict({method}, new, level = 0.9)[1]
    refits <- function() {{
      for (k in unique({folds})) {{
        fit <- make(data[{folds} != k, ])
        predict(fit, data[{folds} == k, ])
        predict(fit, new)
      }}
      0
    }}
    in_turn(ours, refits)
"""


def around_r_models():
    for name, n, model, method, folds in [
        (
            "`jackknife_plus` around `rlm`",
            300,
            "MASS::rlm(y ~ ., rows)",
            "jackknife_plus(model, data)",
            "1:300",
        ),
        (
            "`cv_plus` around `gam`",
            5000,
            "mgcv::gam(y ~ s(X1) + s(X2) + X3, data = rows)",
            "cv_plus(model, data)",
            "rep(1:10, 500)",
        ),
    ]:
        name += f", n = m = {n:,}"
        if not (r_has("predreg") and r_has(model.partition(":")[0])):
            skipped(name, "R lacks predreg, MASS or mgcv")
            continue
        X, y, new = gaussian(n, n)
        code = AROUND_A_MODEL.format(model=model, method=method, folds=folds)
        ours, theirs = in_r(code, X=X, y=y[:, None], new=new)
        within(name, ours, "a loop of the refits", theirs, 1.2)


CASES = [drop_in, against_lm, around_r_models]
