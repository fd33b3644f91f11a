# Additive and mixed models with `loo = "approx"`. One oracle is a loop of refits whose smoothing
# parameters or variance components are fixed, and the other is a loop that chooses them anew.

skip_without_python()

set.seed(4)
old <- simulated(60)
new <- simulated(10)
each_row <- seq_len(60)

roughly <- function(code) {
  withCallingHandlers(code, predreg_warning = function(warning) {
    if (startsWith(conditionMessage(warning), "Holding the")) invokeRestart("muffleWarning")
  })
}

# The model's own basis and penalty, with its smoothing parameters, fitted to some rows by mgcv.
gam_with_fixed_sizes <- function(model) {
  setup <- update(model, fit = FALSE)
  family <- model$family
  if (inherits(family, "extended.family")) family <- mgcv::negbin(family$getTheta(TRUE))
  function(rows) {
    # A row of weight 0 is as good as absent, and the knots stay where they were.
    part <- setup
    part$w <- setup$w * (rownames(old) %in% rownames(rows))
    part$family <- family
    mgcv::gam(G = part, sp = model$sp, method = "GCV.Cp", scale = 1)
  }
}
on_response <- function(fit, rows) predict(fit, rows, type = "response")

test_that("a Gaussian gam equals refits with its smoothing parameters fixed", {
  skip_without("mgcv")
  models <- list(
    mgcv::gam(y ~ s(x, k = 6) + z + g, data = old, method = "REML"),
    mgcv::gam(y ~ te(x, z, k = 3) + g + offset(w), data = old, weights = w),
    mgcv::gam(y ~ s(x, by = g, k = 4) + g + s(id, bs = "re"), data = old, select = TRUE)
  )
  for (model in models) {
    fit <- roughly(jackknife_plus(model, loo = "approx"))
    expected <- cv_by_loop(gam_with_fixed_sizes(model), on_response, old, old$y, each_row, new)
    expect_close(predict(fit, new, 0.8), expected, 1e-6)
    expect_match(fit$facts[["Guarantee"]], "Only asymptotic")
    expect_match(fit$facts[["Estimator"]], "smoothing parameters held fixed")
  }
})

test_that("other families have exact folds, and nearly exact single rows", {
  skip_without("mgcv")
  models <- list(
    mgcv::gam(k ~ s(x, k = 5) + offset(log(w)), poisson, old),
    mgcv::gam(k ~ s(x, k = 5) + z, mgcv::nb(), old),
    mgcv::gam(k ~ s(x, k = 5), mgcv::Tweedie(1.3, "log"), old),
    mgcv::gam(y ~ s(x, k = 5) + g, Gamma("log"), old)
  )
  fold <- rep_len(1:4, 60)
  for (model in models) {
    by_loop <- function(fold) {
      cut_to(cv_by_loop(gam_with_fixed_sizes(model), on_response, old, model$y, fold, new), 0)
    }
    fit <- roughly(cv_plus(model, folds = fold, loo = "approx"))
    expect_close(predict(fit, new, 0.8), by_loop(fold), 1e-4)
  }
  fit <- roughly(jackknife_plus(model, loo = "approx"))
  expect_close(predict(fit, new, 0.8), by_loop(each_row), 1e-3)
})

test_that("bam, trials and smooths whose parameters are given", {
  skip_without("mgcv")
  models <- list(
    mgcv::bam(y ~ s(x, k = 6) + g, data = old),
    mgcv::gam(cbind(k, round(3 * w)) ~ s(x, k = 5), binomial, old),
    mgcv::gam(y ~ s(x, k = 5, fx = TRUE) + s(z, k = 5, sp = 2) + s(w, k = 4), data = old)
  )
  for (model in models) {
    fit <- roughly(jackknife_plus(model, loo = "approx"))
    expect_close(predict(fit, new)[, 1], c(on_response(model, new)), 1e-5)
  }
})

