# This file reads the options of the batch methods and prepares them for Python. It is Python that
# decides which method takes which option. Throughout the package, `given` is a named list of the
# options that the user gave.

# An option's kind decides how it is read and sent. The kinds "numbers" and "labels" are the per-row
# options, which have a value for each row.
option_kinds <- c(
  estimator = "estimator", quantiles = "pair", fit_params = "keywords", limits = "limits",
  scale = "numbers", weights = "numbers", shift = "numbers", holdout = "numbers",
  conditional = "numbers",
  by = "labels", groups = "labels", folds = "labels", grid = "vector", resamples = "resamples",
  exchangeable = "single", conventions = "single", n_jobs = "single", progress = "single",
  random_state = "single", smoothed = "single", missing = "single", unseen = "single",
  # These options are applied in R and are not sent.
  family = "r", offset = "r", subset = "r", na.action = "r", contrasts = "r"
)
# Only some constructors have these options, and they have them as formal arguments.
own_arguments <- c("folds", "holdout", "grid", "smoothed", "resamples")
# New rows need values of these per-row options too.
needed_by_new_rows <- c("scale", "by", "shift", "conditional")

# Returns whether `scale` asks for the scale that a GLM's variance function gives.
is_variance_scale <- function(scale) {
  identical(scale, "family") || identical(scale, "pearson")
}

# Returns the kind of an option, which may depend on its value. For example, `folds` is "single" as
# a count and "labels" as a vector.
kind_of <- function(value, name) {
  is_count <- length(value) == 1 && (is.numeric(value) || is.logical(value))
  special <- switch(name,
    scale = if (is_estimator(value)) "estimator" else if (is_variance_scale(value)) "single",
    conditional = if (is_conditional_formula(value)) "terms",
    shift = if (is.data.frame(value)) "population",
    if (name %in% own_arguments && is_count) "single"
  )
  special %||% option_kinds[[name]]
}

# Returns the options in `...` as a named list, each read by read_option(). `.also` names those of
# `own_arguments`, or any others, that are allowed besides the common options.
read_options <- function(.problem, .also, ...) {
  written <- eval(substitute(alist(...)))
  names <- ...names() %||% rep("", ...length())
  check_option_names(names, .also)
  given <- list()
  for (i in seq_along(written)) {
    given[[names[i]]] <- read_option(names[i], written[[i]], ...elt(i), .problem)
  }
  given
}

check_option_names <- function(names, also = NULL) {
  unknown <- setdiff(names, c(setdiff(names(option_kinds), own_arguments), also))
  if (length(unknown)) refuse_argument(unknown[1])
  if (anyDuplicated(names)) abort("`", names[anyDuplicated(names)], "` is given twice.")
}

# Does what read_options() does, for a constructor that has some options as formal arguments and
# the others in `...`. `.number` is the number of the constructor's frame. The options are evaluated
# in the order in which they were written, because that decides which random numbers each one gets.
read_constructor_options <- function(.problem, .number, ...) {
  in_dots <- ...names() %||% rep("", ...length())
  check_option_names(in_dots)
  frame <- sys.frame(.number)
  formal <- intersect(names(formals(sys.function(.number))), names(option_kinds))
  formal <- setdiff(formal, c(own_arguments, "estimator"))
  given <- list()
  for (name in intersect(names_as_written(.number), c(formal, in_dots))) {
    given[[name]] <- if (name %in% formal) {
      written <- eval(call("substitute", as.name(name)), frame)
      read_option(name, written, get(name, frame), .problem)
    } else {
      i <- match(name, in_dots)
      read_option(name, eval(substitute(alist(...)))[[i]], ...elt(i), .problem)
    }
  }
  given
}

# Returns the names of the arguments in the call of frame `number`, in the order in which they were
# written. If the call passes on `...`, the names in it take its place.
names_as_written <- function(number) {
  caller <- do.call(parent.frame, list(), envir = sys.frame(number))
  names(match.call(function(...) NULL, sys.call(number), envir = caller))
}

