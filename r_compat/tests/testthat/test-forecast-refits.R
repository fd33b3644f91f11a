skip_without_python()

y <- quarters()$y
x <- quarters()$x

test_that("a refit of arima() has the model's form", {
  expect_loop(arima(y, c(1, 1, 0), c(0, 1, 1)), function(history, ...) {
    predict(arima(history, c(1, 1, 0), c(0, 1, 1)), 3)
  })
  expect_loop(arima(y, c(0, 0, 2), fixed = c(0.5, NA, NA), method = "CSS"), function(history, ...) {
    predict(arima(history, c(0, 0, 2), fixed = c(0.5, NA, NA), method = "CSS"), 3)
  })
  expect_loop(arima(y, c(0, 0, 1), include.mean = FALSE), function(history, ...) {
    predict(arima(history, c(0, 0, 1), include.mean = FALSE), 3)
  })
  expect_loop(arima(y, c(1, 1, 0), xreg = x, init = c(0.1, 1, 2)), function(history, past, future) {
    predict(arima(history, c(1, 1, 0), xreg = past), 3, future)
  })
  expect_no_leak(function(y) short_backtest(arima(y, c(1, 1, 0), xreg = x)))
})

test_that("the data of arima() must give its residuals again", {
  sales <- y
  prices <- x
  model <- arima(sales, c(1, 1, 0), xreg = prices)
  expected <- short_backtest(model)$backtest
  sales[5] <- sales[5] + 0.01
  expect_refused(short_backtest(model), "residuals again.*`y` and `xreg`")
  rm(sales)
  expect_refused(short_backtest(model), "`sales` cannot be found. Give it as `y`")
  prices <- 2 * x
  expect_refused(short_backtest(model, y = y), "residuals again")
  rm(prices)
  expect_refused(short_backtest(model, y = y), "Give it as `xreg`")
  expect_equal(short_backtest(model, y = c(y), xreg = as.data.frame(x))$backtest, expected)
  expect_refused(short_backtest(model, y = y[-1], xreg = x[-1, ]), "residuals again")
})

test_that("an option whose variable has changed is refused", {
  how <- "CSS"
  model <- arima(y, c(1, 1, 0), method = how)
  expect_s3_class(short_backtest(model), "predreg_forecast")
  how <- "ML"
  expect_refused(short_backtest(model), "`how` in its call has changed")
  rm(how)
  expect_refused(short_backtest(model), "out of reach")
})

test_that("a function sees its history alone", {
  seen <- list()
  record <- function(history, steps) {
    seen[[length(seen) + 1]] <<- history
    last_value(history, steps)
  }
  short_backtest(record, y = y)
  expect_length(seen, 4)
  for (history in seen) expect_equal(history, window(y, end = time(y)[length(history)]))
  short_backtest(record, y = c(y))
  expect_identical(seen[[8]], y[seq_along(seen[[8]])])
  expect_no_leak(function(y) short_backtest(last_value, y = y))
  noisy <- function(seed) {
    set.seed(seed)
    short_backtest(function(history, steps) rnorm(steps, mean(history)), y = y)$backtest
  }
  expect_identical(noisy(1), noisy(1))
  expect_false(identical(noisy(1), noisy(2)))
})

test_that("failures and warnings of refits are counted", {
  fussy <- function(history, steps) {
    if (length(history) %in% 20:21) stop("No luck {here}.")
    if (length(history) == 22) return(rep(NA_real_, steps))
    if (length(history) == 30) warning("A doubt.")
    last_value(history, steps)
  }
  expect_warned(
    fit <- conformalize_forecast(fussy, 2, y, 30),
    "3 of the 30 refits failed.*No luck \\{here\\}\\."
  )
  expect_length(unique(fit$backtest$origin), 27)
  expect_output(print(fit), "1 refit\\(s\\) gave a warning")
  only_whole <- function(history, steps) if (length(history) < 48) stop("Short.") else 1:2
  expect_refused(conformalize_forecast(only_whole, 2, y), "any of the 24 origins.*Short")
  expect_refused(conformalize_forecast(function(history, steps) 1, 2, y), "each of the 2 step")
  expect_refused(conformalize_forecast(function(history, steps) "a", 1, y), "must return numbers")
  constant <- function(history, steps) y[48] + 1:2
  expect_warned(conformalize_forecast(constant, 2, y), "same at every origin")
})

