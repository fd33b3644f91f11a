# This file backtests a forecasting model. R refits the model at each origin, as forecast-models.R
# describes, and Python turns the errors into intervals.

#' Intervals for forecasts several steps ahead
#'
#' The model is refitted at many past origins, to the values up to that origin alone, and forecasts
#' from there. Its errors, each divided by its standard error, show how much its intervals must be
#' widened. No theorem covers this. In trials it brought the coverage near to what was asked, but
#' did not improve the interval score. A series that is too short gets a warning.
#'
#' @section Refits:
#' A refit has the model's orders, seasons, mean, drift, regressors, `fixed` coefficients and
#' `method`. For `ets()`, it has the same components, damping, bounds and `opt.crit`, and the
#' smoothing parameters that you fixed. Everything else is estimated afresh, without `init`. A
#' Box-Cox `lambda` that came from `"auto"` or from `BoxCox.lambda()` with its defaults is estimated
#' again at each origin. Any other `lambda` is kept, and so is `biasadj`.
#'
#' `Arima(y, model = other)` and `ets(y, model = other)` do not record which parameters `other` had
#' fixed. So their refits estimate every parameter. To keep some fixed, fit `y` with them directly.
#'
#' The orders that `auto.arima()` chose are kept, as are the components that `ets()` chose. That
#' choice saw the whole series, so it flatters the backtest a little. To choose again at each
#' origin, give a function.
#'
#' The model is also refitted to the whole series, and a warning says if that forecasts otherwise
#' than your fit. Refits that fail are left out and counted in a warning. Regressors are taken as
#' known, in the backtest and in the future.
#'
#' @section What a function returns:
#' Numbers, also in a `ts`, are taken as the next steps. A `forecast` object must start one step
#' after the history. Either its times show that, or the series that it keeps does, by being as long
#' as the history or by ending with the same values. Any other object is an error for the whole
#' series, and a failure for a refit.
#'
#' @section The scale of the errors:
#' For the models of the forecast package, and for a function that returns a `forecast` object with
#' intervals, the standard error is read from the width of the 80% interval, or of the narrowest
#' one that there is. The calibrated intervals are symmetric, also after a Box-Cox transform. If
#' there are no standard errors, the scale is the smoothed mean size of the errors at each step.
#'
#' A strong Box-Cox transform, such as a negative `lambda`, gives erratic widths, since the model's
#' upper bound can be huge or missing when it is transformed back. Then use a milder `lambda`. Or
#' transform the series yourself, and transform the calibrated bounds back, which is right for
#' single steps but not for totals.
#'
#' @param model A fit from [stats::arima()], or from `Arima()`, `auto.arima()` or `ets()` of the
#'   forecast package. Or a function `(history, steps)` that fits any model to `history`, and
#'   returns its next `steps` forecasts as numbers or as a `forecast` object. The history is a `ts`
#'   or a `zoo` series if `y` is one. Random numbers follow [set.seed()].
#' @param steps How many steps ahead to forecast.
#' @param y The series, with its oldest value first: a vector, a `ts`, or a `zoo` or `xts` series
#'   with evenly spaced dates. A function needs it. [stats::arima()] does not keep its series, so by
#'   default that is looked for by the model's call. It must give the model's residuals again.
#'   The fits of the forecast package keep their series, and `ets()` keeps it as a `ts`, without any
#'   other dates. If `ets()` was given an `na.action`, the original series is looked for in the same
#'   way, to check that no gaps were filled.
#' @param origins The number of refits, which are spread over the second half of the series. By
#'   default there is one at each time in that half, up to 300. A larger number reaches further
#'   back.
#' @param ... Must be empty.
#' @param xreg For [stats::arima()], the regressors that it was fitted to. By default they are
#'   looked for as `y` is.
#' @param n_jobs The number of processes for the refits, or -1 for all cores. They are forked, so
#'   on Windows there is only one. Several draw other random numbers than one does.
#' @param progress Whether to show a progress bar. By default it shows in an interactive session.
#' @return A `predreg_forecast`, for [predict.predreg_forecast()]. Its element `backtest` is a data
#'   frame with a row for each origin and step. There, `origin` is the time of the last value that
#'   the refit saw, `forecast` is for `step` steps later, `y` is what came true, and `scale` is what
#'   the error is divided by.
#' @references
#' Tashman, L. J. (2000). Out-of-sample tests of forecasting accuracy: an analysis and review.
#' *International Journal of Forecasting* 16(4), 437-450.
#'
#' Hyndman, R. J. and Khandakar, Y. (2008). Automatic time series forecasting: the forecast package
#' for R. *Journal of Statistical Software* 27(3), 1-22.
#' @seealso [predict.predreg_forecast()] gives the intervals, and [plot.predreg_forecast()] draws
#'   them. [adaptive_conformal()] is for one step at a time, and [save_predreg()] writes a file that
#'   Python opens.
#' @examplesIf predreg_available()
#' fit <- conformalize_forecast(arima(LakeHuron, order = c(2, 0, 0)), steps = 5)
#' predict(fit, level = 0.9)
#' summary(fit)
#' head(fit$backtest)
#'
#' # A function can wrap any model. This one repeats the last year.
#' last_year <- function(history, steps) rep_len(tail(c(history), 12), steps)
#' fit <- conformalize_forecast(last_year, steps = 12, y = nottem)
#' plot(fit)
#' @export
conformalize_forecast <- function(model, steps, y = NULL, origins = NULL, ..., xreg = NULL,
                                  n_jobs = NULL, progress = NULL) {
  check_no_dots(...)
  if (missing(steps)) abort("Say how many steps ahead to forecast, as in `steps = 12`.")
  steps <- check_single(steps, "steps")
  cores <- cores_for(n_jobs)
  progress <- progress %||% interactive()
  if (!isTRUE(progress) && !isFALSE(progress)) abort("`progress` must be TRUE or FALSE.")
  name <- if (!is.null(y) && is.language(substitute(y))) shown(substitute(y))
  forecaster <- forecaster_for(model, y, xreg, parent.frame())
  if (is.function(model) && is.name(substitute(model))) {
    forecaster$description <- paste("the function", substitute(model))
  }
  series <- sent_series(forecaster$series, name %||% forecaster[["name"]] %||% "y")
  origins <- ask_python(
    "forecast_plan",
    series = series, steps = steps, origins = singles(origins = origins)[["origins"]]
  )
  reply <- backtested(forecaster, series, steps, origins, cores, progress)
  fit <- new_forecast(reply, forecaster$series)
  # The model is needed again only if its forecast depends on regressors.
  if (!is.null(forecaster[["xreg"]])) fit$model <- model
  fit
}

