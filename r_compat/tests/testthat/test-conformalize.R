skip_without_python()

set.seed(6)
with_trials <- function(n) transform(simulated(n), n = k + 5 + 10 * (z > 0))
d <- with_trials(60)
held <- with_trials(50)
new <- with_trials(5)
counts <- glm(k ~ x, poisson, d)
mu <- function(rows, model = counts) predict(model, rows, type = "response")
scaled_by <- function(scale, model = counts, y = held$k, high = Inf) {
  # nolint start: object_usage_linter.
  found <- split_by_sorting(y, mu(held, model), mu(new, model), scale(held), scale(new))
  cut_to(found, 0, high)
  # nolint end
}
bounds <- function(...) predict(conformalize(...), new, 0.8)

test_that("y may be an expression, in any spelling", {
  model <- lm(log(y) ~ x, d)
  guess <- function(rows) predict(model, rows)
  expected <- exp(split_by_sorting(log(held$y), guess(held), guess(new)))
  fits <- list(
    conformalize(guess, held, "log(y)"), conformalize(guess, held, ~ log(y)),
    conformalize(guess, held, log(y))
  )
  for (fit in fits) expect_close(predict(fit, new, 0.8, original_scale = TRUE), expected)
  expect_refused(conformalize(guess, held, "log(price)"), "no column `log\\(price\\)`")
  y <- "k"
  expect_close(residuals(conformalize(mu, held, y)), held$k - mu(held))
})

test_that("scale may use the prediction, in any spelling, and a column of that name wins", {
  expected <- scaled_by(function(rows) sqrt(mu(rows)) * rows$w)
  expect_close(bounds(counts, held, scale = sqrt(prediction) * w), expected)
  expect_close(bounds(counts, held, scale = ~ sqrt(prediction) * w), expected)
  expect_close(bounds(counts, held, scale = "sqrt(prediction) * w"), expected)
  fit <- conformalize(counts, transform(held, prediction = w), scale = ~prediction)
  expect_close(predict(fit, transform(new, prediction = w), 0.8), scaled_by(function(rows) rows$w))

  fit <- conformalize(counts, held, scale = ~ prediction * w)
  expect_output(print(summary(fit)), "Scaled by: +prediction \\* w")
  expect_equal(predict(fit, level = 0.8), predict(fit, held, 0.8))
  holed <- transform(new[1:2, ], w = c(1, NA))
  expect_equal(unname(is.na(predict(fit, holed)[, 2])), c(FALSE, TRUE))
  expect_refused(predict(fit, new["x"]), "no column `w`")
  expect_refused(predict(fit, transform(new, w = -1)), "must be positive")
  expect_refused(conformalize(counts, held, scale = ~ sqrt(prediction - 2)), "must be positive")
  expect_refused(conformalize(counts, held, scale = ~ prediction / mean(prediction)), "other rows")
  expect_refused(cv_plus(counts, scale = sqrt(prediction)), "only in conformalize")
})

test_that("in split conformal, the prediction is that of the training part", {
  rows <- rbind(d, held)
  holdout <- rep(c(FALSE, TRUE), c(60, 50))
  expected <- scaled_by(function(rows) sqrt(mu(rows)))
  fit <- split_conformal(k ~ x, rows, family = poisson, holdout = holdout, scale = sqrt(prediction))
  expect_close(predict(fit, new, 0.8), expected, 1e-6)

  # A random estimator, a random split and a dropped row must be the same in both passes.
  noisy <- r_estimator(function(formula, data) lm(formula, data[sample(nrow(data), 20), ]))
  rows$w[3] <- NA
  fit <- split_conformal(y ~ x, rows, noisy, scale = ~ prediction * w)
  expect_close(fit$model[["(scale)"]], fitted(fit) * rows$w[-3])
})

test_that("scale may be a function or a trained model", {
  sizes <- transform(d, size = abs(k - mu(d)) + 0.1)
  spread <- glm(size ~ x + g, Gamma("log"), sizes)
  expected <- scaled_by(function(rows) mu(rows, spread))
  expect_close(bounds(counts, held, scale = spread), expected)
  expect_close(bounds(counts, held, scale = function(rows) mu(rows, spread)), expected)
  expect_close(bounds(counts, held, scale = glm(size ~ x + g, Gamma("log"), sizes)), expected)
  expect_refused(conformalize(mu, sizes, "k", scale = spread), "trained on these rows")
  expect_refused(conformalize(counts, held, scale = least_squares()), "void the guarantee")
  power <- 1
  fit <- conformalize(counts, held, scale = function(rows) rows$w^power)
  power <- 2
  expect_refused(predict(fit, new), "not the one that was calibrated")
})

