# This file reads the rows that a fit or a stream is asked about, and sends them to Python.

# Reads `newdata`, or the training rows if it is NULL. The result is that of encode() without
# `matrix`, and with two more fields:
# - `options` has the per-row options, packed for Python.
# - `places` says which row of Python's answer goes in each row of the result, and names it.
#
# `given` names the per-row options to read. Each element has what the caller passed, or NULL to
# compute the option as in the fit. If `given` itself is NULL, no option is read.
read_new <- function(object, newdata, given = NULL, with_y = FALSE) {
  if (inherits(object, "predreg_forecast")) {
    abort("A forecast has no rows of this kind. Compare predict(object) with what came true.")
  }
  if (!inherits(object, "predreg")) abort("`object` must be a fit or a stream from predreg.")
  design <- object$design
  check_kept_models(object[["learners"]])
  new <- if (is.null(newdata)) own_rows(object, with_y) else encode(design, newdata, with_y)
  if (with_y && is.null(new[["y"]])) {
    new$y <- ask_python("responses", model = python_model(object), X = new$x)
  }
  if (identical(design[["kind"]], "learner")) new <- where_predicted(object, new)
  if (!any(is.null(given), is.null(newdata))) {
    warn_of_new_clusters(design[["groupings"]], new$rows[!is.na(new$matrix[, 1]), , drop = FALSE])
    given <- with_computed_scale(object, new, given)
  }
  given <- with_features(object, new, given)
  for (name in names(given)) {
    values <- new_row_values(
      object, name, given[[name]], if (!is.null(newdata)) new$rows, nrow(new$rows)
    )
    new$options[[name]] <- if (name == "by") sent_strata(object, values) else pack(values)
  }
  places <- stats::setNames(seq_len(nrow(new$rows)), rownames(new$rows))
  # Under na.exclude, results for the training rows are padded, as predict.lm() pads them.
  dropped <- if (is.null(newdata)) attr(object$model, "na.action")
  new$places <- stats::napredict(dropped, places)
  new$matrix <- NULL
  new
}

# Does the work of encode() for the fit's own training rows.
own_rows <- function(object, with_y) {
  check_has_data(object)
  frame <- object[["model"]]
  if (is.null(frame)) abort("`newdata` is needed.")
  design <- object$design
  if (identical(design[["kind"]], "learner")) {
    return(encode(design, object$data, with_y))
  }
  rows <- frame[!startsWith(names(frame), "(")]
  for (name in names(object[["data"]])) rows[[name]] <- object$data[[name]]
  y <- if (with_y) response(design, frame, seq_len(nrow(frame)), allow_na = TRUE)
  x <- pack(new_predictors(design, frame))
  list(x = x, y = y, rows = rows, codes = new_level_codes(design, frame))
}

# Returns the new rows for a learner, with NA in the marker column (see coded_columns()) of
# each row that the model cannot predict. Whether it can predict a row with missing values is found
# by trying. This also warns if a loess is extrapolated.
where_predicted <- function(object, new) {
  host <- new_host(new$rows, object$learners)
  warn_if_extrapolated(host$models[[1]], new$rows[object$design$variables])
  if (!object$design$takes_missing || !anyNA(new$rows)) {
    return(new)
  }
  x <- new$matrix
  usable <- !is.na(x[, 1])
  x[usable, 1] <- 0 * plainly(predicted_where_possible(
    host$models[[1]], new$rows[usable, , drop = FALSE], object$design$variables, host$predicts[[1]]
  ))
  new[c("x", "matrix")] <- list(pack(x), x)
  new
}

# Returns the per-row option `name` for `n` rows, or NULL if neither the caller nor the fit has it.
# The values come from `given`, or else from the expression that the fit was given. `rows` is NULL
# for the training rows, whose values are in the model frame.
new_row_values <- function(object, name, given, rows, n) {
  if (!is.null(given)) {
    given <- given_for_new_rows(object, name, given, rows, n)
  } else if (!name %in% names(object[["expressions"]])) {
    return(NULL)
  } else if (is.null(rows)) {
    return(object$model[[paste0("(", name, ")")]])
  } else {
    given <- object$expressions[[name]]
    if (is.null(given)) abort("The fit was given `", name, "` as a vector, so pass it here too.")
  }
  if (!is.null(rows)) rows <- conform(rows, object$design[["prototype"]], variables_in(given))
  if (inherits(given, "formula") && !length(variables_in(given))) {
    given <- rep(eval(right_side(given), baseenv()), n)
  }
  per_row(given, name, rows, n)
}

# Returns what the caller passed along with the new rows, as a formula if it names columns. For one
# row, a string that is not the name of a column is that row's own label.
given_for_new_rows <- function(object, name, given, rows, n) {
  if (isTRUE(attr(object$expressions[[name]], "is_product"))) {
    abort("The fit has both weights and trials, so `newdata` must bring them as columns.")
  }
  may_name_columns <- n > 1 || !is.character(given) || given[1] %in% names(rows)
  if (may_name_columns) as_column_formula(given, name, rows, globalenv()) %||% given else given
}

# Returns the strata of new rows, packed as the numbers that they had in training. A model from
# load_predreg() gets the labels themselves.
sent_strata <- function(object, labels) {
  if (is.null(labels) || identical(object$design[["kind"]], "python")) {
    return(if (!is.null(labels)) pack_column(labels))
  }
  if (is.null(object[["strata"]])) {
    abort("`by` was given, but the fit is not calibrated by stratum.")
  }
  pack(stratum_numbers(labels, object$strata, object$design[["unseen"]]))
}

# Runs a Python action on a fit or a stream, and returns its value. `new` is from read_new().
# `options` are added to its per-row options, and `...` has the action's other arguments.
ask_about <- function(action, object, new, options, ...) {
  host <- host_of(object, new$rows)
  context <- list(strata = object[["strata"]], written = written_model(object$design))
  ask_python(
    action,
    model = python_model(object), X = with_levels(new$x, new[["codes"]]),
    options = as_dict(c(options, new[["options"]])), ..., context = context,
    host = host
  )
}

# Returns the responses that the caller gave for the new rows, as values or as a column's name.
given_responses <- function(y, rows) {
  if (is.character(y) && length(y) == 1) {
    y <- rows[[y]] %||% abort("`newdata` has no column `", y, "`.")
  }
  if (!is.numeric(y) && !is.logical(y)) abort("`y` must hold numbers.")
  y
}

# Returns what read_new() does, with the responses in `y`. If the caller gives none, or names the
# response's own column, they are read from the rows and put on the scale of the intervals. Any
# others are taken as they are.
read_with_responses <- function(object, newdata, given, y = NULL, original_scale = FALSE) {
  is_own <- is.null(y) || identical(y, response_columns(object))
  new <- read_new(object, newdata, given, with_y = is_own)
  if (!is_own) new$y <- given_responses(y, new$rows)
  if (is_own && isTRUE(original_scale)) new$y <- original_response(object, new$y, new$rows)
  new
}
