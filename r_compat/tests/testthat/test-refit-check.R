# A refit is the user's own model, or else an error says why not.

skip_without_python()

set.seed(2)
d <- simulated(90)
other <- simulated(90)
new <- simulated(4)
fold <- rep(1:3, each = 30)
bounds <- function(...) predict(cv_plus(..., folds = fold), new, 0.8)

test_that("a gam keeps the size of its bases, wherever it was made", {
  skip_without("mgcv")
  make <- function(rows) mgcv::gam(y ~ s(x, k = 8) + te(z, w, k = c(3, 4)) + g, data = rows)
  expected <- cv_by_loop(make, predict, d, d$y, fold, new)
  models <- list()
  for (size in c(8, 3)) {
    both <- c(3, min(size, 4))
    models <- c(models, list(mgcv::gam(y ~ s(x, k = size) + te(z, w, k = both) + g, data = d)))
  }
  expect_close(bounds(models[[1]]), expected)
  rm(size, both)
  expect_close(bounds(models[[1]], other), cv_by_loop(make, predict, other, other$y, fold, new))
})

test_that("a gam from a pipe or from lapply() brings its own rows, or says what is wrong", {
  skip_without("mgcv")
  make <- function(d) mgcv::gam(y ~ s(x, k = 5), data = d, weights = w)
  expect_close(bounds(make(other)), cv_by_loop(make, predict, other, other$y, fold, new))
  logged <- lapply(list(other), function(d) mgcv::gam(y ~ s(log(x), k = 5), data = d))[[1]]
  expect_refused(bounds(logged), "`d`.* meant something else in the function or pipe")
})

test_that("settings that the model records are its own", {
  skip_without("ranger", "quantreg")
  forests <- lines <- list()
  for (size in c(2, 40)) {
    forests <- c(forests, list(ranger::ranger(y ~ x + g, d, 20, min.node.size = size, seed = 1)))
    lines <- c(lines, list(quantreg::rq(y ~ x, size / 47, d)))
  }
  right <- ranger::ranger(y ~ x + g, d, 20, min.node.size = 2, seed = 1)
  expect_equal(bounds(forests[[1]]), bounds(right))
  expect_equal(bounds(lines[[1]]), bounds(quantreg::rq(y ~ x, 2 / 47, d)))
  skip_without("xgboost")
  boost <- quote(xgboost::xgboost(d[1:2], d$y, max_depth = size, nrounds = size, nthreads = 1))
  size <- 2
  model <- eval(boost)
  expected <- bounds(model)
  size <- 9
  expect_equal(bounds(model), expected)
})

test_that("a random model with a changed setting is refused, and the advice works", {
  skip_without("randomForest")
  size <- 2
  model <- randomForest::randomForest(y ~ x + g, d, nodesize = size, mtry = 2, ntree = 20)
  size <- 60
  expect_refused(bounds(model), "no longer gives this model: `size`")
  expect_refused(bounds(model, other), "no longer gives this model: `size`")
  size <- 2
  expect_close(bounds(model)[, "fit"], predict(model, new))
  expect_equal(nobs(expect_no_warning(cv_plus(model, other, folds = 2))), 90)
})

test_that("a random model whose predictors have changed is refused", {
  skip_without("randomForest")
  rows <- d
  model <- randomForest::randomForest(y ~ x + z, rows, ntree = 20)
  rows$x <- as.numeric(scale(rows$x))
  expect_refused(bounds(model), "`rows`.* has changed.* Give its rows as `data`")
  expect_close(bounds(model, d)[, "fit"], predict(model, new))
  expect_warned(bounds(model, rows), "fitted anew")
})

test_that("on other rows, a variable that cannot be checked gets a warning", {
  width <- 0.8
  rows <- d
  model <- loess(y ~ x, rows, span = width)
  expect_no_warning(cv_plus(model, other, folds = fold))
  rm(rows)
  expect_warned(cv_plus(model, other, folds = fold), "present value of `width`")
})

test_that("a fit with a rare outcome is not taken for another model", {
  # One fit in twenty lands far from the others. The user's is such a one.
  # nolint start: object_name_linter.
  registerS3method("predict", "jumpy", function(object, newdata, ...) newdata$x + object$jump)
  # nolint end
  jumpy <- function(formula, data) {
    jump <- if (runif(1) < 0.05) 10 else 0
    structure(list(call = match.call(), formula = formula, jump = jump), class = "jumpy")
  }
  model <- jumpy(y ~ x, d)
  model$jump <- 10
  expect_close(bounds(model)[, "fit"], new$x + 10)
  model$jump <- 50
  expect_refused(bounds(model), "cannot be repeated")
})

