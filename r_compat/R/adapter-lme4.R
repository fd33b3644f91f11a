# This file has the adapter (see adapters.R) for lme4.

# nolint start: object_name_linter.

#' @export
model_package.merMod <- function(model) "lme4"

#' @export
model_predict.merMod <- function(model, rows) {
  stats::predict(model, newdata = rows, type = "response", allow.new.levels = TRUE)
}

#' @export
model_frame.merMod <- function(model) stats::model.frame(model)

#' @export
model_coding.merMod <- function(model) {
  frame <- model_frame(model)
  list(levels = without_null(lapply(frame[-1], levels)), response = levels(frame[[1]]))
}

#' @export
model_groupings.merMod <- function(model) {
  frame <- model_frame(model)
  factors <- lme4::getME(model, "flist")
  grouping <- function(name, labels) {
    columns <- if (name %in% names(frame) && !grepl("(", name, fixed = TRUE)) name
    columns <- columns %||% variables_in(str2lang(name))
    if (all(columns %in% names(frame))) {
      return(new_grouping(columns, frame))
    }
    list(columns = columns, known = levels(labels))
  }
  unname(Map(grouping, names(factors), factors))
}

# glmer.nb() records a call to glmer() in which theta is fixed at its estimate. What sets its result
# apart from a model whose theta the user has fixed is the count of steps in the search for theta.
#' @export
model_call.merMod <- function(model, formula) {
  call <- stats::getCall(model)
  if (!startsWith(model_family(model)$family %||% "", "Negative Binomial")) {
    return(new_repeat(call))
  }
  if (is.null(attr(model, "nevals"))) {
    return(new_repeat(call, remark = "with theta held fixed"))
  }
  call[[1]] <- str2lang("lme4::glmer.nb")
  call$family <- NULL
  new_repeat(call, remark = "with theta estimated anew")
}

#' @export
model_rows.merMod <- function(model) rows_of_frame(model)

# nolint end
