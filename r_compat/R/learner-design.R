# This file builds the design for a learner, which is one of R's own models and reads the data
# itself.
#
# Python refers to the rows by position, but it also gets the plain variables as numeric columns.
# Those serve only what looks at the predictors apart from the model: a learned shift or scale, the
# built-in quantile regression, and diagnose().

# Returns the same list as read_as_lm(), for an estimator that is a learner. The frame and `terms`
# have the response but no predictors. This design has these fields of its own:
# - `formula` is the whole formula, and `variables` names the predictors in it.
# - `codings` says how each of those becomes numbers (see learn_coding()).
# - `takes_missing` says whether rows with missing predictors are offered to the model.
#   `passes_missing` is always false, since coded_columns() fills in what Python gets.
# - `takes_any_level` says whether the model is allowed levels that were not seen in training.
read_for_learner <- function(training, drop_levels) {
  learner <- training$given$estimator
  formula <- training$formula
  names <- predictor_names(formula, training$data)
  columns <- training_columns(training, lapply(names, as.name))
  passes <- passes_missing(training$given)
  values <- learner[["values"]]
  usable <- if (!is.null(values)) !is.na(values) else if (!passes) is_complete(columns, training$n)
  # A row that the model cannot use gets NA in an extra column, so that `na.action` deals with it.
  extras <- c(training$extras, if (!is.null(usable)) list(usable = ifelse(usable, TRUE, NA)))
  formula[[3]] <- 1
  frame <- training_frame(training, formula, extras, drop_levels)
  columns <- lapply(columns, take_rows, frame[["(row)"]])
  design <- list(
    kind = "learner", terms = attr(frame, "terms"), formula = training$formula, intercept = TRUE,
    variables = names(columns), codings = lapply(columns, learn_coding), passes_missing = FALSE,
    takes_missing = passes || !is.null(values), takes_any_level = learner[["is_mixed"]]
  )
  x <- coded_columns(design, columns, nrow(frame))
  list(frame = frame, design = design, x = x, codes = level_codes(design, columns))
}

# Returns the names of the variables on the right side of a formula, with a dot expanded.
predictor_names <- function(formula, data) {
  if ("." %in% all.vars(formula[[3]])) {
    formula <- plainly(stats::formula(stats::terms(formula, data = data, simplify = TRUE)))
  }
  variables_in(formula[[3]])
}

is_complete <- function(columns, n) {
  if (length(columns)) do.call(stats::complete.cases, unname(columns)) else rep(TRUE, n)
}

# Returns the `levels` of a categorical variable, or else the `means` of its columns.
learn_coding <- function(values) {
  if (is.factor(values) || is.character(values)) {
    return(list(levels = levels(factor(values))))
  }
  numbers <- as_numbers(values)
  list(means = replace(means <- colMeans(numbers, na.rm = TRUE), !is.finite(means), 0))
}

# Returns a variable as a numeric matrix, with NA for anything that is not a finite number.
as_numbers <- function(values) {
  if (inherits(values, "integer64")) values <- from_integer64(values)
  numbers <- matrix(suppressWarnings(as.double(as.matrix(unclass(values)))), ncol = NCOL(values))
  replace(numbers, !is.finite(numbers), NA)
}

# Returns the numeric matrix for `n` rows. Its first column is a marker: 0 here, and set to NA later
# in a row that is to get no interval. A factor becomes indicators of all levels but the first, or
# is left out if it has over 100 levels. A missing number is replaced by the training mean.
coded_columns <- function(design, columns, n) {
  code <- function(coding, name) {
    if (!is.null(coding[["levels"]])) {
      levels <- if (length(coding$levels) <= 100) coding$levels[-1]
      return(outer(match(columns[[name]], levels, 0), seq_along(levels), "=="))
    }
    numbers <- as_numbers(columns[[name]])
    if (ncol(numbers) != length(coding$means) || is.character(columns[[name]])) {
      abort("`", name, "` is of another type than in training.")
    }
    replace(numbers, is.na(numbers), rep(coding$means, each = n)[is.na(numbers)])
  }
  do.call(cbind, c(list(numeric(n)), unname(Map(code, design$codings, names(design$codings)))))
}

# Does the work of encode() for a learner, and marks the rows that the model cannot be given.
encode_for_learner <- function(design, newdata, with_y) {
  needed <- c(design$variables, if (with_y) variables_in(design$terms))
  rows <- conform(newdata, design$prototype, needed)
  usable <- design$takes_missing | is_complete(as.list(rows)[design$variables], nrow(rows))
  for (name in if (!isTRUE(design[["takes_any_level"]])) design$variables) {
    if (!is.null(known <- design$codings[[name]][["levels"]])) {
      labels <- rows[[name]]
      usable[flag_unseen(labels, !labels %in% known, known, name, design[["unseen"]])] <- FALSE
    }
  }
  x <- coded_columns(design, rows, nrow(rows))
  x[!usable, 1] <- NA
  y <- if (with_y) {
    response(design, new_frame(design, design$terms, rows), seq_len(nrow(rows)), allow_na = TRUE)
  }
  list(x = pack(x), y = y, rows = rows, matrix = x, codes = new_level_codes(design, rows))
}
