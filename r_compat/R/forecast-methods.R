# This file has the methods that predict with a calibrated forecast, and that describe it.

#' Intervals for the next steps, or for their running totals
#'
#' Each interval is for its own step, and not for all steps at once.
#'
#' @param object,x A result of [conformalize_forecast()].
#' @param newdata If the model has regressors, their values, with a row for each step. Columns are
#'   matched by name, or by position if either side has no names. They are taken as known, so the
#'   intervals do not allow for any error in them. If the rows have times, as a `ts`, `zoo` or `xts`
#'   series or in a column of dates, those must be the times of the steps. A date stands for its
#'   month, quarter or year in such a `ts`. Times that cannot be compared with those of the series
#'   must increase. Text is not read as dates.
#' @param level The coverage asked for; one or more numbers between 0 and 1.
#' @param cumulative Whether row `h` is for the sum of steps 1 to `h`. Such totals are calibrated by
#'   their own errors. They are on the scale of the model's series, so a model of `log(y)` sums
#'   logs, while one with `lambda = 0` sums the values.
#' @param type The form of the result.
#' @param ... For `predict()`, must be empty. Otherwise ignored.
#' @return For `"matrix"`, the columns `fit`, `lwr` and `upr`. If the series is a `ts`, so is the
#'   result. Otherwise its rows are named by the next dates, or by the steps. With several levels it
#'   is an array, with named rows and the level as its third dimension. For `"pred_int"`, a tibble
#'   as [predict.predreg_fit()] gives it, with `.step` in place of `.row`, and with `.time` if the
#'   series has times.
#'
#'   `summary()` describes the backtest. In its table, `own_coverage` is the share of the backtest
#'   that a normal interval from the model's standard errors covered, and `widening` is the factor
#'   by which that interval is widened.
#' @seealso [conformalize_forecast()] describes the method, and [plot.predreg_forecast()] draws the
#'   intervals.
#' @examplesIf predreg_available()
#' deaths <- Seatbelts[, "DriversKilled"]
#' petrol <- cbind(petrol = c(Seatbelts[, "PetrolPrice"]))
#' model <- arima(deaths, c(1, 0, 0), c(0, 1, 0), xreg = petrol)
#' fit <- conformalize_forecast(model, steps = 3, origins = 40)
#' predict(fit, data.frame(petrol = c(0.12, 0.12, 0.13)))
#' predict(fit, data.frame(petrol = c(0.12, 0.12, 0.13)), cumulative = TRUE, type = "pred_int")
#' @export
predict.predreg_forecast <- function(object, newdata = NULL, level = 0.95, cumulative = FALSE,
                                     type = c("matrix", "pred_int"), ...) {
  check_no_dots(...)
  type <- as_type(type)
  found <- forecast_bounds(object, newdata, level, cumulative)
  steps <- seq_len(object$steps)
  times <- object[["next_times"]]
  frequency <- object[["frequency"]]
  labels <- if (is.null(times)) steps else time_labels(times, frequency)
  result <- shaped(found, stats::setNames(steps, labels), level, type)
  if (type == "pred_int") {
    step <- rep(steps, each = length(level))
    columns <- c(list(.step = step, .time = times[step]), result[names(result) != ".row"])
    return(tibble::as_tibble(without_null(columns)))
  }
  is_ts <- !is.null(frequency) && length(level) == 1
  if (is_ts) stats::ts(result, times[1], frequency = frequency) else result
}

#' @exportS3Method generics::forecast
forecast.predreg_forecast <- function(object, ...) { # nolint: object_name_linter.
  abort("Use predict() for the calibrated intervals, as in predict(fit, level = 0.9).")
}

# Returns Python's forecasts `fit`, and the matrices `lwr` and `upr` with a column for each level.
forecast_bounds <- function(object, newdata, level, cumulative = FALSE) {
  path <- NULL
  if (!is.null(object[["regressors"]])) {
    future <- future_regressors(object, newdata)
    model <- object[["model"]] %||% abort(
      "The forecast depends on regressors, and the file does not hold the model. Open it with ",
      "load_predreg(path, model = fit), or in Python if the model was fitted there."
    )
    path <- lapply(own_path(arima_path(model, object$steps, future)), pack)
  } else if (!is.null(newdata)) {
    abort(
      "The model has no regressors, so it takes no `newdata`. It forecasts the ", object$steps,
      " step(s) that conformalize_forecast() was asked for."
    )
  }
  ask_python(
    "forecast_intervals",
    model = python_model(object), alpha = as_alpha(level),
    cumulative = check_single(cumulative, "cumulative"), path = path
  )
}

#' @rdname predict.predreg_forecast
#' @export
print.predreg_forecast <- function(x, ...) {
  print(as_summary(x$title, x$facts[!names(x$facts) %in% c("Scale", "Guarantee")], NULL))
  invisible(x)
}

#' @rdname predict.predreg_forecast
#' @export
summary.predreg_forecast <- function(object, ...) {
  as_summary(object$title, object$facts, object[["table"]])
}

#' @rdname predict.predreg_forecast
#' @export
nobs.predreg_forecast <- function(object, ...) {
  object$nobs
}
