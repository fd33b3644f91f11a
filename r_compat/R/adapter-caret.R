# This file has the adapter (see adapters.R) for train() of caret. A refit repeats the tuning too.

# nolint start: object_name_linter.

#' @export
model_package.train <- function(model) "caret"

#' @export
check_model.train <- function(model) {
  if (model$modelType != "Regression") refuse_task("classification")
}

#' @export
model_predict.train <- function(model, rows) {
  if (!inherits(model, c("train.formula", "train.recipe"))) {
    rows <- columns_for(rows, caret_columns(model))
  }
  naming_outcome_step(stats::predict(model, newdata = rows), model[["recipe"]], rows)
}

caret_columns <- function(model) {
  setdiff(colnames(model[["ptype"]] %||% model[["trainingData"]]), ".outcome")
}

#' @export
model_formula.train <- function(model, env) {
  if (inherits(model, "train.formula")) {
    return(stats::formula(model$terms))
  }
  if (inherits(model, "train.recipe")) {
    return(recipe_formula(model$recipe, model[["trainingData"]], env))
  }
  if (length(names <- caret_columns(model))) xy_formula(model$call[["y"]], names, env)
}

#' @export
check_response.train <- function(model, formula, rows) {
  if (inherits(model, "train.recipe")) {
    check_recipe_response(model$recipe, formula, rows, model[["trainingData"]])
  }
}

#' @export
model_coding.train <- function(model) list(levels = model[["xlevels"]])

#' @export
model_family.train <- function(model) model_family(model$finalModel)

#' @export
open_columns.train <- function(model, rows) {
  if (inherits(model, "train.recipe")) columns_that_take_new_levels(model, rows)
}

#' @export
model_call.train <- function(model, formula) {
  call <- model$call
  call[[1]] <- str2lang("caret::train")
  if (model$method != "custom") call <- with_settings(call, model[c("method", "metric")])
  if (!is.null(call[["trControl"]])) call$trControl <- as.call(list(without_index, call$trControl))
  if (!inherits(model, c("train.formula", "train.recipe"))) {
    return(xy_repeat(call, formula))
  }
  if (inherits(model, "train.formula")) call[[2]] <- formula
  # train() chooses its method by the first argument that has no name.
  names(call)[2] <- ""
  new_repeat(call)
}

# Returns caret's control settings, and stops if they tune on given rows.
without_index <- function(control) {
  if (!is.null(control[["index"]])) {
    abort(
      "`index` in trainControl() has row numbers, which mean other rows in a refit. Leave it out, ",
      "or use r_estimator() to say how the model is tuned."
    )
  }
  control
}

# In the rows that caret keeps, the column of the response is renamed.
#' @export
model_rows.train <- function(model) {
  rows <- model[["trainingData"]]
  if (inherits(model, "train.formula") && !is.null(rows)) {
    names(rows)[names(rows) == ".outcome"] <- all.vars(model$terms[[2]])[1]
  }
  if (inherits(model, c("train.formula", "train.recipe"))) as_rows(rows)
}

#' @export
model_record.train <- function(model) {
  rows <- model_rows(model) %||% as_rows(model[["trainingData"]])
  record_of_rows(model, rows, rows[[".outcome"]])
}

# nolint end
