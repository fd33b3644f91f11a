# This file has the adapters (see adapters.R) for parsnip and workflows. A workflow holds a parsnip
# fit, which holds the fit of its engine, and each asks what it holds.

# nolint start: object_name_linter.

#' @export
check_model.model_spec <- function(model) refuse_unfitted()

refuse_unfitted <- function() {
  abort("The model has not been fitted. Call fit() on it, and pass the result.")
}

#' @export
model_package.model_fit <- function(model) c("parsnip", model_package(model$fit))

#' @export
check_model.model_fit <- function(model) {
  mode <- model$spec$mode
  if (mode != "regression") refuse_task(mode)
}

#' @export
model_predict.model_fit <- function(model, rows) {
  if (!is.null(names <- model$preproc[["x_names"]])) rows <- columns_for(rows, names)
  is_new <- in_new_cluster(model_groupings(model), rows)
  if (!any(is_new)) {
    return(tidy_predictions(model, rows))
  }
  # The engine's adapter knows how to leave out the random effects of a new cluster.
  values <- rep(NA_real_, nrow(rows))
  values[is_new] <- predicted(model$fit, rows[is_new, , drop = FALSE])
  if (!all(is_new)) values[!is_new] <- tidy_predictions(model, rows[!is_new, , drop = FALSE])
  values
}

tidy_predictions <- function(model, rows) {
  with_parsnip(stats::predict(model, new_data = rows, type = "numeric"))$.pred
}

#' @export
model_groupings.model_fit <- function(model) model_groupings(model$fit)

# Returns the value of `expr`, with parsnip attached meanwhile. parsnip gives its coding of factors
# to model.matrix() by name, and that finds it only on the search path.
with_parsnip <- function(expr) {
  if (!"package:parsnip" %in% search()) {
    attachNamespace("parsnip", pos = length(search()))
    on.exit(detach("package:parsnip"))
  }
  expr
}

#' @export
model_formula.model_fit <- function(model, env) {
  if (!is.null(terms <- model$preproc[["terms"]])) {
    return(stats::formula(terms))
  }
  if (!is.null(names <- model$preproc[["x_names"]])) {
    response <- model$preproc[["y_var"]]
    return(xy_formula(if (length(response) == 1) as.name(response), names, env))
  }
  formula <- model_formula(model$fit, env)
  # fit_xy() gives this name to the response, for an engine that takes a formula.
  if (identical(formula[[2]], quote(..y))) formula[[2]] <- quote(.response)
  formula
}

#' @export
model_coding.model_fit <- function(model) {
  if (is.null(model$preproc[["terms"]])) {
    return(model_coding(model$fit))
  }
  list(levels = model$preproc[["xlevels"]])
}

#' @export
model_family.model_fit <- function(model) model_family(model$fit)

#' @export
model_call.model_fit <- function(model, formula) {
  if (identical(formula[[2]], quote(.response))) {
    abort("fit_xy() does not record the name of the response. Use fit() with a formula instead.")
  }
  if (has_case_weights(model)) {
    abort(
      "The model has case weights, and parsnip does not record which column they are, so its ",
      "refits would lack them. Fit it in a workflow with add_case_weights(), or use r_estimator() ",
      "to say how it is made."
    )
  }
  variables <- spec_variables(model$spec)
  if (is.null(model$preproc[["x_names"]])) {
    fit <- function(data, formula) with_parsnip(parsnip::fit(model$spec, formula, data = data))
    call <- as.call(list(fit, data = NULL, formula = formula))
    return(new_repeat(call, origin = NULL, variables = variables))
  }
  fit_xy <- function(x, y) with_parsnip(parsnip::fit_xy(model$spec, x, y))
  inputs <- xy_repeat(call("fit"), formula)$inputs
  new_repeat(as.call(list(fit_xy)), origin = NULL, inputs = inputs, variables = variables)
}

# Returns whether a parsnip model was fitted with unequal case weights. fit() puts them beside the
# rows in an environment of their own, which it gives to the formula. An engine that drops that
# environment may have them in its model frame.
has_case_weights <- function(model) {
  home <- environment(model_formula(model, emptyenv())) %||% emptyenv()
  is_parsnips <- !identical(home, globalenv()) && setequal(names(home), c("data", "weights"))
  weights <- (if (is_parsnips) home$weights) %||% model_frame(model$fit)[["(weights)"]]
  length(unique(weights)) > 1
}

# Returns the variables in the settings of a parsnip model, which it looks up each time it is
# fitted.
spec_variables <- function(spec) {
  unique(unlist(lapply(c(spec[["args"]], spec[["eng_args"]]), quoted_variables)))
}

# Returns the variables in a quosure, which is a one-sided formula. Other values have none.
quoted_variables <- function(value) {
  if (inherits(value, "quosure")) variables_in(unclass(value)[[2]])
}

#' @export
model_record.model_fit <- function(model) model_record(model$fit)

#' @export
match_rows.model_fit <- function(model, y, values) {
  # glmnet predicts at parsnip's `penalty`, which its own record does not know.
  if (inherits(model$fit, "glmnet")) "unknown" else match_rows(model$fit, y, values)
}

#' @export
model_package.workflow <- function(model) {
  need_package("workflows")
  if (!workflows::is_trained_workflow(model)) refuse_unfitted()
  recipes <- if (!is.null(workflow_recipe(model))) "recipes"
  c("workflows", recipes, model_package(workflows::extract_fit_parsnip(model)))
}

#' @export
check_model.workflow <- function(model) check_model(workflows::extract_fit_parsnip(model))

#' @export
model_predict.workflow <- function(model, rows) {
  recipe <- if (!is.null(workflow_recipe(model))) workflows::extract_recipe(model)
  naming_outcome_step(workflow_predictions(model, rows), recipe, rows)
}

