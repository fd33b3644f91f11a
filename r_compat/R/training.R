# This file goes from the user's arguments to the rows that a method is fitted to. It builds the two
# lists that the rest of the package passes around: a `problem`, and from that a `training`.

# Returns a `problem`, which says what is to be modelled. `caller` is the user's environment. A
# problem always has a two-sided `formula`, and its `data`, which may be NULL. It may also have
# these fields:
# - `options` has the options that a fitted model brings, such as its family or its subset.
# - `weights` has the weights of a model that R refits, so that rows of weight 0 can be left out.
# - `outside` names the arguments of such a model that are vectors from outside the data.
# - `family` is that of a model which runs in R (see model_family()).
# - `is_binomial` says whether the model is binomial, and `ylevels` has the levels of its response.
#
# With `seldom_refitted`, a model is taken to be repeatable if nothing in its call can have changed.
read_problem <- function(formula, data, caller, seldom_refitted = FALSE) {
  if (is.character(formula)) formula <- plainly(stats::as.formula(formula, caller))
  if (is_fitted_model(formula)) {
    return(problem_of_model(formula, as_rows(data), caller, seldom_refitted))
  }
  if (!inherits(formula, "formula") || length(formula) != 3) {
    abort(
      "`formula` must have the form response ~ terms, or be a fitted model; got ", shown(formula),
      "."
    )
  }
  list(formula = formula, data = as_rows(data))
}

# Returns a `training` list, which is the problem evaluated with the options in `given`.
# `drop_levels` says whether unused factor levels are dropped. The list has these fields:
# - `formula` is the problem's, with any `offset` option added. `data` is the problem's too, and `n`
#   is its number of rows.
# - `rows` has the numbers of the rows in `subset`, without those of weight 0. `weightless` counts
#   the latter.
# - `given` has the options, with those of a fitted model added. `from_model` says whether there was
#   such a model.
# - `extras` has the values of the per-row options for all `n` rows. `expressions` has the formula
#   of each, or NULL if it was given as values.
# - `variance` is set for a Pearson scale with weights, and holds the result of variance_weights().
# - `conditional` is set if that option is a formula, and holds the result of read_conditional().
# - `frame` is the model frame of the rows that remain after `na.action`. Its column "(row)" has
#   their numbers in `data`, and each per-row option has a column such as "(by)".
# - `x` has the predictors of those rows as a matrix, and `codes` has their factor levels (see
#   rare-levels.R).
# - `design` says how to read new rows (see design.R).
# - `strata` has the sorted labels of `by`, if it was given.
read_training <- function(problem, given, drop_levels = TRUE) {
  given <- with_habits(with_model_options(without_null(given), problem))
  data <- problem$data
  is_pearson <- identical(given[["scale"]], "pearson")
  if (is_pearson && "pearson" %in% names(data)) { # A column named "pearson" takes precedence.
    given$scale <- one_sided(quote(pearson), environment(problem$formula))
    is_pearson <- FALSE
  }
  formula <- with_constants(with_offset(problem$formula, given[["offset"]]), data)
  env <- environment(formula)
  left <- plainly(eval(formula[[2]], data, env))
  n <- NROW(left)

  given$folds <- as_fold_labels(given[["folds"]], data, n)
  refuse_prediction_scale(given[["scale"]], data, env)

  kinds <- unlist(Map(kind_of, given, names(given)))
  by_row <- given[kinds %in% c("numbers", "labels")]
  expressions <- Map(as_column_formula, by_row, names(by_row), MoreArgs = list(data, env))
  expressions <- lapply(
    expressions, function(given) if (!is.null(given)) with_constants(given, data)
  )
  extras <- Map(
    function(values, expression, name) per_row(expression %||% values, name, data, n),
    by_row, expressions, names(by_row)
  )
  is_binomial <- problem$is_binomial %||% is_binomial_estimator(given$estimator)
  weights <- fit_weights(extras[["weights"]], if (is_binomial) left)
  variance <- if (is_pearson && !is.null(weights)) {
    list(weights = variance_weights(expressions, formula, if (is_binomial) left, data))
  }
  extras$weights <- given$weights <- weights
  conditional <- read_conditional(given[["conditional"]], data, env, n, variables_in(formula[[2]]))
  extras$conditional <- conditional[["marker"]] %||% extras[["conditional"]]
  rows <- chosen_rows(given[["subset"]], data, n)
  weightless <- (problem$weights %||% weights)[rows] %in% 0
  if (any(weightless)) rows <- rows[!weightless]

  training <- list(
    formula = formula, data = data, n = n, rows = rows, extras = extras, given = given,
    expressions = expressions, variance = variance, conditional = conditional,
    weightless = sum(weightless), from_model = !is.null(problem[["options"]])
  )
  read <- if (is_learner(given$estimator)) read_for_learner else read_as_lm
  training <- c(training, read(training, drop_levels))
  training$design <- with_response(training$design, training$frame, is_binomial)
  training$design$ylevels <- problem[["ylevels"]] %||% training$design[["ylevels"]]
  training$design <- with_columns(training)
  training$given$limits <- with_family_range(training, problem[["family"]])
  if (!is.null(given[["by"]])) training$strata <- distinct_labels(training$frame[["(by)"]])
  training
}