test_that("what predreg cannot give intervals for is named", {
  skip_without("mgcv", "glmnet", "ranger", "randomForest")
  x <- as.matrix(d[c("x", "z")])
  models <- list(
    "censored" = mgcv::gam(y ~ x, mgcv::cox.ph(), d),
    "classification" = ranger::ranger(g ~ x, d, 5),
    "classification" = randomForest::randomForest(g ~ x, d, ntree = 5),
    "one `lambda`" = glmnet::glmnet(x, d$y),
    "`offset`" = glmnet::glmnet(x, d$k, "poisson", offset = log(d$w), lambda = 0.1)
  )
  for (i in seq_along(models)) {
    expect_refused(cv_plus(models[[i]]), names(models)[i])
    expect_refused(conformalize(models[[i]], other, "y"), names(models)[i])
  }
})

test_that("tslm() is named as the cause, and not the data", {
  trend <- seq_len(nrow(d))
  model <- structure(lm(y ~ trend, d), class = c("tslm", "lm"))
  expect_refused(cv_plus(model), "needs a whole time series")
})

test_that("text that a forest reads by position has the same numbers in every batch", {
  skip_without("randomForest")
  as_text <- function(rows) transform(rows, g = as.character(g))
  rows <- as_text(d)
  model <- randomForest::randomForest(y ~ x + g, rows, ntree = 20, nodesize = seeded(5))
  expected <- predict(model, as_text(new))
  for (fit in list(cv_plus(model, folds = fold), conformalize(model, as_text(other)))) {
    expect_close(predict(fit, as_text(new)[3, ], interval = "none"), expected[3])
    expect_refused(predict(fit, transform(new, g = "d")), "new level 'd'")
  }
  rm(rows)
  expect_refused(conformalize(model, as_text(other)), "Make that column a factor")
})

test_that("r_estimator() gets new rows on the training levels", {
  by_codes <- r_estimator(function(formula, data) lm(y ~ x + as.integer(g), data))
  fit <- cv_plus(y ~ x + g, d, by_codes, folds = fold)
  expected <- predict(lm(y ~ x + as.integer(g), d), new)
  expect_close(predict(fit, droplevels(new[2, ]), interval = "none"), expected[2])
})

test_that("a refitted model whose formula has changed its meaning is an error", {
  skip_without("MASS")
  power <- 1
  fit <- cv_plus(MASS::rlm(y ~ I(x^power), d), folds = fold)
  power <- 2
  expect_refused(predict(fit, new), "not the one that was calibrated")
})

test_that("a loop's variable in a term is named, whichever rows are given", {
  skip_without("lme4")
  rows <- d
  models <- list()
  for (power in 1:2) models[[power]] <- lme4::lmer(y ~ I(x^power) + (1 | id), rows)
  changed <- "no longer gives this model: `power`"
  expect_refused(bounds(models[[1]]), changed)
  expect_refused(bounds(models[[1]], d), changed)
  expect_refused(bounds(models[[1]], other), changed)
  power <- 1
  make <- function(rows) lme4::lmer(y ~ x + (1 | id), rows)
  expect_close(bounds(models[[1]]), cv_by_loop(make, predict, d, d$y, fold, new))
  rooted <- transform(d, x = sqrt(x))
  expect_close(bounds(models[[1]], rooted), cv_by_loop(make, predict, rooted, d$y, fold, new))
  power <- 2
  rm(rows)
  expect_refused(bounds(models[[1]], d), changed)
})

test_that("a new subject gets no warning if only new subjects have calibrated", {
  skip_without("lme4")
  model <- lme4::lmer(y ~ x + (1 | id), d)
  strangers <- transform(other, id = paste0("new", id))
  asked <- transform(new, id = "newest")
  guess <- function(rows) predict(model, rows, re.form = NA)
  found <- expect_no_warning(predict(conformalize(model, strangers), asked, 0.8))
  expect_close(found, split_by_sorting(strangers$y, guess(strangers), guess(asked)))
  mixed <- rbind(strangers[1:45, ], other[46:90, ])
  expect_warned(predict(conformalize(model, mixed), asked, 0.8), "not calibrated for new clusters")
})

test_that("the result of gamm() gets a pointer to its gam, and the advice works", {
  skip_without("mgcv", "nlme")
  both <- function(rows) mgcv::gamm(y ~ s(x, k = 5), random = list(id = ~1), data = rows)
  model <- both(d)
  expect_refused(bounds(model), "`\\$gam`")
  expect_refused(conformalize(model, other, "y"), "`\\$gam`")
  expected <- split_by_sorting(other$y, c(predict(model$gam, other)), predict(model$gam, new))
  expect_close(predict(conformalize(model$gam, other), new, 0.8), expected)
  learner <- r_estimator(function(formula, data) both(data)$gam)
  expected <- cv_by_loop(function(rows) both(rows)$gam, predict, d, d$y, fold, new)
  expect_close(bounds(y ~ x + id, d, learner), expected)
})
