skip_without_python()

# The files in released/ come from releases 0.1.0 and 0.2.0, and are never written again.

test_that("released functions and methods keep their arguments, in order", {
  lists <- list.files(test_path("released"), "^names-", full.names = TRUE)
  released <- unlist(lapply(lists, function(path) read.dcf(path)[1, ]))
  expect_length(lists, 2)
  methods <- getNamespaceInfo("predreg", "S3methods")[, 3]
  expect_equal(setdiff(names(released), c(getNamespaceExports("predreg"), methods)), character())
  for (i in seq_along(released)) {
    name <- names(released)[i]
    before <- strsplit(released[[i]], " ")[[1]]
    now <- as.character(names(formals(get(name, asNamespace("predreg")))))
    by_position <- seq_len(min(which(before == "...") - 1, length(before)))
    expect_equal(now[by_position], before[by_position], label = name)
    expect_equal(setdiff(before, now), character(), label = name)
  }
})

test_that("released options that go through the dots are still taken", {
  fit <- cv_plus(
    mpg ~ wt + factor(gear), mtcars, least_squares(1),
    scale = ~hp, by = ~am, groups = ~carb, subset = hp > 60, na.action = na.omit,
    contrasts = list(`factor(gear)` = "contr.sum"), conventions = "paper", n_jobs = 1,
    progress = FALSE, folds = 3
  )
  expect_equal(nobs(fit), 31)
  stream <- online_stream(
    mpg ~ wt, mtcars,
    ridge = 1, n_features = 1, smoothed = TRUE, conventions = "r", subset = hp > 60,
    na.action = na.omit, contrasts = NULL
  )
  expect_equal(nobs(stream), 31)
})

test_that("fits that a release saved predict the same", {
  saved <- readRDS(test_path("released", "format-1.rds"))
  found <- suppressWarnings(lapply(saved$fits, predict, mtcars, 0.75))
  expect_equal(found, saved$predictions, tolerance = 1e-9)
  updated <- update(saved$fits$stream, mtcars[21:32, ])
  expect_equal(predict(updated, mtcars, 0.75), saved$updated, tolerance = 1e-9)
  for (fit in saved$fits) expect_output(print(summary(fit)), "Guarantee")
})

test_that("so do those with R's own models inside", {
  saved <- readRDS(test_path("released", "format-2.rds"))
  found <- suppressWarnings(lapply(saved$fits, predict, mtcars, 0.75))
  expect_equal(found, saved$predictions, tolerance = 1e-9)
})

test_that("stored fits keep their answers, also where a new fit gives others", {
  skip_if_not_installed("MASS")
  loadNamespace("MASS")
  saved <- readRDS(test_path("released", "release-0.2.0.rds"))
  found <- suppressWarnings(lapply(saved$fits, predict, mtcars, 0.75))
  expect_equal(found, saved$predictions, tolerance = 1e-9)
  for (name in names(saved$diagnoses)) {
    found <- suppressWarnings(diagnose(saved$fits[[name]], mtcars[c(FALSE, TRUE), ]))
    expect_equal(found$p_value, saved$diagnoses[[name]], label = name)
  }
})
