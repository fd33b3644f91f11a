# This file evaluates the formula of `conditional`, as lm() would, into the features that Python
# calibrates on. Python asks for those once it has split the rows and made the fit whose
# `prediction` a term may use. Its side is in predreg/_bridge/conditional.py. A matrix needs none of
# this, and is an ordinary per-row option.
#
# A `basis` is the list that says how rows become features. It has these fields:
# - `terms` is as in an lm object, with any knots in its "predvars" once they are known.
# - `uses_prediction` says whether the name `prediction` stands for the fit's prediction.
# - `levels` has the levels that the calibration rows have of each categorical variable.
# - `width` is the number of features.

is_conditional_formula <- function(given) {
  inherits(given, "formula") || (is.character(given) && length(given) == 1)
}

# Returns the option's `value`, or a formula if it was `written` bare in terms of the columns.
terms_or_value <- function(written, value, data, env) {
  is_in_columns <- any(variables_in(written) %in% c(names(data), "prediction"))
  is_bare <- is_in_columns && operator(written) != "~" && is.null(attempt(value))
  if (is_bare) one_sided(written, env) else plainly(value)
}

# Returns the basis for a formula, before it has learned anything, and otherwise NULL. It also has
# `columns`, the variables that it uses for all `n` rows of the data, and a `marker` that is NA in
# the rows that lack a value, for `na.action`. `response` names the columns that a dot leaves out.
read_conditional <- function(given, data, env, n, response) {
  if (!is_conditional_formula(given)) {
    return(NULL)
  }
  if (is.character(given)) given <- one_sided(plainly(str2lang(sub("^\\s*~", "", given))), env)
  if (length(given) != 2) {
    abort("`conditional` must be a one-sided formula, such as ~ region + bs(age, df = 4).")
  }
  given <- with_splines(with_constants(given, data))
  others <- if (is.list(data)) data[setdiff(names(data), response)]
  terms <- plainly(stats::terms(given, data = others, simplify = TRUE))
  if (!is.null(attr(terms, "offset"))) {
    abort("`conditional` takes no offset(). Write its argument as a term.")
  }
  # Reformulating drops the variables of any terms that were subtracted.
  terms <- stats::terms(stats::reformulate(c("1", labels(terms)), env = environment(given)))
  basis <- list(terms = terms, uses_prediction = means_prediction(terms, data, environment(given)))
  names <- setdiff(variables_in(terms), if (basis$uses_prediction) "prediction")
  check_conditional_names(names, data, environment(given), response)
  columns <- row_variables(names, data, environment(given), n)
  c(basis, list(
    description = deparse1(right_side(given)), columns = columns,
    marker = ifelse(has_terms(basis, columns, n), TRUE, NA)
  ))
}

check_conditional_names <- function(names, data, env, response) {
  for (name in setdiff(names, names(data))) {
    if (!exists(name, env)) abort("`data` has no column `", name, "`.")
  }
  if (length(response) == 1 && response %in% names) {
    warn(
      "`conditional` uses the response `", response, "`, which a new row does not have yet. On ",
      "held-out rows the intervals will look better than they are. Use the predictors."
    )
  }
}

# Returns the formula with bs() and ns() in reach, so that the advice of diagnose() can be pasted.
with_splines <- function(formula) {
  env <- environment(formula)
  lacking <- Filter(function(name) !exists(name, env, mode = "function"), c("bs", "ns"))
  used <- intersect(lacking, all.names(formula))
  if (length(used)) {
    environment(formula) <- list2env(list(bs = splines::bs, ns = splines::ns)[used], parent = env)
  }
  formula
}

variables_of <- function(terms) {
  as.list(attr(terms, "predvars") %||% attr(terms, "variables"))[-1]
}

# Returns, for each of `n` rows, whether the terms have a value. A missing value in a column is no
# obstacle to a variable that deals with it, such as is.na(x).
has_terms <- function(basis, columns, n) {
  is_known <- function(variable) {
    used <- columns[intersect(variables_in(variable), names(columns))]
    is_whole <- is_complete(used, n)
    value <- if (!all(is_whole)) attempt(eval(variable, used, environment(basis$terms)))
    if (NROW(value) == n && !is.null(value)) is_whole | stats::complete.cases(value) else is_whole
  }
  Reduce(`&`, lapply(variables_of(basis$terms), is_known), rep(TRUE, n))
}

