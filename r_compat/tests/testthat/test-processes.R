skip_without_python()

test_that("fits and streams survive saveRDS into a new process", {
  fits <- lapply(constructors, function(make) make(mpg ~ poly(wt, 2) + factor(cyl), mtcars))
  fits$glm <- jackknife_plus(carb ~ wt, mtcars, penalized_glm(poisson), scale = "family", by = "am")
  fits$stream <- online_stream(mpg ~ wt, mtcars[1:20, ], smoothed = TRUE)
  path <- tempfile(fileext = ".rds")
  saveRDS(fits, path)
  output <- in_new_process(c(
    sprintf("fits <- readRDS(%s)", deparse(path)),
    "invisible(capture.output(summary(fits[[1]]))); cat(reticulate::py_available())",
    "fits$stream <- update(fits$stream, mtcars[21:32, ])",
    sprintf("saveRDS(lapply(fits, predict, mtcars, 0.8), %s)", deparse(path))
  ))
  expect_equal(output, "FALSE") # Python starts only on first use.
  fits$stream <- update(fits$stream, mtcars[21:32, ])
  expect_equal(readRDS(path), lapply(fits, predict, mtcars, 0.8), tolerance = 1e-12)
})

test_that("a damaged fit says so", {
  fit <- unserialize(serialize(jackknife_plus(mpg ~ wt, mtcars), NULL))
  fit$python$stored[100] <- !fit$python$stored[100]
  expect_refused(predict(fit), "damaged")
})

test_that("fits around R's own models survive it too", {
  skip_if_not_installed("mgcv")
  fits <- list(
    cv_plus(mgcv::gam(mpg ~ s(wt, k = 4), data = mtcars), folds = 4),
    conformalize(mgcv::gam(mpg ~ s(wt, k = 4), data = mtcars[1:16, ]), mtcars[17:32, ]),
    jackknife_plus(mpg ~ wt, mtcars, r_estimator(function(formula, data) loess(formula, data)))
  )
  path <- tempfile(fileext = ".rds")
  saveRDS(fits, path)
  code <- sprintf("saveRDS(lapply(readRDS(%1$s), predict, mtcars, 0.8), %1$s)", deparse(path))
  expect_equal(in_new_process(code), character())
  expect_equal(readRDS(path), lapply(fits, predict, mtcars, 0.8), tolerance = 1e-12)
})
