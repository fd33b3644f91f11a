skip_without_python()

# Two cars are alone in their number of carburettors.
rare <- mtcars$carb > 5

test_that("rows alone in their level are left unscored, as in Python", {
  pairs <- list(
    JackknifePlus = jackknife_plus, JackknifeMinmax = jackknife_minmax,
    FullConformal = full_conformal
  )
  for (name in names(pairs)) {
    fit <- pairs[[name]](mpg ~ factor(am):wt + factor(carb), mtcars)
    code <- sprintf("%s('mpg ~ C(am):wt + C(carb)', d).fit().predict_interval(d, 0.2)", name)
    expect_close(predict(fit, mtcars, 0.8), from_python(code))
    expect_close(predict(fit, level = 0.8), from_python(code))
    expect_match(fit$facts[["Rare levels"]], "2 rows are left unscored")
  }
  expect_equal(unname(is.na(jackknife_plus(mpg ~ factor(carb), mtcars)$held_out)), rare)
})

test_that("misses are within the bound among the rows that get an answer", {
  rows <- data.frame(g = c(letters[1:16], "y", "y", "z", "z"), y = c(rep(0, 16), 1, 9, 3, 12))
  for (i in 17:20) {
    found <- suppressWarnings(predict(jackknife_plus(y ~ g, rows[-i, ]), rows[i, ], 0.8))
    expect_true(found[, "lwr"] <= rows$y[i] && rows$y[i] <= found[, "upr"])
  }
})

test_that("a split answers only for the levels that it has fitted", {
  holdout <- rare | seq_len(32) %% 3 == 0
  fit <- split_conformal(mpg ~ wt + factor(carb), mtcars, holdout = holdout, unseen = "nan")
  expect_warned(found <- predict(fit, mtcars, 0.8), "only calibration rows have")
  expect_equal(unname(is.na(found[, "lwr"])), rare)
  without <- split_conformal(mpg ~ wt + factor(carb), mtcars[!rare, ], holdout = holdout[!rare])
  expect_close(found[!rare, ], predict(without, mtcars[!rare, ], 0.8))
})

test_that("the rule holds for R's own models, and in a file for Python", {
  skip_if_not_installed("rpart")
  cars <- transform(mtcars, carb = factor(carb))
  tree <- cv_plus(rpart::rpart(mpg ~ wt + carb, cars), folds = 4)
  expect_equal(unname(is.na(tree$held_out)), rare)
  expect_equal(nrow(predict(tree, cars, 0.8)), 32)
  fit <- jackknife_plus(mpg ~ factor(am):wt + carb, cars)
  path <- tempfile()
  save_predreg(fit, path)
  expect_close(predict(load_predreg(path), cars, 0.8), predict(fit, cars, 0.8))
})

test_that("methods are compared on the rows that all of them answer, as in Python", {
  found <- suppressWarnings(
    compare_methods(mpg ~ wt + factor(carb), mtcars, level = 0.7, n_splits = 8, random_state = 1)
  )
  expect_true(all(is.finite(found$table$mean_width)))
  code <- "compare('mpg ~ wt + C(carb)', d, alpha=0.3, n_splits=8, random_state=1).table"
  expect_close(as.matrix(found$table[2:6]), in_python(paste0(code, ".iloc[:, :5]")))
})
