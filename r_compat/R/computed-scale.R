# This file computes a scale from a model's prediction, from its family, or by a second trained
# model. That is possible for the methods with a single fit: conformalize() and split_conformal().
# Python gets the result as a value for each row.
#
# A `rule` is a list that says how. It has a `description` for the summary, and one of these:
# - `formula`, an expression in the columns and `prediction`.
# - `model`, from new_trained(), with its `reference` sample and the `packages` that it needs.
# - `variance`, a family's variance function. With it, `weights` may be a formula for each row's
#   weight or trials.

# Returns the rule for a `scale` that is written in terms of `prediction`, and otherwise NULL.
prediction_rule <- function(scale, data, env) {
  is_code <- inherits(scale, "formula") || (is.character(scale) && length(scale) == 1)
  formula <- if (is_code) as_column_formula(scale, "scale", data, env)
  if (is.null(formula) || !means_prediction(formula, data, environment(formula))) {
    return(NULL)
  }
  formula <- with_constants(formula, data)
  list(formula = formula, description = deparse1(right_side(formula)))
}

# Returns whether the name `prediction` in an expression stands for the model's prediction. A column
# of that name takes precedence, and so does a variable in `env` that has a value for each row.
means_prediction <- function(expression, data, env) {
  "prediction" %in% setdiff(variables_in(expression), names(data)) &&
    !(is.data.frame(data) && length(row_variables("prediction", data, env, nrow(data))))
}

# Returns whether the option `name` is a bare scale such as `sqrt(prediction)`, whose `value` cannot
# be had in the workspace.
is_bare_prediction <- function(name, written, value, data, env) {
  all(name == "scale", operator(written) != "~") && means_prediction(written, data, env) &&
    is.null(attempt(value))
}

# Stops if the `scale` of a method with several fits uses `prediction`.
refuse_prediction_scale <- function(scale, data, env) {
  if (!is.null(prediction_rule(scale, data, env))) {
    abort(
      "`scale` can use `prediction` only in conformalize() and split_conformal(), which have a ",
      "single fit. Here, give an estimator that learns the scale, such as least_squares()."
    )
  }
}

# Returns the rule for the `scale` of conformalize(), or NULL if it is an ordinary per-row option.
trained_scale_rule <- function(scale, model, problem, env) {
  if (is.function(scale) || (is_fitted_model(scale) && !is.atomic(scale) && !is_estimator(scale))) {
    return(model_rule(scale, problem$data, env))
  }
  is_column <- identical(scale, "pearson") && "pearson" %in% names(problem$data)
  if (is_variance_scale(scale) && !is_column) {
    return(variance_rule(model, problem, scale == "pearson"))
  }
  prediction_rule(scale, problem$data, env)
}

model_rule <- function(model, data, env) {
  learner <- as_trained(model, data, env)
  used <- !is.na(learner$values)
  own <- if (is_fitted_model(model)) model_formula(model, env)
  if (length(own) && all(variables_in(own[[2]]) %in% names(data))) {
    y <- attempt(as.double(eval(own[[2]], data, environment(own))))
    used <- used & !is.na(y)
    names <- rownames(data)[used]
    refuse_training_rows(model, y[used], learner$values[used], names, learner$training)
  }
  list(
    model = learner$whole, reference = reference_sample(learner$whole, data[used, , drop = FALSE]),
    packages = packages_of(model), description = "a trained model or a function"
  )
}

variance_rule <- function(model, problem, is_pearson) {
  data <- problem$data
  env <- environment(problem$formula)
  left <- if (problem$is_binomial) attempt(eval(problem$formula[[2]], data, env))
  given <- if (is_fitted_model(model)) attempt(model_call(model, problem$formula))$call[["weights"]]
  uses_weights <- is_pearson & (!is.null(given) | NCOL(left) == 2)
  variance <- problem$family[["variance"]]
  if (!is.function(variance) && !uses_weights) {
    abort(
      "`scale = \"", if (is_pearson) "pearson" else "family", "\"` needs a model with a family, ",
      "such as a glm. Write the scale itself, as in `scale = ~ sqrt(prediction)`."
    )
  }
  rule <- list(
    variance = variance %||% with_values(function(mu) rep(1, length(mu))),
    description = "the root of the family's variance function"
  )
  if (uses_weights) {
    rule$weights <- pearson_weights(given, left, problem)
    rule$description <- paste0(rule$description, ", over the weight or the trials")
  } else if (weights_vary(given, left, data)) {
    warn_of_unweighted_family()
  }
  rule
}

# Returns a formula for each row's weight or trials. `given` is the argument `weights` of the
# model's call, and `left` has the values of a binomial response.
pearson_weights <- function(given, left, problem) {
  if (!is.null(given) && !any(variables_in(given) %in% names(problem$data))) {
    abort(
      "`scale = \"pearson\"` needs each row's weight, and the model's `weights = ", shown(given),
      "` is not in terms of the columns of `data`. Write the scale itself, as in ",
      "`scale = ~ sqrt(prediction / w)`."
    )
  }
  weights <- if (!is.null(given)) list(weights = one_sided(given, environment(problem$formula)))
  variance_weights(as.list(weights), problem$formula, left, problem$data)
}

weights_vary <- function(weights, left, data) {
  trials <- if (NCOL(left) == 2) rowSums(left) else 1
  values <- attempt(eval(weights %||% 1, data, baseenv())) * trials
  length(unique(values[!is.na(values)])) != 1
}

warn_of_unweighted_family <- function() {
  warn(
    "scale = \"family\" leaves out the weights or trials, so rows with few are covered too ",
    "seldom, and rows with many too often. Use scale = \"pearson\", which divides the variance by ",
    "them."
  )
}

