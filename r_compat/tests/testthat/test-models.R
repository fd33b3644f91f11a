skip_without_python()

set.seed(1)
d <- data.frame(x = runif(40, 1, 5), w = runif(40, 1, 3), g = gl(4, 1, 40), trials = 5:44)
d$y <- 2 * sqrt(d$x) + rnorm(40, sd = 0.3)
d$s <- rbinom(40, d$trials, plogis(d$x - 3))
d$n <- rpois(40, d$w * d$x)
new <- data.frame(x = c(2, 3, 4.5), w = 2, g = factor(1:3))

# Jackknife+ or CV+ by its definition. `make` fits some rows, and `guess` predicts.
by_loop <- function(make, y = d$y, guess = predict, fold = seq_len(nrow(d)), level = 0.8) {
  fits <- lapply(split(seq_along(fold), fold), function(out) make(d[-out, ]))
  r <- abs(y - vapply(seq_along(fold), function(i) c(guess(fits[[fold[i]]], d[i, ])), 0))
  mu <- sapply(fits, guess, new)[, fold]
  k <- floor((1 - level) * (length(y) + 1) + 1e-9)
  ends <- t(apply(mu, 1, function(m) c(sort(m - r)[k], sort(m + r)[length(y) + 1 - k])))
  cbind(c(guess(make(d), new)), ends)
}

on_response <- function(model, rows) predict(model, rows, type = "response")

test_that("lm and glm are loops over themselves", {
  make <- function(rows) {
    lm(y ~ x + g, rows, weights = 1 / w, offset = log(x), contrasts = list(g = "contr.sum"))
  }
  model <- lm(y ~ x + g, d, weights = 1 / w, offset = log(x), contrasts = list(g = "contr.sum"))
  fit <- jackknife_plus(model)
  expect_close(predict(fit, new, 0.8), by_loop(make))
  expect_equal(coef(fit), coef(model))
  expect_equal(model.matrix(fit), model.matrix(model))
  expect_match(fit$facts[["Estimator"]], "least_squares")

  make <- function(rows) {
    glm(cbind(s, trials - s) ~ x, binomial, rows, weights = round(w), epsilon = 1e-14)
  }
  expected <- by_loop(make, d$s / d$trials, on_response)
  exact <- penalized_glm(binomial, loo = "exact")
  fit <- jackknife_plus(cbind(s, trials - s) ~ x, d, exact, weights = round(w))
  expect_close(predict(fit, new, 0.8), expected, 1e-7)
  model <- glm(cbind(s, trials - s) ~ x, binomial, d, weights = round(w))
  expect_lt(max(abs(predict(jackknife_plus(model), new, 0.8) - expected)), 1e-3)
  fold <- rep(1:5, 8)
  expected <- by_loop(make, d$s / d$trials, on_response, fold)
  expect_close(predict(cv_plus(model, folds = fold), new, 0.8), expected, 1e-7)
})

test_that("subsets, missing values, factor responses and weights of 0 are the model's", {
  model <- lm(Ozone ~ poly(Wind, 2), airquality, Month > 5, Day - 1, na.exclude)
  fit <- jackknife_plus(model)
  expect_equal(coef(fit), coef(model))
  expect_equal(nobs(fit), nobs(model))
  expect_match(fit$facts[["Rows"]], "4 for a weight of 0")
  model <- glm(factor(am, labels = c("z", "a")) ~ wt, binomial("probit"), mtcars, epsilon = 1e-14)
  fit <- jackknife_plus(model)
  expect_equal(
    predict(fit, mtcars, interval = "none"), on_response(model, mtcars), tolerance = 1e-6
  )
  expect_equal(coverage(fit, mtcars, 0.8)$n, 32)
  expect_equal(coef(update(fit, . ~ 1))[[1]], qnorm(mean(mtcars$am)))
})

