# This file turns a fitted R model into a learner, which repeats the model's call on some of its
# rows. It also checks that the call still gives the same model.

# Returns the `problem` (see read_problem()) for a model that R must refit. `env` is where the
# model's `call` is evaluated. `verify` is true if `data` was found from the call rather than given
# by the user, and so must be what the model was fitted to.
problem_of_refits <- function(model, formula, call, data, env, verify) {
  check_offset(model)
  scope <- environment(formula)
  failing <- function(expr) {
    fail <- function(error) {
      if (verify && !inherits(error, "predreg_error")) refuse_changed(error)
      abort(conditionMessage(error))
    }
    tryCatch(expr, error = fail)
  }
  y <- failing(eval(formula[[2]], data, scope))
  if (inherits(y, "Surv")) abort("The response is censored, which the intervals cannot allow for.")
  grouped_by <- attr(data, "grouped_by")
  data <- with_workspace_columns(data, formula, NROW(y))
  subset <- failing(eval(call[["subset"]], data, scope))
  rows <- stats::na.omit(chosen_rows(subset, data, nrow(data)))
  part <- data[rows, , drop = FALSE]
  refit <- refitter(model, formula, call, data, env, grouped_by)
  fit_all <- function() failing(suppressWarnings(refit(formula, part, rows)))
  predict_all <- function(fit) {
    failing(predicted_where_possible(fit, part, predictor_names(formula, data)))
  }
  own <- if (verify) predict_all(model) else attempt(predict_all(model))
  are_own <- are_own_rows(model, own, take_rows(y, rows))
  found <- if (isTRUE(are_own) && needs_no_trial(model, call, data, env)) {
    list(model = model, values = own)
  } else {
    repeated(model, own, fit_all, predict_all, are_own, verify)
  }

  weights <- attempt(eval(call[["weights"]], data, scope))
  weights <- if (is.numeric(weights) && length(weights) == nrow(data)) weights
  values <- replace(rep(NA_real_, nrow(data)), rows, found$values)
  learner <- new_learner(
    paste0(class(model)[1], ", refitted in R"), refit,
    whole = found$model, values = replace(values, is.na(weights), NA),
    is_mixed = inherits(model, "lme")
  )
  pads <- inherits(attempt(stats::na.action(model)), "exclude")
  options <- list(estimator = learner, subset = subset, na.action = if (pads) stats::na.exclude)
  list(
    formula = formula, data = data, options = options, weights = weights,
    is_binomial = is_binomial_model(model), outside = attr(refit, "outside")
  )
}

# Returns a data frame of `n` rows, with the columns of `data` and any variables with a value for
# each row that the formula takes from the workspace. All of them can then be split by row.
with_workspace_columns <- function(data, formula, n) {
  names <- union(if (!is.environment(data)) names(data), variables_in(formula))
  columns <- row_variables(names, data, environment(formula), n)
  for (name in setdiff(names(Filter(is.data.frame, columns)), names(data))) {
    abort("Fit the model with `x` in place of `", name, "$x`, so that it can take other rows.")
  }
  labels <- if (is.data.frame(data)) attr(data, "row.names") else seq_len(n)
  structure(columns, class = "data.frame", row.names = labels)
}

# Returns the model's `fitted` values and its residuals `resid`, on the scale of the response where
# the model allows. Rows without a fitted value are left out. It returns NULL if the model has no
# such record.
own_record <- function(model) {
  fitted <- attempt(stats::fitted(model)) %||% attempt(stats::predict(model))
  resid <- attempt(stats::residuals(model, type = "response")) %||% attempt(stats::residuals(model))
  if (is.numeric(fitted) && is.numeric(resid) && length(fitted) == length(resid)) {
    kept <- !is.na(fitted)
    list(fitted = c(fitted)[kept], resid = c(resid)[kept])
  }
}

# Returns whether rows with the predictions `values` and the responses `y` are those that the model
# was fitted to, or NA if that cannot be told.
are_own_rows <- function(model, values, y) {
  own <- own_record(model)
  if (is.null(own) || is.null(values) || !is.numeric(y) || NCOL(y) != 1) {
    return(NA)
  }
  used <- !is.na(values + y)
  same_value(values[used], own$fitted) && same_value((y - values)[used], own$resid)
}