skip_if_not_installed("forecast")

test_that("a refit of Arima() has the model's form and transform", {
  same_call <- function(...) {
    model <- do.call(forecast::Arima, list(quote(y), ...))
    expect_loop(model, function(history, past, future) mean_and_se(forecast::Arima(history, ...)))
  }
  same_call(c(0, 1, 1), c(1, 0, 0), include.drift = TRUE, lambda = 0, biasadj = TRUE)
  same_call(c(0, 1, 1), lambda = "auto")
  same_call(c(0, 1, 2), include.constant = TRUE, fixed = c(0, NA, NA), method = "CSS")
  with_regressors <- function(history, past) {
    forecast::Arima(history, c(1, 1, 0), xreg = past, include.drift = TRUE)
  }
  expect_loop(with_regressors(y, x), function(history, past, future) {
    mean_and_se(with_regressors(history, past), xreg = future)
  })
  expect_no_leak(function(y) short_backtest(forecast::Arima(y, c(0, 1, 1), lambda = "auto")))
  expect_no_leak(function(y) {
    lambda <- forecast::BoxCox.lambda(y)
    short_backtest(forecast::Arima(y, c(0, 1, 1), lambda = lambda))
  })
})

test_that("auto.arima() keeps its orders", {
  model <- forecast::auto.arima(y, d = 1, D = 0, max.p = 0, max.P = 0, lambda = "auto")
  orders <- forecast::arimaorder(model)
  expect_loop(model, function(history, ...) {
    mean_and_se(forecast::Arima(
      history, orders[1:3], c(orders, 0, 0, 0)[4:6],
      include.drift = "drift" %in% names(coef(model)), lambda = "auto"
    ))
  })
})

test_that("a refit of ets() has the model's components and fixed parameters", {
  check <- function(...) {
    by_hand <- function(history, past, future) mean_and_se(forecast::ets(history, ...))
    expect_loop(do.call(forecast::ets, list(quote(y), ...)), by_hand)
  }
  check("MAM", damped = FALSE)
  check("AAN", damped = TRUE, alpha = 0.4, phi = 0.9, opt.crit = "mae")
  check("ANA", gamma = 0.1, lambda = "auto", biasadj = TRUE)
  check("ANN", upper = c(0.3, 0.9, 0.9, 0.98))
  weight <- 0.4
  model <- forecast::ets(y, "ANN", alpha = weight)
  weight <- 0.9
  expect_loop(model, function(history, ...) mean_and_se(forecast::ets(history, "ANN", alpha = 0.4)))
  expect_no_leak(function(y) short_backtest(forecast::ets(y, "ANA", lambda = "auto")))
  seasonal <- forecast::ets(window(y, end = 2006), "ANA")
  expect_warned(short_backtest(seasonal, 1, origins = 17), "refits failed")
})

test_that("parameters that came from another fit are estimated again", {
  arima_fit <- forecast::Arima(y, model = forecast::Arima(y, c(1, 1, 0)))
  expect_loop(arima_fit, function(history, ...) mean_and_se(forecast::Arima(history, c(1, 1, 0))))
  held <- forecast::Arima(y, c(1, 1, 0), fixed = 0.9)
  expect_warned(fit <- short_backtest(forecast::Arima(y, model = held)), "differs from your own")
  expect_equal(fit$backtest$forecast, short_backtest(arima_fit)$backtest$forecast)
  wrapper <- function(model = NULL) forecast::Arima(y, c(2, 1, 0), fixed = c(0, NA), model = model)
  expect_loop(wrapper(), function(history, ...) {
    mean_and_se(forecast::Arima(history, c(2, 1, 0), fixed = c(0, NA)))
  })
  ets_fit <- suppressMessages(forecast::ets(y, forecast::ets(y, "ANN")))
  expect_loop(ets_fit, function(history, ...) mean_and_se(forecast::ets(history, "ANN")))
  other <- forecast::Arima(y, model = forecast::Arima(y - 20, c(0, 0, 0)))
  expect_warned(short_backtest(other), "differs from your own fit")
})