others <- list(
  mgcv = function(rows) mgcv::gam(y ~ s(x, k = 5), data = rows, weights = w),
  MASS = function(rows) MASS::rlm(y ~ x + g, rows, maxit = 200),
  quantreg = function(rows) quantreg::rq(y ~ x, 0.37, rows),
  stats = function(rows) nls(y ~ a * x^b, rows, list(a = 2, b = 0.5)),
  stats = function(rows) loess(y ~ x, rows, surface = "direct"),
  nlme = function(rows) nlme::gls(y ~ x, rows, weights = nlme::varPower()),
  nlme = function(rows) nlme::lme(y ~ x, rows, ~ 1 | g),
  rpart = function(rows) rpart::rpart(y ~ x, rows, minsplit = 8)
)
for (i in seq_along(others)) {
  test_that(paste("a loop over", deparse1(body(others[[i]]))), {
    skip_if_not_installed(names(others)[i])
    make <- others[[i]]
    expect_close(predict(jackknife_plus(make(d), d), new, 0.8), by_loop(make))
  })
}

test_that("predictions are on the scale of the response", {
  skip_if_not_installed("mgcv")
  make <- function(rows) mgcv::gam(n ~ s(x, k = 4) + offset(log(w)), poisson, rows)
  fold <- rep(1:4, 10)
  expected <- by_loop(make, d$n, on_response, fold)
  expect_close(predict(cv_plus(make(d), d, folds = fold), new, 0.8), expected)
  make <- function(rows) mgcv::gam(cbind(s, trials - s) ~ s(x, k = 4), binomial, rows)
  expected <- by_loop(make, d$s / d$trials, on_response, fold)
  expect_close(predict(cv_plus(make(d), d, folds = fold), new, 0.8), expected)
})

test_that("r_estimator serves glmnet, weights, spreads and bands", {
  as_lm <- r_estimator(function(formula, data, weights = NULL) {
    do.call(lm, list(formula, data, weights = weights))
  })
  for (make in c(constructors[names(constructors) != "FullConformal"], bootstrap_plus)) {
    bounds <- function(...) predict(make(y ~ x, d, ..., weights = w), new, 0.8)
    seeded <- function(...) {
      set.seed(1)
      bounds(...)
    }
    expect_close(seeded(as_lm), seeded())
  }
  bounds <- function(...) predict(jackknife_plus(y ~ x, d, ...), new, 0.8)
  expect_close(bounds(scale = as_lm), bounds(scale = least_squares()))
  expect_close(
    bounds(as_lm, scale = least_squares(), by = ~ g == 1), bounds(scale = as_lm, by = ~ g == 1)
  )
  expect_close(bounds(quantiles = list(as_lm, as_lm)), bounds())
  expect_close(bounds(as_lm, shift = d[d$x > 2, ]), bounds(shift = d[d$x > 2, ]))
  skip_if_not_installed("glmnet")
  columns <- function(rows) as.matrix(rows[c("x", "w")])
  make <- function(rows) glmnet::glmnet(columns(rows), rows$y, lambda = 0.05)
  guess <- function(model, rows) predict(model, columns(rows))
  lasso <- r_estimator(function(formula, data) make(data), guess)
  expect_close(predict(jackknife_plus(y ~ x + w, d, lasso), new, 0.8), by_loop(make, d$y, guess))
})

test_that("vectors from outside the data, a subset and missing values follow the rows", {
  skip_if_not_installed("MASS")
  holed <- rbind(d, d[1:3, ])
  holed$x[41] <- holed$y[42] <- NA
  outside <- holed$w
  fit <- jackknife_plus(MASS::rlm(y ~ x, holed, outside, subset = 1:42, maxit = 200))
  expected <- by_loop(function(rows) MASS::rlm(y ~ x, rows, w, maxit = 200))
  expect_close(predict(fit, new, 0.8), expected)
  expect_output(print(fit), "40 used, 2 dropped")
  expect_close(is.na(predict(fit, holed[40:42, ], 0.8)[, "lwr"]), c(FALSE, TRUE, FALSE))
  expect_equal(predict(fit, level = 0.8), predict(fit, d, 0.8))
  expect_equal(dim(predict(fit, d[0, ])), c(0, 3))
})