# Returns the model frame of these `rows` of the columns.
conditional_frame <- function(basis, columns, rows) {
  table <- structure(
    lapply(columns, take_rows, rows),
    names = as.character(names(columns)), class = "data.frame", row.names = rows
  )
  # Beyond its outer knots a spline continues as a polynomial, and the method allows for that.
  beyond_knots <- function(warning) {
    called <- deparse1(conditionCall(warning)[[1]])
    if (called %in% c("bs", "splines::bs")) invokeRestart("muffleWarning")
  }
  frame <- plainly(withCallingHandlers(
    stats::model.frame(basis$terms, table, na.action = stats::na.pass),
    warning = beyond_knots
  ))
  without_integer64(frame)
}

is_grouping <- function(values) {
  is.factor(values) || is.character(values) || (is.logical(values) && is.null(dim(values)))
}

# Returns the features of a model frame. A categorical variable gets an indicator for every level,
# which Python does not mind. It also gets a last column that marks the levels which calibration
# lacked, and so makes their bounds infinite. The attribute "owners" names each column's variables.
conditional_features <- function(basis, frame, rows) {
  unseen <- list()
  for (name in names(frame)) {
    levels <- basis$levels[[name]]
    if (is.null(levels) && is_grouping(frame[[name]])) {
      abort("`", name, "` is of another type than in training.")
    }
    if (!is.null(levels)) {
      codes <- match(label_text(frame[[name]]), levels, 0)
      unseen[[name]] <- ifelse(is.na(frame[[name]]), NA, codes == 0)
      frame[[name]] <- 1 * outer(codes, seq_along(levels), "==")
    }
  }
  x <- plainly(stats::model.matrix(basis$terms, frame))
  owners <- c(term_variables(basis$terms, names(frame))[attr(x, "assign")], as.list(names(unseen)))
  x <- cbind(x[, -1, drop = FALSE], do.call(cbind, unseen))
  check_finite(x, vapply(owners, paste, "", collapse = ":"), rows, allow_na = FALSE)
  structure(x, owners = owners)
}

# Returns the `names` of the variables in each term.
term_variables <- function(terms, names) {
  lapply(seq_along(labels(terms)), function(term) names[attr(terms, "factors")[, term] > 0])
}

# Returns the option for Python, with the function that Python calls for the features. That function
# leaves the basis that it learns in the environment `learned`. `rows` are the numbers of the rows
# that are sent.
sent_conditional <- function(basis, rows, learned) {
  numbers <- function(bytes) readBin(bytes, "double", length(bytes) / 8)
  learn <- function(prediction, is_fitting, is_scored, most) {
    columns <- basis$columns
    if (basis$uses_prediction) {
      columns$prediction <- rep(NA_real_, length(basis$marker))
      columns$prediction[rows] <- numbers(prediction)
    }
    parts <- list(fitting = rows[numbers(is_fitting) > 0], scored = rows[numbers(is_scored) > 0])
    # R's errors cannot pass through Python, so Python is told the message and raises it.
    tryCatch(
      learn_basis(basis, columns, parts, most, learned),
      error = function(error) list(error = conditionMessage(error))
    )
  }
  list(description = basis$description, uses_prediction = basis$uses_prediction, learn = learn)
}

