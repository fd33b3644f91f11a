# From a formula or a model, and options, to the rows that train.

# `options` are those that a fitted model brings with it.
read_problem <- function(formula, data, caller) {
  if (is.character(formula)) formula <- plainly(stats::as.formula(formula, caller))
  if (is_fitted_model(formula)) {
    return(problem_of_model(formula, as_rows(data), caller))
  }
  if (!inherits(formula, "formula") || length(formula) != 3) {
    abort(
      "`formula` must have the form response ~ terms, or be a fitted model; got ", shown(formula),
      "."
    )
  }
  list(formula = formula, data = as_rows(data))
}

read_training <- function(problem, given, drop_levels = TRUE) {
  given <- with_habits(with_model_options(without_null(given), problem))
  data <- problem$data
  is_pearson <- identical(given[["scale"]], "pearson")
  if (is_pearson && "pearson" %in% names(data)) { # A column of that name wins.
    given$scale <- one_sided(quote(pearson), environment(problem$formula))
    is_pearson <- FALSE
  }
  formula <- with_constants(with_offset(problem$formula, given[["offset"]]), data)
  env <- environment(formula)
  left <- plainly(eval(formula[[2]], data, env))
  n <- NROW(left)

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
  rows <- chosen_rows(given[["subset"]], data, n)
  weightless <- (problem$weights %||% weights)[rows] %in% 0
  if (any(weightless)) rows <- rows[!weightless]

  training <- list(
    formula = formula, data = data, n = n, rows = rows, extras = extras, given = given,
    expressions = expressions, variance = variance, weightless = sum(weightless),
    from_model = !is.null(problem[["options"]])
  )
  read <- if (is_learner(given$estimator)) read_for_learner else read_as_lm
  training <- c(training, read(training, drop_levels))
  training$design <- with_response(training$design, training$frame, is_binomial)
  training$design$ylevels <- problem[["ylevels"]] %||% training$design[["ylevels"]]
  training$design <- with_columns(training)
  if (!is.null(given[["by"]])) training$strata <- distinct_labels(training$frame[["(by)"]])
  training
}

with_offset <- function(formula, offset) {
  if (!is.null(offset)) formula[[3]] <- call("+", formula[[3]], call("offset", offset))
  formula
}

# The given weights, times the trials of a binomial cbind(). NULL if all are 1.
fit_weights <- function(weights, left) {
  if (NCOL(left) == 2 && is.numeric(left)) weights <- (weights %||% 1) * unname(rowSums(left))
  if (!isTRUE(all(weights == 1))) weights
}

# For `scale = "pearson"`: the weights times the trials, as a formula that new rows can evaluate.
# NULL if the weights were given as a vector.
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

# Columns that cancel are left out, so that after cbind(s, n - s) new rows need only n.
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

chosen_rows <- function(subset, data, n) {
  if (is.character(subset)) subset <- pmatch(subset, rownames(data), duplicates.ok = TRUE)
  if (is.null(subset)) seq_len(n) else plainly(seq_len(n)[subset])
}

# The extras go through `subset` and `na.action` with the variables of the formula.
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

# na.omit() would copy a frame that has nothing missing.
default_na_action <- function(frame) {
  if (anyNA(frame, recursive = TRUE)) match.fun(getOption("na.action", "na.omit"))(frame) else frame
}

drop_without_response <- function(frame) {
  needed <- stats::na.omit(frame[seq_along(frame) == 1 | startsWith(names(frame), "(")])
  dropped <- attr(needed, "na.action")
  if (is.null(dropped)) frame else structure(frame[-dropped, , drop = FALSE], na.action = dropped)
}

passes_missing <- function(given) {
  action <- given[["na.action"]]
  identical(given[["missing"]], "pass") || (
    !inherits(given$estimator, "predreg_estimator") && !is.null(action) &&
      identical(match.fun(action), stats::na.pass)
  )
}

# Adds the kinds of the columns that new rows must bring, and refuses what they cannot.
with_columns <- function(training) {
  design <- training$design
  env <- environment(training$formula)
  computed <- as.list(attr(design$terms, "predvars"))[-1]
  read <- function(expression, env, name = NULL) {
    columns <- row_variables(variables_in(expression), training$data, env, training$n)
    own <- columns[names(columns) %in% names(training$data)]
    # The workspace may give a constant, as in `x - mean(old$x)`, or a value for each row.
    for (tried in unique(list(if (length(own)) own else columns, columns))) {
      if (stands_alone(expression, tried, env)) return(tried)
    }
    if (is.null(name)) structure(columns, uses_other_rows = TRUE) else refuse_other_rows(name)
  }
  left <- read(computed[[1]], env)
  columns <- left
  for (term in c(computed[-1], lapply(design[["variables"]], as.name))) {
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
  design$response_uses_other_rows <- attr(left, "uses_other_rows")
  design$prototype <- lapply(columns[!duplicated(names(columns))], take_rows, 0)
  design$unseen <- training$given[["unseen"]]
  design
}

# For each option that new rows need, its formula, or NULL if it was given as a vector.
expressions_for_new_rows <- function(training) {
  needed <- intersect(needed_by_new_rows, names(training$expressions))
  c(training$expressions[needed], training[["variance"]])
}

training_columns <- function(training, expressions) {
  names <- unique(unlist(lapply(expressions, variables_in)))
  row_variables(names, training$data, environment(training$formula), training$n)
}

# The data of the rows that were used: these columns, or all that there are.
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

# The training rows as Python wants them.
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
