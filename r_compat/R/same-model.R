# This file checks that a fit's R models still predict as they did when it was made. A function
# follows whatever its variables have become, and so does a formula such as `y ~ I(x^power)`.

# Returns a reference sample for a model: a few of the `rows`, and its predictions `values` for
# them. `is_random` says whether those depend on chance. They are made from a fixed seed, so even
# then they can be repeated; if not, the sample has no `values`. It is NULL if the model cannot
# predict them.
reference_sample <- function(model, rows, predict = NULL) {
  rows <- rows[unique(round(seq(1, nrow(rows), length.out = 10))), , drop = FALSE]
  tries <- lapply(c(1, 1, 1, 2, 3), function(seed) {
    with_seed(seed, attempt(suppressMessages(predicted(model, rows, predict))))
  })
  if (is.null(tries[[1]])) {
    return(NULL)
  }
  agree <- vapply(tries, are_same_predictions, NA, tries[[1]])
  list(rows = rows, values = if (all(agree[1:3])) tries[[1]], is_random = !all(agree))
}

# The tolerance allows for single precision, and for sums that are taken in another order.
are_same_predictions <- function(found, expected) {
  isTRUE(length(found) == length(expected) && all(
    abs(found - expected) <= 1e-6 * (abs(expected) + diff(range(expected)))
  ))
}

# Stops if the model no longer gives the predictions in its `reference` sample.
check_same_model <- function(model, reference, predict = NULL) {
  if (is.null(reference[["values"]])) {
    return(invisible())
  }
  remedy <- paste(
    "Something that it takes from the workspace has changed or gone, as a loop's variable does.",
    "Restore that, or calibrate again. To keep a model with its function, make both inside local()."
  )
  fail <- function(error) {
    abort(
      "The model can no longer predict the rows that it was calibrated on: ",
      conditionMessage(error), "\n", remedy
    )
  }
  found <- tryCatch(
    with_seed(1, suppressMessages(suppressWarnings(predicted(model, reference$rows, predict)))),
    error = fail
  )
  if (!are_same_predictions(found, reference$values)) {
    row <- which.max(replace(abs(found - reference$values), is.na(found), Inf))
    abort(
      "The model is not the one that was calibrated: for the row '", rownames(reference$rows)[row],
      "' it predicted ", signif(reference$values[row], 7), ", and now ", signif(found[row], 7),
      ". ", remedy
    )
  }
}
