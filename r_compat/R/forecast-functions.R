# This file makes a forecaster, as forecast-models.R describes it, from a user's function.

function_forecaster <- function(model, y) {
  if (is.null(y)) abort("A function needs the series too. Give it as `y`.")
  series <- read_series(y)
  # The function fits and forecasts in one call, so its history stands for the refitted model.
  forecast <- function(history, steps, xreg) {
    returned <- model(history, steps)
    path <- returned_path(returned, steps)
    if (inherits(returned, "forecast")) check_follows(returned, history)
    path
  }
  list(
    series = series, description = "a function", refit = function(history, xreg) history,
    forecast = forecast, own = function(steps, xreg) forecast(series$history, steps)
  )
}

# Returns the path in what a user's function has returned.
returned_path <- function(returned, steps) {
  path <- if (inherits(returned, "forecast")) path_of_forecast(returned) else list(mean = returned)
  if (!is.numeric(path$mean)) {
    abort("the function must return numbers or a forecast object; got ", class(returned)[1], ".")
  }
  if (length(path$mean) != steps) {
    abort(
      "the function must return one forecast for each of the ", steps, " step(s), and nothing ",
      "else. It returned ", length(path$mean), " numbers."
    )
  }
  lapply(path, as.double)
}

# Stops unless a `forecast` object starts one step after the history. Its times can show that. A
# function may drop the times, so the series that the object keeps can show it too.
check_follows <- function(found, history) {
  kept <- as.double(found[["x"]])
  starts <- stats::tsp(found[["mean"]])
  # An object that was made by hand may have neither a series nor times of its own.
  is_bare <- !length(kept) && !isTRUE(starts[1] != 1)
  has_seasons <- max(starts[3], stats::frequency(stats::as.ts(history))) > 1
  if (is_bare || ends_alike(kept, as.double(history), has_seasons)) {
    return(invisible())
  }
  times <- stats::tsp(stats::as.ts(history))
  wanted <- c(times[2] + 1 / times[3], times[3])
  if (is.null(starts) || any(abs(starts[-2] - wanted) > getOption("ts.eps"))) {
    abort(
      "the function's forecast does not start one step after the history. That happens if ",
      "values are dropped, as na.omit() and ets() may do with a series that has gaps. Fill the ",
      "gaps inside the function, and keep the history's times. If the forecast is right as it is, ",
      "return only its `$mean`."
    )
  }
}

# Returns whether a series is as long as the history, or ends with the same values. It may leave
# out the history's gaps, unless the history ends in one, or closing them would shift its seasons.
ends_alike <- function(series, history, has_seasons) {
  ends_with <- function(values) {
    count <- min(length(series), length(values))
    count > 0 && identical(utils::tail(series, count), utils::tail(values, count))
  }
  is_present <- !is.na(history)
  length(series) == length(history) || ends_with(history) ||
    (!has_seasons && is_present[length(history)] && ends_with(history[is_present]))
}