# Returns Python's answer: the `widths` of the terms and, unless they add up to more than `most`,
# the features of the scored rows with what the summary says of them.
learn_basis <- function(basis, columns, parts, most, learned) {
  source <- if (length(parts$fitting)) parts$fitting else parts$scored
  basis$terms <- attr(conditional_frame(basis, columns, source), "terms")
  frame <- conditional_frame(basis, columns, parts$scored)
  scored <- lapply(columns, take_rows, parts$scored)
  for (i in seq_along(frame)) {
    variable <- variables_of(basis$terms)[[i]]
    used <- scored[intersect(variables_in(variable), names(scored))]
    if (!stands_alone(variable, used, environment(basis$terms))) {
      refuse_other_rows(paste0("`", names(frame)[i], "`"))
    }
  }
  basis$levels <- lapply(Filter(is_grouping, as.list(frame)), function(values) {
    unique(label_text(values[!is.na(values)]))
  })
  sizes <- vapply(frame, NCOL, 0)
  sizes[names(basis$levels)] <- lengths(basis$levels) - 1
  terms <- term_variables(basis$terms, names(frame))
  widths <- vapply(terms, function(term) prod(sizes[term]), 0)
  answer <- list(terms = lapply(terms, as.list), widths = pack(widths))
  if (sum(widths) > most) {
    return(answer)
  }
  x <- conditional_features(basis, frame, parts$scored)
  learned$basis <- c(basis[c("terms", "uses_prediction", "levels")], width = ncol(x))
  c(answer, list(
    matrix = pack(x), owners = lapply(attr(x, "owners"), as.list),
    groupings = as.list(names(basis$levels)),
    has_learned_terms = !length(parts$fitting) && !span_is_fixed(basis$terms)
  ))
}

# Returns whether the span of the terms is the same whichever rows they learn from. That is so for
# scale() and poly(), and for bs() with given knots, if their lower-order terms are there.
span_is_fixed <- function(terms) {
  written <- as.list(attr(terms, "variables"))[-1]
  is_fixed <- function(i) {
    call <- written[[i]]
    if (identical(call, variables_of(terms)[[i]])) {
      return(TRUE)
    }
    name <- sub("^.*::", "", deparse1(call[[1]]))
    options <- (names(call) %||% character(length(call)))[-(1:2)]
    has_knots <- name == "bs" && all(options %in% c("knots", "degree", "Boundary.knots"))
    # A 2 marks a term that lacks its margin without this variable.
    (has_knots || name %in% c("scale", "poly")) && all(attr(terms, "factors")[i, ] < 2)
  }
  all(vapply(seq_along(written), is_fixed, NA))
}

# Returns the per-row options `given` for read_new(), with the features if the fit has a formula.
with_features <- function(object, new, given) {
  if (!"conditional" %in% names(given) || is.null(object[["conditional"]])) {
    return(given)
  }
  if (!is.null(given$conditional)) {
    abort("The fit has `conditional` as a formula, so `newdata` must bring its columns.")
  }
  given$conditional <- new_row_features(object, new)
  given
}

# Returns the features of new rows, with NA in a row that lacks a value. `new` is from encode().
new_row_features <- function(object, new) {
  basis <- object$conditional
  n <- nrow(new$rows)
  names <- intersect(variables_in(basis$terms), names(object$design$prototype))
  columns <- as.list(conform(new$rows, object$design$prototype, names))[names]
  if (basis$uses_prediction) {
    new$options <- NULL
    # Any warning comes again with the intervals.
    columns$prediction <- suppressWarnings(ask_about("mean", object, new, list()))
  }
  rows <- which(has_terms(basis, columns, n))
  features <- matrix(NA_real_, n, basis$width)
  if (length(rows)) {
    features[rows, ] <- conditional_features(basis, conditional_frame(basis, columns, rows), rows)
  }
  features
}

# Returns a matrix or a data frame of features as a checked matrix of `n` rows.
as_feature_matrix <- function(given, n) {
  if (is.data.frame(given)) given <- as.matrix(given)
  if (!is.numeric(given) && !is.logical(given)) {
    abort(
      "`conditional` must be a formula, such as ~ region + bs(age, df = 4), or a matrix of ",
      "numbers; got ", shown(given), "."
    )
  }
  if (!is.matrix(given)) given <- if (n == 1) t(given) else as.matrix(given)
  if (nrow(given) != n) {
    abort("`conditional` must have a row for each of the ", n, " rows; it has ", nrow(given), ".")
  }
  given
}

# Returns the formula of a fit's `conditional` as code for Python, or NULL if it has none. Python
# checks that the code gives the same intervals.
conditional_in_python <- function(object) {
  if (!is.null(basis <- object[["conditional"]])) {
    in_python(right_side(basis$terms), also = c("bs", "c", "scale", "<", "<=", ">", ">="))
  }
}
