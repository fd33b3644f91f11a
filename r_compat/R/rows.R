# This file has helpers for tables and for the variables in formulas. They also check that new rows
# are like the training rows, and that a row's values do not depend on the other rows.

# Returns anything that lm() takes as `data` in a form that R can compute with. A matrix or any kind
# of data frame becomes a plain data frame; a list, an environment or NULL stays one. The formula of
# nlme's groupedData is kept in the attribute "grouped_by".
as_rows <- function(data) {
  if (is.null(data) || is.environment(data)) {
    return(data)
  }
  if (!is.list(data) && is.null(dim(data))) {
    abort("Expected a data frame; got ", class(data)[1], ".")
  }
  grouped_by <- if (inherits(data, "groupedData")) attr(data, "formula")
  if (!is.list(data) || is.data.frame(data)) data <- plainly(as.data.frame(data))
  if (!is.null(grouped_by)) data <- structure(data, grouped_by = grouped_by)
  # An integer64 column is converted only if doubles hold it exactly, since labels must not lose
  # digits. Larger ones are converted where they are used.
  is_small <- function(column) {
    inherits(column, "integer64") && !any(abs(from_integer64(column)) >= 2^53, na.rm = TRUE)
  }
  small <- vapply(data, is_small, NA)
  data[small] <- lapply(data[small], from_integer64)
  data
}

# Returns integer64 values as doubles. The package bit64 must be loaded for that, or else base R
# misreads them as numbers of about 1e-320.
from_integer64 <- function(values) {
  plainly(loadNamespace("bit64"))
  suppressWarnings(as.double(values))
}

# Returns the names of the variables in an expression. Unlike all.vars(), it finds only `d` in
# `d$x`, and nothing in `pkg::f`.
variables_in <- function(expression) {
  if (!is.call(expression)) {
    return(if (is.name(expression)) setdiff(as.character(expression), "") else character())
  }
  parts <- as.list(unclass(expression))[-1]
  if (operator(expression) %in% c("$", "@")) parts <- parts[1]
  if (operator(expression) %in% c("::", ":::")) parts <- list()
  as.character(unique(unlist(lapply(parts, variables_in))))
}

# Returns the name of the function that an expression calls, or an empty string if there is none.
operator <- function(expression) {
  if (is.call(expression) && is.name(expression[[1]])) as.character(expression[[1]]) else ""
}

one_sided <- function(expression, env) {
  stats::as.formula(call("~", expression), env)
}

right_side <- function(formula) {
  formula[[length(formula)]]
}

# Returns a list of those variables in `names` that have a value for each of the `n` rows. They are
# looked for in `data` and then in `env`. With only one row, a value from `env` counts as a
# constant.
row_variables <- function(names, data, env, n) {
  values <- lapply(stats::setNames(nm = names), function(name) {
    attempt(eval(as.name(name), data, env))
  })
  is_own <- names %in% names(data) & !is.environment(data)
  by_row <- vapply(values, function(x) (is.atomic(x) || is.data.frame(x)) && NROW(x) == n, NA)
  values[by_row & (is_own | n > 1)]
}

# Returns the formula with its own copies of the variables that it takes from the workspace, since
# those may change before the fit predicts.
with_constants <- function(formula, data) {
  names <- setdiff(variables_in(formula), names(data))
  values <- mget(names, environment(formula), inherits = TRUE, ifnotfound = list(NULL))
  values <- Filter(Negate(is.function), without_null(values))
  if (length(values)) environment(formula) <- list2env(values, parent = environment(formula))
  formula
}

take_rows <- function(values, rows) {
  if (length(dim(values)) == 2) values[rows, , drop = FALSE] else values[rows]
}