# Generalised least squares with the dense covariance `between` rows, and its best linear predictor.
dense_mixed <- function(between, weights = function(rows) 1) {
  x <- function(rows) model.matrix(~ x + g, rows)
  make <- function(rows) {
    inverse <- solve(between(rows, rows) + diag(1 / weights(rows), nrow(rows)))
    b <- solve(t(x(rows)) %*% inverse %*% x(rows), t(x(rows)) %*% inverse %*% rows$y)
    function(new) c(x(new) %*% b + between(new, rows) %*% inverse %*% (rows$y - x(rows) %*% b))
  }
  function(fold, new) {
    cv_by_loop(make, function(fit, rows) fit(rows), old, old$y, fold, new) # nolint: object_usage.
  }
}
within_levels <- function(name, covariance) {
  z <- function(rows) cbind(1, rows$z)[, seq_len(nrow(covariance)), drop = FALSE]
  function(one, other) {
    outer(paste(one[[name]]), paste(other[[name]]), "==") * (z(one) %*% covariance %*% t(z(other)))
  }
}

test_that("lmer and lme equal refits with their variance components fixed", {
  skip_without("lme4", "nlme")
  slopes <- suppressMessages(lme4::lmer(y ~ x + g + (z | id), old, weights = w))
  relative <- lme4::VarCorr(slopes)$id[, ] / sigma(slopes)^2
  oracle <- dense_mixed(within_levels("id", relative), function(rows) rows$w)
  fit <- suppressMessages(roughly(jackknife_plus(slopes, loo = "approx")))
  expect_close(predict(fit, new, 0.8), oracle(each_row, new))

  path <- tempfile()
  saveRDS(fit, path)
  expect_identical(predict(readRDS(path), new), predict(fit, new))

  strangers <- transform(new, id = "other")
  expect_warned(predict(fit, strangers), "exchangeable = \"groups\"")
  fit <- suppressMessages(roughly(jackknife_plus(slopes, groups = id, loo = "approx")))
  expect_close(predict(fit, strangers, 0.8), oracle(as.integer(old$id), strangers))
  expect_match(fit$facts[["Estimator"]], "fixed effects only")

  model <- nlme::lme(y ~ x + g, old, ~ 1 | id, weights = nlme::varFixed(~w))
  relative <- nlme::pdMatrix(model$modelStruct$reStruct)$id
  oracle <- dense_mixed(within_levels("id", relative), function(rows) 1 / rows$w)
  fit <- roughly(cv_plus(model, folds = rep_len(1:7, 60), loo = "approx"))
  expect_close(predict(fit, new, 0.8), oracle(rep_len(1:7, 60), new))
})

test_that("crossed and nested factors, and a singular fit", {
  skip_without("lme4", "nlme")
  rows <- function(data) transform(data, day = factor(round(2 * x)), half = factor(z > 0))
  old <- rows(old)
  new <- rows(new)
  crossed <- suppressMessages(lme4::lmer(y ~ x + g + (1 | id) + (1 | day), old))
  relative <- lapply(lme4::VarCorr(crossed), function(each) matrix(each / sigma(crossed)^2))
  between <- function(one, other) {
    one <- rows(one)
    other <- rows(other)
    within_levels("id", relative$id)(one, other) + within_levels("day", relative$day)(one, other)
  }
  fit <- suppressMessages(roughly(jackknife_plus(crossed, loo = "approx")))
  expect_close(predict(fit, new, 0.8), dense_mixed(between)(each_row, new))

  singular <- suppressMessages(lme4::lmer(w ~ poly(x, 2) + (z || id), old))
  expect_true(lme4::isSingular(singular))
  models <- list(
    singular, suppressMessages(lme4::lmer(y ~ x + offset(w) + (1 | id / half), old)),
    nlme::lme(y ~ x + g, old, ~ 1 | id / half),
    nlme::lme(y ~ poly(x, 2), old, list(id = nlme::pdDiag(~z)))
  )
  for (model in models) {
    fit <- suppressMessages(roughly(jackknife_plus(model, loo = "approx")))
    expect_close(predict(fit, old[7, ])[, 1], fitted(model)[[7]], 1e-6)
  }
})

test_that("the shortcut is near to true refits, and takes the other options", {
  skip_without("nlme")
  model <- nlme::lme(height ~ age, nlme::Oxboys, ~ 1 | Subject)
  rows <- nlme::Oxboys[c(3, 50, 200), ]
  fold <- rep_len(1:8, 234)
  for (options in list(list(), list(scale = ~ 2 + age), list(by = ~ age > 0))) {
    bounds <- lapply(c("approx", "exact"), function(loo) {
      predict(do.call(cv_plus, c(list(model, folds = fold, loo = loo), options)), rows, 0.9)
    })
    expect_lt(max(abs(bounds[[1]] - bounds[[2]])), 0.02)
  }
  fit <- jackknife_minmax(model, loo = "approx")
  plus <- jackknife_plus(model, loo = "approx")
  expect_true(all(predict(fit, rows)[, 3] >= predict(plus, rows)[, 3]))
  expect_match(fit$facts[["Approximation"]], "refits of the 2 most doubtful rows")
})

