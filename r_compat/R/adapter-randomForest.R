# This file has the adapter (see adapters.R) for randomForest.

# nolint start: object_name_linter.

#' @export
model_package.randomForest <- function(model) "randomForest"

#' @export
check_model.randomForest <- function(model) {
  if (model$type != "regression") refuse_task("classification")
  if (is.null(model[["forest"]])) abort("The forest cannot predict. Fit it with `keep.forest`.")
}

#' @export
model_predict.randomForest <- function(model, rows) {
  if (!inherits(model, "randomForest.formula")) {
    rows <- columns_for(rows, variables_in(model_formula(model, emptyenv())[[3]]))
    names(rows) <- rownames(model$importance)
  }
  stats::predict(model, newdata = rows)
}

#' @export
model_formula.randomForest <- function(model, env) {
  if (inherits(model, "randomForest.formula")) {
    return(NextMethod())
  }
  names <- rownames(model$importance)
  # The columns of a matrix without names are known by their numbers.
  if (identical(names, as.character(seq_along(names)))) names <- paste0("V", names)
  xy_formula(model$call[["y"]], names, env)
}

# The forest records the levels of unordered factors only. It reads an ordered factor, and text, as
# the numbers of their levels.
#' @export
model_coding.randomForest <- function(model) {
  levels <- Filter(is.character, as.list(model$forest[["xlevels"]]))
  ordered <- setdiff(rownames(model$importance), names(levels))
  list(levels = levels, by_position = TRUE, ordered = ordered)
}

#' @export
model_call.randomForest <- function(model, formula) {
  call <- with_settings(model$call, model[c("ntree", "mtry")])
  call[[1]] <- str2lang("randomForest::randomForest")
  if (inherits(model, "randomForest.formula")) new_repeat(call) else xy_repeat(call, formula)
}

# The forest's fitted values are out of bag, so they are not its predictions.
#' @export
model_record.randomForest <- function(model) list(y = model[["y"]])

# nolint end
