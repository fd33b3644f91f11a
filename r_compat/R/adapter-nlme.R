# This file has the adapters (see adapters.R) for nlme. They also serve glmmPQL() of MASS.

# nolint start: object_name_linter.

#' @export
model_package.gls <- function(model) "nlme"

#' @export
model_package.lme <- function(model) "nlme"

#' @export
model_package.glmmPQL <- function(model) c("MASS", "nlme")

#' @export
model_coding.gls <- function(model) {
  list(levels = without_null(lapply(model[["contrasts"]], rownames)))
}

#' @export
model_coding.lme <- model_coding.gls

# For a row of a new cluster, lme gives NA. Ever coarser groupings are then tried, down to the fixed
# effects alone.
#' @export
model_predict.lme <- function(model, rows) {
  # Older versions of nlme look up the variable that held the formula, whatever it has become.
  if (!inherits(model, "nlme")) model$call$fixed <- stats::formula(model)
  values <- stats::predict(model, newdata = rows, type = "response")
  for (level in rev(seq_len(model$dims$Q)) - 1) {
    if (!anyNA(values)) break
    lacking <- rows[is.na(values), , drop = FALSE]
    values[is.na(values)] <- stats::predict(model, lacking, type = "response", level = level)
  }
  values
}

# The groupings are nested, and nlme joins their labels with slashes, as new_grouping() does.
#' @export
model_groupings.lme <- function(model) {
  columns <- lapply(nlme::getGroupsFormula(model, asList = TRUE), variables_in)
  nested <- lapply(seq_along(columns), function(depth) unique(unlist(columns[seq_len(depth)])))
  Map(function(names, labels) list(columns = names, known = levels(labels)), nested, model$groups)
}

#' @export
model_rows.lme <- function(model) as_rows(model[["data"]])

# The fitted values and residuals of glmmPQL() are those of its working response.
#' @export
model_record.glmmPQL <- function(model) record_of_rows(model, model_rows(model))

# nolint end
