# This file turns a formula and data into numbers, exactly as lm() does, and then does the same for
# new rows. A `design` is the list of all that must be remembered for that purpose. Its `kind` is
# absent for the design built here, "learner" for that of learner-design.R, and "python" for that of
# load_predreg().

# Returns the `frame`, `design`, `x` and `codes` of a `training` list (see read_training()). The
# design has these fields:
# - `terms`, `xlevels` and `contrasts` are as in an lm object.
# - `subtracted` names the variables that the formula only takes away, as in `y ~ . - id`.
# - `intercept` says whether there is one, and `columns` names the model matrix's other columns.
# - `passes_missing` says whether missing predictors go on to the estimator.
# - `aliases` is there if an unpenalised fit has collinear columns (see aliases()).
#
# Later, with_response() and with_columns() add fields to this design and to that of a learner. So
# does as_fit(), whose `has_rare_levels` is explained in rare-levels.R.
read_as_lm <- function(training, drop_levels) {
  if (any(vapply(summands(training$formula[[3]]), is_random_effect, NA))) {
    abort("For random effects, fit a mixed model and pass that; for subjects, use `groups`.")
  }
  frame <- training_frame(training, training$formula, training$extras, drop_levels)
  terms <- attr(frame, "terms")
  x <- plainly(stats::model.matrix(terms, frame, training$given[["contrasts"]]))
  design <- list(
    terms = terms,
    xlevels = stats::.getXlevels(terms, frame),
    subtracted = subtracted_variables(terms),
    contrasts = attr(x, "contrasts"),
    intercept = attr(terms, "intercept") == 1,
    columns = colnames(x)[attr(x, "assign") > 0],
    passes_missing = passes_missing(training$given)
  )
  sent <- predictors(x, frame, frame[["(row)"]], design$passes_missing)
  if (drop_levels && is_unpenalised(training$given$estimator) && !design$passes_missing) {
    design$aliases <- aliases(x)
  }
  list(frame = frame, design = design, x = sent, codes = level_codes(design, frame))
}

# Returns the names of the variables that are in `terms`, but in no term, offset or response.
subtracted_variables <- function(terms) {
  variables <- as.list(attr(terms, "variables"))[-1]
  factors <- attr(terms, "factors")
  in_terms <- if (length(factors)) which(rowSums(factors) > 0)
  used <- variables[c(attr(terms, "response"), attr(terms, "offset"), in_terms)]
  setdiff(vapply(Filter(is.name, variables), as.character, ""), unlist(lapply(used, all.vars)))
}

# Returns the rows with each of the factors `names` at the first of its `levels`. R refuses a new
# level even in a factor that the formula subtracts, although its values change nothing.
at_first_levels <- function(rows, names, levels) {
  for (name in intersect(names, intersect(names(levels), names(rows)))) {
    rows[[name]] <- factor(rep(levels[[name]][1], nrow(rows)), levels[[name]])
  }
  rows
}

# Returns a list of the parts of an expression that are joined by plus signs.
summands <- function(expression) {
  is_sum <- operator(expression) == "+"
  if (is_sum) unlist(lapply(as.list(expression)[-1], summands)) else list(expression)
}

# Returns whether a term is a random intercept, such as `(1 | id)`.
is_random_effect <- function(term) {
  operator(term) == "(" && operator(term[[2]]) == "|" && identical(term[[2]][[2]], 1)
}

# Returns the model matrix `x` without its intercept, followed by the offset if there is one. `rows`
# and `allow_na` are as for check_finite().
predictors <- function(x, frame, rows, allow_na) {
  names <- colnames(x)[attr(x, "assign") > 0]
  if (length(names) < ncol(x)) x <- x[, -1, drop = FALSE]
  if (!is.null(offset <- stats::model.offset(frame))) x <- cbind(x, offset)
  check_finite(x, c(names, "offset"), rows, allow_na)
  x
}

# Returns what is needed to tell whether a new row is estimable, or NULL if there is nothing to
# check. Each column of `combinations` is a linear combination of the columns of `x` that is 0 in
# every training row. `size` is the typical size of the terms in each, and sets the tolerance. A
# matrix with more columns than rows gets the result of row_space() instead.
aliases <- function(x) {
  if (ncol(x) > nrow(x)) {
    return(row_space(x))
  }
  # If a sample of the rows has full rank then so has `x`, which saves factoring all of it.
  some <- unique(round(seq(1, nrow(x), length.out = min(nrow(x), 200 + 3 * ncol(x)))))
  if (qr(x[some, , drop = FALSE])$rank == ncol(x) || (whole <- qr(x))$rank %in% c(0, ncol(x))) {
    return(NULL)
  }
  free <- seq_len(whole$rank)
  r <- qr.R(whole)[free, , drop = FALSE]
  slopes <- backsolve(r[, free, drop = FALSE], r[, -free, drop = FALSE])
  combinations <- rbind(-slopes, diag(ncol(x) - whole$rank))[order(whole$pivot), , drop = FALSE]
  list(combinations = combinations, size = c(sqrt(colMeans(x^2)) %*% abs(combinations)))
}

