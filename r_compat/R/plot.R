# This file draws fits, protocols and comparisons with base graphics, from the data that plot-data.R
# prepares.

#' Plot intervals, the course of the on-line protocol, or a comparison
#'
#' For a fit, each row's interval is drawn with its response, and misses are marked. An unbounded
#' side runs to the edge of the plot and ends in a triangle. [autoplot.predreg_fit()] draws the same
#' with ggplot2.
#'
#' @param x A fit, the result of the on-line protocol, or a comparison.
#' @param newdata Rows to draw; by default the training rows.
#' @param level The coverage asked for; for `"coverage"`, one or more.
#' @param along A column to draw against, or a formula: numbers, dates or a factor. By default the
#'   row number; and for over 200 rows, the order of the predictions. For a protocol, a value
#'   for each step, such as its date.
#' @param which For a fit, `"coverage"` draws the observed coverage against the nominal. For a
#'   protocol: the cumulative errors, the running median width, the coverage over a `window` of
#'   steps, or the martingale; and `"intervals"` draws those of its first level.
#' @param window A number of steps; by default a tenth of them, up to 300.
#' @param ... Options of [predict.predreg_fit()], such as `tails`; the rest go to [plot()].
#' @return For a fit, the rows that were drawn, invisibly.
#' @seealso [autoplot.predreg_fit()] draws with ggplot2. [coverage()] gives the coverage as a table.
#' @examplesIf predreg_available()
#' plot(jackknife_plus(mpg ~ log(wt), mtcars), level = 0.8, along = "wt")
#' plot(online_predict(mpg ~ wt, mtcars, level = 0.8), which = "accuracy")
#' @export
plot.predreg_fit <- function(x, newdata = NULL, level = 0.95, along = NULL, ...,
                             which = c("intervals", "coverage")) {
  given <- list(...)
  options <- c(needed_by_new_rows, "weights", names(formals(interval_request)))
  is_option <- seq_along(given) %in% match(options, names(given))
  if (plainly(match.arg(which)) == "coverage") {
    scores <- do.call(coverage, c(list(x, newdata, level), given[is_option]))
    return(do.call(plot_coverage, c(list(scores), given[!is_option])))
  }
  along <- read_along(substitute(along), along)
  drawn <- interval_rows(x, newdata, level, along, given[is_option])
  do.call(plot_intervals, c(list(drawn), given[!is_option]), quote = TRUE)
}

# Draws `drawn`, which comes from interval_rows() or protocol_rows(), and returns it invisibly.
plot_intervals <- function(drawn, ...) {
  labels <- attr(drawn, "labels")
  at <- if (is.factor(drawn$at)) spread_out(drawn$at, drawn$fit) else drawn$at
  limits <- attr(drawn, "limits") %||% range(drawn[c("fit", "lwr", "upr", "y")], finite = TRUE)
  draw(graphics::plot, list(
    x = range(at, na.rm = TRUE), y = limits + c(-0.05, 0.15) * diff(limits), type = "n",
    xlab = labels$x, ylab = labels$y, xaxt = if (is.factor(drawn$at)) "n" else "s"
  ), ...)
  if (is.factor(drawn$at)) graphics::axis(1, seq_len(nlevels(drawn$at)), levels(drawn$at))
  edge <- graphics::grconvertY(0:1, "npc")
  # Multiplying by this hides an empty interval, whose lower bound is above its upper bound.
  real <- ifelse(drawn$lwr <= drawn$upr, 1, NA)
  colour <- "lightsteelblue"
  graphics::segments(
    at, real * pmax(drawn$lwr, edge[1]), y1 = pmin(drawn$upr, edge[2]), col = colour, lwd = 2
  )
  graphics::points(at, ifelse(drawn$lwr == -Inf, edge[1], NA), pch = 6, col = colour, xpd = NA)
  graphics::points(at, ifelse(drawn$upr == Inf, edge[2], NA), pch = 2, col = colour, xpd = NA)
  graphics::points(at, drawn$fit, pch = 95, col = "navy")
  size <- if (nrow(drawn) > many_rows) 0.4 else 1
  graphics::points(
    at, drawn$y, pch = ifelse(drawn$missed, 4, 20), col = 1 + drawn$missed, cex = size
  )
  keys <- seq_len(if (all(is.na(drawn$y))) 2 else 4)
  graphics::legend(
    "top", c(labels$interval, "prediction", "covered", "missed")[keys],
    pch = c(124, 95, 20, 4), col = c(colour, "navy", 1, 2), horiz = TRUE, bty = "n", cex = 0.8
  )
  invisible(structure(drawn, labels = NULL))
}