test_that("rows that an option drops are left out of the shortcut too", {
  skip_without("nlme")
  holed <- transform(old, w = replace(w, 1:5, NA))
  fit <- roughly(jackknife_plus(nlme::lme(y ~ x, holed, ~ 1 | id), scale = w, loo = "approx"))
  expected <- predict(nlme::lme(y ~ x, old[-(1:5), ], ~ 1 | id), new)
  expect_close(predict(fit, new)[, 1], c(expected), 1e-6)
})

test_that("what has no shortcut is refused, and refitting is named", {
  skip_without("mgcv", "nlme")
  correlated <- nlme::lme(y ~ x, old, ~ 1 | id, correlation = nlme::corAR1())
  expect_refused(jackknife_plus(correlated, loo = "approx"), "correlated.*refitted")
  serial <- mgcv::bam(y ~ s(x, k = 5), data = old, rho = 0.6)
  expect_refused(jackknife_plus(serial, loo = "approx"), "do not reproduce.*loo = \"exact\"")
  heavy <- mgcv::gam(y ~ s(x, k = 5), mgcv::scat(), old)
  expect_refused(jackknife_plus(heavy, loo = "approx"), "does not know the family")
  centred <- mgcv::gam(y ~ s(x, k = 5) + I(z - mean(z)), data = old)
  expect_refused(jackknife_plus(centred, loo = "approx"), "other rows")
  expect_refused(jackknife_plus(loess(y ~ x, old), loo = "approx"), "is for a fitted glm, gam")
  expect_refused(jackknife_plus(y ~ x, old, loo = "quick"), "must be \"approx\" or \"exact\"")
})

test_that("for a glm, loo chooses between a Newton step and refits", {
  model <- glm(k ~ x, poisson, old)
  expect_match(jackknife_plus(model, loo = "approx")$facts[["Guarantee"]], "asymptotic")
  expect_false(grepl("asymptotic", jackknife_plus(model, loo = "exact")$facts[["Guarantee"]]))
})

test_that("slow refits name the shortcut, once", {
  skip_without("nlme")
  host <- list2env(list(planned_refits = 60))
  learner <- list(whole = nlme::lme(y ~ x, old, ~ 1 | id))
  expect_message(suggest_shortcut(host, learner, 1), "60 refits.*loo = \"approx\"")
  expect_silent(suggest_shortcut(host, learner, 1))
  expect_silent(suggest_shortcut(list2env(list(planned_refits = 60)), learner, 0.1))
})

test_that("the check for new subjects compares like with like", {
  skip_without("lme4")
  model <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
  expect_silent(jackknife_plus(model, groups = Subject, exchangeable = "groups", loo = "approx"))
})

test_that("lmer with excluded rows, and with its terms in any order", {
  skip_without("lme4")
  holed <- transform(old, x = replace(x, 3, NA), id = replace(id, 9, NA))
  models <- suppressMessages(list(
    lme4::lmer(y ~ x + (1 | id), holed, weights = w, na.action = na.exclude),
    lme4::lmer(y ~ x + (1 | g) + (z || id), old)
  ))
  for (model in models) {
    fit <- suppressMessages(roughly(jackknife_plus(model, loo = "approx")))
    expect_equal(nobs(fit), nobs(model))
    expect_close(predict(fit, new)[, 1], predict(model, new), 1e-6)
  }
})

test_that("a refit that fails leaves the shortcut unchecked", {
  skip_without("nlme")
  only_whole <- function(rows) if (nrow(rows) < 60) stop("too few") else rows
  model <- nlme::lme(y ~ x, old, ~ 1 | id, na.action = only_whole)
  expect_warned(fit <- jackknife_plus(model, loo = "approx"), "could not be checked")
  expect_close(predict(fit, new)[, 1], c(predict(model, new)), 1e-6)
})

# This file is never written again.
test_that("saved fits that use a model's basis keep their answers", {
  skip_without("nlme")
  kept <- readRDS(test_path("released", "held-fixed-0.3.0.rds"))
  expect_length(kept$fits, 3)
  for (i in 1:3) expect_close(predict(kept$fits[[i]], kept$new, 0.8), kept$answers[[i]])
})
