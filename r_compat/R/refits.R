# This file turns a fitted R model into a learner, which repeats the model's call on some of its
# rows. refit-check.R checks that the call still gives the same model.

# Returns the `problem` (see read_problem()) for a model that R must refit. `places` are the
# environments in which its call may have been made. If `data` is NULL, the model's own is looked
# for.
problem_of_refits <- function(model, formula, data, places, seldom_refitted) {
  again <- model_call(model, formula)
  if (!is.null(again)) again$is_seldom <- seldom_refitted
  if (is.null(data)) {
    return(problem_of_own_rows(model, formula, again, places))
  }
  read <- function(env) read_refits(model, formula, again, data, env, verify = FALSE)
  problem <- first_problem(lapply(places, function(env) function() read(env)))
  if (!length(problem[["unchecked"]])) {
    return(problem)
  }
  # These rows cannot show whether the variables in the call have changed, but the model's own can.
  own <- tryCatch(problem_of_own_rows(model, formula, again, places), predreg_error = identity)
  if (inherits(own, "predreg_changed_call")) stop(own)
  if (inherits(own, "error")) {
    if (length(problem[["suspects"]])) refuse_changed_call("responses", problem$suspects)
    warn(
      "The model is refitted with the present value of ", either(problem$unchecked), ". Without ",
      "the rows that it was fitted to, predreg cannot check that this is the value it had then. ",
      "To be sure, write the value in the model's call."
    )
    return(problem)
  }
  if (identical(own$env, problem$env)) problem else read(own$env)
}

# Does the work of problem_of_refits() with the model's own rows. They are looked for by its call,
# and then in the model.
problem_of_own_rows <- function(model, formula, again, places) {
  if (is.null(again)) refuse_without_call(model)
  origin <- again[["origin"]]
  reader <- function(env, data) {
    force(data)
    function() read_refits(model, formula, again, data, env, verify = TRUE)
  }
  found <- lapply(if (!is.null(origin)) places, function(env) {
    data <- rows_from(origin, formula, env)
    if (!is.null(data) || !length(without_null(origin))) reader(env, data)
  })
  # A model's copy of its rows may have been through `subset` already.
  kept <- if (is.null(again$call[["subset"]])) model_rows(model)
  readers <- c(without_null(found), if (NROW(kept)) lapply(places, reader, kept))
  if (!length(readers)) {
    if (is.null(origin)) ask_for_data("does not keep the rows that it was fitted to")
    ask_for_data("was fitted to ", origin_name(origin), ", which cannot be found")
  }
  first_problem(readers)
}

refuse_without_call <- function(model) {
  abort(
    "This model of class ", class(model)[1], " does not say how it was fitted, or to what. Use ",
    "r_estimator() to say how, or conformalize() with rows that it has not seen."
  )
}

origin_name <- function(origin) {
  paste0("`", vapply(without_null(origin), shown, ""), "`", collapse = " and ")
}

# Returns the `problem` for the model's call, `again`, on `data`. `env` is where the call is
# evaluated. `verify` is true if `data` was found rather than given by the user, and so must be what
# the model was fitted to. The problem has three further fields: that `env`, and the `unchecked`
# variables and the `suspects` of checked_refit().
read_refits <- function(model, formula, again, data, env, verify) {
  # gam() and the models without a formula forget where they were called.
  if (identical(environment(formula), globalenv())) environment(formula) <- env
  scope <- environment(formula)
  failing <- function(expr) {
    fail <- function(error) {
      if (inherits(error, "predreg_error")) stop(error)
      refuse_failed_call(model, again, error, verify)
    }
    tryCatch(expr, error = fail)
  }
  if (".response" %in% setdiff(variables_in(formula[[2]]), names(data))) refuse_without_call(model)
  y <- failing(eval(formula[[2]], data, scope))
  if (inherits(y, "Surv")) abort("The response is censored, which the intervals cannot allow for.")
  grouped_by <- attr(data, "grouped_by")
  data <- with_workspace_columns(data, formula, NROW(y))
  variables <- predictor_names(formula, data)
  coding <- model_coding(model)
  if (isTRUE(coding[["by_position"]])) {
    data <- with_coding(data, with_levels_of(coding, data, variables))
  }
  call <- if (!is.null(again)) standing_call(model, formula, again, env)
  subset <- failing(eval(again$call[["subset"]], data, scope))
  rows <- stats::na.omit(chosen_rows(subset, data, nrow(data)))
  part <- data[rows, , drop = FALSE]
  refit <- refitter(model, call, names(again$inputs), data, env, grouped_by)
  predict_all <- function(fit) failing(predicted_where_possible(fit, part, variables))
  fit_all <- function() {
    fit <- failing(suppressMessages(suppressWarnings(refit(formula, part, rows))))
    list(model = fit, values = predict_all(fit))
  }
  own <- list(model = model, values = attempt(predict_all(model)))
  if (!is.null(own$values)) check_response(model, formula, part)
  found <- checked_refit(
    own, fit_all, take_rows(y, rows), workspace_variables(again, call, data, env),
    in_terms = variables,
    refuse = if (verify) function(variables) refuse_other_rows_found(again$origin, variables),
    may_skip = isTRUE(again[["is_seldom"]])
  )
  if (is.null(own$values)) check_response(found$model, formula, part)

  weights <- attempt(eval(call[["weights"]], data, scope))
  weights <- if (is.numeric(weights) && length(weights) == nrow(data)) weights
  values <- replace(rep(NA_real_, nrow(data)), rows, found$values)
  # A mixed model can predict a row whose cluster is missing, but it is never fitted to one.
  clusters <- intersect(grouping_columns(model_groupings(model)), names(data))
  values[!is_complete(as.list(data)[clusters], nrow(data))] <- NA
  label <- paste(c(paste0(model_name(model), ", refitted in R"), again[["remark"]]), collapse = " ")
  learner <- new_learner(
    label, refit,
    whole = found$model, values = replace(values, is.na(weights), NA),
    groupings = model_groupings(model),
    open = open_columns(found$model, part[!is.na(found$values), , drop = FALSE])
  )
  pads <- inherits(attempt(stats::na.action(model)), "exclude")
  options <- list(estimator = learner, subset = subset, na.action = if (pads) stats::na.exclude)
  family <- model_family(model)
  list(
    formula = formula, data = data, options = options, weights = weights, family = family,
    is_binomial = is_binomial_family(family), outside = attr(refit, "outside"), env = env,
    unchecked = found[["unchecked"]], suspects = found[["suspects"]]
  )
}

