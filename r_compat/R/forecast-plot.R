# This file draws the fan chart of a forecast, with base graphics and with ggplot2.

#' Draw a forecast in a fan of intervals
#'
#' The end of the series is followed by the forecast, with a band for each level. An unbounded band
#' runs to the edge of the plot.
#'
#' @inheritParams predict.predreg_forecast
#' @param x,object A result of [conformalize_forecast()].
#' @param level The coverage of each band.
#' @param ... For `plot()`, arguments of [plot()], such as `main` or `xlim`.
#' @return `plot()` returns the bands invisibly, as a data frame. `autoplot()` returns a ggplot.
#' @seealso [conformalize_forecast()] describes the method, and [predict.predreg_forecast()] gives
#'   the numbers.
#' @examplesIf predreg_available()
#' plot(conformalize_forecast(arima(Nile, order = c(0, 1, 1)), steps = 8))
#' @export
plot.predreg_forecast <- function(x, newdata = NULL, level = c(0.5, 0.8, 0.95), ...) {
  # These would be taken for graphical parameters, and the usual fan would be drawn.
  mistakes <- c("cumulative", "h", "n.ahead", "xreg", "newxreg", "alpha", "conf.level")
  for (name in intersect(...names(), mistakes)) refuse_argument(name)
  fan <- fan_data(x, newdata, level)
  bands <- fan$bands
  limits <- range(fan$history$y, bands[c("fit", "lwr", "upr")], finite = TRUE)
  draw(graphics::plot, list(
    x = range(fan$history$time, bands$time), y = limits + c(0, 0.12) * diff(limits), type = "n",
    xlab = "time", ylab = x$name
  ), ...)
  edge <- graphics::grconvertY(0:1, "npc")
  for (label in names(fan$colours)) {
    band <- bands[bands$band == label, ]
    graphics::polygon(
      c(band$time, rev(band$time)), c(pmax(band$lwr, edge[1]), rev(pmin(band$upr, edge[2]))),
      col = fan$colours[[label]], border = NA
    )
  }
  graphics::lines(fan$history$time, fan$history$y, col = "grey20")
  graphics::lines(band$time, band$fit, col = "navy", lwd = 2)
  graphics::legend(
    "top", rev(names(fan$colours)),
    fill = rev(fan$colours), border = NA, horiz = TRUE, bty = "n", cex = 0.8
  )
  invisible(bands)
}

#' @rdname plot.predreg_forecast
#' @exportS3Method ggplot2::autoplot
autoplot.predreg_forecast <- function(object, newdata = NULL, # nolint: object_name_linter.
                                      level = c(0.5, 0.8, 0.95), ...) {
  check_no_dots(...)
  fan <- fan_data(object, newdata, level)
  bounds <- ggplot2::aes(ymin = .data$lwr, ymax = .data$upr, fill = .data$band)
  centre <- fan$bands[as.integer(fan$bands$band) == 1, ]
  ggplot2::ggplot(fan$bands, ggplot2::aes(.data$time)) + list(
    ggplot2::geom_ribbon(bounds),
    ggplot2::geom_line(ggplot2::aes(y = .data$y), fan$history, colour = "grey20", na.rm = TRUE),
    ggplot2::geom_line(ggplot2::aes(y = .data$fit), centre, colour = "navy"),
    ggplot2::scale_fill_manual("level", values = fan$colours),
    ggplot2::labs(x = "time", y = object$name)
  )
}

# Returns the `history` to draw, the `bands` with the widest first, and the `colours` of the bands.
fan_data <- function(object, newdata, level) {
  if (is.null(object[["y"]])) {
    abort("A plot needs the series, but this forecast was saved without its data.")
  }
  level <- sort(unique(check_shares(level, "level")), decreasing = TRUE)
  found <- forecast_bounds(object, newdata, level)
  steps <- seq_len(object$steps)
  times <- object[["next_times"]] %||% (object$nobs + steps)
  if (object$steps == 1) {
    # A single step is given some width, so that its bands can be seen.
    times <- times + c(-0.4, 0.4) * (as.double(times) - as.double(object$times[object$nobs]))
    steps <- c(1, 1)
  }
  labels <- paste0(100 * level, "%")
  bands <- data.frame(
    time = rep(times, length(level)), band = factor(rep(labels, each = length(steps)), labels),
    fit = found$fit[steps], lwr = c(found$lwr[steps, ]), upr = c(found$upr[steps, ])
  )
  # A longer history would squeeze the fan into a sliver.
  history <- utils::tail(data.frame(time = object$times, y = object$y), max(8 * object$steps, 60))
  shades <- grDevices::hcl(245, 35, seq(85, 62, length.out = length(level)))
  list(history = history, bands = bands, colours = stats::setNames(shades, labels))
}
