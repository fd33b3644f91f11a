# This file has the predict() methods. It turns their arguments into a request for Python, and the
# reply into R's usual forms.

#' Prediction intervals for new rows
#'
#' Each row of `newdata` gives one row of the result, with `NA` where a value is missing.
#' An unbounded side is infinite, and an empty interval is `(Inf, -Inf)`.
#'
#' @param object A fit from [jackknife_plus()] and its relatives, or from [online_stream()].
#' @param newdata A data frame. For a fit, the training rows by default.
#' @param level The coverage asked for; one or more numbers between 0 and 1.
#' @param type The form of the result. `"response"` is `"matrix"`, since predictions are always
#'   on that scale.
#' @param tails In place of `level`, `c(below, above)`: the probability of a miss on each side.
#'   A 0 leaves that side unbounded.
#' @param inflate Widens each side by this much, on the modelled scale.
#' @param original_scale Whether to undo a response of `log`, `log1p`, `log2`, `log10` or `sqrt`,
#'   also as in `log(y + 1)`.
#' @param scale,by,shift A value for each new row, if the fit was given that argument as a vector.
#' @param weights With `scale = "pearson"`, the weight or the trials of each new row, if `newdata`
#'   lacks their columns.
#' @param conditional The features of the new rows, if the fit was given `conditional` as a matrix.
#' @param delta For [split_conformal()] and [conformalize()], a tolerance interval: with
#'   probability `1 - delta` over the calibration rows, it covers at least `level`.
#' @param interval As for [predict.lm()]: `"none"` gives a vector of point predictions.
#' @param new_data Another name for `newdata`.
#' @param ... Must be empty.
#' @return For `"matrix"`, the columns `fit`, `lwr` and `upr`, as [predict.lm()] gives them; with
#'   several levels, an array with the level as its third dimension. For `"pred_int"`, a tibble
#'   with `.pred`, `.pred_lower` and `.pred_upper`; with several levels, each row comes once for
#'   each, with `.row` and `.level`.
#' @references
#' Barber, R. F., Candès, E. J., Ramdas, A. and Tibshirani, R. J. (2021). Predictive inference with
#' the jackknife+. *Annals of Statistics* 49(1), 486-507.
#'
#' Vovk, V. (2012). Conditional validity of inductive conformal predictors. *Proceedings of Machine
#' Learning Research* 25, 475-490.
#' @seealso [augment.predreg_fit()] adds the bounds to the rows, and [coverage()] judges them.
#'   [predict_distribution()] gives a whole distribution.
#' @examplesIf predreg_available()
#' fit <- jackknife_plus(log(mpg) ~ wt, mtcars)
#' predict(fit, head(mtcars, 3), level = 0.9, original_scale = TRUE)
#' predict(fit, head(mtcars, 3), tails = c(0.1, 0), type = "pred_int")
#' @export
predict.predreg_fit <- function(object, newdata = NULL, level = 0.95,
                                type = c("matrix", "pred_int"), ..., tails = NULL, inflate = 0,
                                original_scale = FALSE, scale = NULL, by = NULL, shift = NULL,
                                delta = NULL, interval = "prediction", new_data = NULL,
                                weights = NULL, conditional = NULL) {
  check_no_dots(...)
  type <- as_type(type)
  newdata <- newdata %||% new_data
  if (!wants_bounds(interval)) {
    new <- read_new(object, newdata)
    fit <- ask_about("mean", object, new, singles(original_scale = original_scale))
    return(stats::setNames(fit[new$places], names(new$places)))
  }
  given <- list(scale = scale, by = by, shift = shift, weights = weights, conditional = conditional)
  new <- read_new(object, newdata, given)
  request <- interval_request(level, tails, inflate, original_scale, delta)
  shaped(ask_about("interval", object, new, request$options), new$places, request$level, type)
}

