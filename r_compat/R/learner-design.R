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
# - `takes_any_level` is true if the model was trained on other rows, so that any row can calibrate.
# - `levels` has the known levels of each column in which a new level gets no interval.
# - `groupings` has those for which a new cluster gets a warning (see random-effects.R).
# - `cluster_columns` names the columns of all the model's groupings.
# - `layout` says how new rows are made like the training rows (see like_table()).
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
    takes_missing = passes || !is.null(values), takes_any_level = learner[["is_trained"]]
  )
  training$frame <- frame
  offered <- if (!is.environment(training$data)) names(training$data)
  rows <- used_rows(training, union(offered, names))
  layout <- table_layout(rows)
  # A binary response may come as a factor in training, and as 0 and 1 in new rows.
  layout$categorical[setdiff(variables_in(formula[[2]]), names)] <- NULL
  design <- c(design, list(layout = layout), learn_levels(training, rows, design))
  x <- coded_columns(design, columns, nrow(frame))
  list(frame = frame, design = design, x = x, codes = level_codes(design, rows))
}

# Returns the `levels`, `groupings` and `cluster_columns` of a design. `rows` are the training rows.
learn_levels <- function(training, rows, design) {
  learner <- training$given$estimator
  is_trained <- isTRUE(learner[["is_trained"]])
  groupings <- learner[["groupings"]] %||% formula_groupings(training$formula, rows)
  unguarded <- unguarded_groupings(
    groupings, rows, training$frame[["(groups)"]], is_trained, training$given[["exchangeable"]]
  )
  levels <- if (is_trained) {
    # The model has predicted the calibration rows, so their levels are no obstacle.
    Map(union, learner$levels, lapply(rows[names(learner$levels)], label_text))
  } else {
    without_null(lapply(design$codings, `[[`, "levels"))
  }
  clusters <- intersect(grouping_columns(groupings), names(rows))
  # The rows of a cluster are held out together, so the model has to predict new labels there.
  open <- c(clusters, learner[["open"]], variables_in(training$expressions[["groups"]]))
  levels <- levels[setdiff(names(levels), open)]
  if (identical(training$given[["unseen"]], "nan")) {
    for (grouping in Filter(function(each) length(each$columns) == 1, unguarded)) {
      levels[[grouping$columns]] <- grouping$known
    }
  }
  list(levels = as.list(levels), groupings = unguarded, cluster_columns = clusters)
}

# Returns the `levels` of a design. One from release 0.2 has only its `codings`.
known_levels <- function(design) {
  design[["levels"]] %||%
    if (!isTRUE(design[["takes_any_level"]])) without_null(lapply(design$codings, `[[`, "levels"))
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
    if (ncol(numbers) != length(coding$means) || is_categorical(columns[[name]])) {
      abort("`", name, "` is of another type than in training.")
    }
    replace(numbers, is.na(numbers), rep(coding$means, each = n)[is.na(numbers)])
  }
  do.call(cbind, c(list(numeric(n)), unname(Map(code, design$codings, names(design$codings)))))
}

# Does the work of encode() for a learner, and marks the rows that the model cannot be given.
encode_for_learner <- function(design, newdata, with_y) {
  needed <- c(design$variables, design[["cluster_columns"]], if (with_y) variables_in(design$terms))
  rows <- like_table(conform(newdata, design$prototype, needed), design[["layout"]])
  usable <- design$takes_missing | is_complete(as.list(rows)[design$variables], nrow(rows))
  levels <- known_levels(design)
  for (name in names(levels)) {
    is_unknown <- !rows[[name]] %in% levels[[name]]
    usable[flag_unseen(rows[[name]], is_unknown, levels[[name]], name, design[["unseen"]])] <- FALSE
  }
  x <- coded_columns(design, rows, nrow(rows))
  x[!usable, 1] <- NA
  y <- if (with_y) {
    response(design, new_frame(design, design$terms, rows), seq_len(nrow(rows)), allow_na = TRUE)
  }
  list(x = pack(x), y = y, rows = rows, matrix = x, codes = new_level_codes(design, rows))
}
