skip_without_python()

y <- quarters()$y
x <- quarters()$x
walk <- conformalize_forecast(last_value, 3, y)

test_that("the intervals are those of a loop written by hand", {
  fit <- conformalize_forecast(arima(y, c(0, 1, 0)), 3)
  scores <- unlist(lapply(24:47, function(n) {
    steps <- seq_len(min(3, 48 - n))
    abs(y[n + steps] - y[n]) / sqrt(steps * mean(diff(y[1:n])^2))
  }))
  reach <- sort(scores)[ceiling(0.9 * 70)] * sqrt(1:3 * mean(diff(y)^2))
  expected <- cbind(fit = y[48], lwr = y[48] - reach, upr = y[48] + reach)
  expect_equal(predict(fit, level = 0.9), ts(expected, c(2013, 2), frequency = 4), tolerance = 1e-4)
  expect_equal(summary(fit)$table$own_coverage[2], round(mean(scores <= qnorm(0.95)), 3))
  expect_output(print(summary(fit)), "ARIMA\\(0,1,0\\).*no proved bound.*widening")
  expect_equal(nobs(fit), 48)
})

test_that("steps and totals equal Python's", {
  python <- "conformalize_forecast(lambda h, s: [h[-1]] * s, 3, y=d.y.to_numpy())"
  for (total in c(FALSE, TRUE)) {
    code <- sprintf("%s.predict_interval(alpha=0.2, cumulative=%d == 1)", python, total)
    expect_close(predict(walk, NULL, 0.8, total)[1:3, ], from_python(code, data.frame(y = c(y))))
  }
  code <- paste0(python, ".backtest")
  expect_close(as.matrix(walk$backtest[-1]), in_python(code, data.frame(y = c(y)))[, -1])
  expect_warned(predict(walk, level = 0.999), "level = 0.999 are infinite")
})

test_that("each form of the result has the next times", {
  both <- predict(walk, level = c(0.8, 0.9))
  expect_equal(rownames(both), c("2013 Q2", "2013 Q3", "2013 Q4"))
  expect_close(both[, , "0.9"], predict(walk, level = 0.9)[1:3, ])
  long <- predict(walk, level = c(0.8, 0.9), type = "pred_int")
  expect_named(long, c(".step", ".time", ".level", ".pred", ".pred_lower", ".pred_upper"))
  expect_equal(long$.time, rep(2013 + 1:3 / 4, each = 2))
  expect_close(long$.pred_upper, c(t(both[, "upr", ])))
  plain <- conformalize_forecast(last_value, 1, c(y))
  expect_equal(dimnames(predict(plain)), list("1", c("fit", "lwr", "upr")))
  expect_equal(plain$backtest$origin, 24:47)
  weekly <- conformalize_forecast(last_value, 2, ts(c(y), c(3, 2), frequency = 7))
  expect_equal(start(predict(weekly)), c(10, 1))
})

test_that("dates give the clean result, or a message that names the cause", {
  skip_if_not_installed("zoo")
  following <- function(times) {
    rownames(predict(conformalize_forecast(last_value, 2, zoo::zoo(c(y), times))))
  }
  months <- seq(as.Date("2020-01-01"), by = "month", length.out = 49)
  expect_equal(following(months[1:48]), c("2024-01-01", "2024-02-01"))
  hours <- as.POSIXct("2021-03-26 01:00", "Europe/Paris") + 3600 * 1:48
  expect_equal(following(hours), c("2021-03-28 03:00:00", "2021-03-28 04:00:00"))
  expect_refused(following(months[-7]), "2020-08-01 follows 2020-06-01. Give one.*as.numeric")
  expect_refused(suppressWarnings(following(months[c(1, 1:47)])), "2020-01-01 comes more than once")
  expect_refused(following(zoo::as.yearmon(months[-7])), "Aug 2020 follows Jun 2020")
  monthly <- conformalize_forecast(last_value, 2, zoo::zoo(c(y), zoo::as.yearmon(months[1:48])))
  expect_equal(tsp(predict(monthly)), c(2024, 2024 + 1 / 12, 12))
  expect_refused(conformalize_forecast(last_value, 2, data.frame(months[-1], y)), "has 2 columns")
  dated <- zoo::zoo(c(y), months[1:48])
  expect_refused(conformalize_forecast(arima(dated), 2), "make it a ts")
})

