# This file has the standard S3 methods, such as print() and summary(), for fits, streams and
# protocols.

#' Methods for fits, streams and protocols
#'
#' [coef()] also works on a fit, as it does for [lm()]. Only `update()` needs Python.
#'
#' @param x,object A fit, a stream, or the result of the on-line protocol.
#' @param type `"held_out"` gives each row's residual from the fit that left it out.
#' @param ... For `update()`, arguments to change. Otherwise ignored.
#' @return `summary()` gives the method, the rows used, the guarantee in words and the held-out
#'   error, in a form that prints.
#' @seealso [predict.predreg_fit()], [plot.predreg_fit()] and [tidy.predreg_fit()] are further
#'   methods.
#' @examplesIf predreg_available()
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
  as_summary(object$title, object$facts, object[["coefficients"]] %||% object[["table"]])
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
  check_has_data(object)
  values <- if (match.arg(type) == "response") object$residuals else object$held_out
  stats::naresid(object$na.action, values)
}

#' @rdname predreg_methods
#' @importFrom stats fitted
#' @export
fitted.predreg_fit <- function(object, ...) {
  check_has_data(object)
  NextMethod()
}

check_has_data <- function(object) {
  if (!is.null(object[["removed_rows"]])) {
    abort(
      "This needs the training rows, but the fit was saved with `remove_data = TRUE`, so it can ",
      "only predict new rows. Use the original fit, or a file that has its data."
    )
  }
}

#' @rdname predreg_methods
#' @importFrom stats nobs
#' @export
nobs.predreg <- function(object, ...) {
  if (inherits(object, "predreg_stream")) {
    return(object$used)
  }
  object[["removed_rows"]] %||% length(object$residuals)
}

#' @rdname predreg_methods
#' @export
formula.predreg <- function(x, ...) {
  if (identical(x$design[["kind"]], "python")) {
    abort("This fit has a Python formula; see summary().")
  }
  x$design[["formula"]] %||% stats::formula(x$design$terms)
}

#' @rdname predreg_methods
#' @importFrom stats model.matrix
#' @export
model.matrix.predreg_fit <- function(object, ...) {
  if (!is.null(object$design[["kind"]])) abort("This fit has no model matrix in R.")
  model_columns(object$design, object$model)
}

#' @rdname predreg_methods
#' @param formula. Changes to the formula, as for [update()].
#' @importFrom stats update
#' @export
update.predreg_fit <- function(object, formula., ...) { # nolint: object_name_linter.
  if (!isTRUE(object[["from_model"]]) || missing(formula.)) {
    return(NextMethod())
  }
  # The change is applied to the model itself. The default method would put a bare formula in the
  # model's place, and so fit least squares.
  object$call$formula <- as.call(list(quote(stats::update), object$call$formula, formula.))
  changes <- match.call(expand.dots = FALSE)$...
  eval(as.call(c(quote(stats::update), list(object), changes)), parent.frame())
}
