# This file prepares the data that the plots draw, for base graphics and for ggplot2 alike.

axis_name <- function(fit, original_scale) {
  if (isTRUE(original_scale)) toString(response_columns(fit)) else response_name(fit)
}

percent <- function(level) {
  paste0(signif(100 * level, 6), "%")
}

# Returns a data frame with a line for each row to draw. It has the columns `fit`, `lwr` and `upr`,
# the horizontal position `at`, the response `y` if known, and whether the interval `missed` it. Its
# attribute "labels" has the text for the axes and the legend. `options` go to predict().
interval_rows <- function(fit, newdata, level, along, options) {
  fit <- unpadded(fit)
  level <- check_single(level, "level")
  drawn <- as.data.frame(do.call(stats::predict, c(list(quote(fit), newdata, level), options)))
  has_y <- is.null(newdata) || all(response_columns(fit) %in% names(as_rows(newdata)))
  original_scale <- options[["original_scale"]]
  new <- read_new(fit, newdata)
  if (has_y) new <- read_with_responses(fit, newdata, NULL, NULL, original_scale)
  drawn$at <- position_along(along, new$rows, drawn$fit)
  drawn$y <- new[["y"]] %||% rep(NA_real_, nrow(drawn))
  drawn$missed <- drawn$y < drawn$lwr | drawn$y > drawn$upr
  if (!any(!is.na(drawn$fit) & !is.na(drawn$at))) abort("No row has an interval to draw.")
  across <- if (nrow(drawn) > many_rows) "rows, in order of prediction" else "row"
  if (!is.null(along)) across <- if (is.character(along)) along else deparse1(right_side(along))
  if (!is.null(options[["tails"]])) level <- 1 - sum(options$tails)
  labels <- list(
    x = across, y = axis_name(fit, original_scale), interval = paste(percent(level), "interval")
  )
  structure(drawn, labels = labels)
}

# With more rows than this, a plot orders them by prediction unless `along` is given, and base
# graphics uses smaller points.
many_rows <- 200

# Returns the horizontal position of each row. `along` is a column's name, a formula or NULL, and
# `fit` has the predictions.
position_along <- function(along, rows, fit) {
  if (is.null(along)) {
    return(if (length(fit) > many_rows) rank(fit, ties.method = "first") else seq_along(fit))
  }
  values <- if (inherits(along, "formula")) {
    attempt(eval(right_side(along), rows, environment(along)))
  } else {
    rows[[check_single(along, "along")]]
  }
  if (length(values) != length(fit)) {
    abort("`along` must name a column; got ", shown(along), ". Others need `newdata`.")
  }
  if (inherits(values, "POSIXlt")) values <- as.POSIXct(values)
  if (typeof(values) %in% c("character", "logical")) factor(values) else drop(values)
}

# Returns numeric positions for the factor `at`. The rows of each category are set side by side
# around its number, in the order of their predictions `fit`.
spread_out <- function(at, fit) {
  places <- stats::ave(
    fit, at, FUN = function(x) (rank(x, ties.method = "first") - 0.5) / length(x)
  )
  as.integer(at) + 0.8 * (places - 0.5)
}

# Returns what interval_rows() does, for the first `level` of a protocol. `along` has a value for
# each step. The attribute "limits" has the range of the vertical axis.
protocol_rows <- function(x, along) {
  steps <- tidy.predreg_protocol(x)
  steps <- steps[steps$level == x$level[1], ]
  if (!is.null(along) && length(along) != nrow(steps)) abort("`along` needs a value for each step.")
  drawn <- data.frame(
    fit = steps$.pred, lwr = steps$.pred_lower, upr = steps$.pred_upper, at = along %||% steps$step,
    y = steps[["y"]] %||% NA_real_, missed = steps$error
  )
  labels <- list(
    x = if (is.null(along)) "step" else "", y = x[["response"]],
    interval = paste(percent(x$level[1]), "interval")
  )
  # The earliest intervals can be very wide, so the first tenth of them do not count in that range.
  later <- drawn[steps$step > nrow(steps) / 10, c("fit", "lwr", "upr")]
  structure(drawn, labels = labels, limits = range(later, drawn$y, finite = TRUE))
}

# Returns the argument `along`, with a bare column name turned into a string. `written` is that
# argument before evaluation.
read_along <- function(written, along) {
  if (!is.name(written)) {
    return(along)
  }
  value <- tryCatch(along, error = function(error) NA)
  is_given <- is.null(value) || is.character(value) || inherits(value, "formula")
  if (is_given) value else as.character(written)
}

# Returns the series of a protocol that `which` names, as a list with these fields:
# - `values` is a matrix with a row for each step that was used. It has a column for each `level`,
#   or a single one for the martingale.
# - `names` labels those columns, and `label` labels the vertical axis.
# - `lines` has the `intercept` and `slope` of each column's reference line, or is NULL.
protocol_series <- function(x, which, window) {
  kinds <- c("errors", "accuracy", "rolling_coverage", "martingale")
  which <- plainly(match.arg(which[1], kinds))
  used <- !is.na(x$p_values)
  window <- check_single(window %||% min(max(sum(used) %/% 10, 1), 300), "window")
  if (which == "martingale" && is.null(x[["log10_martingale"]])) {
    abort("Only the model \"iid\" has a martingale.")
  }
  if (!window %in% seq_len(sum(used))) abort("`window` must be a whole number of steps.")
  rolling <- function(errors) 1 - c(stats::filter(errors, rep(1 / window, window), sides = 1))
  flat <- function(height) list(intercept = height, slope = 0 * height)
  series <- switch(which,
    errors = list(
      x$cumulative_errors, "cumulative errors", list(intercept = 0 * x$level, slope = 1 - x$level)
    ),
    accuracy = list(x$median_width, "median width (a gap is infinite)", NULL),
    rolling_coverage = list(
      x$errors, paste("coverage over the last", window, "steps"), flat(x$level)
    ),
    martingale = list(cbind(x$log10_martingale), "log10 of the martingale", flat(2))
  )
  values <- series[[1]][used, , drop = FALSE]
  if (which == "rolling_coverage") values <- matrix(apply(values, 2, rolling), nrow(values))
  values[!is.finite(values)] <- NA
  names <- if (which == "martingale") "martingale" else percent(x$level)
  list(values = values, label = series[[2]], lines = series[[3]], names = names)
}
