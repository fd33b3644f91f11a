# This file reads a fitted R model that was given in place of a formula. A plain lm or glm is
# restated as a formula and options, for Python's own estimators. Any other model is refitted in R,
# as refits.R describes.

is_fitted_model <- function(value) {
  is.object(value) && !inherits(value, c("formula", "data.frame", "python.builtin.object"))
}

# Returns the `problem` (see read_problem()) for a fitted model. If `data` is NULL, the model's own
# data is looked for in its formula's environment and then in `caller`, and must be unchanged.
problem_of_model <- function(model, data, caller, seldom_refitted) {
  admit_model(model)
  formula <- model_formula(model, caller)
  if (inherits(model, "predreg") || is.null(formula)) {
    abort(
      "A model of class ", class(model)[1], " cannot be refitted, since it has no formula. Use ",
      "r_estimator() to say how, or conformalize() with rows that it has not seen."
    )
  }
  if (any(vapply(model_frame(model), inherits, NA, "integer64"))) {
    abort("The model was fitted to integer64 columns, which R misreads. Use as.double() on them.")
  }
  home <- environment(formula) %||% caller
  environment(formula) <- home
  places <- unique(c(home, caller))
  if (!has_fast_path(model)) {
    return(problem_of_refits(model, formula, data, places, seldom_refitted))
  }
  call <- stats::getCall(model)
  if (!is.null(data)) {
    return(problem_of_lm(model, formula, call, data, home, verify = FALSE))
  }
  if (is.null(call)) ask_for_data("does not say what it was fitted to")
  readers <- without_null(lapply(places, function(env) {
    data <- attempt(as_rows(eval(call[["data"]], env)))
    if (!is.null(data) || is.null(call[["data"]])) {
      function() problem_of_lm(model, formula, call, data, env, verify = TRUE)
    }
  }))
  if (!length(readers)) {
    ask_for_data("was fitted to `", shown(call[["data"]]), "`, which cannot be found")
  }
  first_problem(readers)
}

# Calls each of the functions `readers`, and returns the first problem that one of them reads
# without an error. If all fail, the first failure is signalled, or the first that had the model's
# own rows.
first_problem <- function(readers) {
  failures <- list()
  for (read in readers) {
    problem <- tryCatch(read(), predreg_error = identity)
    if (!inherits(problem, "error")) return(problem)
    failures <- c(failures, list(problem))
  }
  had_own_rows <- function(failure) inherits(failure, "predreg_changed_call")
  stop(Find(had_own_rows, failures) %||% failures[[1]])
}

ask_for_data <- function(...) {
  abort("The model ", ..., ". Give its rows as `data`.")
}

# Stops because the rows that were found do not give the model again. `origin` has the expressions
# that they were found by, and `variables` names any others that the call uses.
refuse_changed <- function(origin, variables = NULL) {
  names <- c(vapply(without_null(origin), shown, ""), variables)
  ask_for_data(
    "cannot be repeated: ", if (length(names)) either(names) else "one of its variables",
    ", or something else in its call, has changed since it was fitted, or meant something else in ",
    "the function or pipe where that was done"
  )
}

warn_of_changed_terms <- function() {
  warn("`data` has the model's responses, but its terms have changed. It is fitted anew.")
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
    if (verify) refuse_changed(list(call[["data"]]))
    y <- attempt(eval(formula[[2]], data, scope))
    if (!is.null(y) && identical(as.vector(y), as.vector(model[["model"]][[1]]))) {
      warn_of_changed_terms()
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