workflow_predictions <- function(model, rows) {
  groupings <- model_groupings(model)
  if (!any(in_new_cluster(groupings, rows))) {
    return(tidy_predictions(model, rows))
  }
  blueprint <- workflows::extract_mold(model)$blueprint
  blueprint <- hardhat::update_blueprint(blueprint, allow_novel_levels = TRUE)
  prepared <- as.data.frame(with_parsnip(hardhat::forge(rows, blueprint))$predictors)
  # A recipe turns a label that it has not seen into NA, so that label is put back.
  for (name in grouping_columns(groupings)) {
    if (!is.factor(prepared[[name]])) next
    labels <- as.character(prepared[[name]])
    prepared[[name]] <- factor(ifelse(is.na(labels), label_text(rows[[name]]), labels))
  }
  model_predict(workflows::extract_fit_parsnip(model), prepared)
}

# These are the engine's groupings whose columns the user gives. With a postprocessor there are
# none, since only the workflow's own predict() applies that.
#' @export
model_groupings.workflow <- function(model) {
  columns <- names(workflows::extract_mold(model)$blueprint$ptypes$predictors)
  is_given <- function(grouping) all(grouping$columns %in% columns)
  groupings <- Filter(is_given, model_groupings(workflows::extract_fit_parsnip(model)))
  if (length(groupings) && !length(model$post$actions)) groupings
}

# Returns the workflow's recipe as it was before training, or NULL if it has none.
workflow_recipe <- function(model) {
  preprocessor <- workflows::extract_preprocessor(model)
  if (inherits(preprocessor, "recipe")) preprocessor
}

# Returns the formula that was given to add_model(), or NULL. It is in terms of the columns that
# come out of the preprocessor.
engine_formula <- function(model) model$fit$actions$model[["formula"]]

#' @export
model_formula.workflow <- function(model, env) {
  inner <- engine_formula(model)
  if (!is.null(inner)) env <- environment(inner) %||% env
  if (!is.null(recipe <- workflow_recipe(model))) {
    return(recipe_formula(workflows::extract_recipe(model), recipe[["template"]], env, inner))
  }
  mold <- workflows::extract_mold(model)
  types <- mold$blueprint$ptypes
  if (ncol(types$outcomes) > 1 && ncol(mold$outcomes) > 1) refuse_task("several responses")
  given <- workflows::extract_preprocessor(model)
  left <- if (inherits(given, "formula")) given[[2]] else as.name(names(types$outcomes))
  if (!is.null(inner)) left <- with_replaced(inner[[2]], names(mold$outcomes)[1], left)
  stats::as.formula(call("~", left, sum_of(names(types$predictors))), env)
}

#' @export
check_response.workflow <- function(model, formula, rows) {
  if (!is.null(recipe <- workflow_recipe(model))) {
    check_recipe_response(
      workflows::extract_recipe(model), formula, rows, recipe[["template"]], engine_formula(model)
    )
  }
}

#' @export
model_family.workflow <- function(model) model_family(workflows::extract_fit_parsnip(model))

#' @export
open_columns.workflow <- function(model, rows) columns_that_take_new_levels(model, rows)

# A recipe may pool new levels, or not use a column at all. So each categorical column is tried.
columns_that_take_new_levels <- function(model, rows) {
  row <- utils::head(rows, 1)
  takes_new <- function(name) {
    label <- "a level that was not seen"
    row[[name]] <- if (is.factor(row[[name]])) factor(label) else label
    isTRUE(is.finite(attempt(predicted(model, row))))
  }
  Filter(takes_new, names(Filter(is_categorical, row)))
}

# fit() starts again from the untrained recipe, so no step carries over what it has learned.
#' @export
model_call.workflow <- function(model, formula) {
  fit <- function(data) {
    with_parsnip(generics::fit(model, data = like_recipe(data, workflow_recipe(model))))
  }
  inputs <- unlist(lapply(workflow_recipe(model)$steps, `[[`, "inputs"), recursive = FALSE)
  variables <- c(
    spec_variables(workflows::extract_spec_parsnip(model)), unlist(lapply(inputs, quoted_variables))
  )
  columns <- workflow_recipe(model)$var_info$variable
  new_repeat(as.call(list(fit)), origin = NULL, variables = setdiff(variables, columns))
}

# Returns the rows with the attributes that their columns had when the recipe was declared. recipes
# requires the very same ones in the same order, and taking rows in base R does not keep that.
like_recipe <- function(rows, recipe) {
  for (name in intersect(names(rows), names(recipe[["template"]]))) {
    old <- attributes(unname(recipe$template[[name]]))
    now <- attributes(unname(rows[[name]]))
    is_alike <- identical(old[["class"]], now[["class"]]) && identical(old[names(now)], now)
    if (is.null(now)) is_alike <- is.null(old[["class"]]) && is.null(old[["dim"]])
    if (is_alike && is.atomic(rows[[name]])) attributes(rows[[name]]) <- old
  }
  rows
}

#' @export
model_rows.workflow <- function(model) as_rows(workflow_recipe(model)[["template"]])

#' @export
model_record.workflow <- function(model) {
  mold <- workflows::extract_mold(model)
  y <- if (NROW(mold$outcomes)) mold$outcomes[[1]]
  if (!is.null(y) && !is.null(inner <- engine_formula(model))) {
    y <- attempt(eval(inner[[2]], c(mold$outcomes, mold$predictors), environment(inner)))
  }
  record <- model_record(workflows::extract_fit_parsnip(model))
  if (is.null(y) || same_value(record$y, y)) record else list(y = y)
}

# nolint end
