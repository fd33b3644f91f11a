# This file reads a time series with its times and its regressors.

# Returns a series as a list with these fields:
# - `values` has its numbers.
# - `history` is the series as a model is given it. first_values() cuts it short.
# - `times` has a number, a Date or a POSIXct for each value, or is NULL. Numbers come with their
#   `frequency`, as in a `ts`. Python checks that dates are evenly spaced.
read_series <- function(y) {
  if (inherits(y, "zoo")) need_package(if (inherits(y, "xts")) "xts" else "zoo")
  y <- one_series(y)
  series <- list(values = as.double(y), history = y)
  if (any(is.infinite(series$values))) {
    abort("Value ", which(is.infinite(series$values))[1], " of the series is infinite.")
  }
  if (stats::is.ts(y)) {
    return(c(series, list(times = c(stats::time(y)), frequency = stats::frequency(y))))
  }
  if (inherits(y, "zoo")) c(series, zoo_times(stats::time(y))) else series
}

# Returns `y` after checking that it is one series of numbers. A table may have one column.
one_series <- function(y) {
  if (NCOL(y) != 1) {
    abort(
      "`y` must be one series, but it has ", NCOL(y), " columns. Sort the rows by date, check ",
      "that no date is absent or repeated, and give one column, as in ",
      "ts(data$sales, start = 2020, frequency = 12)."
    )
  }
  if (is.data.frame(y)) y <- y[[1]]
  if (inherits(y, "integer64")) y <- from_integer64(y)
  if (!is.numeric(y)) abort("`y` must be the series itself, as numbers; got ", class(y)[1], ".")
  if (is.matrix(y)) y[, 1] else y
}

# Returns the `times` of a zoo series with this index, and their `frequency` if they are numbers.
zoo_times <- function(index) {
  if (inherits(index, c("Date", "POSIXct"))) {
    return(list(times = index))
  }
  if (!is.numeric(index) && !inherits(index, c("yearmon", "yearqtr"))) {
    abort("The times of the series are of class ", class(index)[1], ". Convert them to dates.")
  }
  times <- as.double(index)
  gaps <- diff(times)
  usual <- stats::median(gaps, na.rm = TRUE)
  is_even <- gaps > 0 & abs(gaps - usual) < 1e-6 * usual
  for (at in which(!is_even %in% TRUE)) {
    abort(
      "The times of the series are not evenly spaced: ", format(index[at + 1]), " follows ",
      format(index[at]), ". Give one value for each time, with NA where it is missing."
    )
  }
  list(times = times, frequency = signif(1 / mean(gaps), 10))
}

# Returns the first `count` values of a series, in the same class.
first_values <- function(series, count) {
  values <- series[seq_len(count)]
  if (!stats::is.ts(series)) {
    return(values)
  }
  start <- stats::tsp(series)[1]
  values <- stats::ts(as.vector(values), start, frequency = stats::frequency(series))
  # The forecast package marks a series that has several seasons in this way.
  structure(values, msts = attr(series, "msts"), class = class(series))
}

# Returns a series from read_series() as Python receives it. Times are described in
# predreg/_bridge/forecasts.py.
sent_series <- function(series, name) {
  times <- series[["times"]]
  about <- if (inherits(times, "Date")) {
    list(kind = "days")
  } else if (inherits(times, "POSIXct")) {
    zone <- attr(times, "tzone")[1]
    list(kind = "seconds", zone = known_zone(if (isTRUE(nzchar(zone))) zone else Sys.timezone()))
  } else {
    list(kind = "ts", frequency = series[["frequency"]])
  }
  sent <- list(values = pack(series$values), name = enc2utf8(name))
  if (!is.null(times)) sent$times <- c(about, list(values = pack(times)))
  sent
}

# Returns the `times` that Python has sent, and the `frequency` of a `ts`. Both may be NULL.
times_from_python <- function(sent) {
  times <- switch(sent[["kind"]] %||% "none",
    ts = sent$values,
    days = .Date(sent$values),
    seconds = .POSIXct(sent$values, known_zone(sent$zone))
  )
  list(times = times, frequency = sent[["frequency"]])
}

known_zone <- function(zone) {
  if (zone %in% OlsonNames()) zone else "UTC"
}

# Returns a label for each time, which for months and quarters is the one that a `ts` prints.
time_labels <- function(times, frequency) {
  if (!isTRUE(frequency %in% c(4, 12))) {
    return(format(times, trim = TRUE))
  }
  count <- round(times * frequency)
  year <- count %/% frequency
  season <- count %% frequency + 1
  if (frequency == 12) paste(month.abb[season], year) else paste0(year, " Q", season)
}

# Returns regressors as a plain matrix of numbers. It has column names only if all are distinct and
# none is empty. `argument` names the regressors in a message.
as_regressors <- function(values, argument) {
  if (is.list(values)) {
    values <- plainly(data.frame(values, check.names = FALSE))
    for (name in names(Filter(function(each) !is.numeric(each) && !is.logical(each), values))) {
      abort("The column `", name, "` of `", argument, "` must hold numbers, coded as in the model.")
    }
    values <- as.matrix(values)
  }
  if (!is.numeric(values) && !is.logical(values)) abort("`", argument, "` must hold numbers.")
  names <- colnames(values)
  is_named <- !anyDuplicated(names) && !anyNA(names) && all(nzchar(names))
  matrix(as.double(values), NROW(values), dimnames = list(NULL, if (is_named) names))
}