# Returns `newdata` as a data frame, after checking its `needed` columns against the design's
# `prototype`. A missing column must be caught here, or R would look for it in the workspace and
# might find something.
conform <- function(newdata, prototype, needed) {
  if (!is.list(newdata) && is.null(dim(newdata))) {
    abort("`newdata` must be a data frame; got ", class(newdata)[1], ".")
  }
  newdata <- as_rows(newdata)
  if (!is.data.frame(newdata)) newdata <- plainly(data.frame(newdata, check.names = FALSE))
  for (name in intersect(needed, names(prototype))) {
    if (is.null(newdata[[name]])) refuse_absent(name, newdata, prototype[[name]])
    newdata[[name]] <- like_training(newdata[[name]], prototype[[name]], name)
  }
  newdata
}

refuse_absent <- function(name, newdata, old) {
  near <- names(newdata)[tolower(trimws(names(newdata))) == tolower(name)]
  abort(
    "`newdata` has no column `", name, "`.", sprintf(" It has `%s`.", utils::head(near, 1)),
    if (is.data.frame(old)) paste0(" Fit with `x` in place of `", name, "$x`, and give `data`.")
  )
}

# Returns a column of new rows, made to agree with the training column `old`. A column of plain NA
# takes the type of `old`, and a time difference takes its units. One kind of date or time in place
# of another is an error.
like_training <- function(column, old, name) {
  if (is.logical(column) && is.null(dim(column)) && all(is.na(column))) {
    return(old[rep(NA_integer_, length(column))])
  }
  clocks <- c("Date", "POSIXt", "difftime")
  kinds <- lapply(list(old, column), function(values) intersect(clocks, class(values)))
  if (all(lengths(kinds) == 1) && kinds[[1]] != kinds[[2]]) {
    abort(
      "`", name, "` was ", class(old)[1], " in training, and is ", class(column)[1],
      " in `newdata`. They count in different units, so convert it."
    )
  }
  if (identical(kinds, list("difftime", "difftime"))) units(column) <- units(old)
  column
}

# Returns whether `compute`, a function of a list of columns, gives a row the same value alone as it
# does in `whole`, the result for all the rows. An expression such as `x - mean(x)` does not, and so
# would mean something else in new data.
#
# At most 40 rows are tried: those with extreme or missing values, where a difference shows best,
# and the last. A row for which `compute` fails is passed over, since that proves nothing.
is_row_by_row <- function(compute, columns, whole = compute(columns)) {
  first <- function(values) if (length(dim(values)) == 2) values[, 1] else values
  telling <- function(values) {
    key <- first(values)
    key <- if (is.character(key)) match(key, key) else as.double(unclass(key))
    c(which.min(key), which.max(key), match(NA, key), length(key))
  }
  probes <- unlist(lapply(c(list(whole), Filter(is.atomic, columns)), telling))
  for (row in utils::head(unique(probes[!is.na(probes) & probes > 0]), 40)) {
    alone <- attempt(compute(lapply(columns, take_rows, row)))
    if (!is.null(alone) && !same_value(alone, take_rows(whole, row))) {
      return(FALSE)
    }
  }
  TRUE
}

# Returns whether two values agree within `tolerance`, ignoring attributes. Factors are compared by
# their labels.
same_value <- function(one, other, tolerance = 1e-6) {
  plain <- function(values) if (is.factor(values)) as.character(values) else as.vector(values)
  isTRUE(all.equal(plain(one), plain(other), tolerance = tolerance, check.attributes = FALSE))
}

# Returns whether an expression's value for a row depends on that row of `columns` alone. It also
# returns TRUE if the expression does not give a value for each row, and so cannot be tried.
stands_alone <- function(expression, columns, env) {
  compute <- function(rows) eval(expression, rows, env)
  if (is.name(expression) || !length(columns) || !is.atomic(whole <- attempt(compute(columns)))) {
    return(TRUE)
  }
  NROW(whole) != NROW(columns[[1]]) || is_row_by_row(compute, columns, whole)
}

refuse_other_rows <- function(what) {
  abort(
    what, " depends on other rows, so it would mean something else on new data. Write the ",
    "number in its place, use scale() or poly() as a whole term, or compute a column beforehand."
  )
}
