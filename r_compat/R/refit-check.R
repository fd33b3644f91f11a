# This file checks that a refit is the user's own model. A call is only a record of names, and what
# they stand for may have changed since the model was fitted, as a loop's variable does.

# Refits to all the rows, and returns the `model` that serves as the fit to all of them, with its
# predictions `values`. On the model's own rows, the refit must agree with it. On other rows there
# is nothing to compare, and the result names the call's variables as `unchecked`.
# - `own` has the user's `model`, and its `values` if it can predict the rows.
# - `fit_all` is a function that makes a refit, and returns the same two fields.
# - `y` has the responses, and `variables` is from workspace_variables().
# - `in_terms` names the variables in the formula's terms. Those that may have changed, although the
#   responses are the model's own, are returned as `suspects`.
# - `refuse` is a function of those variables that stops. It is given if the rows must be the
#   model's own, and is otherwise NULL.
# - `may_skip` allows the refit to be left out, if these are the model's rows and its call has no
#   variables.
checked_refit <- function(own, fit_all, y, variables, in_terms, refuse, may_skip) {
  if (may_skip && !length(variables) && is_fitted_to(own, y)) {
    return(own)
  }
  compared_refit(own, fit_all, y, variables, in_terms, refuse)
}

is_fitted_to <- function(own, y) {
  how_rows_match(own$model, y, own$values) == "rows"
}

compared_refit <- function(own, fit_all, y, variables, in_terms, refuse) {
  state <- generator_state()
  again <- fit_all()
  # The tolerance is loose because some calls, such as that of glm.nb(), start from their own
  # estimate, and so converge to a slightly different point.
  if (same_value(again$values, own$values, 1e-4) && same_residuals(again$model, own$model)) {
    return(again)
  }
  match <- how_rows_match(own$model, y, own$values)
  suspects <- suspect_variables(own$model, match, y, again$values, intersect(variables, in_terms))
  if (all(length(suspects) > 0, !is.null(refuse))) refuse_changed_call("responses", suspects)
  if (match %in% c("other", "unknown") && is.null(refuse)) {
    return(c(again, list(unchecked = variables, suspects = suspects)))
  }
  if (match == "other" || is.null(own$values)) refuse(variables)
  is_unchanged <- match == "rows" & !length(variables)
  drew <- !identical(state, generator_state())
  if (differs_by_chance(own, again, fit_all, y, drew, is_unchanged)) {
    return(own)
  }
  report_difference(match, variables, refuse)
  again
}

# Signals that a refit is another model. That is only a warning if nothing but the predictors can
# have changed, and the user has given them.
report_difference <- function(match, variables, refuse) {
  if (match == "rows" || (match == "responses" && length(variables))) {
    refuse_changed_call(match, variables)
  }
  if (!is.null(refuse)) refuse(variables)
  warn_of_changed_terms()
}

# A changed variable in a term changes the model's own predictions too, and so its rows look like
# others. This returns such `variables` if the rows do not `match`, and yet `y` has the training
# responses in those rows that have predictions `values`.
suspect_variables <- function(model, match, y, values, variables) {
  if (!match %in% c("other", "unknown") || !is.numeric(y) || NCOL(y) != 1) {
    return(NULL)
  }
  if (same_value(y[!is.na(values + y)], model_record(model)[["y"]])) variables
}

# Returns the answer of match_rows(), for rows that may have missing values.
how_rows_match <- function(model, y, values) {
  if (is.null(values) || !is.numeric(y) || NCOL(y) != 1) {
    return("unknown")
  }
  used <- !is.na(values + y)
  match_rows(model, y[used], values[used])
}

# Returns whether the fit is random, and the user's model is one that it could well have given.
#
# Refits are made until the user's model is as near to one of them as two of them are to each other,
# by both of the measures in fit_distances(). Among K + 1 exchangeable fits, at most one can be
# further from all the others than those are from each other. So with up to 400 refits, a sound
# model is refused less than once in 200 times, whatever its randomness is like. Most pass within
# four. A slow model gets half a minute, and then a margin that is wider the fewer tries it has had.
#
# `first` is the refit that has been made, and `drew` says whether it drew from R's random numbers.
# `is_unchanged` is true if nothing that the call uses can have changed.
differs_by_chance <- function(own, first, fit_all, y, drew, is_unchanged) {
  refits <- list(first$values)
  nearest <- fit_distances(own$values, first$values, y)
  widest <- c(0, 0)
  deadline <- Sys.time() + 30
  is_within <- function(margin) isTRUE(all(widest[1] > 0, nearest <= margin * widest))
  while (length(refits) < if (Sys.time() < deadline) 400 else 6) {
    values <- fit_all()$values
    nearest <- pmin(nearest, fit_distances(own$values, values, y))
    widest <- do.call(pmax, c(list(widest), lapply(refits, fit_distances, values, y)))
    refits <- c(refits, list(values))
    is_random <- !same_value(values, first$values)
    if (is_within(1) || all(is_random, is_unchanged)) {
      return(TRUE)
    }
    if (!any(is_random, drew)) break
  }
  is_within(1 + 12 / length(refits))
}

# Returns two measures of how far apart two fits are: the root mean square difference between their
# predictions, and the difference between their errors on `y`. The second is the more sensitive to a
# setting that makes a noisy model more or less flexible.
fit_distances <- function(one, other, y) {
  size <- function(values) sqrt(mean(values^2, na.rm = TRUE))
  has_errors <- is.numeric(y) && NCOL(y) == 1
  c(size(one - other), if (has_errors) abs(size(y - one) - size(y - other)) else 0)
}

# Stops because the rows are the model's own, and yet its call gives another model. `match` is from
# match_rows().
refuse_changed_call <- function(match, variables) {
  changed <- if (length(variables)) {
    paste0(
      either(variables), if (match != "rows") ", or a predictor,", " has changed since it was ",
      "fitted, as a loop's variable does. Restore it, or fit the model again just before this ",
      "call. Or else "
    )
  }
  message <- paste0(
    "Its call no longer gives this model: ", changed, "the model was altered afterwards, as by ",
    "prune(), or had case weights that it does not record. In that case, use r_estimator() to say ",
    "how it is made."
  )
  stop(errorCondition(message, class = c("predreg_changed_call", "predreg_error")))
}

# Returns the names as text such as "`a`, `b` or `c`".
either <- function(names) {
  names <- paste0("`", names, "`")
  last <- length(names)
  if (last > 1) paste(toString(names[-last]), "or", names[last]) else names
}