# Refits the model at the `origins`, and returns Python's reply. `series` is from sent_series().
backtested <- function(forecaster, series, steps, origins, cores, progress) {
  n <- length(forecaster$series$values)
  trial <- trial_regressors(forecaster[["xreg"]], steps)
  own <- own_path(forecaster$own(steps, trial))
  has_se <- !is.null(own[["se"]])
  whole <- NULL
  if (!is.null(forecaster[["check_refit"]])) {
    whole <- refit_at(forecaster, n, steps, has_se, trial)
    forecaster$check_refit(whole[["model"]])
  }
  refit <- function(count) refit_at(forecaster, count, steps, has_se)$sent
  refits <- map_on_cores(origins, refit, cores, progress)
  ask_python(
    "forecast_calibrate",
    series = series, description = enc2utf8(forecaster$description), own = lapply(own, pack),
    origins = pack(origins), refits = refits, whole = whole[["sent"]], trial = pack(trial),
    regressor_names = if (!is.null(colnames(trial))) as.list(enc2utf8(colnames(trial)))
  )
}

# Returns made-up future values of the regressors, of the usual size, on which two fits can be
# compared. Without regressors it returns NULL.
trial_regressors <- function(xreg, steps) {
  if (!is.null(xreg)) {
    row <- colMeans(xreg, na.rm = TRUE) + apply(xreg, 2, stats::sd, na.rm = TRUE) / 2
    matrix(row, steps, ncol(xreg), byrow = TRUE, dimnames = list(NULL, colnames(xreg)))
  }
}