test_that("future regressors are matched by name", {
  model <- arima(y, c(0, 1, 0), xreg = x)
  fit <- short_backtest(model, origins = 8)
  future <- data.frame(note = "a", promotion = c(0, 1, 0), price = 1:3)
  ordered <- as.matrix(future[3:2])
  expect_close(c(predict(fit, future)[, "fit"]), c(predict(model, 3, ordered)$pred))
  expect_equal(predict(fit, unname(ordered)), predict(fit, future))
  expect_equal(predict(fit, ts(ordered[, 2:1], c(2013, 2), frequency = 4)), predict(fit, future))
  expect_refused(predict(fit, ts(ordered, 2013, frequency = 4)), "step 1, which is 2013 Q2")
  expect_refused(predict(fit), "`price`, `promotion`. Give their values for the next 3")
  expect_refused(predict(fit, future[1:2]), "no column `price`")
  expect_refused(predict(fit, future[1:2, ]), "2 row\\(s\\), but there are 3")
  expect_refused(predict(fit, 1:3), "1 column\\(s\\)")
  expect_refused(predict(fit, transform(future, price = c(1, NA, 3))), "`price` is NA in row 2")
  expect_refused(predict(fit, transform(future, price = "1")), "`price` of `newdata` must hold")
  expect_refused(predict(walk, future), "no regressors")
})

test_that("the dates of future regressors must be those of the steps", {
  fit_to <- function(y) short_backtest(arima(y, c(0, 1, 0), xreg = x), y = y)
  ahead <- function(fit, newdata) predict(fit, newdata, level = 0.5)
  future <- data.frame(x[1:3, ])
  dated <- function(date) cbind(future, date = date)
  dates <- as.Date(c("2013-04-01", "2013-09-30", "2013-11-15"))
  fit <- fit_to(y)
  expected <- ahead(fit, future)
  expect_equal(ahead(fit, cbind(issued = dates[1], dated(dates))), expected)
  expect_refused(ahead(fit, dated(rev(dates))), "step 1, which is 2013 Q2.*If `date` is not")
  expect_refused(ahead(fit, dated(as.POSIXct(dates + 365))), "step 1, which is 2013 Q2")
  expect_refused(ahead(fit, dated(replace(dates, 3, NA))), "step 3, which is 2013 Q4")
  for (series in list(c(y), ts(c(y), frequency = 4))) {
    fit <- fit_to(series)
    expect_equal(ahead(fit, dated(dates)), ahead(fit, future))
    expect_refused(ahead(fit, dated(rev(dates))), "Row 2 of `newdata`.*in order")
  }
  skip_if_not_installed("zoo")
  fit <- fit_to(y)
  expect_equal(ahead(fit, zoo::zoo(x[1:3, ], dates)), expected)
  expect_equal(ahead(fit, dated(zoo::as.yearqtr(dates))), expected)
  expect_refused(ahead(fit, zoo::zoo(x[1:3, ], dates - 365)), "step 1, which is 2013 Q2")
  days <- as.Date("2020-01-01") + 0:50
  fit <- fit_to(zoo::zoo(c(y), days[1:48]))
  midnights <- as.POSIXct(format(days[49:51]), "Asia/Tokyo")
  expect_equal(ahead(fit, dated(days[49:51])), ahead(fit, future))
  expect_equal(ahead(fit, dated(midnights)), ahead(fit, future))
  expect_refused(ahead(fit, dated(days[51:49])), "step 1, which is 2020-02-18")
  expect_refused(ahead(fit, ts(x[1:3, ], 1990, frequency = 12)), "step 1, which is 2020-02-18")
})

test_that("bad arguments are refused", {
  expect_refused(conformalize_forecast(lm(mpg ~ wt, mtcars), 2), "got lm.*give a function")
  expect_refused(conformalize_forecast(last_value, 2), "needs the series")
  expect_refused(conformalize_forecast(last_value, y = y), "steps = 12")
  expect_refused(conformalize_forecast(last_value, 1.5, y), "steps")
  expect_refused(conformalize_forecast(last_value, 2, y, 48), "at most 47")
  expect_refused(conformalize_forecast(last_value, 2, "y"), "series itself")
  expect_refused(conformalize_forecast(last_value, 2, c(y, Inf)), "Value 49")
  expect_refused(conformalize_forecast(last_value, 2, y, n_jobs = 0), "whole number of processes")
  expect_refused(conformalize_forecast(last_value, 2, y, level = 0.9), "Give it to predict")
  expect_refused(generics::forecast(walk, h = 3), "Use predict")
  expect_refused(predict(walk, h = 5), "`steps`")
  expect_refused(coverage(walk, 1:3), "Compare predict")
  expect_refused(predict(walk, level = 90), "level = 0.9")
  expect_refused(predict(walk, cumulative = NA), "cumulative")
  expect_warned(conformalize_forecast(last_value, 2, y[1:20]), "too short")
  shown <- capture.output(
    fit <- conformalize_forecast(last_value, 2, y, progress = TRUE),
    type = "message"
  )
  expect_match(paste(shown, collapse = ""), "100%")
})

test_that("refits run in several processes, and follow set.seed()", {
  skip_on_os("windows")
  expect_equal(conformalize_forecast(last_value, 3, y, n_jobs = 2)$backtest, walk$backtest)
  parent <- Sys.getpid()
  noisy <- function(history, steps) last_value(history, steps) + (Sys.getpid() != parent) * runif(1)
  shifts <- replicate(2, {
    set.seed(1)
    conformalize_forecast(noisy, 3, y, n_jobs = 2)$backtest$forecast - walk$backtest$forecast
  })
  expect_equal(shifts[, 1], shifts[, 2])
  expect_length(unique(round(shifts[, 1], 8)), 24)
})

