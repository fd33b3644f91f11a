# This file prepares a model that is trained already, for conformalize(). The model is wrapped as a
# learner whose refit returns it unchanged, so that it can go through the code of the batch methods.

# Returns a trained model together with the `coding` of its columns (see model_coding()). This is
# what the fit keeps, and it has the adapter's methods that a fit needs in order to predict.
new_trained <- function(model, coding) {
  structure(list(model = model, coding = coding), class = "predreg_trained")
}

#' @export
model_predict.predreg_trained <- function(model, rows) { # nolint: object_name_linter.
  model_predict(model$model, with_coding(rows, model$coding))
}

# Returns the model itself, whether or not new_trained() has wrapped it.
unwrapped <- function(model) {
  if (inherits(model, "predreg_trained")) model$model else model
}

# Returns a learner (see new_learner()) that always gives this model, and that has its predictions
# for `data` already. `model` may also be a function or the name of a column. `env` is the user's
# environment. The learner has one field of its own: `training`, for refuse_training_rows().
as_trained <- function(model, data, env) {
  if (is.character(model)) {
    if (!check_single(model, "model") %in% names(data)) abort("`data` has no column `", model, "`.")
    model <- one_sided(as.name(model), emptyenv())
  }
  if (!is.object(model) && !is.function(model)) {
    abort("conformalize() needs trained models, functions or column names; got ", shown(model), ".")
  }
  admit_model(model)
  formula <- if (is_fitted_model(model)) model_formula(model, env)
  variables <- if (!is.null(formula)) predictor_names(formula, data)
  groupings <- model_groupings(model)
  refuse_absent_columns(model, formula, c(variables, grouping_columns(groupings)), data)
  training <- once(function() if (!is.null(formula)) found_rows(model, formula, env))
  coding <- trained_coding(model, data, variables, training)
  trained <- new_trained(model, coding)
  values <- plainly(predicted_where_possible(trained, data, variables))
  if (any(lacking <- is.na(values) & is_complete(data, nrow(data)))) {
    abort("The model predicts NA for row ", which(lacking)[1], ", in which nothing is missing.")
  }
  check_response(model, formula, data)
  new_learner(
    "trained already, and not refitted", function(...) trained,
    whole = trained, values = values, is_trained = TRUE, groupings = groupings,
    levels = coding$levels[coding$closed], training = training
  )
}

# Stops if `data` lacks one of the model's `variables`, which R might find in the workspace instead.
refuse_absent_columns <- function(model, formula, variables, data) {
  absent <- setdiff(variables, names(data))
  if (!length(absent)) {
    return(invisible())
  }
  in_workspace <- row_variables(absent, NULL, environment(formula) %||% emptyenv(), nrow(data))
  for (name in intersect(absent, c(names(model_frame(model)), names(in_workspace)))) {
    abort("`data` has no column `", name, "`.")
  }
}

# Returns the model's coding, with levels for each of its categorical columns in `data`. They come
# from the model's record, or else from its training rows, or else from `data`. The field `closed`
# names the columns in which any other level is unseen.
trained_coding <- function(model, data, variables, training) {
  coding <- model_coding(model)
  categorical <- intersect(variables, names(Filter(is_categorical, data)))
  recorded <- intersect(categorical, names(coding[["levels"]]))
  if (length(recorded) < length(categorical)) {
    coding <- with_levels_of(coding, training()[["rows"]], categorical)
    coding <- with_levels_of(coding, Filter(is.factor, data), categorical)
    # The model would give these labels other numbers in each batch of rows.
    for (name in if (isTRUE(coding[["by_position"]])) setdiff(categorical, names(coding$levels))) {
      abort(
        "The model reads `", name, "` by the numbers of its levels, and does not record them. ",
        "Make that column a factor, with the levels that it had in training."
      )
    }
  }
  coding$closed <- if (isTRUE(coding[["by_position"]])) categorical else recorded
  coding
}

# Returns the `rows` that the model's call leads to, or NULL if they are not found or are known not
# to be its training rows. If they are known to be, `checked_y` has their responses.
found_rows <- function(model, formula, env) {
  origin <- attempt(model_call(model, formula))[["origin"]]
  places <- if (length(without_null(origin))) unique(c(environment(formula), env))
  # Evaluating the origin again must not use up the user's random numbers.
  tables <- with_seed(1, lapply(places, function(place) rows_from(origin, formula, place)))
  for (rows in Filter(is.data.frame, c(list(model_rows(model)), tables))) {
    y <- attempt(eval(formula[[2]], rows, environment(formula)))
    values <- attempt(predicted_where_possible(model, rows, predictor_names(formula, rows)))
    match <- if (is.null(values)) "other" else how_rows_match(model, y, values)
    if (match != "other") return(list(rows = rows, checked_y = if (match != "unknown") y))
  }
}

# Returns a function that calls `compute` the first time, and afterwards repeats its answer.
once <- function(compute) {
  answer <- NULL
  function() {
    if (is.null(answer)) answer <<- list(compute())
    answer[[1]]
  }
}