with_offset <- function(formula, offset) {
  if (!is.null(offset)) formula[[3]] <- call("+", formula[[3]], call("offset", offset))
  formula
}

# Returns the weights of the fit, or NULL if there are none or all are 1. If `left` is a binomial
# response of two columns, they are multiplied by the numbers of trials.
fit_weights <- function(weights, left) {
  if (NCOL(left) == 2 && is.numeric(left)) weights <- (weights %||% 1) * unname(rowSums(left))
  if (!isTRUE(all(weights == 1))) weights
}

# Returns the weights times the trials as a formula, which new rows evaluate for
# `scale = "pearson"`. `left` has the values of a binomial response, and is otherwise NULL. Weights
# that were given as a vector have no formula, so the result is NULL, or an error if there are
# trials too. The attribute "is_product" marks a formula that has both.
variance_weights <- function(expressions, formula, left, data) {
  weights <- expressions[["weights"]]
  if (NCOL(left) != 2) {
    return(weights)
  }
  trials <- trials_of(formula[[2]], names(data))
  if (!"weights" %in% names(expressions)) {
    return(one_sided(trials, environment(formula)))
  }
  if (is.null(weights)) {
    abort(
      '`scale = "pearson"` multiplies the weights by the trials of each new row, so write ',
      "`weights` in terms of the columns."
    )
  }
  product <- call("*", call("(", right_side(weights)), call("(", trials))
  structure(one_sided(product, environment(weights)), is_product = TRUE)
}

# Returns an expression for the number of trials in the binomial left side `left`. Columns that
# cancel are replaced by 0, so that after `cbind(s, n - s)` new rows need only `n`.
trials_of <- function(left, columns) {
  if (operator(left) != "cbind" || length(left) != 3) {
    return(call("rowSums", left))
  }
  trials <- call("+", left[[2]], left[[3]])
  cancels <- function(name) {
    slope <- attempt(stats::D(trials, name))
    !is.null(slope) && !length(all.vars(slope)) && eval(slope, baseenv()) == 0
  }
  cancelled <- Filter(cancels, intersect(all.vars(trials), columns))
  do.call(substitute, list(trials, stats::setNames(as.list(numeric(length(cancelled))), cancelled)))
}

# Returns the numbers of the rows that `subset` selects, by position, by name or as a logical
# vector.
chosen_rows <- function(subset, data, n) {
  if (is.character(subset)) subset <- pmatch(subset, rownames(data), duplicates.ok = TRUE)
  if (is.null(subset)) seq_len(n) else plainly(seq_len(n)[subset])
}

# Returns the model frame of `formula`. The vectors in `extras` and the row numbers become columns
# of it, so that `subset` and `na.action` apply to them too.
training_frame <- function(training, formula, extras, drop_levels) {
  data <- training$data # nolint: object_usage_linter.
  arguments <- list(
    formula = formula, data = quote(data), drop.unused.levels = drop_levels,
    row = seq_len(training$n), na.action = training$given[["na.action"]] %||% default_na_action
  )
  if (!identical(training$rows, seq_len(training$n))) arguments$subset <- training$rows
  without_integer64(plainly(eval(as.call(c(quote(stats::model.frame), arguments, extras)))))
}

without_integer64 <- function(frame) {
  large <- vapply(frame, inherits, NA, "integer64")
  if (any(large)) frame[large] <- lapply(frame[large], from_integer64)
  frame
}

# Applies R's default `na.action`, but only if something is missing, since na.omit() would copy the
# frame regardless.
default_na_action <- function(frame) {
  if (anyNA(frame, recursive = TRUE)) match.fun(getOption("na.action", "na.omit"))(frame) else frame
}

