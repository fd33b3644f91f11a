skip_without_python()

test_that("the formal arguments are options that Python's constructor takes", {
  for (name in names(constructors)) {
    # In Python, `loo` belongs to from_model().
    options <- setdiff(names(formals(constructors[[name]])), c("formula", "data", "...", "loo"))
    code <- sprintf(
      "[name in __import__('inspect').signature(%s).parameters for name in '%s'.split()]",
      name, paste(options, collapse = " ")
    )
    expect_equal(in_python(code), rep(1, length(options)), label = name)
    expect_true(all(c("estimator", "limits") %in% options))
  }
})

test_that("an option means the same however the call is made", {
  bounds <- function(fit) predict(fit, mtcars, 0.7)
  fit <- jackknife_plus(mpg ~ wt, mtcars, least_squares(1), scale = ~ sqrt(hp), by = ~am)
  expected <- bounds(fit)
  through_dots <- function(...) jackknife_plus(mpg ~ wt, mtcars, ...)
  with_defaults <- function(spread = ~ sqrt(hp), strata = "am") {
    jackknife_plus(mpg ~ wt, mtcars, est = least_squares(1), scale = spread, by = strata)
  }
  listed <- list(mpg ~ wt, mtcars, least_squares(1), scale = "sqrt(hp)", by = "am", groups = NULL)
  fits <- list(
    through_dots(least_squares(1), scale = sqrt(hp), by = am), with_defaults(),
    do.call(jackknife_plus, listed),
    update(jackknife_plus(mpg ~ wt, mtcars, least_squares(1), by = am), scale = sqrt(hp))
  )
  for (fit in fits) expect_close(bounds(fit), expected)
})

test_that("a formal argument is not matched by a part of its name", {
  expect_refused(jackknife_plus(mpg ~ wt, mtcars, weight = hp), "Unused argument `weight`")
})

test_that("a fit with a shift says why it has no predictive distribution", {
  fit <- jackknife_plus(mpg ~ wt, mtcars, shift = ~hp)
  message <- tryCatch(predict_distribution(fit, mtcars), predreg_error = conditionMessage)
  expect_match(message, "distribution.*shift|shift.*distribution")
  expect_false(grepl("no keyword", message))
})

test_that("options draw their random numbers in the order in which they are written", {
  set.seed(1)
  kept <- sample(32, 28)
  heavy <- runif(32)
  clusters <- sample(10, 32, TRUE)
  expected <- jackknife_plus(mpg ~ wt, mtcars, subset = kept, weights = heavy, groups = clusters)
  through_dots <- function(...) jackknife_plus(mpg ~ wt, mtcars, subset = sample(32, 28), ...)
  set.seed(1)
  found <- through_dots(weights = runif(32), groups = sample(10, 32, TRUE))
  expect_close(predict(found, mtcars, 0.7), predict(expected, mtcars, 0.7))
})

test_that("advice names R's estimators and arguments", {
  expect_refused(
    jackknife_plus(mpg ~ wt, mtcars, fit_params = list(a = 1)), "least_squares.*use `weights`"
  )
  expect_refused(jackknife_plus(mpg ~ wt, mtcars, scale = "family"), 'penalized_glm\\("poisson"\\)')
})
