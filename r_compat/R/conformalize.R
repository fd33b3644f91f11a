# This file calibrates a model that is trained already. The model is wrapped as a learner whose
# refit returns it unchanged, so that it can go through the same code as the batch methods.

#' Intervals around a model that is trained already
#'
#' Nothing is refitted: all of `data` calibrates, as in split conformal. Coverage is at least
#' `level`, **if the model has seen none of these rows**, and with `groups`, no other row of their
#' clusters. Where it can be seen that it was trained on these rows, that is an error.
#'
#' @param model Anything with a [predict()] method, a function of the rows, or the name of a column
#'   of predictions.
#' @param data Rows that the model has not seen.
#' @param y The response: a column's name, a formula such as `~ log(price)`, or the values. By
#'   default, the left side of the model's formula. A column of that side goes through it.
#' @param scale What the residuals are divided by: a positive value for each row.
#' @param groups The clusters, such as subjects. The model must have seen no row of them.
#' @param quantiles A list of two more such models, which predict a lower and an upper quantile.
#' @param ... `unseen`, `subset` and `na.action`, as for [jackknife_plus()].
#' @inheritParams jackknife_plus
#' @return A `predreg_fit`; see [predict.predreg_fit()].
#' @examplesIf predreg_available()
#' model <- lm(Sepal.Length ~ ., iris[c(TRUE, FALSE), ])
#' predict(conformalize(model, iris[c(FALSE, TRUE), ]), iris[1, ], level = 0.9)
#' @export
conformalize <- function(model, data, y = NULL, ..., scale = NULL, by = NULL, groups = NULL,
                         exchangeable = "rows", quantiles = NULL, shift = NULL, limits = NULL) {
  if (missing(data) || !is.data.frame(data <- as_rows(data))) {
    abort("`data` must be a data frame of rows that the model has not seen.")
  }
  own <- if (is_fitted_model(model)) attempt(stats::formula(model))
  if (length(own) != 3) own <- NULL
  env <- environment(own %||% identity)
  if (is.null(own) || is.null(env)) env <- parent.frame()
  left <- read_response(substitute(y), y, own, data)
  if (!is.language(left)) {
    data$.y <- if (length(left) == nrow(data)) left else abort("`y` needs one value for each row.")
    left <- quote(.y)
  }
  problem <- list(
    formula = stats::as.formula(call("~", left, own[[3]] %||% 1), env), data = data,
    is_binomial = is_binomial_model(model), ylevels = attempt(levels(model[["model"]][[1]]))
  )
  constructor <- sys.nframe()
  given <- read_constructor_options(problem, constructor, ...)
  if (length(unused <- intersect(names(given), c("estimator", "family", "offset", "contrasts")))) {
    abort("conformalize() fits nothing, so it has no `", unused[1], "`.")
  }
  if (is.null(own)) problem$formula[[3]] <- shared_columns(model, data, given[["shift"]], left)
  given$estimator <- as_trained(model, problem)
  if (!is.null(given[["quantiles"]])) {
    given$quantiles <- lapply(given$quantiles, as_trained, problem)
  }
  fit <- fit_problem("conformalize", problem, given)
  if (!is.null(own)) refuse_training_rows(model, fit)
  fit$call <- match.call()
  fit
}

# Returns the response, either as the left side of a formula or as values. `written` is the argument
# `y` before evaluation, and `own` is the model's formula, or NULL if it has none.
read_response <- function(written, y, own, data) {
  if (is.name(written) && as.character(written) %in% names(data)) y <- as.character(written)
  if (is.null(y)) {
    return(own[[2]] %||% abort("`y` is missing. Give the response's column name, or its values."))
  }
  if (is.character(y) && length(y) == 1) {
    if (!y %in% names(data)) abort("`data` has no column `", y, "`.")
    return(if (y %in% all.vars(own[[2]])) own[[2]] else as.name(y))
  }
  if (inherits(y, "formula")) right_side(y) else through_left_side(y, own[[2]], data)
}

# Returns the model's left side `left` if the values `y` equal a column that it uses, so that they
# get the model's transform. Otherwise it returns `y`.
through_left_side <- function(y, left, data) {
  columns <- as.list(data)[intersect(all.vars(left), names(data))]
  is_y <- function(x) isTRUE(all.equal(x, y, tolerance = 0, check.attributes = FALSE))
  if (any(vapply(columns, is_y, NA))) left else y
}

# Returns the right side of a formula for a model that has none. It has the only columns known to
# matter: a column of predictions, and those that `data` shares with a data frame in `shift`.
shared_columns <- function(model, data, shift, left) {
  known <- c(if (is.character(model)) model, if (is.data.frame(shift)) names(shift))
  names <- setdiff(intersect(names(data), known), all.vars(left))
  Reduce(function(a, b) call("+", a, b), lapply(names, as.name)) %||% 1
}

# Returns a learner (see new_learner()) that always gives this model, and that has its predictions
# for the data already. `model` may also be a function or the name of a column.
as_trained <- function(model, problem) {
  if (is.character(model)) {
    if (!check_single(model, "model") %in% names(problem$data)) {
      abort("`data` has no column `", model, "`.")
    }
    model <- one_sided(as.name(model), emptyenv())
  }
  if (!is.object(model) && !is.function(model)) {
    abort("conformalize() needs trained models, functions or column names; got ", shown(model), ".")
  }
  check_offset(model)
  variables <- predictor_names(problem$formula, problem$data)
  absent <- setdiff(names(attempt(model[["model"]])), names(problem$data))
  if (length(absent <- intersect(variables, absent))) {
    abort("`data` has no column `", absent[1], "`.")
  }
  values <- plainly(predicted_where_possible(model, problem$data, variables))
  if (any(lacking <- is.na(values) & is_complete(problem$data, nrow(problem$data)))) {
    abort("The model predicts NA for row ", which(lacking)[1], ", in which nothing is missing.")
  }
  new_learner(
    "trained already, and not refitted", function(...) model,
    whole = model, values = values, is_mixed = TRUE
  )
}

# Stops if the calibration rows of `fit` appear to be those that the model was trained on. Rows are
# recognised by their pairs of a fitted value and a residual.
refuse_training_rows <- function(model, fit) {
  if (is.null(own <- own_record(model))) {
    return(invisible())
  }
  # Each pair is rounded and held as one complex number, so that pairs can be matched.
  unit <- stats::sd(fit$fitted.values + fit$residuals) / 1e7
  key <- function(fitted, resid) {
    complex(real = round(fitted / unit), imaginary = round(resid / unit))
  }
  old <- key(own$fitted, own$resid)
  new <- key(fit$fitted.values, fit$residuals)
  # If pairs often repeat, as with counts and factors, held-out rows share them too. A match then
  # counts only if the row names agree as well.
  are_distinct <- mean(duplicated(old)) < 0.1
  matched <- old[match(names(fit$residuals), names(own$fitted) %||% seq_along(old))] == new
  by_name <- sum(matched, na.rm = TRUE) == min(length(old), length(new))
  by_value <- are_distinct && max(mean(new %in% old), mean(old %in% new)) > 0.5
  if (isTRUE(unit > 0) && length(new) >= 5 && (by_name || by_value)) {
    abort(
      "The model was trained on these rows, so its errors here are too small and the intervals ",
      "would not cover. Give rows that it has not seen, or have it refitted by cv_plus(model)."
    )
  }
}
