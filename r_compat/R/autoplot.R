# This file draws fits, protocols, comparisons and distributions with ggplot2. It draws the same
# data as the base graphics methods, most of which plot-data.R prepares.

# ggplot2 is only a suggested package, so lintr cannot tell that these names are S3 methods.
# nolint start: object_name_linter.

utils::globalVariables(".data")

#' Draw with ggplot2
#'
#' The pictures of [plot.predreg_fit()] and [plot.predreg_distribution()], as ggplots. Intervals are
#' a band where their bounds are a function of `along`, and bars otherwise. The constructors also
#' serve as `geom_smooth(method = jackknife_plus)`, whose ribbon is then the prediction interval.
#'
#' @inheritParams plot.predreg_fit
#' @inheritParams predict_distribution
#' @param object A fit, a protocol, a comparison or a distribution.
#' @param ... For a fit, options of [predict.predreg_fit()].
#' @return A ggplot.
#' @seealso [plot.predreg_fit()] draws with base graphics. [augment.predreg_fit()] gives the bounds,
#'   for a plot of your own.
#' @examplesIf predreg_available() && requireNamespace("ggplot2", quietly = TRUE)
#' ggplot2::autoplot(jackknife_plus(dist ~ speed, cars), level = 0.8, along = "speed")
#' @exportS3Method ggplot2::autoplot
autoplot.predreg_fit <- function(object, newdata = NULL, level = 0.95, along = NULL, ...,
                                 which = c("intervals", "coverage")) {
  if (plainly(match.arg(which)) == "coverage") {
    return(autoplot_coverage(coverage(object, newdata, level, ...)))
  }
  along <- read_along(substitute(along), along)
  drawn <- interval_rows(object, newdata, level, along, list(...))
  is_band <- !is.null(along) && !is.factor(drawn$at) && bounds_follow(object, newdata, along)
  autoplot_intervals(drawn, is_band)
}

# Returns a ggplot of `drawn`, which comes from interval_rows() or protocol_rows(). The intervals
# form a ribbon if `is_band` is true, and separate bars otherwise.
autoplot_intervals <- function(drawn, is_band) {
  labels <- attr(drawn, "labels")
  view <- ggplot2::coord_cartesian(ylim = attr(drawn, "limits"))
  categories <- levels(drawn$at)
  if (!is.null(categories)) drawn$at <- spread_out(drawn$at, drawn$fit)
  drawn <- drawn[!is.na(drawn$fit) & !is.na(drawn$at), ]
  drawn$outcome <- factor(drawn$missed, c(FALSE, TRUE), c("covered", "missed"))
  # An empty interval has its lower bound above its upper bound, and is not drawn.
  real <- drawn[drawn$lwr <= drawn$upr, ]
  bounds <- ggplot2::aes(ymin = .data$lwr, ymax = .data$upr)
  centre <- ggplot2::aes(y = .data$fit)
  responses <- ggplot2::aes(y = .data$y, colour = .data$outcome, shape = .data$outcome)
  ggplot2::ggplot(drawn, ggplot2::aes(.data$at)) + list(
    if (is_band) ggplot2::geom_ribbon(bounds, real, fill = "lightsteelblue"),
    if (is_band) ggplot2::geom_line(centre, colour = "navy"),
    if (!is_band) ggplot2::geom_linerange(bounds, real, colour = "lightsteelblue"),
    if (!is_band) ggplot2::geom_point(centre, colour = "navy", shape = 95, size = 3),
    ggplot2::geom_point(responses, drawn[!is.na(drawn$y), ], size = 1.2),
    ggplot2::scale_colour_manual(NULL, values = c(covered = "grey20", missed = "red3")),
    ggplot2::scale_shape_manual(NULL, values = c(covered = 16, missed = 4)),
    if (!is.null(categories)) {
      ggplot2::scale_x_continuous(breaks = seq_along(categories), labels = categories)
    },
    ggplot2::labs(x = labels$x, y = labels$y, subtitle = labels$interval), view
  )
}

