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

test_that("a missing or wrong Python package names the Python and the remedy", {
  python <- reticulate::py_config()$python
  stand_ins <- c(
    "cannot be imported" = "raise ModuleNotFoundError(\"No module named 'predreg'\")",
    "has version 99.0.0" = "__version__ = '99.0.0'"
  )
  for (problem in names(stand_ins)) {
    dir.create(folder <- tempfile())
    writeLines(stand_ins[[problem]], file.path(folder, "predreg.py"))
    output <- in_new_process(
      "tryCatch(iidpred(cars, cbind(1)), predreg_error = function(e) cat(conditionMessage(e)))",
      paste0(c("PYTHONPATH=", "RETICULATE_PYTHON="), shQuote(c(folder, python)))
    )
    for (part in c(problem, paste("Python tried:", python), "predreg::install_predreg(")) {
      expect_match(paste(output, collapse = "\n"), part, fixed = TRUE)
    }
  }
})

test_that("install_predreg takes a path or a git URL, and never a bare name", {
  expect_refused(install_predreg("predreg"), "not on PyPI")
  expect_equal(predreg:::as_requirement("file:///a/b"), "git+file:///a/b")
  expect_equal(predreg:::as_requirement("git+file:///a/b@main"), "git+file:///a/b@main")
})
