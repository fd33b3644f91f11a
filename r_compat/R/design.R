# From a formula and data to numbers, exactly as lm() does it.

# The frame, its columns `x`, and all that is needed to turn new data into the same columns.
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

summands <- function(expression) {
  is_sum <- operator(expression) == "+"
  if (is_sum) unlist(lapply(as.list(expression)[-1], summands)) else list(expression)
}

is_random_effect <- function(term) {
  operator(term) == "(" && operator(term[[2]]) == "|" && identical(term[[2]][[2]], 1)
}

# The columns without the intercept, followed by the offset if there is one.
predictors <- function(x, frame, rows, allow_na) {
  names <- colnames(x)[attr(x, "assign") > 0]
  if (length(names) < ncol(x)) x <- x[, -1, drop = FALSE]
  if (!is.null(offset <- stats::model.offset(frame))) x <- cbind(x, offset)
  check_finite(x, c(names, "offset"), rows, allow_na)
  x
}

# What is needed to tell whether a new row is estimable, or NULL if every row is. Usually that is
# `combinations` of the columns that are 0 in every training row, one in each of its columns.
aliases <- function(x) {
  if (ncol(x) > nrow(x)) {
    return(row_space(x))
  }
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

# With more columns than rows, those combinations would take memory in the square of the columns.
# So this gives an orthonormal `basis` of the rows, after each column is divided by its `size`.
row_space <- function(x) {
  size <- unname(sqrt(colMeans(x^2)))
  size[size == 0] <- 1
  factored <- qr(t(x) / size)
  list(basis = qr.Q(factored)[, seq_len(factored$rank), drop = FALSE], size = size)
}

is_not_estimable <- function(x, aliases) {
  if (!is.null(basis <- aliases[["basis"]])) {
    scaled <- t(x) / aliases$size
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

# New rows for any design: `x` as Python wants it, the `rows` themselves, and `y` if asked for.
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
  frame <- new_frame(design, terms, rows)
  x <- new_predictors(design, frame)
  y <- if (with_y) response(design, frame, seq_len(nrow(frame)), allow_na = TRUE)
  list(x = pack(x), y = y, rows = rows, matrix = x, codes = new_level_codes(design, frame))
}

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

new_predictors <- function(design, frame) {
  x <- model_columns(design, frame)
  sent <- predictors(x, frame, seq_len(nrow(frame)), allow_na = TRUE)
  if (!is.null(design[["aliases"]])) warn_if_not_estimable(x, design$aliases)
  sent
}
