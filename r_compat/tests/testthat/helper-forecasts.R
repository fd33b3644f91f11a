# A positive quarterly series with a trend and a season, and two regressors that it follows.
quarters <- function(n = 48) {
  set.seed(4)
  x <- cbind(price = rnorm(n), promotion = runif(n))
  y <- 40 + cumsum(rnorm(n, 0.4)) + rep_len(c(3, -1, 0, -2), n) + drop(x %*% c(1, 2))
  list(y = ts(y, start = c(2001, 2), frequency = 4), x = x)
}

# A backtest with a few origins only, which is quick. Any other warning still shows.
short_backtest <- function(model, steps = 3, ..., origins = 3) {
  ignore <- function(warning) {
    if (grepl("too short to trust", conditionMessage(warning))) invokeRestart("muffleWarning")
  }
  arguments <- list(model, steps, ..., origins = origins)
  caller <- parent.frame()
  withCallingHandlers(
    do.call(conformalize_forecast, arguments, envir = caller),
    predreg_warning = ignore
  )
}

last_value <- function(history, steps) rep(as.double(history)[length(history)], steps)

# Checks a backtest against a loop. `by_hand(history, past, future)` returns the forecasts and their
# standard errors, given the regressors of the history and of the next three steps.
expect_loop <- function(model, by_hand) {
  y <- quarters()$y
  x <- quarters()$x
  caller <- parent.frame()
  testthat::expect_no_warning(fit <- do.call(short_backtest, list(model), envir = caller))
  testthat::expect_length(unique(fit$backtest$origin), 3)
  for (rows in split(fit$backtest, fit$backtest$origin)) {
    history <- window(y, end = rows$origin[1])
    n <- length(history)
    found <- by_hand(history, x[seq_len(n), ], x[pmin(n + 1:3, length(y)), ])
    testthat::expect_equal(rows$forecast, c(found[[1]])[rows$step], tolerance = 1e-6)
    testthat::expect_equal(rows$scale, c(found[[2]])[rows$step], tolerance = 1e-6)
    testthat::expect_equal(rows$y, y[n + rows$step])
  }
}

mean_and_se <- function(model, ...) {
  found <- forecast::forecast(model, h = 3, level = 80, ...)
  list(found$mean, (found$upper - found$lower) / (2 * qnorm(0.9)))
}

# Checks that the values after the 40th change the later forecasts, and no others.
expect_no_leak <- function(backtest_of) {
  y <- quarters()$y
  before <- backtest_of(y)$backtest
  after <- backtest_of(replace(y, 41:48, y[41:48] + c(2, -1, 3, 4)))$backtest
  is_early <- before$origin <= time(y)[40]
  testthat::expect_true(any(is_early))
  testthat::expect_identical(after$forecast[is_early], before$forecast[is_early])
  testthat::expect_true(all(after$forecast[!is_early] != before$forecast[!is_early]))
}
