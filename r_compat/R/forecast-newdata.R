# This file reads the future values of a forecast's regressors, and checks their times.

# Returns the regressors of the next steps as a matrix, with its columns in the model's order.
future_regressors <- function(fit, newdata) {
  names <- unlist(fit$regressors[["names"]])
  width <- ncol(fit$regressors$trial)
  wanted <- if (is.null(names)) {
    paste(width, "regressor(s) without names")
  } else {
    paste("the regressors", toString(paste0("`", names, "`")))
  }
  if (is.null(newdata)) {
    abort(
      "The model has ", wanted, ". Give their values for the next ", fit$steps, " step(s) as ",
      "`newdata`."
    )
  }
  columns <- if (is.null(names)) {
    columns_in_order(newdata, utils::tail(names(fit[["model"]]$coef), width))
  } else {
    columns_named(newdata, names)
  }
  future <- as_regressors(columns, "newdata")
  if (nrow(future) != fit$steps) {
    abort(
      "`newdata` has ", nrow(future), " row(s), but there are ", fit$steps, " step(s). Give one ",
      "row for each step."
    )
  }
  if (ncol(future) != width) {
    abort("`newdata` has ", ncol(future), " column(s), but the model has ", wanted, ".")
  }
  check_future_times(fit, newdata)
  check_finite(future, colnames(future) %||% rep("newdata", width), seq_len(fit$steps), FALSE)
  future
}

# Returns the columns `names` of a table. If it has no names, its columns count by position.
columns_named <- function(table, names) {
  present <- if (is.list(table)) names(table) else colnames(table)
  if (is.null(present)) {
    return(table)
  }
  for (name in setdiff(names, present)) abort("`newdata` has no column `", name, "`.")
  for (name in intersect(names, present[duplicated(present)])) {
    abort("`newdata` has the column `", name, "` more than once.")
  }
  if (is.list(table)) as.list(table)[names] else table[, names, drop = FALSE]
}

# Returns the columns for regressors whose `labels` in the model are incomplete, or may be made up.
# They count by position, unless the table has every label. A label in another place is an error.
columns_in_order <- function(table, labels) {
  present <- if (is.list(table)) names(table) else colnames(table)
  labels[is.na(labels)] <- ""
  present[is.na(present)] <- ""
  is_usable <- nzchar(labels) & !labels %in% labels[duplicated(labels)] & labels %in% present
  if (length(labels) && all(is_usable)) {
    return(columns_named(table, labels))
  }
  for (at in which(is_usable & labels != present[seq_along(labels)])) {
    abort(
      "`", labels[at], "` must be column ", at, " of `newdata`. The columns count by position, ",
      "since they do not all have the model's names."
    )
  }
  table
}

# Stops if the rows of `newdata` have times, but not those of the steps. A table may have several
# columns of dates, and then one of them must be right.
check_future_times <- function(fit, newdata) {
  is_time <- function(column) inherits(column, c("Date", "POSIXt", "yearmon", "yearqtr"))
  candidates <- if (inherits(newdata, c("ts", "zoo"))) {
    list(stats::time(newdata))
  } else if (is.list(newdata)) {
    Filter(is_time, as.list(newdata))
  }
  wrong <- vapply(candidates, function(found) match(FALSE, are_step_times(fit, found)), 0L)
  if (!length(wrong) || anyNA(wrong)) {
    return(invisible())
  }
  step <- wrong[1]
  wanted <- fit[["next_times"]]
  abort(
    "Row ", step, " of `newdata` is not for the time of step ", step,
    if (!is.null(wanted)) paste(", which is", time_labels(wanted[step], fit[["frequency"]])),
    ". Give the rows that follow the series, in order.",
    if (is.list(newdata)) paste0(" If `", names(wrong)[1], "` is not their time, leave it out.")
  )
}

# Returns whether each of the times `found` is that of its step. Times that cannot be compared with
# those of the steps need only increase.
are_step_times <- function(fit, found) {
  wanted <- fit[["next_times"]]
  are_dates <- function(times) inherits(times, c("Date", "POSIXt"))
  is_right <- if (is.null(wanted)) {
    NULL
  } else if (are_dates(found) && are_dates(wanted)) {
    are_same_dates(found, wanted)
  } else if (are_dates(found)) {
    are_in_periods(found, wanted, fit$frequency, fit$nobs)
  } else if (are_dates(wanted)) {
    frequency <- switch(class(found)[1], yearmon = 12, yearqtr = 4, stats::frequency(found))
    are_in_periods(wanted, as.double(found), frequency, 0)
  } else {
    abs(as.double(found) - wanted) <= getOption("ts.eps")
  }
  (is_right %||% c(TRUE, diff(as.double(found)) > 0)) %in% TRUE
}

# A day is the same as any time on that day, in the time's own zone.
are_same_dates <- function(found, wanted) {
  if (inherits(found, "POSIXt") && inherits(wanted, "POSIXt")) {
    return(abs(as.double(found) - as.double(wanted)) <= getOption("ts.eps"))
  }
  format(found, "%Y-%m-%d") == format(wanted, "%Y-%m-%d")
}

# Returns whether each date is in the year, quarter or month at these `times` of a `ts`, which began
# `earlier` periods before them. It returns NULL if the `ts` does not follow the calendar.
are_in_periods <- function(dates, times, frequency, earlier) {
  periods <- times * frequency
  is_calendar <- frequency %in% c(1, 4, 12) && all(abs(periods - round(periods)) < 1e-6) &&
    times[1] - earlier / frequency >= 1000
  if (isTRUE(is_calendar)) {
    dates <- as.POSIXlt(dates)
    (12 * (dates$year + 1900) + dates$mon) %/% (12 / frequency) == round(periods)
  }
}