# parsnip names the first class of a fit after its engine, with an underscore in front.
model_name <- function(model) {
  sub("^_", "parsnip's ", class(model)[1])
}

refuse_other_rows_found <- function(origin, variables) {
  if (is.null(origin)) {
    ask_for_data("keeps rows that do not give it again, as when a recipe was declared on others")
  }
  refuse_changed(origin, variables)
}

refuse_failed_call <- function(model, again, error, verify) {
  cause <- conditionMessage(error)
  if (is.null(again)) refuse_without_call(model)
  if (!verify) abort(cause)
  abort(
    "The model's call fails when it is repeated: ", cause, "\nIts data may have changed since. ",
    "Give its rows as `data`, or use r_estimator() to say how it is made."
  )
}

# Returns a data frame of `n` rows, with the columns of `data` and any variables with a value for
# each row that the formula takes from the workspace. All of them can then be split by row.
with_workspace_columns <- function(data, formula, n) {
  if (is.data.frame(data) && nrow(data) != n) {
    abort("`data` has no column `", setdiff(variables_in(formula[[2]]), names(data))[1], "`.")
  }
  names <- union(if (!is.environment(data)) names(data), variables_in(formula))
  columns <- row_variables(names, data, environment(formula), n)
  for (name in setdiff(names(Filter(is.data.frame, columns)), names(data))) {
    abort("Fit the model with `x` in place of `", name, "$x`, so that it can take other rows.")
  }
  labels <- if (is.data.frame(data)) attr(data, "row.names") else seq_len(n)
  structure(columns, class = "data.frame", row.names = labels)
}

# Returns the model's frame as its training rows, or NULL if a term such as log(x) has taken the
# place of a column that its call needs.
rows_of_frame <- function(model) {
  rows <- model_frame(model)
  attr(rows, "terms") <- NULL
  weights <- stats::getCall(model)[["weights"]]
  if (is.name(weights)) rows[[as.character(weights)]] <- rows[["(weights)"]]
  needed <- c(variables_in(model_formula(model, emptyenv())), variables_in(weights))
  if (all(needed %in% names(rows))) rows[!startsWith(names(rows), "(")]
}

# Returns the learner's `refit` function (see new_learner()). It evaluates the standing `call`, in
# which the arguments `inputs` take the rows. Other arguments that are vectors from outside the data
# are cut to the same rows, and the function's attribute "outside" names those. `grouped_by` is the
# formula of nlme's groupedData, or NULL.
refitter <- function(model, call, inputs, data, env, grouped_by) {
  if (is.null(call)) {
    return(function(formula, part, rows, weights = NULL) stats::update(model, data = part))
  }
  arguments <- as.list(call)[-1]
  is_outside <- function(argument) !any(variables_in(argument) %in% names(data))
  outside <- Filter(is_outside, arguments[!names(arguments) %in% c("", inputs)])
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

# Returns the call of the repeat `again`, rewritten to take its rows from `.data` and to have no
# `subset`. A variable that held the formula is replaced by the formula, since it may have changed
# or gone. So is a dot, which would take in any further columns.
standing_call <- function(model, formula, again, env) {
  call <- again$call
  call$subset <- NULL
  for (name in names(again$inputs)) call[[name]] <- again$inputs[[name]]
  first <- call[[2]]
  is_formula <- names(call)[2] %in% c("formula", "fixed", "form", "model") ||
    inherits(attempt(eval(first, env)), "formula")
  if (is_formula && (operator(first) != "~" || "." %in% all.vars(first))) call[[2]] <- formula
  # Some functions record their bare name, or that of a method, which cannot be found unless the
  # name of their package is added.
  if (is.name(call[[1]]) && is.null(get0(as.character(call[[1]]), env, mode = "function"))) {
    has_it <- function(package) exists(as.character(call[[1]]), asNamespace(package))
    home <- Find(has_it, packages_of(model))
    if (!is.null(home)) call[[1]] <- call(":::", as.name(home), call[[1]])
  }
  call
}