# This is the `na.action` for `missing = "pass"`. It drops the rows that lack the response or a
# per-row option, and keeps those that lack only predictors.
drop_without_response <- function(frame) {
  needed <- stats::na.omit(frame[seq_along(frame) == 1 | startsWith(names(frame), "(")])
  dropped <- attr(needed, "na.action")
  if (is.null(dropped)) frame else structure(frame[-dropped, , drop = FALSE], na.action = dropped)
}

# Returns whether missing predictors go on to the estimator. They do if `missing` is "pass", or if
# `na.action` is na.pass() and the estimator is not a built-in one.
passes_missing <- function(given) {
  action <- given[["na.action"]]
  identical(given[["missing"]], "pass") || (
    !inherits(given$estimator, "predreg_estimator") && !is.null(action) &&
      identical(match.fun(action), stats::na.pass)
  )
}

# Returns the design with three more fields, and refuses any term, or option that new rows need,
# whose value for a row depends on other rows.
# - `prototype` has an empty copy of each column that the formula or those options use, which shows
#   its type.
# - `response_uses_other_rows` is true if the response depends on other rows. That is an error only
#   when the responses of new rows are needed.
# - `unseen` is the option of that name.
with_columns <- function(training) {
  design <- training$design
  env <- environment(training$formula)
  computed <- as.list(attr(design$terms, "predvars"))[-1]
  # This returns the columns that an expression uses. If it depends on other rows, that is an error
  # about `name`; without a `name`, the result is only marked.
  read <- function(expression, env, name = NULL) {
    columns <- row_variables(variables_in(expression), training$data, env, training$n)
    own <- columns[names(columns) %in% names(training$data)]
    # A workspace vector may be a constant, as in `x - mean(old$x)`, or have a value for each row.
    # Both readings are tried.
    for (tried in unique(list(if (length(own)) own else columns, columns))) {
      if (stands_alone(expression, tried, env)) return(tried)
    }
    if (is.null(name)) structure(columns, uses_other_rows = TRUE) else refuse_other_rows(name)
  }
  left <- read(computed[[1]], env)
  columns <- left
  plain <- c(design[["variables"]], design[["cluster_columns"]])
  for (term in c(computed[-1], lapply(plain, as.name))) {
    columns <- c(columns, read(term, env, paste0("`", deparse1(term), "`")))
  }
  expressions <- without_null(expressions_for_new_rows(training))
  for (name in names(expressions)) {
    formula <- expressions[[name]]
    for (part in parts_of(right_side(formula))) {
      shown <- paste0("`", name, " = ~ ", deparse1(part), "`")
      columns <- c(columns, read(part, environment(formula), shown))
    }
  }
  columns <- c(columns, training[["conditional"]]$columns)
  design$response_uses_other_rows <- attr(left, "uses_other_rows")
  design$prototype <- lapply(columns[!duplicated(names(columns))], take_rows, 0)
  design$unseen <- training$given[["unseen"]]
  design
}

# Returns the formula of each per-row option that new rows need, or NULL for one given as a vector.
expressions_for_new_rows <- function(training) {
  needed <- intersect(needed_by_new_rows, names(training$expressions))
  c(training$expressions[needed], training[["variance"]])
}

# Returns the variables in `expressions` that have a value for each row, for all the rows of the
# data.
training_columns <- function(training, expressions) {
  names <- unique(unlist(lapply(expressions, variables_in)))
  row_variables(names, training$data, environment(training$formula), training$n)
}

# Returns a data frame of the rows that are in the model frame, with the columns in `names`. By
# default it has every column of the data, and any that new rows need from the workspace.
used_rows <- function(training, names = NULL) {
  data <- training$data
  if (is.null(names)) {
    names <- union(if (!is.environment(data)) names(data), names(training$design$prototype))
  }
  columns <- training_columns(training, lapply(names, as.name))
  rows <- training$frame[["(row)"]]
  if (!identical(rows, seq_len(training$n))) columns <- lapply(columns, take_rows, rows)
  structure(columns, class = "data.frame", row.names = attr(training$frame, "row.names"))
}

# Returns the training rows for Python, as arguments for its class Arrays.
sent_data <- function(training) {
  design <- training$design
  as_dict(list(
    X = pack(training$x),
    y = pack(response(design, training$frame, training$frame[["(row)"]], allow_na = FALSE)),
    intercept = design$intercept,
    has_offset = !is.null(attr(design$terms, "offset")),
    transform = response_transform(design$terms[[2]])
  ))
}
