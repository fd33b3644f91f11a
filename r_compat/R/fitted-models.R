# This file reads a fitted R model that was given in place of a formula. A plain lm or glm is
# restated as a formula and options, for Python's own estimators. Any other model is refitted in R,
# as refits.R describes.

is_fitted_model <- function(value) {
  is.object(value) && !inherits(value, c("formula", "data.frame", "python.builtin.object"))
}

# Returns the `problem` (see read_problem()) for a fitted model. If `data` is NULL, the model's own
# data is looked for in its formula's environment and then in `caller`, and must be unchanged.
problem_of_model <- function(model, data, caller) {
  formula <- attempt(stats::formula(model))
  call <- attempt(stats::getCall(model))
  if (inherits(model, "predreg") || !inherits(formula, "formula") || length(formula) != 3) {
    abort(
      "A model of class ", class(model)[1], " cannot be refitted, since it has no formula. Use ",
      "r_estimator() to say how, or conformalize() with rows that it has not seen."
    )
  }
  frame <- if (is.list(model)) model[["model"]]
  if (is.data.frame(frame) && any(vapply(frame, inherits, NA, "integer64"))) {
    abort("The model was fitted to integer64 columns, which R misreads. Use as.double() on them.")
  }
  home <- environment(formula) %||% caller
  environment(formula) <- home
  read <- if (has_fast_path(model)) problem_of_lm else problem_of_refits
  if (!is.null(data)) {
    return(read(model, formula, call, data, home, verify = FALSE))
  }
  if (is.null(call)) ask_for_data("does not say what it was fitted to")
  with_own_data(
    function(data, env) read(model, formula, call, data, env, verify = TRUE), call, c(home, caller)
  )
}

# Looks for the data of `call` in each of the environments `places`, and returns the first problem
# that `read` makes of it without an error. `read` is a function of the data and the environment. If
# every reading fails, the first failure is signalled.
with_own_data <- function(read, call, places) {
  failure <- NULL
  for (env in unique(places)) {
    data <- attempt(as_rows(eval(call[["data"]], env)))
    if (!is.null(data) || is.null(call[["data"]])) {
      problem <- tryCatch(read(data, env), predreg_error = identity)
      if (!inherits(problem, "error")) return(problem)
      failure <- failure %||% problem
    }
  }
  if (is.null(failure)) {
    ask_for_data("was fitted to `", shown(call[["data"]]), "`, which cannot be found")
  }
  stop(failure)
}

ask_for_data <- function(...) {
  abort("The model ", ..., ". Give its rows as `data`.")
}

refuse_changed <- function(cause = NULL) {
  ask_for_data(
    "cannot be repeated: its data, or something else in its call, has changed since",
    if (!is.null(cause)) paste0(" (", conditionMessage(cause), ")")
  )
}

# Returns the options in `given` together with those that a fitted model brings. Giving one that the
# model decides is an error, but an `estimator` may replace that of a plain lm or glm.
with_model_options <- function(given, problem) {
  if (is.null(problem[["options"]])) {
    return(given)
  }
  fixed <- c(
    "estimator", "family", "weights", "offset", "subset", "na.action", "contrasts", "missing"
  )
  if (!is.null(given[["estimator"]]) && is.null(problem$options[["estimator"]])) {
    problem$options$family <- NULL
    fixed <- setdiff(fixed, "estimator")
  }
  if (length(clash <- intersect(names(given), fixed))) {
    abort("`", clash[1], "` comes from the model. Change it there, as with update(model, ...).")
  }
  c(given, without_null(problem$options))
}

# Returns whether Python's own estimators can fit this model, so that R need not refit it.
has_fast_path <- function(model) {
  if (identical(class(model), c("glm", "lm"))) {
    return(identical(model$method, "glm.fit") && !is.null(attempt(as_loss(model$family))))
  }
  identical(class(model), "lm") || identical(class(model), c("aov", "lm"))
}

# Returns the `problem` for a plain lm or glm. `env` is where the model's `call` is evaluated. If
# `verify` is true, it is an error for `data` to differ from what the model was fitted to.
problem_of_lm <- function(model, formula, call, data, env, verify) {
  scope <- environment(formula)
  options <- list(
    family = model[["family"]], contrasts = model[["contrasts"]], offset = call[["offset"]],
    weights = if (!is.null(call[["weights"]])) one_sided(call$weights, scope),
    subset = plainly(eval(call[["subset"]], data, scope)),
    na.action = plainly(eval(call[["na.action"]], env))
  )
  if (!isTRUE(attempt(has_same_rows(model, formula, call, data, env)))) {
    if (verify) refuse_changed()
    y <- attempt(eval(formula[[2]], data, scope))
    if (!is.null(y) && identical(as.vector(y), as.vector(model[["model"]][[1]]))) {
      warn("`data` has the model's responses, but its terms have changed. It is fitted anew.")
    }
  }
  list(formula = formula, data = data, options = options)
}

# Returns whether `data` still gives the model frame that the model holds. If it holds none, the
# model is fitted again, and the coefficients and residuals are compared.
has_same_rows <- function(model, formula, call, data, env) {
  call$formula <- formula
  call$data <- if (!is.null(data)) quote(.data)
  scope <- list2env(list(.data = data), parent = env)
  if (is.null(model[["model"]])) {
    again <- eval(call, scope)
    return(same_value(stats::coef(again), stats::coef(model)) && same_residuals(again, model))
  }
  call <- call[c(TRUE, names(call)[-1] %in% c("formula", "data", "subset", "weights", "offset"))]
  call[[1]] <- quote(stats::model.frame)
  call$na.action <- default_na_action
  now <- eval(call, scope)
  is_same <- function(name) identical(as.vector(now[[name]]), as.vector(model$model[[name]]))
  all(vapply(setdiff(names(model$model), c("(etastart)", "(mustart)")), is_same, NA))
}

same_residuals <- function(one, other) {
  same_value(attempt(stats::residuals(one)), attempt(stats::residuals(other)), 1e-4)
}