test_that("a loess reaches the rows at the ends, and a mixed model new groups", {
  found <- predict(jackknife_plus(model <- loess(y ~ x, d)), new, 0.8)
  expect_close(found[, "fit"], predict(model, new))
  expect_true(all(is.finite(found)))
  skip_if_not_installed("nlme")
  model <- nlme::lme(distance ~ age, nlme::Orthodont, ~ 1 | Subject)
  fit <- jackknife_plus(model, groups = ~ 1 | Subject, exchangeable = "groups")
  found <- predict(fit, data.frame(age = 10, Subject = "new"), 0.8)
  expect_close(found[, "fit"], sum(nlme::fixef(model) * c(1, 10)))
})

test_that("data that is gone or has changed is asked for", {
  makers <- list(quote(lm), quote(glm), quote(loess), quote(aov))
  for (make in makers) {
    rows <- d
    model <- eval(as.call(list(make, y ~ x, data = quote(rows))))
    expected <- predict(jackknife_plus(model), new, 0.8)
    changes <- list(d[-1, ], transform(d, y = y + (x > 4)), transform(d, x = rev(x)), d[-1])
    for (rows in changes) expect_refused(jackknife_plus(model), "Give its rows as `data`")
    rm(rows)
    expect_refused(jackknife_plus(model), "cannot be found. Give its rows as `data`")
    expect_equal(predict(jackknife_plus(model, d), new, 0.8), expected)
  }
  rows <- d
  model <- lm(y ~ x, rows, model = FALSE)
  expect_equal(coef(jackknife_plus(model)), coef(model))
  rows$y[1] <- 0
  expect_refused(jackknife_plus(model), "has changed")
})

test_that("what goes wrong in a model is named", {
  make <- function(fit, predict = NULL) jackknife_plus(y ~ x, d, r_estimator(fit, predict))
  expect_refused(make(function(formula, data) stop("no luck")), "failed to fit .*: no luck")
  expect_refused(make(lm, function(model, newdata) 1), "one number for each of the 40 rows")
  expect_refused(make(lm, function(model, newdata) newdata$x * NA), "predicts NA")
  expect_refused(make(lm, function(model, newdata) newdata$x - mean(newdata$x)), "other rows")
  noisy <- function(formula, data) warning("careful") %in% NULL
  expect_length(capture_warnings(make(noisy, function(model, newdata) newdata$x)), 1)
  expect_refused(jackknife_plus(lm(y ~ x, d), weights = w), "comes from the model")
  expect_refused(jackknife_plus(smooth.spline(d$x, d$y)), "Use r_estimator")
  expect_refused(full_conformal(loess(y ~ x, d)), "Use jackknife_plus")
  expect_refused(jackknife_plus(y ~ x + (1 | g), d), "random effects")
})

test_that("long refits show a bar", {
  output <- in_new_process("x <- cv_plus(loess(dist ~ speed, cars), progress = TRUE)")
  expect_match(paste(output, collapse = ""), "refits")
})

test_that("conformalize refits nothing, and refuses the model's own rows", {
  model <- glm(n ~ x + offset(log(w)), poisson, d[1:20, ])
  held <- d[21:40, ]
  reach <- sort(abs(held$n - on_response(model, held)))[17]
  expected <- on_response(model, new) + outer(rep(1, 3), c(0, -reach, reach))
  expect_close(predict(conformalize(model, held), new, 0.8), expected)
  guess <- function(rows) on_response(model, rows)
  expect_close(predict(conformalize(guess, held, held$n), new, 0.8), expected)
  ready <- conformalize("guess", cbind(held, guess = guess(held)), n)
  expect_close(predict(ready, data.frame(guess = guess(new)), 0.8), expected)
  for (rows in list(d[1:20, ], d, tibble::as_tibble(d[20:1, ]))) {
    expect_refused(conformalize(model, rows), "trained on these rows")
  }
  logged <- lm(log(w) ~ x, d[1:20, ])
  expect_close(residuals(conformalize(logged, held, held$w)), log(held$w) - predict(logged, held))
  counts <- glm(count ~ spray, poisson, InsectSprays[c(TRUE, FALSE), ])
  expect_equal(nobs(conformalize(counts, InsectSprays[c(FALSE, TRUE), ])), 36)
  expect_refused(conformalize(counts, InsectSprays[c(TRUE, FALSE), ]), "trained on these rows")
  expect_refused(conformalize(guess, held), "`y` is missing")
  expect_refused(conformalize(model, held, weights = w), "no argument `weights`")
  x <- held$x
  expect_refused(conformalize(model, held[-1]), "no column `x`")
  logged <- conformalize(lm(log(y) ~ x, d[1:20, ]), held, "y")
  expect_gte(coverage(logged, held, 0.8, original_scale = TRUE)$coverage, 0.8)
})

