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

own_predict <- function(model, rows) predreg:::with_parsnip(predict(model, rows))$.pred

# Compares both kinds of interval with their definitions. `response` is a function of the rows.
expect_response <- function(model, response) {
  make <- function(rows) parsnip::fit(model, rows)
  # nolint start: object_usage_linter.
  expected <- cv_by_loop(make, own_predict, d, response(d), fold, new)
  expect_close(predict(cv_plus(model, d, folds = fold), new, 0.8), expected)
  expected <- split_by_sorting(response(held), own_predict(model, held), own_predict(model, new))
  expect_close(predict(conformalize(model, held), new, 0.8), expected)
  # nolint end
}
log_y <- function(rows) log(rows$y)
plain <- workflows::add_variables(workflows::workflow(), y, c(x, g))
with_formula <- function(flow, formula, spec = parsnip::linear_reg(), rows = d) {
  parsnip::fit(workflows::add_model(flow, spec, formula = formula), rows)
}

test_that("a transform of the outcome in the formula of add_model() is followed", {
  model <- with_formula(plain, log(y) ~ x)
  expect_response(model, log_y)
  expect_refused(conformalize(model, d), "trained on these rows")
  expect_response(with_formula(workflows::workflow(start), log(y) ~ x + g), log_y)
  rooted <- workflows::workflow(recipes::step_sqrt(start, y, skip = TRUE))
  expect_response(with_formula(rooted, log(y) ~ x), function(rows) log(rows$y) / 2)
  expect_response(with_formula(workflows::workflow(y ~ x), log(y) ~ x), log_y)
  skip_without("mgcv")
  spec <- parsnip::gen_additive_mod("regression")
  expect_response(with_formula(plain, log(y) ~ s(x, k = 4), spec), log_y)
})

test_that("an outcome is followed through an empty recipe, a new name, or other rows", {
  empty <- recipes::recipe(y ~ x + g, d[0, ])
  expect_response(linear(recipes::step_dummy(empty, g)), function(rows) rows$y)
  expect_response(linear(recipes::step_log(empty, y, skip = TRUE)), log_y)
  made <- recipes::step_mutate(start, logged = log(y), role = "outcome", skip = TRUE)
  expect_response(linear(recipes::step_rm(made, y, skip = TRUE)), log_y)
  logged <- recipes::step_log(start, y, skip = TRUE)
  expect_response(linear(recipes::step_rename(logged, v = y, role = "outcome", skip = TRUE)), log_y)
  sorted <- recipes::step_arrange(recipes::step_filter(logged, x > 0.5), x, skip = TRUE)
  expect_response(linear(sorted), log_y)
})

test_that("an outcome that is changed to others of its own values is refused", {
  scores <- transform(d, y = rep_len(1:5, 60))
  for (declared in list(scores, scores[0, ], scores[scores$y == 3, ])) {
    recipe <- recipes::recipe(y ~ x, declared)
    reversed <- recipes::step_mutate(recipe, y = 6L - y, skip = TRUE)
    capped <- recipes::step_mutate(recipe, y = pmin(y, 4L), skip = TRUE)
    by_predictor <- recipes::step_mutate(recipe, y = ifelse(x > 1, y, 3L), skip = TRUE)
    for (model in lapply(list(reversed, capped, by_predictor), linear, scores[1:30, ])) {
      expect_refused(cv_plus(model, scores, folds = fold), "cannot follow")
      expect_refused(conformalize(model, scores[31:60, ]), "cannot follow")
    }
  }
})

test_that("calibration rows need no column that only the training uses, if the recipe has rows", {
  filtered <- function(declared) {
    recipe <- recipes::update_role(recipes::recipe(y ~ x + z, declared), z, new_role = "filter")
    recipe <- recipes::update_role_requirements(recipe, "filter", bake = FALSE)
    linear(recipes::step_filter(recipe, z > -1))
  }
  model <- filtered(d)
  expected <- split_by_sorting(held$y, own_predict(model, held), own_predict(model, new))
  expect_close(predict(conformalize(model, held[c("x", "y")]), new, 0.8), expected)
  expect_refused(conformalize(filtered(d[0, ]), held[c("x", "y")]), "cannot tell")
  expect_close(predict(conformalize(filtered(d[0, ]), held), new, 0.8), expected)
})

