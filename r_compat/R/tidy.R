# This file has the tidy(), glance() and augment() methods, which return results as tibbles.

#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

#' @importFrom generics augment
#' @export
generics::augment

#' Tidy a fit, a stream or a protocol
#'
#' @param x A fit, a stream, the result of the on-line protocol, or a comparison.
#' @param exponentiate Whether to give `exp()` of the coefficients.
#' @param conf.int Must be `FALSE`: the intervals are for observations, not for coefficients.
#' @param newdata,new_data Rows to add intervals to; by default the training rows that were used.
#' @param data The data that was fitted to, so that all its columns are kept.
#' @param level The coverage asked for.
#' @param interval `"none"` leaves out the bounds.
#' @param ... For `augment()`, passed on to [predict.predreg_fit()].
#' @return A tibble. `tidy()` has a row for each coefficient of a fit, for each step and level of a
#'   protocol, for each level of an adaptive stream, and one for another stream. `glance()` has one
#'   row, with the held-out error. `augment()` adds `.fitted`, `.lower` and `.upper` to the rows,
#'   and `.resid`, on the same scale, to training rows.
#' @seealso [predict.predreg_fit()] with `type = "pred_int"` gives the columns of tidymodels.
#'   [predreg_methods] has `summary()` and the rest.
#' @examplesIf predreg_available()
#' fit <- jackknife_plus(mpg ~ wt, mtcars)
#' tidy(fit)
#' glance(fit)
#' augment(fit, newdata = data.frame(wt = 2:4), level = 0.9)
#' tidy(online_predict(mpg ~ wt, mtcars, level = 0.8))
#' @export
tidy.predreg_fit <- function(x, ..., exponentiate = FALSE,
                             conf.int = FALSE) { # nolint: object_name_linter.
  if (!isFALSE(conf.int)) {
    abort("The intervals are for observations, so there is no `conf.int`. Take it from lm().")
  }
  estimate <- as.double(x$coefficients)
  if (check_single(exponentiate, "exponentiate")) estimate <- exp(estimate)
  term <- as.character(names(x$coefficients) %||% seq_along(estimate))
  tibble::tibble(term = term, estimate = estimate)
}

#' @rdname tidy.predreg_fit
#' @export
tidy.predreg_stream <- function(x, ...) {
  about <- list(predictor = x$facts[["Predictor"]], nobs = nobs(x))
  tibble::as_tibble(c(about, x[["table"]], guarantee = x$facts[["Guarantee"]]))
}

#' @rdname tidy.predreg_fit
#' @export
tidy.predreg_protocol <- function(x, ...) {
  steps <- length(x$p_values)
  count <- length(x$level)
  long <- function(values) c(t(unname(values)))
  each <- function(values) rep(unname(values), each = count)
  bounds <- x$intervals
  if (!is.data.frame(bounds)) {
    bounds <- array(bounds, c(steps, 3, count))
    bounds <- lapply(
      c(.pred = 1, .pred_lower = 2, .pred_upper = 3), function(i) long(bounds[, i, ])
    )
  }
  tibble::as_tibble(without_null(c(
    list(step = each(seq_len(steps)), level = rep(x$level, steps), y = each(x[["y"]])),
    as.list(bounds)[c(".pred", ".pred_lower", ".pred_upper")],
    list(
      error = long(x$errors), cumulative_errors = long(x$cumulative_errors),
      median_width = long(x$median_width), p_value = each(x$p_values),
      log10_martingale = each(x[["log10_martingale"]])
    )
  )))
}

#' @rdname tidy.predreg_fit
#' @export
tidy.predreg_comparison <- function(x, ...) {
  x$table
}

#' @rdname tidy.predreg_fit
#' @export
glance.predreg_fit <- function(x, ...) {
  error <- c(x$held_out_error, NA_real_, NA_real_)
  tibble::tibble(
    method = sub(" prediction intervals$", "", x$title), nobs = nobs(x),
    held_out_rmse = error[1], held_out_mae = error[2], guarantee = x$facts[["Guarantee"]]
  )
}

#' @rdname tidy.predreg_fit
#' @export
augment.predreg_fit <- function(x, newdata = NULL, level = 0.95, ..., data = NULL,
                                interval = "prediction", new_data = NULL) {
  x <- unpadded(x)
  newdata <- newdata %||% new_data
  level <- check_single(level, "level")
  found <- stats::predict(x, newdata, level, "pred_int", ..., interval = interval)
  result <- tibble::as_tibble(if (is.null(newdata)) fitted_rows(x, data) else as_rows(newdata))
  result[c(".fitted", if (is.list(found)) c(".lower", ".upper"))] <- as.data.frame(found)
  if (is.null(newdata)) {
    y <- read_with_responses(x, NULL, NULL, NULL, list(...)[["original_scale"]])$y
    result$.resid <- y - result$.fitted
  }
  result
}

# Returns the fit without the record of dropped rows in its model frame, so that predictions for the
# training rows are not padded under na.exclude().
unpadded <- function(fit) {
  if (!is.null(fit[["model"]])) attr(fit$model, "na.action") <- NULL # nolint: object_name_linter.
  fit
}

# Returns the training rows for augment(). If the user gives `data`, they are taken from it, after a
# check that its responses are those of the fit.
fitted_rows <- function(fit, data) {
  if (is.null(data)) {
    is_own <- identical(fit$design[["kind"]], "learner")
    return(if (is_own) fit$data else fit$model[!startsWith(names(fit$model), "(")])
  }
  data <- as.data.frame(as_rows(data))
  if (nrow(data) != nobs(fit)) data <- data[fit$model[["(row)"]], , drop = FALSE]
  y <- attempt(read_new(fit, data, with_y = TRUE)$y)
  if (!same_value(y, fit$fitted.values + fit$residuals)) {
    abort("`data` is not what was fitted to. For other rows, use `newdata`.")
  }
  data
}
