# This file stops conformalize() from calibrating on the rows that the model was trained on.

# Stops if the calibration rows appear to be among the model's training rows. `y` and `values` are
# their responses and predictions, and `names` their row names. `training` is a function that
# returns the training rows that the model's call leads to (see found_rows()).
refuse_training_rows <- function(model, y, values, names, training) {
  if (length(y) < 5 || !isTRUE(stats::sd(y) > 0)) {
    return(invisible())
  }
  record <- model_record(model)
  is_seen <- if (!is.null(record[["fitted"]])) {
    share_fitted_pairs(record, y, values, names)
  } else if (!is.null(record)) {
    share_responses(record$y, y)
  } else {
    how_rows_match(model, y, values) %in% c("rows", "responses") ||
      share_responses(training()[["checked_y"]], y)
  }
  if (is_seen) {
    abort(
      "The model was trained on these rows, so its errors here are too small and the intervals ",
      "would not cover. Give rows that it has not seen, or have it refitted by cv_plus(model)."
    )
  }
}

# Recognises the rows by their pairs of a fitted value and a residual.
share_fitted_pairs <- function(record, y, values, names) {
  # Each pair is rounded and held as one complex number, so that pairs can be matched.
  unit <- stats::sd(y) / 1e7
  key <- function(y, fitted) {
    complex(real = round(fitted / unit), imaginary = round((y - fitted) / unit))
  }
  old <- key(record$y, record$fitted)
  new <- key(y, values)
  # If pairs often repeat, as with counts and factors, held-out rows share them too. A match then
  # counts only if the row names agree as well.
  are_distinct <- mean(duplicated(old)) < 0.1
  matched <- old[match(names, names(record$fitted) %||% seq_along(old))] == new
  by_name <- sum(matched, na.rm = TRUE) == min(length(old), length(new))
  by_name || (are_distinct && max(mean(new %in% old), mean(old %in% new)) > 0.5)
}

# Recognises the rows by their responses alone, where chance could not explain the agreement.
share_responses <- function(old, new) {
  if (!is.numeric(old) || length(old) < 5) {
    return(FALSE)
  }
  old <- signif(as.vector(old), 12)
  new <- signif(as.vector(new), 12)
  # Sorted or designed responses of a few values can be the same in two samples.
  is_same_run <- identical(old, new) && length(rle(new)$values) >= 20 && length(unique(new)) > 2
  is_same_run || is_mostly_among(new, old) || is_mostly_among(old, new)
}

# Returns whether most of `some` are among `others`, and far more than by chance. The chance of one
# match is estimated by the share of `others` that have a twin there, and is taken generously.
is_mostly_among <- function(some, others) {
  twins <- sum(duplicated(others) | duplicated(others, fromLast = TRUE))
  chance <- min(1, (twins + 3 * sqrt(twins) + 3) / length(others))
  found <- sum(some %in% others)
  found > length(some) / 2 && stats::pbinom(found - 1, length(some), chance, FALSE) < 1e-6
}