# Draws observed against nominal coverage. `scores` is a result of coverage(), and is returned
# invisibly.
plot_coverage <- function(scores, ...) {
  ends <- c(min(scores$level, scores$coverage_lower), 1)
  draw(graphics::plot, list(
    x = scores$level, y = scores$coverage, xlim = ends, ylim = ends, pch = 19,
    xlab = "nominal coverage", ylab = "observed coverage, with its 95% interval"
  ), ...)
  graphics::segments(scores$level, scores$coverage_lower, y1 = scores$coverage_upper)
  graphics::abline(0, 1, lty = 2)
  invisible(scores)
}

#' @rdname plot.predreg_fit
#' @export
plot.predreg_protocol <- function(x,
                                  which = c("errors", "accuracy", "rolling_coverage", "martingale"),
                                  ..., window = NULL, along = NULL) {
  if (identical(which, "intervals") || !is.null(along)) {
    return(plot_intervals(protocol_rows(x, along), ...))
  }
  series <- protocol_series(x, which, window)
  colours <- seq_along(series$names)
  draw(graphics::matplot, list(
    x = seq_len(nrow(series$values)), y = series$values, type = "s", lty = 1, col = colours,
    xlab = "step", ylab = series$label,
    ylim = range(series$lines$intercept %||% c(0, 1e-9), series$values, finite = TRUE)
  ), ...)
  for (i in seq_along(series$lines$slope)) {
    graphics::abline(series$lines$intercept[i], series$lines$slope[i], lty = 3, col = i)
  }
  corner <- if (isTRUE(series$lines$slope[1] > 0)) "topleft" else "bottomright"
  graphics::legend(corner, series$names, lty = 1, col = colours, bty = "n")
  invisible(x)
}

#' @rdname plot.predreg_fit
#' @export
plot.predreg_comparison <- function(x, ...) {
  table <- x$table[rev(seq_len(nrow(x$table))), ]
  before <- graphics::par(
    mfrow = 1:2, mar = c(4.5, 0.5, 1, 1), oma = c(0, 1 + 0.55 * max(nchar(table$method)), 0, 0)
  )
  on.exit(graphics::par(before))
  # This draws each `value` with a bar of one `error` on each side, on an axis that reaches
  # `include`.
  panel <- function(value, error, label, include) {
    error[!is.finite(error)] <- 0
    draw(graphics::plot, list(
      x = value, y = seq_along(value), pch = 19, yaxt = "n", xlab = label, ylab = "",
      xlim = range(value - error, value + error, include, finite = TRUE),
      ylim = c(0.5, length(value) + 0.5)
    ), ...)
    graphics::segments(value - error, seq_along(value), value + error)
    graphics::text(include, seq_along(value), ifelse(is.finite(value), "", "infinite"), pos = 4)
  }
  panel(table$coverage, table$coverage_se, "coverage", x$level)
  graphics::abline(v = x$level, lty = 2)
  graphics::axis(2, seq_len(nrow(table)), table$method, las = 1)
  panel(table$mean_width, table$width_se, "mean width", 0)
  invisible(x)
}

# Calls `plotter` with the arguments in `defaults`, which the user's arguments in `...` override.
draw <- function(plotter, defaults, ...) {
  do.call(plotter, utils::modifyList(defaults, list(...)), quote = TRUE)
}