test_that("a function that returns a forecast object is calibrated as its model is", {
  wrapped <- function(history, steps) forecast::forecast(forecast::ets(history, "ANN"), h = steps)
  expect_equal(
    predict(short_backtest(wrapped, y = y), level = 0.7, cumulative = TRUE),
    predict(short_backtest(forecast::ets(y, "ANN")), level = 0.7, cumulative = TRUE)
  )
})

test_that("the methods for exchangeable rows name conformalize_forecast()", {
  for (model in list(arima(y), forecast::Arima(y), forecast::ets(y, "ANN"))) {
    expect_refused(jackknife_plus(model), "conformalize_forecast")
    expect_refused(cv_plus(model, mtcars), "conformalize_forecast")
    expect_refused(conformalize(model), "conformalize_forecast")
    expect_refused(conformalize(model, mtcars, "mpg"), "conformalize_forecast")
    expect_refused(compare_methods(model), "conformalize_forecast")
    expect_refused(adaptive_conformal(model), "conformalize_forecast")
  }
  others <- list(
    forecast::nnetar(lh, 1, repeats = 1), forecast::stlm(y, etsmodel = "ANN"), forecast::arfima(lh),
    forecast::bats(lh, FALSE, FALSE, FALSE, use.arma.errors = FALSE), ar(lh)
  )
  for (model in others) {
    expect_refused(jackknife_plus(model), "conformalize_forecast\\(\\) with a function")
    expect_refused(conformalize(model, mtcars, "mpg"), "forecast\\(\\) with a function")
  }
})

test_that("a function's forecast object must start one step after the history", {
  stretch <- function(history, steps) forecast::naive(na.contiguous(as.ts(history)), steps)
  logged <- function(history, steps) stretch(log(history), steps)
  untimed <- function(history, steps) forecast::naive(c(na.omit(c(history))), steps)
  for (model in list(stretch, logged, untimed)) {
    expect_refused(short_backtest(model, y = replace(y, 47:48, NA)), "one step after the history")
  }
  expect_refused(short_backtest(stretch, y = replace(c(y), 40, NA)), "one step after the history")
  closed <- function(history, steps) {
    forecast::snaive(ts(na.omit(c(history)), start(history), frequency = 4), steps)
  }
  for (model in list(closed, untimed)) {
    expect_refused(short_backtest(model, y = replace(y, 45, NA)), "one step after the history")
  }
  # Without seasons, closing a gap moves nothing that the forecast depends on.
  expect_equal(nrow(short_backtest(untimed, 1, y = replace(c(y), 21, NA))$backtest), 3)
  sometimes <- function(history, steps) {
    if (length(history) %in% 30:32) history[length(history)] <- NA
    stretch(history, steps)
  }
  expect_warned(
    short_backtest(sometimes, 1, y = y, origins = 24),
    "3 of the 24 refits failed.*one step after the history"
  )
  gapped <- replace(y, 21, NA)
  expected <- short_backtest(last_value, y = gapped)$backtest$forecast
  recent <- function(history) window(history, time(history)[length(history) - 1])
  changes <- list(
    as.numeric, function(history) ts(c(history), frequency = 4), recent,
    function(history) tail(c(history), 2),
    function(history) recent(history) + c(1, 0), function(history) replace(c(history), 1, 0)
  )
  for (change in changes) {
    points <- function(history, steps) {
      structure(forecast::naive(change(history), steps)[c("mean", "x")], class = "forecast")
    }
    expect_equal(short_backtest(points, y = gapped)$backtest$forecast, expected)
  }
  last_year <- function(history, steps) window(history, time(history)[length(history) - 3])
  expect_equal(c(predict(short_backtest(last_year, 4, y = y), level = 0.5)[, "fit"]), y[45:48])
})

