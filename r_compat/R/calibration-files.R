# This file saves a fit from conformalize() without its models, and takes them back when it is
# loaded. Python's side is in predreg/_bridge/calibrations.py.

# Returns what a fit keeps of the trained models in `given`, which has the fields `model`,
# `quantiles` and `scale`. The result is like that of kept_by(). Its further field `sent` is `given`
# as Python gets it, with a number in the place of each of R's models.
hosted_models <- function(given) {
  kept <- list(models = list(), packages = character())
  send <- function(model) {
    if (is.character(model) || inherits(model, "python.builtin.object")) {
      return(model)
    }
    if (inherits(unwrapped(model), "formula")) {
      return(as.character(right_side(unwrapped(model))))
    }
    if (!inherits(model, "predreg_trained")) {
      admit_model(model)
      model <- new_trained(model, model_coding(model))
    }
    kept$models <<- c(kept$models, list(model))
    kept$packages <<- union(kept$packages, packages_of(model))
    list(number = length(kept$models))
  }
  given <- without_null(given)
  sent <- Map(function(value, name) {
    if (name != "quantiles") {
      return(send(value))
    }
    if (length(value) != 2 || is.object(value)) abort("`quantiles` must be a list of two models.")
    unname(lapply(value, send))
  }, given, names(given))
  c(kept, list(sent = sent))
}

# Saves the fit. Python calibrates again on the same rows, and checks that it gets R's intervals.
save_calibration <- function(object, path, remove_data) {
  models <- object$learners$models[vapply(object$learners$references, `[[`, 0L, "number")]
  rule <- object[["scale_rule"]]
  kept <- hosted_models(list(
    model = models[[1]], quantiles = if (length(models) == 3) models[2:3], scale = rule[["model"]]
  ))
  options <- calibration_options(object)
  levels <- c(0.5, 0.8)
  expected <- suppressWarnings(stats::predict(object, level = levels))
  left <- object$design$terms[[2]]
  y <- object$fitted.values + object$residuals
  is_plain <- !isTRUE(object$design[["is_binomial"]]) || is.numeric(object$data[[deparse1(left)]])
  table <- calibration_table(object, c(models, without_null(list(rule[["model"]]))))
  ask_python(
    "export_calibration",
    fit = python_model(object), path = path, remove_data = remove_data, table = pack_frame(table),
    ordered = as.list(enc2utf8(as.character(names(Filter(is.ordered, table))))),
    y = if (!is_plain) pack(y) else if (is.name(left)) as.character(left) else in_python(left),
    models = kept$sent, options = as_dict(options), alpha = as_alpha(levels),
    expected = pack(cbind(expected[, "lwr", ], expected[, "upr", ])), host = new_host(NULL, kept)
  )
}

# Returns the calibration rows, with the columns that the fit is known to need if all its `models`
# say which they take. Factors are on the models' own levels.
calibration_table <- function(object, models) {
  rows <- object$data
  formulas <- lapply(models, function(each) {
    if (is_fitted_model(each$model)) model_formula(each$model, emptyenv())
  })
  if (!any(vapply(formulas, is.null, NA))) {
    needed <- c(names(object$design$prototype), names(object$scale_rule[["prototype"]]))
    rows <- rows[names(rows) %in% c(needed, unlist(lapply(formulas, variables_in)))]
  }
  Reduce(function(rows, each) with_coding(rows, each$coding), rev(models), rows)
}

# Returns the per-row options of the fit, as Python's conformalize takes them.
calibration_options <- function(object) {
  expressions <- object$expressions
  rule <- object[["scale_rule"]]
  if (!is.null(rule)) expressions <- expressions[names(expressions) != "scale"]
  as_code <- function(expression, name) {
    if (is.null(expression)) refuse_values(name)
    code <- right_side(expression)
    if (name == "by") as.list(group_columns(code)) else in_python(code)
  }
  options <- Map(as_code, expressions, names(expressions))
  if (!is.null(rule) && is.null(rule[["model"]])) {
    code <- if (is.null(rule[["formula"]])) variance_code(rule) else right_side(rule$formula)
    options$scale <- in_python(code)
  }
  groups <- object$model[["(groups)"]]
  options$conditional <- conditional_in_python(object)
  c(options, list(groups = if (!is.null(groups)) pack(match(groups, groups))))
}

# Returns a family's scale as an expression in `prediction`. The variance functions in common use
# are either a power of the mean, or the mean plus a multiple of its square.
variance_code <- function(rule) {
  at <- rule$variance(c(0.25, 0.5))
  power <- log2(at[2] / at[1])
  variance <- if (isTRUE(all.equal(at[2], 0.5^power))) {
    bquote(prediction^.(round(power, 12)))
  } else {
    bquote(prediction + .(round((at[2] - 0.5) / 0.25, 14)) * prediction^2)
  }
  weights <- if (!is.null(rule[["weights"]])) right_side(rule$weights)
  if (is.null(weights)) call("sqrt", variance) else bquote(sqrt((.(variance)) / (.(weights))))
}