#' @rdname predict.predreg_fit
#' @export
predict.predreg_stream <- function(object, newdata, level = 0.95, type = c("matrix", "pred_int"),
                                   ...) {
  check_no_dots(...)
  if (missing(level)) level <- object[["level"]] %||% level
  new <- read_new(object, newdata)
  found <- ask_about("interval", object, new, list(alpha = stream_alpha(object, level)))
  is_adaptive <- !is.null(object[["level"]])
  if (is_adaptive && has_several_times(newdata)) {
    ask_python("warn_of_times", model = python_model(object))
  }
  shaped(found, new$places, level, as_type(type))
}

# Returns whether new rows are a time series of several rows, or have a column whose dates differ.
has_several_times <- function(newdata) {
  is_long_series <- function(values) inherits(values, c("ts", "zoo")) && NROW(values) > 1
  are_times <- function(values) {
    is_dated <- inherits(values, c("Date", "POSIXt", "yearmon", "yearqtr"))
    is_long_series(values) || (is_dated && length(unique(values[!is.na(values)])) > 1)
  }
  is_long_series(newdata) || (is.list(newdata) && any(vapply(newdata, are_times, NA)))
}

as_type <- function(type) {
  if (identical(type, "link")) {
    abort("Intervals are for the response, so there is no type \"link\".")
  }
  if (identical(type, "response")) "matrix" else plainly(match.arg(type, c("matrix", "pred_int")))
}

wants_bounds <- function(interval) {
  kind <- pmatch(check_single(interval, "interval"), c("none", "prediction"))
  if (is.na(kind)) {
    abort("These are intervals for an observation, so `interval` is \"prediction\" or \"none\".")
  }
  kind == 2
}

# Returns the checked `options` for Python, and the `level` that they amount to. That differs from
# the argument if `tails` is given.
interval_request <- function(level, tails = NULL, inflate = 0, original_scale = FALSE,
                             delta = NULL) {
  if (!is.null(tails)) level <- 1 - sum(check_tails(tails))
  options <- list(alpha = as_alpha(level), tails = pack(tails))
  if (!isTRUE(inflate == 0)) options$inflate <- check_single(inflate, "inflate")
  if (!isFALSE(original_scale)) {
    options$original_scale <- check_single(original_scale, "original_scale")
  }
  list(level = level, options = c(options, singles(delta = delta)))
}

check_tails <- function(tails) {
  pair <- is.numeric(tails) && length(tails) == 2
  if (!pair || !isTRUE(all(tails >= 0, sum(tails) > 0, sum(tails) < 1))) {
    abort("`tails` must be c(below, above), adding up to between 0 and 1; got ", shown(tails), ".")
  }
  tails
}

# Returns one minus `share`, without the rounding error of subtracting a short decimal. In floating
# point 1 - 0.9 is not 0.1, and under `conventions = "r"` the difference can change a rank.
complement <- function(share) {
  short <- round(1 - share, 12)
  ifelse(abs(short - (1 - share)) < 2 * .Machine$double.eps, short, 1 - share)
}

# Returns the miscoverage for each `level`, packed for Python.
as_alpha <- function(level) {
  pack(complement(check_shares(level, "level")))
}

# Returns Python's bounds `found` as the matrix, array or tibble that predict() documents. `places`
# says which row of `found` goes in each row of the result, and names it. An NA in it gives a row of
# NA.
shaped <- function(found, places, level, type) {
  n <- length(places)
  found <- lapply(found[c("fit", "lwr", "upr")], function(x) as.matrix(x)[places, , drop = FALSE])
  if (type == "pred_int") {
    row <- rep(seq_len(n), each = length(level))
    result <- tibble::tibble(
      .row = row, .level = rep(level, n), .pred = found$fit[row],
      .pred_lower = c(t(found$lwr)), .pred_upper = c(t(found$upr))
    )
    return(if (length(level) > 1) result else result[-(1:2)])
  }
  labels <- list(names(places), c("fit", "lwr", "upr"), level)
  values <- rbind(matrix(found$fit, n, length(level)), found$lwr, found$upr)
  kept <- seq_len(2 + (length(level) > 1))
  array(values, c(n, 3, length(level))[kept], labels[kept])
}