# Returns an orthonormal `basis` of the span of the rows, after each column has had its `centre`
# subtracted and has been divided by its `size`. With more columns than rows, the combinations of
# aliases() would take memory in the square of the number of columns.
row_space <- function(x) {
  # With an intercept, centring changes no answer, and keeps a column's origin from hiding a change.
  is_intercept <- attr(x, "assign") == 0
  centre <- unname(colMeans(x)) * (any(is_intercept) & !is_intercept)
  centred <- t(x) - centre
  # In a constant column, any change beyond rounding error counts.
  size <- pmax(unname(sqrt(rowMeans(centred^2))), 1e-7 * abs(centre), 1e-100)
  factored <- qr(centred / size)
  list(basis = qr.Q(factored)[, seq_len(factored$rank), drop = FALSE], centre = centre, size = size)
}

# Returns, for each row of `x`, whether it lies outside the span of the training rows.
is_not_estimable <- function(x, aliases) {
  if (!is.null(basis <- aliases[["basis"]])) {
    scaled <- (t(x) - aliases$centre) / aliases$size
    outside <- scaled - basis %*% crossprod(basis, scaled)
    return(colSums(outside^2) > 1e-12 * colSums(scaled^2))
  }
  slack <- 1e-6 * sweep(abs(x) %*% abs(aliases$combinations), 2, aliases$size, "+")
  rowSums(abs(x %*% aliases$combinations) > slack) > 0
}

warn_if_not_estimable <- function(x, aliases) {
  rows <- which(is_not_estimable(x, aliases))
  if (length(rows)) {
    warn(
      length(rows), " row(s) of `newdata` are not estimable, first row ", rows[1], ": columns ",
      "that were collinear in training are not so there. Their predictions are arbitrary."
    )
  }
}

# Reads new rows by any kind of design, and returns a list with these fields:
# - `x` has the predictors, packed for Python, and `matrix` has them before packing.
# - `rows` is `newdata` as a checked data frame.
# - `y` has the responses, if `with_y` is true.
# - `codes` has the level numbers of the factors, if they are needed (see rare-levels.R).
#
# A design from Python gives only `x` and `rows`.
encode <- function(design, newdata, with_y = FALSE) {
  if (with_y && isTRUE(design[["response_uses_other_rows"]])) refuse_other_rows("The response")
  encoder <- switch(design[["kind"]] %||% "lm",
    lm = encode_as_lm, learner = encode_for_learner, python = encode_for_python
  )
  encoder(design, newdata, with_y)
}

encode_as_lm <- function(design, newdata, with_y) {
  terms <- if (with_y) design$terms else stats::delete.response(design$terms)
  rows <- conform(newdata, design$prototype, variables_in(terms))
  frame <- new_frame(design, terms, at_first_levels(rows, design[["subtracted"]], design$xlevels))
  x <- new_predictors(design, frame)
  y <- if (with_y) response(design, frame, seq_len(nrow(frame)), allow_na = TRUE)
  list(x = pack(x), y = y, rows = rows, matrix = x, codes = new_level_codes(design, frame))
}

# Returns the model frame of new rows, and keeps those with missing values. An unseen level is an
# error, unless the design's `unseen` is "nan": then it becomes NA, with a warning.
new_frame <- function(design, terms, rows) {
  masks <- identical(design[["unseen"]], "nan")
  frame <- plainly(stats::model.frame(
    terms, rows,
    na.action = stats::na.pass, xlev = if (!masks) design$xlevels
  ))
  for (name in if (masks) intersect(names(design$xlevels), names(frame))) {
    known <- design$xlevels[[name]]
    flag_unseen(frame[[name]], !frame[[name]] %in% known, known, name, "nan")
    frame[[name]] <- factor(frame[[name]], known, ordered = is.ordered(frame[[name]]))
  }
  frame <- without_integer64(frame)
  classes <- attr(terms, "dataClasses")
  plainly(stats::.checkMFClasses(if (attr(terms, "response")) classes[-1] else classes, frame))
  if (nrow(frame) != nrow(rows)) {
    abort(
      "`newdata` has ", nrow(rows), " rows, but the formula's variables have ", nrow(frame), "."
    )
  }
  frame
}

model_columns <- function(design, frame) {
  plainly(stats::model.matrix(stats::delete.response(design$terms), frame, design$contrasts))
}

# Returns the predictors for a model frame of new rows, and warns if any row is not estimable.
new_predictors <- function(design, frame) {
  x <- model_columns(design, frame)
  sent <- predictors(x, frame, seq_len(nrow(frame)), allow_na = TRUE)
  if (!is.null(design[["aliases"]])) warn_if_not_estimable(x, design$aliases)
  sent
}