# Returns whether the bounds are a function of the column `along`, so that they can form a band.
# That is so if every other column that they depend on is constant in the rows to be drawn.
bounds_follow <- function(fit, newdata, along) {
  has_vectors <- any(vapply(fit[["expressions"]], is.null, NA))
  if (!is.character(along) || is.null(fit$design[["prototype"]]) || has_vectors) {
    return(FALSE)
  }
  rows <- read_new(fit, newdata)$rows
  others <- setdiff(names(fit$design$prototype), c(along, response_columns(fit)))
  all(vapply(rows[intersect(others, names(rows))], function(values) NROW(unique(values)) == 1, NA))
}

# Returns a ggplot of observed against nominal coverage. `scores` is a result of coverage().
autoplot_coverage <- function(scores) {
  ends <- ggplot2::aes(ymin = .data$coverage_lower, ymax = .data$coverage_upper)
  ggplot2::ggplot(scores, ggplot2::aes(.data$level, .data$coverage)) + list(
    ggplot2::geom_abline(linetype = 2), ggplot2::geom_pointrange(ends),
    if ("subgroup" %in% names(scores)) ggplot2::facet_wrap("subgroup"),
    ggplot2::labs(x = "nominal coverage", y = "observed coverage, with its 95% interval")
  )
}

#' @rdname autoplot.predreg_fit
#' @exportS3Method ggplot2::autoplot
autoplot.predreg_protocol <- function(object, which = "errors", ..., window = NULL, along = NULL) {
  check_no_dots(...)
  if (identical(which, "intervals") || !is.null(along)) {
    return(autoplot_intervals(protocol_rows(object, along), is_band = TRUE))
  }
  series <- protocol_series(object, which, window)
  long <- data.frame(
    step = c(row(series$values)), value = c(series$values), name = series$names[col(series$values)]
  )
  lines <- ggplot2::aes(intercept = .data$intercept, slope = .data$slope, colour = .data$name)
  ggplot2::ggplot(long, ggplot2::aes(.data$step, .data$value, colour = .data$name)) + list(
    ggplot2::geom_line(na.rm = TRUE),
    if (!is.null(series$lines)) {
      ggplot2::geom_abline(
        lines, data.frame(series$lines, name = series$names), linetype = 3, show.legend = FALSE
      )
    },
    if (!is.null(series$lines)) ggplot2::expand_limits(y = series$lines$intercept),
    ggplot2::labs(y = series$label, colour = NULL)
  )
}

#' @rdname autoplot.predreg_fit
#' @exportS3Method ggplot2::autoplot
autoplot.predreg_comparison <- function(object, ...) {
  table <- object$table
  long <- data.frame(
    method = factor(table$method, rev(table$method)),
    measure = rep(c("coverage", "mean width"), each = nrow(table)),
    value = c(table$coverage, table$mean_width), error = c(table$coverage_se, table$width_se)
  )
  long$error[!is.finite(long$error)] <- 0
  ends <- ggplot2::aes(xmin = .data$value - .data$error, xmax = .data$value + .data$error)
  marks <- data.frame(measure = c("coverage", "mean width"), at = c(object$level, 0))
  ggplot2::ggplot(long, ggplot2::aes(.data$value, .data$method)) + list(
    ggplot2::geom_vline(ggplot2::aes(xintercept = .data$at), marks, linetype = 2),
    ggplot2::geom_pointrange(ends), ggplot2::facet_wrap("measure", scales = "free_x"),
    ggplot2::labs(x = NULL, y = NULL)
  )
}

#' @rdname autoplot.predreg_fit
#' @exportS3Method ggplot2::autoplot
autoplot.predreg_distribution <- function(object, which = "cdf", row = 1, y = NULL, ...) {
  curve <- distribution_curve(object, which, row, y)
  ggplot2::ggplot(curve$points, ggplot2::aes(.data$at, .data$value)) + list(
    if (curve$diagonal) ggplot2::geom_abline(linetype = 2), ggplot2::geom_step(),
    ggplot2::labs(x = curve$labels[1], y = curve$labels[2])
  )
}

# geom_smooth() calls this method to get its curve and ribbon at the points `xseq`.
#' @exportS3Method ggplot2::predictdf
predictdf.predreg_fit <- function(model, xseq, se, level) {
  newdata <- data.frame(x = xseq)
  if (!se) {
    return(data.frame(newdata, y = stats::predict(model, newdata, interval = "none")))
  }
  found <- stats::predict(model, newdata, level)
  data.frame(newdata, y = found[, "fit"], ymin = found[, "lwr"], ymax = found[, "upr"])
}

# nolint end