# Returns whether the trial refit of repeated() can be skipped. A gam is slow to fit, so it is
# trusted if its call has no variable, apart from the data and the formulas, that could have
# changed.
needs_no_trial <- function(model, call, data, env) {
  others <- as.list(call)[-1]
  others <- others[names(others) != "data" & vapply(others, operator, "") != "~"]
  is_function <- function(name) !name %in% names(data) && is.function(get0(name, env))
  inherits(model, "gam") && all(vapply(unlist(lapply(others, variables_in)), is_function, NA))
}

# Refits to all the rows, and returns that `model` and its predictions `values`. On the model's own
# rows the refit must agree with the original, unless fitting is random: then the original is
# returned. `own` has the original's predictions, and `are_own` is from are_own_rows(). `fit_all`
# makes a refit, and `predict_all` predicts the rows from one.
repeated <- function(model, own, fit_all, predict_all, are_own, verify) {
  again <- list(model = fit_all())
  again$values <- predict_all(again$model)
  # The tolerance is loose because some calls, such as that of glm.nb(), start from their own
  # estimate, and so converge to a slightly different point.
  is_same <- same_value(again$values, own, 1e-4) && same_residuals(again$model, model)
  if (is_same || !(verify || isTRUE(are_own))) {
    return(again)
  }
  if (isFALSE(are_own)) refuse_changed()
  is_random <- !same_value(again$values, predict_all(fit_all()))
  if (is_random && same_value(attempt(again$model[["y"]]), attempt(model[["y"]]))) {
    return(list(model = model, values = own))
  }
  if (is.na(are_own)) refuse_changed()
  abort(
    "Its call no longer gives this model: a variable in the call has changed, or the model was ",
    "altered afterwards, as by prune(). Use r_estimator() to say how it is made."
  )
}

is_binomial_model <- function(model) {
  family <- attempt(stats::family(model)$family) %||% attempt(model[["family"]]$family)
  isTRUE(family %in% c("binomial", "quasibinomial"))
}

# Returns the learner's `refit` function (see new_learner()). It does what update() does with new
# data, except that arguments which are vectors from outside the data are cut to the same rows. Its
# attribute "outside" names those. `grouped_by` is the formula of nlme's groupedData, or NULL.
refitter <- function(model, formula, call, data, env, grouped_by) {
  if (is.null(call)) {
    return(function(formula, part, rows, weights = NULL) stats::update(model, data = part))
  }
  call <- standing_call(model, formula, call, env)
  arguments <- as.list(call)[-1]
  is_outside <- function(argument) !any(variables_in(argument) %in% names(data))
  outside <- Filter(is_outside, arguments[!names(arguments) %in% c("", "data")])
  outside <- lapply(outside, function(argument) attempt(eval(argument, env)))
  outside <- Filter(function(value) is.atomic(value) && NROW(value) == nrow(data), outside)
  if ("offset" %in% names(outside)) refuse_outside_offset()
  refit <- function(formula, part, rows, weights = NULL) {
    for (name in names(outside)) call[[name]] <- take_rows(outside[[name]], rows)
    if (!is.null(grouped_by)) part <- nlme::groupedData(grouped_by, part, order.groups = FALSE)
    eval(call, list2env(list(.data = part), parent = env))
  }
  structure(refit, outside = names(outside))
}

# Returns the model's call, rewritten to take its rows from `.data` and to have no `subset`. A
# variable that held the formula is replaced by the formula, since it may have changed or gone.
standing_call <- function(model, formula, call, env) {
  call$subset <- NULL
  call$data <- quote(.data)
  first <- attempt(eval(call[[2]], env))
  is_formula <- isTRUE(names(call)[2] == "formula") || inherits(first, "formula")
  if (is_formula && operator(call[[2]]) != "~") call[[2]] <- formula
  # Some functions record their bare name, or that of a method, which cannot be found unless the
  # name of their package is added.
  if (is.name(call[[1]]) && is.null(get0(as.character(call[[1]]), env, mode = "function"))) {
    call[[1]] <- call(":::", as.name(packages_of(model)[1]), call[[1]])
  }
  call
}