# Returns one option, given the expression that was `written` and its `value`. A per-row option that
# is written in terms of the columns generally becomes a formula, and an offset stays an expression.
# `value` is evaluated only if needed, since a bare column name would fail outside the data.
read_option <- function(name, written, value, problem) {
  data <- problem$data
  env <- environment(problem$formula)
  if (name == "subset") {
    return(tryCatch(eval(written, data, env), error = function(error) plainly(value)))
  }
  if (name == "conditional") {
    return(terms_or_value(written, value, data, env))
  }
  if (is_bare_prediction(name, written, value, data, env)) {
    return(one_sided(written, env))
  }
  if (operator(written) == "~" || !any(variables_in(written) %in% names(data))) {
    return(if (name == "offset") as_offset(written, plainly(value)) else plainly(value))
  }
  if (name %in% c(needed_by_new_rows, "groups")) {
    return(column_or_value(name, written, attempt(value), data, env))
  }
  switch(name, offset = written, weights = one_sided(written, env), plainly(value))
}

# Returns an offset as an expression to add to the formula, or NULL if there is none.
as_offset <- function(written, value) {
  if (inherits(value, "formula")) {
    return(right_side(value))
  }
  if (!is.null(value) && !length(variables_in(written))) refuse_outside_offset()
  if (!is.null(value)) written
}

refuse_outside_offset <- function() {
  abort("`offset` must be written in terms of the columns, so that new rows can bring theirs.")
}

# Decides what an option such as `by = cyl` means when it mentions a column. It returns the caller's
# `value` if that is usable, and otherwise a formula in the columns. So a variable of the caller's
# takes precedence over a column of the same name, unless the two are identical.
column_or_value <- function(name, written, value, data, env) {
  column <- attempt(eval(written, data, env))
  size <- if (is.atomic(value)) length(value) else 0
  is_by_row <- size > 0 && size == NROW(column)
  is_model <- is.function(value) | (is_fitted_model(value) & !is.atomic(value))
  is_usable <- any(
    is_by_row, is_estimator(value), inherits(value, c("formula", "data.frame")),
    is.character(value), is.call(written) & is_model
  )
  is_column <- identical(value, column)
  if (!is_usable || (is.name(written) && is_column)) {
    return(one_sided(written, env))
  }
  if (is_by_row && !is_column) {
    warn(
      "`", name, " = ", shown(written), "` takes the variable in the workspace. For the column, ",
      "write `", name, " = ~ ", shown(written), "`."
    )
  }
  value
}

# Returns a per-row option as a formula in the columns, or NULL if it was given as values. It may
# have been given as a formula, as column names, or as a string of code.
as_column_formula <- function(given, name, data, env) {
  is_labels <- option_kinds[[name]] == "labels"
  are_columns <- is.character(given) && length(given) && all(given %in% names(data))
  if (are_columns && (length(given) == 1 || length(given) < NROW(data[[given[1]]]))) {
    given <- one_sided(Reduce(function(a, b) call("+", a, b), lapply(given, as.name)), env)
  } else if (is.character(given) && length(given) == 1) {
    given <- one_sided(plainly(str2lang(given)), env)
  }
  if (inherits(given, "formula")) if (is_labels) as_label_formula(given, data) else given
}

# Returns a per-row option as a checked vector of `n` values. A formula is evaluated in `data`.
per_row <- function(given, name, data, n) {
  if (name == "conditional") {
    return(as_feature_matrix(given, n))
  }
  if (inherits(given, "formula")) {
    given <- plainly(eval(right_side(given), data, environment(given)))
  }
  if (option_kinds[[name]] == "labels") {
    if (is.list(given)) given <- crossed(given)
    if (inherits(given, "integer64")) given <- label_text(given)
  } else if (inherits(given, "integer64")) {
    given <- from_integer64(given)
  } else if (!is.numeric(given) && !is.logical(given)) {
    abort("`", name, "` must hold numbers; got ", class(given)[1], ".")
  }
  if (!is.atomic(given) || length(given) != n) {
    abort(
      "`", name, "` must have one value for each of the ", n, " rows; it has ", length(given), "."
    )
  }
  if (is.array(given)) as.vector(given) else given
}

