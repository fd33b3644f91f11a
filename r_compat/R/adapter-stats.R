# This file has the adapters (see adapters.R) for the models of base R and of MASS, and for the
# functions and columns that conformalize() takes in place of a model.

# nolint start: object_name_linter.

#' @export
model_predict.function <- function(model, rows) model(rows)

# A column of predictions is held as a one-sided formula.
#' @export
model_predict.formula <- function(model, rows) {
  eval(right_side(model), rows, environment(model))
}

# Unlike most methods, predict.lm() adds an `offset` that was given as an argument.
#' @export
check_model.lm <- function(model) NULL

#' @export
check_model.mlm <- function(model) refuse_task("several responses")

#' @export
model_coding.lm <- function(model) {
  list(levels = model[["xlevels"]], response = levels(model_frame(model)[[1]]))
}

# A held-out row may lie beyond the range of the others, where loess gives NA unless it computes its
# surface directly.
#' @export
model_predict.loess <- function(model, rows) {
  values <- stats::predict(model, rows)
  if (anyNA(values)) {
    model$pars$surface <- "direct"
    values[is.na(values)] <- stats::predict(model, rows[is.na(values), , drop = FALSE])
  }
  values
}

#' @export
model_package.rlm <- function(model) "MASS"

#' @export
model_package.lqs <- function(model) "MASS"

#' @export
model_package.negbin <- function(model) "MASS"

#' @export
check_model.polr <- function(model) refuse_task("classification")

#' @export
model_call.tslm <- function(model, formula) {
  abort(
    "tslm() needs a whole time series, so it cannot be refitted to some of the rows. Make any ",
    "trend and season into columns, and use lm(), or for rows in time order online_predict()."
  )
}

# nolint end
