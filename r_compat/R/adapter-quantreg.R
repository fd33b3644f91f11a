# This file has the adapter (see adapters.R) for quantreg.

# nolint start: object_name_linter.

#' @export
model_package.rq <- function(model) "quantreg"

#' @export
check_model.rqs <- function(model) {
  abort("This model predicts several quantiles. Fit one for each `tau`.")
}

#' @export
model_predict.rq <- function(model, rows) stats::predict(model, newdata = rows)

#' @export
model_coding.rq <- function(model) list(levels = model[["xlevels"]])

#' @export
model_call.rq <- function(model, formula) {
  new_repeat(with_settings(model$call, model[c("tau", "method")]))
}

# nolint end
