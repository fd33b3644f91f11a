skip_without_python()
skip_without("parsnip", "workflows", "recipes", "rsample", "ranger", "xgboost")

set.seed(5)
d <- simulated(60)
held <- simulated(40)
new <- simulated(3)
fold <- rep(1:3, each = 20)
linear <- function(recipe, rows = d) {
  parsnip::fit(workflows::workflow(recipe, parsnip::linear_reg()), rows)
}
start <- recipes::recipe(y ~ x + g, d)

test_that("a recipe's transform of the outcome is followed, or refused", {
  model <- linear(recipes::step_log(start, y, base = 10, offset = 1, skip = TRUE))
  same <- lm(log10(y + 1) ~ x + g, d)
  bounds <- function(fit) predict(fit, new, 0.8, original_scale = TRUE)
  expect_close(bounds(conformalize(model, held)), bounds(conformalize(same, held)))
  expect_close(bounds(conformalize(model, held, "y")), bounds(conformalize(same, held)))
  expect_close(bounds(cv_plus(model, folds = fold)), bounds(cv_plus(same, folds = fold)))
  model <- linear(recipes::step_normalize(start, y, skip = TRUE))
  expect_refused(conformalize(model, held), "Transform it in the data")
  expect_refused(cv_plus(model), "Transform it in the data")
})

test_that("a recipe that was declared on other rows does not pass them off as the model's", {
  model <- linear(start, held)
  expect_refused(cv_plus(model), "Give its rows as `data`")
  expected <- predict(cv_plus(y ~ x + g, held, folds = rep(1:2, 20)), new, 0.8)
  expect_close(predict(cv_plus(model, held, folds = rep(1:2, 20)), new, 0.8), expected)
})

test_that("a recipe takes the folds of columns with labels, or with attributes in any order", {
  rows <- d
  attributes(rows$g) <- list(class = c("ordered", "factor"), levels = levels(d$g))
  attr(rows$x, "label") <- "Dose"
  model <- linear(recipes::step_dummy(recipes::recipe(y ~ x + g, rows), g), rows)
  expected <- predict(cv_plus(y ~ x + g, d, folds = fold), new, 0.8)
  expect_close(predict(cv_plus(model, folds = fold), new, 0.8), expected)
})

test_that("a model from fit_xy() is calibrated, but does not say what to refit", {
  for (spec in list(parsnip::linear_reg(), parsnip::rand_forest("regression", trees = 5))) {
    model <- parsnip::fit_xy(spec, d[c("x", "g")], d$y)
    expect_close(fitted(conformalize(model, held, "y")), predict(model, held[c("x", "g")])$.pred)
    expect_refused(cv_plus(model, d), "Use fit\\(\\) with a formula")
  }
})

test_that("a column that the recipe drops may have new labels, and one that it codes may not", {
  named <- function(rows, tag) transform(rows[c("y", "x", "g")], name = paste0(tag, seq_along(x)))
  rows <- named(d, "old")
  model <- linear(recipes::step_rm(recipes::recipe(y ~ ., rows), name), rows)
  fit <- suppressWarnings(cv_plus(model, folds = fold))
  expected <- predict(cv_plus(y ~ x + g, d, folds = fold), new, 0.8)
  expect_close(suppressWarnings(predict(fit, named(new, "new"), 0.8)), expected)
  expect_refused(predict(fit, transform(named(new, "old"), g = "d")), "new level 'd'")
})

test_that("a setting from a loop is found out, since parsnip looks it up at each fit", {
  size <- 2
  spec <- parsnip::rand_forest("regression", trees = 10, min_n = size)
  spec <- parsnip::set_engine(spec, "ranger", seed = 1)
  model <- parsnip::fit(workflows::workflow(start, spec), d)
  expect_equal(nobs(cv_plus(model, folds = rsample::vfold_cv(d, 2))), 60)
  size <- 50
  expect_refused(cv_plus(model), "no longer gives this model: `size`")
})

test_that("boosted trees work whether or not parsnip is attached, and it stays as it was", {
  spec <- parsnip::boost_tree("regression", trees = 5)
  model <- predreg:::with_parsnip(parsnip::fit(spec, y ~ x + g, d))
  before <- search()
  fit <- cv_plus(model, d, folds = fold)
  found <- predict(fit, droplevels(new[2, ]), interval = "none")
  expect_equal(search(), before)
  expect_close(found, predreg:::with_parsnip(predict(model, new))$.pred[2])
})

test_that("what is unfitted, or not a regression, is named", {
  expect_refused(cv_plus(workflows::workflow(start, parsnip::linear_reg()), d), "Call fit\\(\\)")
  expect_refused(conformalize(parsnip::linear_reg(), d, "y"), "Call fit\\(\\)")
  classes <- parsnip::fit(parsnip::logistic_reg(), b ~ x, transform(d, b = factor(z > 0)))
  expect_refused(conformalize(classes, held, "y"), "classification")
})

test_that("methods are compared around a workflow", {
  compared <- function(model, ...) {
    compare_methods(model, ..., methods = split_conformal, n_splits = 2, random_state = 1)$table
  }
  expect_equal(compared(linear(start))$mean_width, compared(y ~ x + g, d)$mean_width)
})