# Returns the `path` (see forecast-models.R) from the end of the series, after checking it.
own_path <- function(path) {
  refuse <- function(cause) abort("The model cannot forecast from the end of the series: ", cause)
  path <- tryCatch(path, error = function(error) refuse(conditionMessage(error)))
  if (!all(is.finite(unlist(path)))) {
    refuse("its forecasts or their standard errors are not all finite. Are values missing?")
  }
  path
}

# Refits the model to the first `count` values. It returns the refitted `model`, and what is `sent`
# to Python: the forecasts with the first warning, or else the error. By default, the `future`
# regressors are those that came true.
refit_at <- function(forecaster, count, steps, has_se, future = NULL) {
  xreg <- forecaster[["xreg"]]
  if (!is.null(xreg)) {
    # Beyond the end of the series the last row is repeated. Those steps are never scored.
    future <- future %||% xreg[pmin(count + seq_len(steps), nrow(xreg)), , drop = FALSE]
    xreg <- xreg[seq_len(count), , drop = FALSE]
  }
  first_warning <- NULL
  note <- function(warning) {
    first_warning <<- first_warning %||% enc2utf8(conditionMessage(warning))
    tryInvokeRestart("muffleWarning")
  }
  refit <- function() {
    model <- forecaster$refit(first_values(forecaster$series$history, count), xreg)
    path <- forecaster$forecast(model, steps, future)
    if (has_se && is.null(path[["se"]])) abort("it gave no intervals, unlike the whole series")
    path <- lapply(path[c("mean", if (has_se) "se")], pack)
    list(model = model, sent = c(path, warning = first_warning))
  }
  fail <- function(error) list(sent = list(error = enc2utf8(conditionMessage(error))))
  tryCatch(withCallingHandlers(refit(), warning = note), error = fail)
}

# Returns a `predreg_forecast` from Python's `reply`. `series` is from read_series(), or is NULL for
# a file. Besides the `title`, `facts`, `table` and `python` of any fit, it has these fields:
# - `y` has the values of the series, and `times` has their times, or else their numbers. These two
#   and `backtest` are NULL if a file was saved without its data.
# - `next_times` has the times of the steps, or is NULL. A `ts` has a `frequency` too.
# - `regressors` has their `trial` values and any `names`, or is NULL.
new_forecast <- function(reply, series = NULL) {
  steps <- reply$steps
  # Python has no dates for a `ts` that does not follow the calendar.
  calendar <- if (is.null(series[["frequency"]])) {
    times_from_python(reply[["times"]])
  } else {
    following <- series$times[reply$nobs] + seq_len(steps) / series$frequency
    list(times = c(series$times, following), frequency = series$frequency)
  }
  fit <- list(
    title = reply$title, facts = unlist(reply$facts), name = reply$name, nobs = reply$nobs,
    steps = steps, next_times = utils::tail(calendar[["times"]], steps),
    frequency = calendar[["frequency"]], regressors = reply[["regressors"]],
    python = keep_model(reply)
  )
  if (!is.null(table <- reply[["table"]])) {
    fit$table <- data.frame(level = table$coverage, table[c("own_coverage", "widening")])
  }
  if (!is.null(reply[["y"]])) {
    fit$y <- reply$y
    fit$times <- calendar[["times"]][seq_len(reply$nobs)] %||% seq_len(reply$nobs)
    fit$backtest <- data.frame(reply$backtest)
    fit$backtest$origin <- fit$times[fit$backtest$origin]
  }
  structure(fit, class = "predreg_forecast")
}

# Does the work of load_predreg() for a forecast. `model` is needed if it has regressors.
loaded_forecast <- function(reply, model) {
  fit <- new_forecast(reply)
  if (is.null(model)) {
    return(fit)
  }
  if (is.null(fit$regressors)) abort("This forecast has no regressors, so leave `model` out.")
  if (!inherits(model, "Arima")) {
    abort("`model` must be the ARIMA fit from R. A model from Python can forecast only there.")
  }
  path <- attempt(arima_path(model, fit$steps, fit$regressors$trial))
  is_same <- !is.null(path) &&
    ask_python("forecast_agrees", model = python_model(fit), path = lapply(path, pack))
  if (!is_same) {
    abort(
      "The model forecasts otherwise than the one that was backtested. Give that same fit, or ",
      "call conformalize_forecast() again with this one."
    )
  }
  fit$model <- model
  fit
}