test_that("the family gives a scale and a range", {
  expect_close(bounds(counts, held), scaled_by(function(rows) 1))
  expect_equal(min(bounds(counts, held)), 0)
  expect_close(bounds(counts, held, limits = c(-5, 99)), bounds(counts, held))
  expect_close(bounds(counts, held, scale = "family"), scaled_by(function(rows) sqrt(mu(rows))))
  expect_refused(conformalize(mu, held, "k", scale = "family"), "needs a model with a family")
  skip_without("MASS")
  model <- MASS::glm.nb(k ~ x, d)
  spread <- function(rows) sqrt(mu(rows, model) + mu(rows, model)^2 / model$theta)
  expect_close(bounds(model, held, scale = "family"), scaled_by(spread, model))
})

test_that("successes and failures are a share, whose Pearson scale has the trials", {
  model <- glm(cbind(k, n - k) ~ x, binomial, d)
  expected <- function(scale) scaled_by(scale, model, held$k / held$n, 1)
  expect_close(predict(conformalize(model, held), new["x"], 0.8), expected(function(rows) 1))
  pearson <- expected(function(rows) sqrt(mu(rows, model) * (1 - mu(rows, model)) / rows$n))
  for (each in list(model, glm(k / n ~ x, binomial, d, weights = n))) {
    fit <- conformalize(each, held, scale = "pearson")
    expect_close(predict(fit, new[c("x", "n")], 0.8), pearson)
    expect_close(predict(fit, new["x"], 0.8, weights = new$n), pearson)
    expect_refused(predict(fit, new["x"]), "no column `n`")
    expect_warned(conformalize(each, held, scale = "family"), 'scale = "pearson"')
  }
})

test_that("predictions that are on another scale than y get a warning", {
  logged <- lm(log(y) ~ x, d)
  guess <- function(rows) predict(logged, rows)
  expect_warned(conformalize(guess, held, "y"), "may not be predictions of y")
  expect_no_warning(conformalize(guess, held, "log(y)"))
})

test_that("a function gets the calibration table's order, types and levels", {
  by_position <- function(rows) rows[[1]] + as.integer(rows[[2]]) + (rows$extra %||% 0)
  environment(by_position) <- asNamespace("predreg")
  fit <- conformalize(by_position, held[c("x", "g")], held$x + as.integer(held$g) + held$z)
  found <- predict(fit, data.frame(extra = 100, g = "b", x = 1), interval = "none")
  expect_close(found, 1 + 3 + 100)
})

test_that("a function whose model has been replaced, or is gone, is an error", {
  model <- lm(y ~ x, d)
  fit <- conformalize(function(rows) predict(model, rows), held, "y")
  kept <- local({
    model <- model
    conformalize(function(rows) predict(model, rows), held, "y")
  })
  expected <- predict(fit, new)
  model <- lm(y ~ x + z, d)
  expect_refused(predict(fit, new), "not the one that was calibrated")
  expect_refused(coverage(fit, new), "not the one that was calibrated")
  rm(model)
  expect_refused(predict(fit, new), "can no longer predict")
  expect_equal(predict(kept, new), expected)
})

test_that("a model that predicts at random is allowed, and the checks draw no random numbers", {
  calls <- 0
  for (noise in list(rnorm, function(n) rep(sin(calls <<- calls + 1), n))) {
    fit <- conformalize(function(rows) mu(rows) + noise(nrow(rows)) / 10, held, "k")
    expect_true(all(is.finite(predict(fit, new, 0.8))))
  }
  set.seed(1)
  expected <- runif(1)
  set.seed(1)
  predict(conformalize(counts, held), new)
  expect_equal(runif(1), expected)
})

test_that("a forest's training rows are known in any order, and counts raise no false alarm", {
  skip_without("randomForest", "ranger")
  forests <- list(randomForest::randomForest(y ~ x, d, ntree = 5), ranger::ranger(y ~ x, d, 5))
  for (model in forests) {
    for (rows in list(d[60:1, ], d[1:20, ], rbind(held, d))) {
      expect_refused(conformalize(model, rows), "trained on these rows")
    }
  }
  expect_equal(nobs(conformalize(randomForest::randomForest(k ~ x, d, ntree = 5), held)), 50)
})

test_that("a level that the model has not seen is an unseen level", {
  model <- lm(y ~ x + g, droplevels(d[d$g != "c", ]))
  fit <- conformalize(model, held[held$g != "c", ], unseen = "nan")
  expect_warned(found <- predict(fit, new, 0.8), "new level 'c'")
  expect_equal(unname(is.na(found[, "lwr"])), new$g == "c")
})