# Returns the rule with a `prototype` of the columns that it uses, for conform(). A row's scale must
# not depend on the other rows.
with_scale_columns <- function(rule, data, prediction) {
  formula <- rule[["formula"]] %||% rule[["weights"]]
  if (is.null(formula)) {
    return(rule)
  }
  names <- setdiff(variables_in(formula), if (!is.null(rule[["formula"]])) "prediction")
  columns <- row_variables(names, data, environment(formula), length(prediction))
  rule$prototype <- lapply(columns, take_rows, 0)
  if (!is.null(rule[["formula"]])) columns$prediction <- prediction
  if (!stands_alone(right_side(formula), columns, environment(formula))) {
    refuse_other_rows(paste0("`", deparse1(right_side(formula)), "`"))
  }
  rule
}

# Returns the scale of each row, or NA where a value that it needs is missing. `weights` has any
# that the caller gave for the rows.
scale_by_rule <- function(rule, rows, prediction, weights = NULL) {
  if (!is.null(weights) && is.null(rule[["weights"]])) {
    abort("`weights` is only for `scale = \"pearson\"`, around a model with weights or trials.")
  }
  n <- length(prediction)
  if (!is.null(rule[["model"]])) {
    for (package in rule$packages) need_package(package)
    check_same_model(rule$model, rule[["reference"]])
    values <- plainly(predicted_where_possible(rule$model, rows, names(rows)))
    return(checked_scale(values, !is.na(values) & !is.na(prediction), prediction))
  }
  if (!is.null(rule[["formula"]])) {
    columns <- as.list(rows)[names(rule$prototype)]
    scope <- c(columns, list(prediction = prediction))
    values <- suppressWarnings(per_row(rule$formula, "scale", scope, n))
    return(checked_scale(values, is_complete(columns, n) & !is.na(prediction), prediction))
  }
  weights <- weights %||% rule[["weights"]] %||% rep(1, n)
  if (inherits(weights, "formula") && !length(variables_in(weights))) {
    weights <- rep(eval(right_side(weights), baseenv()), n)
  }
  weights <- per_row(weights, "weights", rows, n)
  if (any(weights < 0, na.rm = TRUE)) abort("`weights` must not be negative.")
  # A variance of 0 is kept just above it, and a row of weight 0 gets no scale, as in Python.
  sqrt(pmax(rule$variance(prediction), 1e-200) / ifelse(weights > 0, weights, NA))
}

# Returns the scales of the rows for which `is_used`, and NA for the others.
checked_scale <- function(values, is_used, prediction) {
  for (row in which(is_used & !(is.finite(values) & values > 0))) {
    abort(
      "`scale` must be positive, but is ", signif(values[row], 4), " in row ", row, ", where the ",
      "prediction is ", signif(prediction[row], 4), ". Keep it above 0, as with pmax()."
    )
  }
  replace(values, !is_used, NA)
}

# Returns the per-row options that the caller has `given` (see read_new()), with the scale that the
# fit's rule gives, unless there is no rule or the caller has a scale. `new` is from encode().
with_computed_scale <- function(object, new, given) {
  rule <- object[["scale_rule"]]
  if (is.null(rule) || !is.null(given[["scale"]])) {
    return(given)
  }
  weights <- given[["weights"]]
  rows <- new$rows
  if (is.null(weights)) {
    rows <- conform(rows, rule[["prototype"]], names(rule[["prototype"]]))
  } else if (isTRUE(attr(rule[["weights"]], "is_product"))) {
    abort("The fit has both weights and trials, so `newdata` must bring them as columns.")
  } else {
    weights <- as_column_formula(weights, "weights", rows, globalenv()) %||% weights
  }
  # Any warning comes again with the intervals.
  prediction <- suppressWarnings(ask_about("mean", object, new, list()))
  given[c("scale", "weights")] <- list(scale_by_rule(rule, rows, prediction, weights), NULL)
  given
}

# Returns the fit with its scale `rule`, which the summary then describes.
with_scale_rule <- function(fit, rule) {
  fit$scale_rule <- rule
  fit$facts <- c(fit$facts[names(fit$facts) != "Scaled by"], "Scaled by" = rule$description)
  fit$facts <- fit$facts[order(names(fit$facts) == "Guarantee")]
  fit
}

# Fits split conformal with a scale that uses `prediction`. A first pass gives the predictions, and
# a second, from the same seed and so with the same fit, calibrates.
fit_split_by_rule <- function(problem, given, rule) {
  seed <- draw_seed()
  fit_with <- function(scale) {
    given$scale <- scale
    with_seed(seed, fit_problem("SplitConformal", problem, given))
  }
  n <- NROW(plainly(eval(problem$formula[[2]], problem$data, environment(problem$formula))))
  names <- setdiff(variables_in(rule$formula), "prediction")
  columns <- row_variables(names, problem$data, environment(rule$formula), n)
  first <- suppressMessages(suppressWarnings(fit_with(ifelse(is_complete(columns, n), 1, NA))))
  prediction <- replace(rep(NA_real_, n), first$model[["(row)"]], first$fitted.values)
  rule <- with_scale_columns(rule, problem$data, prediction)
  # A row that is left out for another reason keeps that reason, so it needs some scale.
  scale <- scale_by_rule(rule, columns, prediction)
  fit <- fit_with(replace(scale, is.na(prediction) & is_complete(columns, n), 1))
  if (!same_value(fit$fitted.values, first$fitted.values)) {
    abort(
      "The estimator gives another fit each time, even from the same seed, so `scale` cannot use ",
      "its `prediction`. Fit it yourself to some of the rows, and use conformalize()."
    )
  }
  with_scale_rule(fit, rule)
}
