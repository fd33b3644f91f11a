# From a formula and data to numbers, exactly as lm() does it.

# `scale`, `by` and `groups` as an expression in the columns, if they were given as one.
as_column_formula <- function(given, formula, data) {
  if (!is.character(given) || length(given) != 1) {
    return(if (inherits(given, "formula")) given)
  }
  expression <- if (given %in% names(data)) as.name(given) else plainly(str2lang(given))
  stats::as.formula(call("~", expression), environment(formula))
}

per_row <- function(given, name, formula, data, n) {
  if (!is.null(expression <- as_column_formula(given, formula, data))) {
    given <- plainly(eval(expression[[length(expression)]], data, environment(expression)))
  }
  if (!is.atomic(given) || length(given) != n) {
    abort(
      "`", name, "` must have one value for each of the ", n, " rows; it has ", length(given), "."
    )
  }
  given
}

# `extras` have a value for each row, and go through `subset` and `na_action` with the rest.
training_frame <- function(formula, data, subset, na_action, extras = list(), drop_levels = TRUE) {
  if (!inherits(formula, "formula") || length(formula) != 3) {
    abort("`formula` must have the form response ~ terms; got ", shown(formula), ".")
  }
  n <- NROW(plainly(eval(formula[[2]], data, environment(formula))))
  extras <- Map(per_row, extras, names(extras), MoreArgs = list(formula, data, n))
  arguments <- c(
    list(formula = formula, data = quote(data), drop.unused.levels = drop_levels, row = seq_len(n)),
    list(subset = subset, na.action = na_action)[c(!is.null(subset), !is.null(na_action))],
    extras
  )
  plainly(eval(as.call(c(quote(stats::model.frame), arguments))))
}

# All that is needed to turn new data into the same columns.
learn_design <- function(frame, data, contrasts, expressions = list()) {
  terms <- attr(frame, "terms")
  x <- plainly(stats::model.matrix(terms, frame, contrasts))
  used <- intersect(c(all.vars(terms), unlist(lapply(expressions, all.vars))), names(data))
  design <- list(
    terms = terms,
    xlevels = stats::.getXlevels(terms, frame),
    contrasts = attr(x, "contrasts"),
    prototype = lapply(as.list(data)[used], function(column) utils::head(column, 0)),
    intercept = attr(terms, "intercept") == 1,
    columns = colnames(x)[attr(x, "assign") > 0]
  )
  sent <- list(
    X = pack(predictors(x, frame, frame[["(row)"]], allow_na = FALSE)),
    y = pack(response(frame, frame[["(row)"]], allow_na = FALSE)),
    intercept = design$intercept,
    has_offset = !is.null(attr(terms, "offset")),
    transform = response_transform(terms[[2]])
  )
  list(design = design, data = as_dict(sent))
}

# The columns without the intercept, followed by the offset if there is one.
predictors <- function(x, frame, rows, allow_na) {
  names <- colnames(x)[attr(x, "assign") > 0]
  if (length(names) < ncol(x)) x <- x[, -1, drop = FALSE]
  if (!is.null(offset <- stats::model.offset(frame))) x <- cbind(x, offset)
  check_finite(x, c(names, "offset"), rows, allow_na)
  x
}

response <- function(frame, rows, allow_na) {
  y <- frame[[1]]
  if (!(is.numeric(y) || is.logical(y)) || NCOL(y) != 1) {
    abort("The response `", names(frame)[1], "` must be one column of numbers, such as 0 and 1.")
  }
  check_finite(y <- as.double(y), names(frame)[1], rows, allow_na)
  y
}

response_transform <- function(left) {
  known <- c("log", "log1p", "log2", "log10", "sqrt")
  if (is.call(left) && length(left) == 2 && is.name(left[[2]])) {
    Find(function(name) identical(left[[1]], as.name(name)), known)
  }
}

# R would look for a missing column in the workspace, and might find something.
conform <- function(newdata, design, needed) {
  if (!is.list(newdata)) abort("`newdata` must be a data frame; got ", class(newdata)[1], ".")
  if (!is.data.frame(newdata)) newdata <- plainly(data.frame(newdata, check.names = FALSE))
  for (name in intersect(needed, names(design$prototype))) {
    column <- newdata[[name]]
    if (is.null(column)) {
      near <- names(newdata)[tolower(trimws(names(newdata))) == tolower(name)]
      abort("`newdata` has no column `", name, "`.", sprintf(" It has `%s`.", utils::head(near, 1)))
    }
    if (is.logical(column) && is.null(dim(column)) && all(is.na(column))) {
      newdata[[name]] <- design$prototype[[name]][rep(NA_integer_, length(column))]
    }
  }
  newdata
}

new_frame <- function(design, newdata, with_response = FALSE) {
  terms <- if (with_response) design$terms else stats::delete.response(design$terms)
  newdata <- conform(newdata, design, all.vars(terms))
  frame <- plainly(
    stats::model.frame(terms, newdata, na.action = stats::na.pass, xlev = design$xlevels)
  )
  plainly(stats::.checkMFClasses(attr(terms, "dataClasses"), frame))
  if (nrow(frame) != nrow(newdata)) {
    abort(
      "`newdata` has ", nrow(newdata), " rows, but the formula's variables have ", nrow(frame), "."
    )
  }
  frame
}

new_predictors <- function(design, frame) {
  terms <- stats::delete.response(design$terms)
  x <- plainly(stats::model.matrix(terms, frame, design$contrasts))
  predictors(x, frame, seq_len(nrow(frame)), allow_na = TRUE)
}
