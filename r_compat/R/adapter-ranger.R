# This file has the adapter (see adapters.R) for ranger.

# nolint start: object_name_linter.

#' @export
model_package.ranger <- function(model) "ranger"

#' @export
check_model.ranger <- function(model) {
  if (model$treetype == "Survival") refuse_task("censored times")
  if (model$treetype != "Regression") refuse_task("classification")
  if (is.null(model[["forest"]])) abort("The forest cannot predict. Fit it with `write.forest`.")
}

#' @export
model_predict.ranger <- function(model, rows) {
  columns <- columns_for(rows, ranger_columns(model))
  # Without a seed, ranger draws one, although a regression forest has no use for it.
  stats::predict(model, data = columns, seed = 1, verbose = FALSE)$predictions
}

# An interaction is recorded as the names of its columns, joined by colons.
ranger_columns <- function(model) {
  names <- model$forest$independent.variable.names
  if (is.null(ranger_call(model)[["formula"]])) names else unique(unlist(strsplit(names, ":")))
}

# ranger records its call as it was typed, without the names of the arguments.
ranger_call <- function(model) {
  call <- attempt(match.call(ranger::ranger, model$call, envir = emptyenv()))
  if (!is.null(call)) call[[1]] <- str2lang("ranger::ranger")
  call
}

# ranger does not keep its formula. If a variable held it, that variable is believed only while it
# names the forest's own columns.
#' @export
model_formula.ranger <- function(model, env) {
  call <- ranger_call(model)
  names <- ranger_columns(model)
  if (!is.null(call[["x"]])) {
    return(xy_formula(call[["y"]], names, env))
  }
  response <- model[["dependent.variable.name"]] %||% attempt(eval(call$dependent.variable.name))
  given <- attempt(stats::as.formula(eval(call[["formula"]], env), env))
  is_own <- length(given) == 3 && all(response %in% all.vars(given[[2]]))
  if (is_own && setequal(variables_in(given[[3]]), names)) {
    return(given)
  }
  left <- if (is_own) given[[2]] else if (length(response) == 1) as.name(response)
  if (!is.null(left)) stats::as.formula(call("~", left, sum_of(names)), env)
}

#' @export
model_coding.ranger <- function(model) {
  levels <- as.list(model$forest[["covariate.levels"]])
  if (length(levels)) names(levels) <- model$forest$independent.variable.names
  list(levels = without_null(levels), by_position = TRUE)
}

#' @export
model_call.ranger <- function(model, formula) {
  if (is.null(call <- ranger_call(model))) {
    return(NULL)
  }
  recorded <- c("num.trees", "mtry", "min.node.size", "max.depth", "splitrule", "replace")
  call <- with_settings(call, unclass(model)[intersect(recorded, names(model))])
  if (!is.null(call[["x"]])) {
    return(xy_repeat(call, formula))
  }
  if (is.null(call[["formula"]])) {
    call$dependent.variable.name <- all.vars(formula[[2]])
    return(new_repeat(call, inputs = list(data = call("[", quote(.data), all.vars(formula)))))
  }
  holder <- if (operator(call$formula) != "~") variables_in(call$formula)
  call$formula <- call("~", formula[[2]], formula[[3]])
  new_repeat(call, variables = holder)
}

#' @export
model_record.ranger <- function(model) NULL

# ranger keeps no responses, but it keeps its out-of-bag predictions and their mean squared error.
#' @export
match_rows.ranger <- function(model, y, values) {
  if (length(y) != model$num.samples) {
    return("other")
  }
  if (length(model[["predictions"]]) != length(y) || !is.finite(model$prediction.error)) {
    return("unknown")
  }
  error <- mean((y - model$predictions)^2, na.rm = TRUE)
  if (same_value(error, model$prediction.error, 1e-10)) "responses" else "other"
}

# nolint end
