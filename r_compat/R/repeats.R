# This file describes how a model's call is repeated on other rows. The adapters build a `repeat`
# with these helpers, and refits.R runs it.

# Returns a `repeat`, which is a list with these fields:
# - `call` is the call that fits the model.
# - `origin` has the expressions that gave the training rows: `data`, or else `x` and `y`. It is
#   NULL if the call does not say where they came from.
# - `inputs` has the arguments that take their place, in terms of a data frame named `.data`.
# - `variables` names any variables that the fit depends on, though `call` does not show them.
# - `remark` is added to the model's name in the summary.
new_repeat <- function(call, origin = list(data = call[["data"]]),
                       inputs = list(data = quote(.data)), variables = NULL, remark = NULL) {
  list(call = call, origin = origin, inputs = inputs, variables = variables, remark = remark)
}

# Returns the `repeat` of a call that takes the predictors as `x` and the response as `y`. `formula`
# is from xy_formula().
xy_repeat <- function(call, formula, as_matrix = FALSE) {
  x <- call("[", quote(.data), variables_in(formula[[3]]))
  inputs <- list(
    x = if (as_matrix) call("data.matrix", x) else x, y = call("with", quote(.data), formula[[2]])
  )
  new_repeat(call, origin = list(x = call[["x"]], y = call[["y"]]), inputs = inputs)
}

# Returns the call with the values in `settings` in place of its arguments of the same names. A
# variable in such an argument may have changed since the fit, whereas the model's record has not.
with_settings <- function(call, settings) {
  settings <- without_null(settings)
  for (name in intersect(names(call), names(settings))) call[[name]] <- settings[[name]]
  call
}

# Returns the formula of a model that was given the columns `names` as `x`, and the expression `y`.
xy_formula <- function(y, names, env) {
  stats::as.formula(call("~", as_columns(y)$left, sum_of(names)), env)
}

sum_of <- function(names) {
  Reduce(function(a, b) call("+", a, b), lapply(names, as.name)) %||% 1
}

# Restates an argument such as `log(d$price)` in terms of columns. It returns that `left` side, here
# `log(price)`, and the `sources` that say where each column came from.
as_columns <- function(argument) {
  sources <- list()
  restate <- function(part) {
    name <- column_name(part)
    if (is.null(name)) {
      return(if (is.call(part)) as.call(c(part[[1]], lapply(as.list(part)[-1], restate))) else part)
    }
    sources[[name]] <<- part
    as.name(name)
  }
  # After do.call(), the call holds the values themselves.
  if (!is.language(argument)) {
    return(list(left = quote(.response), sources = list(.response = argument)))
  }
  left <- restate(argument)
  list(left = left, sources = sources)
}

# Returns the name of the column that an expression picks out, as "y" for `y`, `d$y`, `d[i, "y"]`
# and `d$y[i]`. A column that is picked by number is named by the whole expression. The result is
# NULL for any other expression.
column_name <- function(expression) {
  if (is.name(expression)) {
    return(as.character(expression))
  }
  kind <- operator(expression)
  if (!kind %in% c("$", "[", "[[")) {
    return(NULL)
  }
  last <- as.list(expression)[length(expression)]
  if (kind == "$" || is.character(last[[1]])) {
    return(as.character(last[[1]]))
  }
  picks_rows <- kind == "[" && length(expression) == 3
  (if (picks_rows) column_name(expression[[2]])) %||% deparse1(expression)
}

# Returns the rows that the `origin` of a repeat stands for in `env`, or NULL if they are not found.
# `formula` is the model's.
rows_from <- function(origin, formula, env) {
  if (!"x" %in% names(origin)) {
    return(attempt(as_rows(eval(origin[["data"]], env))))
  }
  rows <- attempt(as_rows(eval(origin$x, env)))
  names <- variables_in(formula[[3]])
  if (!is.data.frame(rows) || ncol(rows) != length(names)) {
    return(NULL)
  }
  sources <- as_columns(origin$y)$sources
  for (name in setdiff(names(sources), names(rows))) {
    rows[[name]] <- as_column(attempt(eval(sources[[name]], env)), nrow(rows))
  }
  if (any(names(sources) %in% names(rows))) rows
}

# Returns `values` as a column of `n` rows, or NULL if they are not one.
as_column <- function(values, n) {
  if (is.data.frame(values) && ncol(values) == 1) values <- values[[1]]
  if (is.atomic(values) && NROW(values) == n) drop(values)
}

# Returns the variables of the user's that a call depends on, apart from the rows in `data`. They
# may have changed since the model was fitted. `env` is where the call is evaluated.
workspace_variables <- function(again, call, data, env) {
  is_users <- function(name) {
    scope <- env
    while (!identical(scope, emptyenv()) && !isNamespace(scope)) {
      if (exists(name, scope, inherits = FALSE)) return(TRUE)
      if (identical(scope, globalenv())) break
      scope <- parent.env(scope)
    }
    FALSE
  }
  arguments <- as.list(call)[-1]
  names <- unlist(lapply(arguments[!names(arguments) %in% names(again$inputs)], variables_in))
  union(again[["variables"]], Filter(is_users, setdiff(names, c(names(data), "."))))
}
