#' Plot intervals, or the course of the on-line protocol
#'
#' For a fit, each row's interval is drawn with its response, and misses are marked. An unbounded
#' side runs to the edge of the plot and ends in a triangle.
#'
#' @param x A fit, or the result of the on-line protocol.
#' @param newdata Rows to draw; by default the training rows.
#' @param level The coverage asked for.
#' @param along The name of a numeric column to draw against; by default the row number.
#' @param which `"errors"` for the cumulative errors, `"accuracy"` for the running median width.
#' @param ... Passed on to [plot()].
#' @return For a fit, the rows that were drawn, invisibly.
#' @examples
#' plot(jackknife_plus(mpg ~ wt, mtcars), level = 0.8, along = "wt")
#' plot(online_predict(mpg ~ wt, mtcars, level = 0.8), which = "accuracy")
#' @export
plot.predreg_fit <- function(x, newdata = NULL, level = 0.95, along = NULL, ...) {
  attr(x$model, "na.action") <- NULL # nolint: object_name_linter.
  drawn <- as.data.frame(stats::predict(x, newdata, check_single(level, "level")))
  rows <- if (is.null(newdata)) x$model else newdata
  drawn$at <- if (is.null(along)) seq_len(nrow(drawn)) else rows[[along]]
  if (!is.numeric(drawn[["at"]])) {
    abort("`along` must name a numeric column; got ", shown(along), ".")
  }
  drawn$y <- NA_real_
  if (is.null(newdata) || all(all.vars(x$terms[[2]]) %in% names(newdata))) {
    drawn$y <- read_new(x, newdata, companions = FALSE, with_y = TRUE)$y
  }
  drawn$missed <- drawn$y < drawn$lwr | drawn$y > drawn$upr

  limits <- grDevices::extendrange(r = range(drawn[c("fit", "lwr", "upr", "y")], finite = TRUE))
  labels <- list(xlab = if (is.null(along)) "row" else along, ylab = deparse1(x$terms[[2]]))
  draw(
    graphics::plot, c(list(x = range(drawn$at, finite = TRUE), y = limits, type = "n"), labels), ...
  )
  edge <- graphics::par("usr")[3:4]
  real <- drawn[which(drawn$lwr <= drawn$upr), ]
  graphics::segments(
    real$at, pmax(real$lwr, edge[1]), y1 = pmin(real$upr, edge[2]), col = "steelblue"
  )
  graphics::points(
    real$at, ifelse(real$lwr == -Inf, edge[1], NA), pch = 6, col = "steelblue", xpd = NA
  )
  graphics::points(
    real$at, ifelse(real$upr == Inf, edge[2], NA), pch = 2, col = "steelblue", xpd = NA
  )
  graphics::points(drawn$at, drawn$fit, pch = "-", col = "navy")
  graphics::points(drawn$at, drawn$y, pch = ifelse(drawn$missed, 4, 20), col = 1 + drawn$missed)
  invisible(drawn)
}

#' @rdname plot.predreg_fit
#' @export
plot.predreg_protocol <- function(x, which = c("errors", "accuracy"), ...) {
  errors <- match.arg(which) == "errors"
  values <- if (errors) x$cumulative_errors else x$median_width
  values <- values[!is.na(values[, 1]), , drop = FALSE]
  colours <- seq_along(x$level)
  draw(graphics::matplot, list(
    x = seq_len(nrow(values)), y = values, type = "s", lty = 1, col = colours, xlab = "step",
    ylab = if (errors) "cumulative errors" else "median width (a gap is infinite)",
    ylim = range(0, 1e-9, values, finite = TRUE)
  ), ...)
  if (errors) for (i in colours) graphics::abline(0, 1 - x$level[i], lty = 3, col = i)
  corner <- if (errors) "topleft" else "bottomright"
  graphics::legend(corner, paste0(100 * x$level, "%"), lty = 1, col = colours, bty = "n")
  invisible(x)
}

draw <- function(plotter, defaults, ...) {
  do.call(plotter, utils::modifyList(defaults, list(...)))
}
