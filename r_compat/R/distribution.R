# This file has the predictive distributions. The R object holds only the fit and the new rows, so
# Python makes the distribution again for each question that is asked of it.

#' Predictive distributions
#'
#' A distribution for the response of each new row, with a jump for each held-out residual. It is
#' calibrated by a theorem for [split_conformal()], [conformalize()] and [full_conformal()], and in
#' practice for [jackknife_plus()], [cv_plus()] and [cross_conformal()].
#'
#' @inheritParams p_value
#' @inheritParams predict.predreg_fit
#' @param x What `predict_distribution()` gave.
#' @param y One value, or one for each row. By default the responses in `newdata`.
#' @param q Probabilities.
#' @param which `"cdf"` draws the distribution function of one `row`. `"calibration"` draws how
#'   often `y` falls below each predicted quantile.
#' @param row The number of a row.
#' @param ... Passed on to [plot()].
#' @return `cdf()` is the probability of `y` or less, `sf()` that of more, and `crps()` the
#'   continuous ranked probability score; each has a number for each row. `ppf()` gives quantiles,
#'   as a matrix if there are several. A tie at `y` counts half, so for counts ask at `y + 0.5`.
#' @references
#' Vovk, V., Shen, J., Manokhin, V. and Xie, M. (2019). Nonparametric predictive distributions based
#' on conformal prediction. *Machine Learning* 108, 445-474.
#'
#' Gneiting, T. and Raftery, A. E. (2007). Strictly proper scoring rules, prediction, and
#' estimation. *Journal of the American Statistical Association* 102(477), 359-378.
#' @seealso [predict.predreg_fit()] gives intervals, and [autoplot.predreg_distribution()] draws
#'   with ggplot2.
#' @examplesIf predreg_available()
#' fit <- jackknife_plus(dist ~ speed, cars, scale = ~ sqrt(speed))
#' stopping <- predict_distribution(fit, data.frame(speed = c(10, 20)))
#' sf(stopping, 50)
#' ppf(stopping, c(0.1, 0.5, 0.9))
#' plot(stopping, row = 2)
#' @export
predict_distribution <- function(object, newdata, original_scale = FALSE, scale = NULL, by = NULL,
                                 weights = NULL) {
  check_method(object, "predict_distribution", "batch")
  new <- read_new(object, newdata, list(scale = scale, by = by, weights = weights))
  x <- list(
    fit = object, new = new, newdata = newdata, options = singles(original_scale = original_scale)
  )
  x <- structure(x, class = "predreg_distribution")
  ask_distribution(x, "check", NULL)
  x
}

# Returns the result of the Python distribution's method `what`, called with `at`. For "curve", `at`
# is a row's position counted from 0. "check" only raises any error in making the distribution.
ask_distribution <- function(x, what, at) {
  if (!inherits(x, "predreg_distribution")) abort("`x` must come from predict_distribution().")
  ask_about("distribution", x$fit, x$new, x$options, what = what, at = at)
}

# Returns the result of the method `what` at `y`, with a named value for each row. `y` may be
# numbers, the name of a column, or NULL for the rows' own responses.
at_responses <- function(x, what, y) {
  if (inherits(x, "predreg_distribution") && !is.numeric(y)) {
    y <- read_with_responses(x$fit, x$newdata, NULL, y, x$options$original_scale)$y
  }
  found <- ask_distribution(x, what, pack(if (length(y) == 1) rep(y, nrow(x$new$rows)) else y))
  stats::setNames(found[x$new$places], names(x$new$places))
}

#' @rdname predict_distribution
#' @export
cdf <- function(x, y = NULL) {
  at_responses(x, "cdf", y)
}

#' @rdname predict_distribution
#' @export
sf <- function(x, y = NULL) {
  at_responses(x, "sf", y)
}

#' @rdname predict_distribution
#' @export
crps <- function(x, y = NULL) {
  at_responses(x, "crps", y)
}

#' @rdname predict_distribution
#' @export
ppf <- function(x, q) {
  found <- ask_distribution(x, "ppf", pack(check_shares(q, "q", closed = TRUE)))
  found <- structure(found[x$new$places, , drop = FALSE], dimnames = list(names(x$new$places), q))
  if (length(q) > 1) found else stats::setNames(found[, 1], rownames(found))
}

#' @export
print.predreg_distribution <- function(x, ...) {
  cat("Predictive distributions of", distribution_name(x), "for", length(x$new$places), "rows\n")
  invisible(x)
}

distribution_name <- function(x) {
  axis_name(x$fit, x$options$original_scale)
}

# Returns the `points` and axis `labels` for either plot, and whether to draw the `diagonal`.
distribution_curve <- function(x, which, row, y) {
  is_cdf <- plainly(match.arg(which, c("cdf", "calibration"))) == "cdf"
  if (is_cdf) {
    if (!check_single(row, "row") %in% seq_len(nrow(x$new$rows))) {
      abort("There is no row ", row, ".")
    }
    curve <- ask_distribution(x, "curve", row - 1)
    labels <- c(distribution_name(x), "probability of this or less")
  } else {
    values <- sort(cdf(x, y))
    curve <- list(c(0, values, 1), c(0, seq_along(values) / length(values), 1))
    labels <- c("predicted probability", "share of responses below that quantile")
  }
  finite <- is.finite(curve[[1]])
  points <- data.frame(at = curve[[1]][finite], value = curve[[2]][finite], row.names = NULL)
  list(points = points, labels = labels, diagonal = !is_cdf)
}

#' @rdname predict_distribution
#' @export
plot.predreg_distribution <- function(x, which = c("cdf", "calibration"), row = 1, y = NULL, ...) {
  curve <- distribution_curve(x, which, row, y)
  draw(graphics::plot, list(
    x = curve$points$at, y = curve$points$value, type = "s", xlab = curve$labels[1],
    ylab = curve$labels[2]
  ), ...)
  if (curve$diagonal) graphics::abline(0, 1, lty = 2)
  invisible(x)
}