test_that("the outcome of caret's recipe is followed or refused, whether or not it keeps rows", {
  skip_without("caret")
  for (keeps in c(TRUE, FALSE)) {
    control <- caret::trainControl("none", returnData = keeps)
    train <- function(recipe) caret::train(recipe, d, method = "lm", trControl = control)
    model <- train(recipes::step_log(recipes::recipe(y ~ x, d), y, skip = TRUE))
    expected <- split_by_sorting(log(held$y), predict(model, held), predict(model, new))
    expect_close(predict(conformalize(model, held), new, 0.8), expected)
    capped <- train(recipes::step_mutate(recipes::recipe(k ~ x, d), k = pmin(k, 2), skip = TRUE))
    expect_refused(conformalize(capped, held), "cannot follow")
  }
})

test_that("case weights are never dropped from the refits, and the advice works", {
  weighted <- function(rows) replace(rows, "w", list(parsnip::importance_weights(rows$w^4)))
  rows <- weighted(d)
  forest <- parsnip::rand_forest("regression", trees = 5)
  boosted <- parsnip::boost_tree("regression", trees = 3)
  for (spec in list(forest, boosted, parsnip::linear_reg())) {
    model <- predreg:::with_parsnip(parsnip::fit(spec, y ~ x + z, rows, case_weights = rows$w))
    expect_refused(cv_plus(model, d, folds = fold), "add_case_weights")
    expect_refused(cv_plus(model, held, folds = 2), "add_case_weights")
    expect_close(fitted(conformalize(model, held)), own_predict(model, held))
  }

  flow <- workflows::workflow(y ~ x + z, parsnip::set_engine(forest, "ranger", seed = 1))
  make <- function(rows) parsnip::fit(workflows::add_case_weights(flow, w), rows)
  expected <- cv_by_loop(make, own_predict, rows, rows$y, fold, new)
  expect_close(predict(cv_plus(make(rows), rows, folds = fold), new, 0.8), expected)
})

test_that("a gam's random effects are known through parsnip and through a workflow", {
  skip_without("mgcv")
  formula <- y ~ x + s(id, bs = "re")
  spec <- parsnip::gen_additive_mod("regression")
  make <- function(rows) mgcv::gam(formula, data = rows)
  guess <- function(model, rows) {
    strangers <- transform(rows, id = model$model$id[1])
    ifelse(
      rows$id %in% model$model$id, suppressWarnings(predict(model, rows)),
      predict(model, strangers, exclude = "s(id)")
    )
  }
  by_subject <- as.integer(d$id) %% 3 + 1
  asked <- transform(new, id = factor(c("new", "s2", "other")))
  expected <- cv_by_loop(make, guess, d, d$y, by_subject, asked)
  starts <- list(
    workflows::add_variables(workflows::workflow(), y, c(x, id)), workflows::workflow(y ~ x + id),
    workflows::workflow(recipes::recipe(y ~ x + id, d))
  )
  models <- c(list(parsnip::fit(spec, formula, d)), lapply(starts, with_formula, formula, spec))
  for (model in models) {
    fit <- cv_plus(model, d, folds = by_subject, groups = id)
    expect_close(expect_no_warning(predict(fit, asked, 0.8)), expected)
    expect_warned(predict(conformalize(model, held), asked, 0.8), "new cluster of `id`")
  }
})

test_that("a step that needs the outcome of new rows is named, with `skip = TRUE`", {
  recipe <- recipes::step_log(recipes::step_dummy(start, g), y)
  advice <- "step_log\\(\\) needs the outcome `y`.*`skip = TRUE`"
  expect_refused(conformalize(linear(recipe), held), advice)
  expect_refused(cv_plus(linear(recipe), folds = fold), advice)
  expect_refused(cv_plus(linear(recipe), d, folds = fold), advice)
  skip_without("caret")
  model <- caret::train(recipe, d, method = "lm", trControl = caret::trainControl("none"))
  expect_refused(predict(conformalize(model, held), new[c("x", "g")]), advice)
})
