# New rows as Python wants them.

# Returns what encode() does, with `options` for the per-row options and `places` for shaped().
# `given` has the values that the caller passed for those options. If it is NULL, none is read.
read_new <- function(object, newdata, given = NULL, with_y = FALSE) {
  if (!inherits(object, "predreg")) abort("`object` must be a fit or a stream from predreg.")
  design <- object$design
  new <- if (is.null(newdata)) own_rows(object, with_y) else encode(design, newdata, with_y)
  if (with_y && is.null(new[["y"]])) {
    new$y <- ask_python("responses", model = python_model(object), X = new$x)
  }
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
  if (identical(design[["kind"]], "learner")) new$x <- where_predicted(object, new)
  new$matrix <- NULL
  new
}

own_rows <- function(object, with_y) {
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

# A model that was given rows with missing values may or may not have a prediction for them.
where_predicted <- function(object, new) {
  host <- new_host(new$rows, object$learners)
  warn_if_extrapolated(host$models[[1]], new$rows[object$design$variables])
  if (!object$design$takes_missing || !anyNA(new$rows)) {
    return(new$x)
  }
  x <- new$matrix
  usable <- !is.na(x[, 1])
  x[usable, 1] <- 0 * plainly(predicted_where_possible(
    host$models[[1]], new$rows[usable, , drop = FALSE], object$design$variables, host$predicts[[1]]
  ))
  pack(x)
}

# As given now, or else by the expression that the fit was given. Training rows have no `rows`.
new_row_values <- function(object, name, given, rows, n) {
  if (is.null(given)) {
    if (!name %in% names(object[["expressions"]])) {
      return(NULL)
    }
    if (is.null(rows)) {
      return(object$model[[paste0("(", name, ")")]])
    }
    given <- object$expressions[[name]]
    if (is.null(given)) abort("The fit was given `", name, "` as a vector, so pass it here too.")
  } else if (isTRUE(attr(object$expressions[[name]], "is_product"))) {
    abort("The fit has both weights and trials, so `newdata` must bring them as columns.")
  } else if (n > 1 || !is.character(given) || given[1] %in% names(rows)) {
    given <- as_column_formula(given, name, rows, globalenv()) %||% given
  }
  if (!is.null(rows)) rows <- conform(rows, object$design[["prototype"]], variables_in(given))
  if (inherits(given, "formula") && !length(variables_in(given))) {
    given <- rep(eval(right_side(given), baseenv()), n)
  }
  per_row(given, name, rows, n)
}

sent_strata <- function(object, labels) {
  if (is.null(labels) || identical(object$design[["kind"]], "python")) {
    return(if (!is.null(labels)) pack_column(labels))
  }
  if (is.null(object[["strata"]])) {
    abort("`by` was given, but the fit is not calibrated by stratum.")
  }
  pack(stratum_numbers(labels, object$strata, object$design[["unseen"]]))
}

ask_about <- function(action, object, new, options, ...) {
  host <- if (!is.null(object[["learners"]])) new_host(new$rows, object$learners)
  context <- list(strata = object[["strata"]], written = written_model(object$design))
  ask_python(
    action,
    model = python_model(object), X = with_levels(new$x, new[["codes"]]),
    options = as_dict(c(options, new[["options"]])), ..., context = context,
    host = host
  )
}

# Responses that the caller gives for the new rows: values, or a column's name.
given_responses <- function(y, rows) {
  if (is.character(y) && length(y) == 1) {
    y <- rows[[y]] %||% abort("`newdata` has no column `", y, "`.")
  }
  if (!is.numeric(y) && !is.logical(y)) abort("`y` must hold numbers.")
  y
}

# read_new() with `y` on the scale of the intervals: as given, or else that of the rows.
read_with_responses <- function(object, newdata, given, y = NULL, original_scale = FALSE) {
  is_own <- is.null(y) || identical(y, response_columns(object))
  new <- read_new(object, newdata, given, with_y = is_own)
  if (!is_own) new$y <- given_responses(y, new$rows)
  if (is_own && isTRUE(original_scale)) new$y <- original_response(object, new$y, new$rows)
  new
}
