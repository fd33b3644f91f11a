skip_without_python()

set.seed(4)
d <- simulated(40)
fold <- sample(rep(1:4, 10))
bounds <- function(folds, rows = d) predict(cv_plus(y ~ x, rows, folds = folds), d[1:3, ], 0.8)

test_that("a list of test rows, or of training rows, is its folds", {
  expected <- cv_by_loop(function(rows) lm(y ~ x, rows), predict, d, d$y, fold, d[1:3, ])
  expect_close(bounds(split(1:40, fold)), expected)
  expect_close(bounds(lapply(1:4, function(k) which(fold != k))), expected)
  holed <- transform(d, x = replace(x, 7, NA))
  expect_equal(bounds(split(1:40, fold), holed), bounds(fold[-7], d[-7, ]))
  expect_refused(bounds(list(1:10, 11:20)), "could hold training rows or test rows")
  expect_refused(bounds(list(0:19, 20:39)), "row numbers from 1 to 40")
})

test_that("the folds of rsample are used as they are", {
  skip_without("rsample")
  for (resamples in list(rsample::vfold_cv(d, 4), rsample::group_vfold_cv(d, "id", 5))) {
    labels <- integer(40)
    for (k in seq_len(nrow(resamples))) {
      labels[d$x %in% rsample::assessment(resamples$splits[[k]])$x] <- k
    }
    expected <- cv_by_loop(function(rows) lm(y ~ x, rows), predict, d, d$y, labels, d[1:3, ])
    expect_close(bounds(resamples), expected)
  }
  expect_refused(bounds(rsample::vfold_cv(d[40:1, ], 4)), "made from other rows")
  unusable <- list(
    rsample::vfold_cv(d, 4, repeats = 2), rsample::bootstraps(d, 1),
    rsample::rolling_origin(d, 20, 5, skip = 4)
  )
  for (resamples in unusable) expect_refused(bounds(resamples), "at most once")
})

test_that("a mask is two folds, and says so", {
  mask <- seq_len(nrow(d)) %% 2 == 0
  expect_warned(found <- bounds(mask), "makes two folds")
  expect_equal(found, bounds(1 + mask))
})