test_that("the names of regressors do not change a forecast", {
  fitters <- list(
    function(x) arima(y, c(0, 0, 0), xreg = x, include.mean = FALSE),
    function(x) arima(y, c(0, 1, 0), xreg = x),
    function(x) forecast::Arima(y, xreg = x, include.mean = FALSE),
    function(x) forecast::Arima(y, xreg = x, include.drift = TRUE),
    function(x) forecast::auto.arima(y, 1, 0, 0, 0, 0, 0, xreg = x, allowdrift = FALSE)
  )
  namings <- list(c("price", ""), c("a", "a"), c("intercept", "drift"), c("drift", "b"), c(NA, "a"))
  for (fitter in fitters) {
    results <- function(x) {
      fit <- short_backtest(fitter(x))
      list(fit$backtest, predict(fit, x[1:3, ], level = 0.5))
    }
    expected <- results(x)
    for (names in namings) {
      expect_no_warning(found <- results(`colnames<-`(x, names)))
      expect_equal(found, expected)
    }
  }
  half_named <- `colnames<-`(x, c(NA, "a"))
  fit <- short_backtest(arima(y, c(0, 1, 0), xreg = half_named))
  expect_refused(predict(fit, half_named[1:3, 2:1]), "`a` must be column 2")
})

test_that("a regressor's name is never matched to another column", {
  ahead <- function(fit, newdata) predict(fit, newdata, level = 0.5)
  numbered <- `colnames<-`(x, c("xreg1", "xreg2"))
  fit <- short_backtest(forecast::Arima(y, xreg = numbered))
  expected <- ahead(fit, unname(x[1:3, ]))
  expect_equal(ahead(fit, numbered[1:3, 2:1]), expected)
  expect_equal(ahead(fit, x[1:3, ]), expected)
  partly <- `colnames<-`(x, c("price", ""))
  fit <- short_backtest(forecast::Arima(y, xreg = partly))
  expect_equal(ahead(fit, x[1:3, ]), expected)
  expect_refused(ahead(fit, x[1:3, 2:1]), "`price` must be column 1")
})

test_that("a refit that differs for another reason does not blame a variable", {
  how <- "ML"
  start <- c(0.1, 0.5, 2.3)
  for (fitter in list(arima, forecast::Arima)) {
    model <- fitter(
      lh, c(1, 0, 1),
      method = how, transform.pars = FALSE, init = start, optim.control = list(reltol = 1e-3)
    )
    expect_s3_class(suppressWarnings(short_backtest(model)), "predreg_forecast")
  }
  other <- forecast::Arima(y - 20)
  borrowed <- forecast::Arima(y, model = other, method = how)
  expect_warned(short_backtest(borrowed), "differs from your own fit")
  how <- "CSS"
  expect_refused(short_backtest(model), "`how` or `start` in its call has changed")
})

test_that("the na.action of ets() is refused only if it has filled gaps", {
  skip_if_not("na.action" %in% names(formals(forecast::ets)))
  expected <- short_backtest(forecast::ets(y, "ANN"))$backtest
  sales <- y
  model <- forecast::ets(sales, "ANN", na.action = "na.interp")
  expect_equal(short_backtest(model)$backtest, expected)
  rm(sales)
  expect_refused(short_backtest(model), "original series as `y`")
  expect_refused(short_backtest(model, y = y + 1), "not the series")
  wrapper <- function(series, action = "na.contiguous") {
    forecast::ets(series, "ANN", na.action = action)
  }
  expect_warned(fit <- short_backtest(wrapper(y)), "original series as `y`")
  expect_equal(fit$backtest, expected)
  expect_no_warning(short_backtest(wrapper(y), y = y))
  gapped <- replace(y, 30, NA)
  expect_refused(short_backtest(wrapper(gapped, "na.interp"), y = gapped), "has filled gaps")
  filled <- forecast::ets(gapped, "ANN", na.action = "na.interp")
  expect_refused(short_backtest(filled), "has filled gaps")
})