# Returns the options with alternative spellings resolved: `family` sets `estimator`, and `missing`
# sets `na.action`. The estimator defaults to least squares.
with_habits <- function(given) {
  if (!is.null(given[["family"]])) {
    if (!is.null(given[["estimator"]])) abort("Give `family` or `estimator`, and not both.")
    given$estimator <- family_estimator(given[["family"]])
  }
  if (identical(given[["unseen"]], "na")) given$unseen <- "nan"
  if (!is.null(missing <- given[["missing"]])) {
    actions <- list(drop = stats::na.omit, raise = stats::na.fail, pass = drop_without_response)
    given$na.action <- actions[[plainly(match.arg(missing, names(actions)))]]
  }
  given[["estimator"]] <- given[["estimator"]] %||% least_squares()
  given
}

# Returns the options of a `training` list as Python receives them. Per-row options are taken from
# the model frame, so that they match the rows that are used.
# `learned` is as for sent_conditional().
sent_options <- function(training, host, learned = NULL) {
  given <- training$given
  frame <- training$frame
  send <- function(value, name) {
    by_row <- frame[[paste0("(", name, ")")]]
    switch(kind_of(value, name),
      single = check_single(value, name),
      estimator = as_sent(value, name, host),
      pair = sent_pair(value, host),
      numbers = pack(by_row),
      terms = sent_conditional(training$conditional, frame[["(row)"]], learned),
      labels = pack(label_numbers(by_row, name, training$strata)),
      population = encode(training$design, value)$x,
      keywords = as_dict(lapply(value, sent_keyword, frame[["(row)"]], training$n)),
      limits = sent_limits(value),
      vector = pack(value),
      resamples = lapply(value, sent_resample, frame[["(row)"]], training$n)
    )
  }
  options <- Map(send, given, names(given))
  options$missing <- if (training$design$passes_missing) "pass"
  as_dict(options)
}

# Returns the labels of the option `name` as numbers. In `folds`, the label -1 is kept, since it
# marks a row that is never held out.
label_numbers <- function(labels, name, strata) {
  if (name == "by") {
    return(stratum_numbers(labels, strata))
  }
  numbers <- match(labels, unique(labels[!is.na(labels)]))
  if (name == "folds") ifelse(label_text(labels) == "-1", -1, numbers) else numbers
}

# Returns the two elements of `quantiles` for Python. Each is a probability or an estimator.
sent_pair <- function(pair, host) {
  if (length(pair) != 2 || is_estimator(pair)) {
    abort("`quantiles` must be c(0.05, 0.95) or a list of two estimators; got ", shown(pair), ".")
  }
  send <- function(side) {
    if (is.numeric(side)) check_single(side, "quantiles") else as_sent(side, "quantiles", host)
  }
  unname(lapply(pair, send))
}

# Returns one element of `fit_params`. If it has a number for each of the `n` rows of the data, it
# is cut to the `rows` that are used.
sent_keyword <- function(value, rows, n) {
  if (is.numeric(value) && length(value) == n) pack(value[rows]) else value
}

# Returns `limits` as a list of two, with NULL for an end that is not finite.
sent_limits <- function(limits) {
  if (!is.numeric(limits) || length(limits) != 2) {
    abort("`limits` must be a pair such as c(0, Inf); got ", shown(limits), ".")
  }
  unname(lapply(limits, function(end) if (is.finite(end)) end))
}

# Returns one bootstrap sample as packed positions among the `rows` that are used, counted from 0.
# `drawn` has numbers among the `n` rows of the data, and any that are not used are left out.
sent_resample <- function(drawn, rows, n) {
  if (!is.numeric(drawn) || length(drawn) < 2 || !all(drawn %in% seq_len(n))) {
    abort("`resamples` must be a count, or a list of vectors of row numbers from 1 to ", n, ".")
  }
  pack(stats::na.omit(match(drawn, rows)) - 1)
}