test_that("the fan has the intervals of predict()", {
  pdf(NULL)
  on.exit(dev.off())
  bands <- plot(walk, level = c(0.5, 0.9), main = "Sales")
  expect_equal(bands$upr[bands$band == "90%"], c(predict(walk, level = 0.9)[, "upr"]))
  expect_equal(unique(bands$time), c(time(predict(walk))))
  expect_equal(plot(conformalize_forecast(last_value, 1, c(y)))$time[1:2], c(48.6, 49.4))
  expect_refused(plot(walk, cumulative = TRUE), "Running totals come from predict")
  expect_refused(plot(walk, h = 2), "`steps`")
  skip_if_not_installed("ggplot2")
  expect_refused(ggplot2::autoplot(walk, cumulative = TRUE), "Running totals come from predict")
  drawn <- ggplot2::layer_data(ggplot2::autoplot(walk, level = 0.9))
  expect_equal(drawn$ymin, c(predict(walk, level = 0.9)[, "lwr"]))
})

test_that("saveRDS() keeps a forecast for a new session", {
  fit <- short_backtest(arima(y, c(0, 1, 0), xreg = x), origins = 8)
  path <- tempfile()
  saveRDS(list(walk, fit, x[1:3, ]), path)
  printed <- in_new_process(c(
    sprintf("kept <- readRDS(%s)", deparse(path)),
    "cat(predict(kept[[1]]), predict(kept[[2]], kept[[3]]), '\\n')"
  ))
  expect_close(scan(text = printed, quiet = TRUE), c(predict(walk), predict(fit, x[1:3, ])), 1e-6)
})

test_that("a file keeps a forecast, and checks the model that its regressors need", {
  path <- tempfile()
  save_predreg(walk, path)
  loaded <- load_predreg(path)
  expect_equal(predict(loaded, cumulative = TRUE), predict(walk, cumulative = TRUE))
  expect_equal(loaded$backtest, walk$backtest)
  expect_refused(load_predreg(path, model = arima(y)), "leave `model` out")
  start <- sprintf("load(%s).predict_interval(alpha=0.1)", deparse(path))
  expect_close(from_python(start), predict(walk, level = 0.9)[1:3, ])
  expect_equal(in_python(paste0(start, ".summary_frame().index.quarter")), 2:4)
  save_predreg(walk, path, remove_data = TRUE)
  expect_equal(predict(load_predreg(path)), predict(walk))
  expect_null(load_predreg(path)$backtest)
  expect_refused(plot(load_predreg(path)), "without its data")

  model <- arima(y, c(0, 1, 0), xreg = x)
  fit <- short_backtest(model, origins = 8)
  save_predreg(fit, path)
  expect_equal(predict(load_predreg(path, model = model), x[1:3, 2:1]), predict(fit, x[1:3, ]))
  expect_refused(predict(load_predreg(path), x[1:3, ]), "does not hold the model")
  expect_refused(load_predreg(path, model = arima(y, c(1, 1, 0), xreg = x)), "forecasts otherwise")
})

test_that("a forecast that Python saved has its dates", {
  path <- tempfile()
  from_file <- function(index) {
    code <- sprintf(
      "conformalize_forecast(lambda h, s: [h.iloc[-1]] * s, 3, y=d.y.set_axis(%s)).save(%s) or 0",
      index, deparse(path)
    )
    in_python(code, data.frame(y = c(y)))
    predict(load_predreg(path))
  }
  expect_equal(from_file("pandas.period_range('2001Q2', periods=48, freq='Q')"), predict(walk))
  expect_equal(rownames(from_file("pandas.date_range('2020-01-01', periods=48)"))[1], "2020-02-18")
  hours <- "pandas.date_range('2020-01-01 05:00', periods=48, freq='h', tz='Asia/Tokyo')"
  expect_equal(rownames(from_file(hours))[1], "2020-01-03 05:00:00")
  expect_equal(rownames(from_file("range(48)")), c("1", "2", "3"))
})

test_that("an adaptive stream warns of rows with different times", {
  rows <- data.frame(y = c(y), price = x[, 1], day = as.Date("2020-01-01") + 1:48)
  stream <- adaptive_conformal(y ~ price, rows, level = 0.8)
  expect_warned(predict(stream, rows[1:2, ]), "1 step.*conformalize_forecast\\(\\)")
  expect_warned(predict(stream, transform(rows, day = as.POSIXct(day))), "different times")
  expect_warned(predict(stream, ts(x[1:2, ])), "different times")
  expect_no_warning(predict(stream, rows[c(1, 1), ]))
  expect_no_warning(predict(stream, rows[1:2, 1:2]))
  expect_no_warning(predict(stream, ts(x[1, , drop = FALSE])))
  expect_no_warning(predict(online_stream(y ~ price, rows), rows[1:2, ]))
})
