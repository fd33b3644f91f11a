"""Additive and mixed models, with their smoothing parameters or variance components held fixed."""

import os
import sys

import numpy as np
import pandas as pd
from statsmodels.gam.api import BSplines, GLMGam

from benchmarks.harness import (
    ALPHA,
    between,
    faster,
    in_r,
    in_turn,
    line,
    megabytes,
    r_has,
    skipped,
    within,
)
from predreg import JackknifePlus

os.environ.setdefault("RETICULATE_PYTHON", sys.executable)

PRELUDE = """
    library(predreg)
    invisible(wilks_interval(1:99))
    set.seed(1)
    quietly <- function(code) suppressMessages(suppressWarnings(code))
    bounds <- function(model, new, ...) quietly(predict(jackknife_plus(model, ...), new, 0.9))
    jaccard <- function(a, b) {
      shared <- pmin(a[, 3], b[, 3]) - pmax(a[, 2], b[, 2])
      mean(shared / (pmax(a[, 3], b[, 3]) - pmin(a[, 2], b[, 2])))
    }
    smooths <- function(rows) {
      mgcv::gam(y ~ s(x0) + s(x1) + s(x2) + s(x3), data = rows, method = "REML")
    }
    visits <- function(subjects, each) {
      id <- rep(seq_len(subjects), each)
      t <- runif(length(id), 0, 5)
      y <- 3 * rnorm(subjects)[id] + (1 + rnorm(subjects)[id]) * t + rnorm(length(id))
      data.frame(id = factor(id), t, y)
    }
    slopes <- function(rows) quietly(lme4::lmer(y ~ t + (t | id), rows))
"""


def _in_r(name, package, code):
    """The numbers that the code ends with, or None if R cannot run it."""
    if r_has("predreg") and r_has(package):
        return in_r(PRELUDE + code)
    return skipped(name, f"R lacks predreg or {package}")


def statsmodels_gam():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.uniform(size=(250, 3)), columns=["x", "z", "w"])
    rows["y"] = np.sin(6 * rows.x) + rows.z**2 + rows.w + rng.normal(0, 0.3, 250)

    def one_fit():
        smoother = BSplines(rows[["x", "z"]], df=[10, 10], degree=[3, 3])
        return GLMGam.from_formula("y ~ w", rows, smoother=smoother, alpha=[1e-3, 1e-2]).fit()

    fitted = one_fit()
    ours, theirs = in_turn(
        lambda: JackknifePlus.from_model(fitted).fit().predict_interval(rows, ALPHA), one_fit
    )
    within("Jackknife+ of a `GLMGam`, n = m = 250", ours, "one fit", theirs, 12)


GAM = """
    both <- mgcv::gamSim(1, 400, verbose = FALSE)
    model <- smooths(rows <- both[1:200, ])
    new <- both[201:400, ]
    slow <- system.time(refits <- bounds(model, new))[["elapsed"]]
    fast <- function() bounds(model, new, loo = "approx")
    checked <- best(fast)[1]
    another <- function() {
      other <- smooths(mgcv::gamSim(1, 200, verbose = FALSE))
      jaccard(bounds(other, new, loo = "approx"), bounds(other, new))
    }
    index <- mean(c(jaccard(fast(), refits), another(), another()))
    # This takes the check out: the shortcut then holds rows out by itself.
    reticulate::py_run_string("
from predreg._estimators.held_fixed import HeldFixed
HeldFixed._hold_out = lambda self, *arguments: self.shortcut._hold_out(*arguments)")
    c(slow, checked, best(fast)[1], index)
"""


def mgcv_gam():
    name = "`gam` with four smooths, n = m = 200"
    if (found := _in_r(name, "mgcv", GAM)) is not None:
        refits, checked, unchecked, index = found
        faster(name, checked, "refits", refits, 70)
        faster("The same without its check", unchecked, "refits", refits, 200)
        between("Its Jaccard index against refits, over 3 data sets", index, 0.99, 1)


LMER = """
    both <- visits(5000, 16)
    model <- slopes(rows <- both[1:40000, ])
    new <- both[-(1:40000), ]
    reticulate::py_run_string("import tracemalloc; tracemalloc.start()")
    before <- sum(gc(reset = TRUE)[, 2])
    bounds(model, new, loo = "approx")
    in_r <- 2^20 * (sum(gc()[, 6]) - before)
    in_python <- reticulate::py_eval("float(tracemalloc.get_traced_memory()[1])")
    reticulate::py_run_string("tracemalloc.stop()")
    times <- in_turn(function() bounds(model, new, loo = "approx"), function() slopes(rows))
    c(times, in_r + in_python)
"""


def many_subjects():
    name = "`lmer` with random slopes, 5,000 subjects of 8 rows, n = m"
    if (found := _in_r(name, "lme4", LMER)) is not None:
        ours, theirs, memory = found
        within(name, ours, "one fit", theirs, 3)
        within("Its memory, in R and Python", memory, "the limit", 5e8, 1, megabytes)


SLEEP = """
    rows <- lme4::sleepstudy
    model <- lme4::lmer(Reaction ~ Days + (Days | Subject), rows)
    jaccard(bounds(model, rows, loo = "approx"), bounds(model, rows))
"""


def sleepstudy():
    name = "`sleepstudy`, known subjects: Jaccard index against refits"
    if (found := _in_r(name, "lme4", SLEEP)) is not None:
        between(name, found[0], 0.99, 1)


COVERAGE = """
    trial <- function(n) {{
      rows <- {rows}
      found <- bounds({model}(rows[1:n, ]), new <- rows[-(1:n), ], loo = "approx")
      mean(found[, 2] <= new$y & new$y <= found[, 3])
    }}
    sapply(c(50, 100, 300), function(n) {{
      covered <- replicate(60, trial(n))
      c(mean(covered), sd(covered) / sqrt(60))
    }})
"""


def coverage():
    for name, package, model, rows in [
        ("`gam`", "mgcv", "smooths", "mgcv::gamSim(1, n + 300, verbose = FALSE)"),
        ("`lmer`", "lme4", "slopes", "visits(n / 5, 25)"),
    ]:
        if (found := _in_r(name, package, COVERAGE.format(model=model, rows=rows))) is None:
            continue
        for n, (mean, error) in zip((50, 100, 300), found.reshape(3, 2), strict=True):
            line(f"Coverage of {name}, n = {n}", f"{mean:.3f}", f"± {error:.3f}", "", "none")


CASES = [statsmodels_gam, mgcv_gam, many_subjects, sleepstudy, coverage]
