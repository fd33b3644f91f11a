#' Methods for fits, streams and protocols
#'
#' [coef()], [fitted()] and [update()] also work on a fit, as they do for [lm()]. None of the
#' methods here needs Python.
#'
#' @param x,object A fit, a stream, or the result of the on-line protocol.
#' @param type `"held_out"` gives each row's residual from the fit that left it out.
#' @param ... Ignored.
#' @return `summary()` gives the method, the rows used, the guarantee in words and the held-out
#'   error, in a form that prints.
#' @examples
#' fit <- jackknife_plus(mpg ~ wt, mtcars)
#' summary(fit)
#' head(residuals(fit, type = "held_out"))
#' nobs(update(fit, . ~ . + hp, subset = cyl > 4))
#' @name predreg_methods
NULL

#' @rdname predreg_methods
#' @export
print.predreg <- function(x, ...) {
  print(as_summary(x$title, x$facts[c("Model", "Rows")], x$coefficients))
  invisible(x)
}

#' @rdname predreg_methods
#' @export
summary.predreg <- function(object, ...) {
  as_summary(object$title, object$facts, object$coefficients)
}

#' @rdname predreg_methods
#' @export
print.predreg_protocol <- function(x, ...) {
  print(summary(x))
  invisible(x)
}

#' @rdname predreg_methods
#' @export
summary.predreg_protocol <- function(object, ...) {
  as_summary(object$title, object$facts, object$table)
}

as_summary <- function(title, facts, table) {
  structure(list(title = title, facts = facts, table = table), class = "predreg_summary")
}

#' @export
print.predreg_summary <- function(x, ...) {
  facts <- formatDL(paste0(names(x$facts), ":"), x$facts, indent = 22, width = 80)
  cat(x$title, "", facts, sep = "\n")
  if (length(x$table)) {
    cat("\n")
    print(x$table, row.names = FALSE, digits = 4)
  }
  invisible(x)
}

#' @rdname predreg_methods
#' @export
residuals.predreg_fit <- function(object, type = c("response", "held_out"), ...) {
  values <- if (match.arg(type) == "response") object$residuals else object$held_out
  stats::naresid(object$na.action, values)
}

#' @rdname predreg_methods
#' @importFrom stats nobs
#' @export
nobs.predreg <- function(object, ...) {
  if (inherits(object, "predreg_stream")) object$used else length(object$residuals)
}

#' @rdname predreg_methods
#' @export
formula.predreg <- function(x, ...) {
  stats::formula(x$design$terms)
}

#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

#' @importFrom generics augment
#' @export
generics::augment

#' Tidy a fit
#'
#' @param x A fit from [jackknife_plus()] or its relatives.
#' @param newdata Rows to add intervals to; by default the training rows that were used.
#' @param level The coverage asked for.
#' @param ... For `augment()`, passed on to [predict.predreg_fit()].
#' @return A tibble. `tidy()` has a row for each coefficient. `glance()` has one row, with the
#'   held-out error. `augment()` adds `.fitted`, `.lower` and `.upper` to the rows, and `.resid`
#'   to training rows.
#' @examples
#' fit <- jackknife_plus(mpg ~ wt, mtcars)
#' tidy(fit)
#' glance(fit)
#' augment(fit, newdata = data.frame(wt = 2:4), level = 0.9)
#' @export
tidy.predreg_fit <- function(x, ...) {
  tibble::tibble(term = as.character(names(x$coefficients)), estimate = as.double(x$coefficients))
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
augment.predreg_fit <- function(x, newdata = NULL, level = 0.95, ...) {
  attr(x$model, "na.action") <- NULL # nolint: object_name_linter.
  found <- stats::predict(x, newdata, check_single(level, "level"), "pred_int", ...)
  rows <- if (is.null(newdata)) x$model[!startsWith(names(x$model), "(")] else newdata
  result <- tibble::as_tibble(rows)
  result[c(".fitted", ".lower", ".upper")] <- found
  if (is.null(newdata)) result$.resid <- unname(x$residuals)
  result
}