test_that("mixed models fall back level by level, on the scale of the response", {
  skip_if_not_installed("nlme")
  skip_if_not_installed("MASS")
  model <- MASS::glmmPQL(y ~ lbase, ~ 1 | subject, poisson, MASS::epil, verbose = FALSE)
  fit <- cv_plus(model, folds = 2, groups = subject)
  found <- predict(fit, data.frame(lbase = 1.5, subject = 999L), interval = "none")
  expect_close(found, exp(sum(nlme::fixef(model) * c(1, 1.5))), 1e-6)
  model <- nlme::lme(yield ~ nitro, nlme::Oats, ~ 1 | Block / Variety)
  row <- data.frame(nitro = 0, Block = "I", Variety = "new")
  found <- predict(cv_plus(model, folds = 2), row, interval = "none")
  expect_close(found, c(predict(model, row, level = 1)), 1e-6)
  expect_equal(nobs(cv_plus(nlme::lme(distance ~ age, nlme::Orthodont, ~1), folds = 2)), 108)
})

test_that("a model that its call no longer gives is not passed off as another", {
  for (package in c("MASS", "mgcv", "rpart")) skip_if_not_installed(package)
  models <- list()
  for (column in c("x", "w")) models[[column]] <- MASS::rlm(reformulate(column, "y"), d)
  expect_close(predict(cv_plus(models$x, d), new, interval = "none"), predict(models$x, new))
  for (span in c(0.5, 1)) models[[paste(span)]] <- loess(y ~ x, d, span = span)
  pruned <- rpart::prune(rpart::rpart(y ~ x, d, cp = 0, minsplit = 4), 0.1)
  for (model in list(models$`0.5`, pruned)) expect_refused(cv_plus(model, d), "no longer gives")
  expect_equal(nobs(cv_plus(MASS::glm.nb(Days ~ Sex + Age, MASS::quine), folds = 2)), 146)
  rows <- d
  random <- MASS::lqs(y ~ x + w, rows, nsamp = 5)
  expect_equal(nobs(cv_plus(random)), 40)
  rows$y <- 2 * rows$y
  expect_refused(cv_plus(random), "has changed")
  model <- mgcv::gam(n ~ x, poisson, d, offset = log(w))
  expect_refused(cv_plus(model, d), "Write offset")
  expect_refused(conformalize(model, d), "Write offset")
})

test_that("levels, offsets, padding and constants are those of the fit", {
  rows <- transform(d, big = factor(n > 5))
  model <- glm(big ~ x, binomial, transform(rows[1:20, ], big = relevel(big, "TRUE")))
  fit <- conformalize(model, rows[21:40, ])
  expect_close(fitted(fit) + residuals(fit), 1 * (d$n[21:40] <= 5))
  bounds <- function(...) predict(jackknife_plus(y ~ x + offset(w), d, ...), new, 0.8)
  expect_close(bounds(scale = r_estimator(lm)), bounds(scale = least_squares()))
  weighted <- r_estimator(function(formula, data, weights) lm(formula, data, weights = weights))
  expect_close(bounds(weighted, weights = 1 / x), bounds(weights = 1 / x))
  fit <- cv_plus(loess(Ozone ~ Temp, airquality, na.action = na.exclude))
  expect_equal(nrow(predict(fit)), 153)
  expect_warned(predict(fit, data.frame(Temp = 120)), "extrapolated")
  power <- 1
  fit <- jackknife_plus(y ~ I(x^power), d, scale = x^power)
  expected <- predict(fit, new, 0.8)
  power <- 2
  expect_equal(predict(fit, new, 0.8), expected)
  exact <- penalized_glm(poisson, loo = "exact")
  expect_match(
    jackknife_plus(glm(n ~ x, poisson, d), estimator = exact)$facts[["Guarantee"]], "^Coverage"
  )
})
