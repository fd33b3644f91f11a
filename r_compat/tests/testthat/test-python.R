skip_without_python()

test_that("all eight methods equal the Python front end", {
  for (name in names(constructors)) {
    own <- switch(name,
      CVPlus = ,
      CrossConformal = list(list(folds = mtcars$carb), ", folds='carb'"),
      SplitConformal = list(list(holdout = mtcars$qsec > 17), ", holdout=d.qsec > 17"),
      list(list(), "")
    )
    arguments <- c(list(mpg ~ wt + factor(cyl), mtcars, least_squares(0.5)), own[[1]])
    fit <- do.call(constructors[[name]], arguments)
    python <- sprintf(
      "%s('mpg ~ wt + C(cyl)', d, estimator=LeastSquares(0.5)%s).fit()", name, own[[2]]
    )
    expect_close(
      predict(fit, mtcars, 0.8), from_python(paste0(python, ".predict_interval(d, 0.2)"))
    )
    expect_close(
      predict(fit, mtcars, tails = c(0, 0.2), inflate = 1),
      from_python(paste0(python, ".predict_interval(d, tails=(0, 0.2), inflate=1)"))
    )
  }
})

test_that("spreads, groups and scales equal the Python front end", {
  check <- function(fit, python, options = "", ...) {
    code <- sprintf("JackknifePlus(%s).fit().predict_interval(d, 0.2%s)", python, options)
    expect_close(predict(fit, mtcars, 0.8, ...), from_python(code))
  }
  known <- "'mpg ~ wt', d, scale='sqrt(hp)', by='am'"
  check(jackknife_plus(mpg ~ wt, mtcars, scale = ~ sqrt(hp), by = ~am), known)
  check(jackknife_plus(mpg ~ wt, mtcars, scale = "sqrt(hp)", by = "am"), known)
  given <- jackknife_plus(mpg ~ wt, mtcars, scale = sqrt(mtcars$hp), by = mtcars$am)
  check(given, known, scale = sqrt(mtcars$hp), by = mtcars$am)
  expect_refused(predict(given, mtcars), "pass it here too")
  check(
    jackknife_plus(mpg ~ wt, mtcars, scale = least_squares(), groups = ~carb),
    "'mpg ~ wt', d, scale=LeastSquares(), groups='carb'"
  )
  check(
    jackknife_plus(carb ~ wt, mtcars, penalized_glm("poisson", ridge = 1), scale = "family"),
    "'carb ~ wt', d, estimator=PenalizedGLM('poisson', ridge=1), scale='family'"
  )
  check(
    jackknife_plus(log(mpg) ~ wt, mtcars), "'log(mpg) ~ wt', d", ", original_scale=True",
    original_scale = TRUE
  )
})

test_that("a scikit-learn estimator is refitted", {
  skip_if_not(reticulate::py_module_available("sklearn"), "scikit-learn is not installed")
  neighbours <- reticulate::import("sklearn.neighbors")$KNeighborsRegressor(3L)
  fit <- jackknife_plus(mpg ~ wt, mtcars, estimator = neighbours)
  maker <- "__import__('sklearn.neighbors').neighbors.KNeighborsRegressor(3)"
  code <- sprintf(
    "JackknifePlus('mpg ~ wt', d, estimator=%s).fit().predict_interval(d, 0.2)", maker
  )
  expect_close(predict(fit, mtcars, 0.8), from_python(code))
  expect_refused(predict(unserialize(serialize(fit, NULL))), "does not survive saveRDS")
})

test_that("the on-line predictors equal the Python front end", {
  for (model in c("iid", "gauss", "mva", "iid-gauss")) {
    python <- sprintf("OnlinePredictiveRegression('%s', ridge=0.1, n_features={1: 1, 9: 2})", model)
    run <- function(...) {
      online_predict(
        mpg ~ wt + hp, mtcars, ...,
        model = model, level = 0.8, ridge = 0.1, n_features = c(`1` = 1, `9` = 2)
      )
    }
    expect_close(
      run(mtcars), from_python(paste0(python, ".fit_predict('mpg ~ wt + hp', d, d, 0.2)"))
    )
    expect_close(
      run()$intervals, from_python(paste0(python, ".fit_predict('mpg ~ wt + hp', d, alpha=0.2)"))
    )
  }
})
