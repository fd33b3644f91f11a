# This file defines learners, which are regression algorithms that run in R, and gets predictions
# from the models that they fit.

#' Any R model as an estimator
#'
#' For models that predreg cannot refit from their call. Every refit is kept: one for
#' each row with the jackknife, so prefer [cv_plus()] when they are slow or large.
#'
#' @param fit A function of `formula` and `data` that returns a model. To take the `weights` of
#'   [jackknife_plus()], it needs an argument of that name.
#' @param predict A function of `model` and `newdata` that returns a number for each row, on the
#'   scale of the formula's left side. By default, the model's own [predict()] is used.
#' @return An estimator, for `estimator`, `scale` or `quantiles` in [jackknife_plus()].
#' @seealso [predreg_models] lists the models that need no such functions. [least_squares()] and
#'   [penalized_glm()] are built in.
#' @examplesIf predreg_available()
#' smoother <- r_estimator(
#'   fit = function(formula, data) smooth.spline(data$speed, data$dist, df = 3),
#'   predict = function(model, newdata) predict(model, newdata$speed)$y
#' )
#' predict(cv_plus(dist ~ speed, cars, estimator = smoother), data.frame(speed = 15), 0.9)
#' @export
r_estimator <- function(fit, predict = NULL) {
  if (!is.function(fit) || !is.function(predict %||% fit)) {
    abort("`fit` and `predict` must be functions, of (formula, data) and of (model, newdata).")
  }
  refit <- function(formula, data, rows, weights) {
    if (is.null(weights)) {
      return(fit(formula, data))
    }
    if (!"weights" %in% names(formals(fit))) abort("`fit` has no argument `weights`.")
    # lm() and similar functions look for `weights` in the data and then in the formula's
    # environment.
    environment(formula) <- list2env(list(weights = weights), parent = environment(formula))
    fit(formula, data, weights = weights)
  }
  new_learner("r_estimator(), refitted in R", refit, predict)
}

# Returns a learner, which is a list with these fields:
# - `label` names it in summaries and messages.
# - `refit` is a function of `formula`, `data`, `rows` and `weights` that returns a model. `rows`
#   has the numbers that the rows of `data` have in the user's data.
# - `predict` is a function of a model and rows, or NULL for model_predict().
#
# These further fields may come through `...`:
# - `whole` is a model that is fitted already, and `values` has its prediction for each row of the
#   user's data, or NA for a row that it cannot use.
# - `groupings` is from model_groupings(), and `open` is from open_columns().
# - `is_trained` is true if the model is never refitted. `levels` then has the only levels that it
#   can predict, for the columns where those are known.
new_learner <- function(label, refit, predict = NULL, ...) {
  structure(list(label = label, refit = refit, predict = predict, ...), class = "predreg_learner")
}

is_learner <- function(value) {
  inherits(value, "predreg_learner")
}

# Returns the model's prediction for each row, on the scale of the response, or NA where it has
# none. `predict` is the learner's own prediction function, if it has one.
predicted <- function(model, rows, predict = NULL) {
  values <- (predict %||% model_predict)(model, rows)
  if (is.data.frame(values) && ncol(values) == 1) values <- values[[1]]
  if (inherits(values, "integer64")) values <- from_integer64(values)
  if (!(is.numeric(values) || is.logical(values)) || length(values) != nrow(rows)) {
    abort(
      "The model must predict one number for each of the ", nrow(rows), " rows, but gave ",
      length(values), " of class ", class(values)[1], ". Use r_estimator() to say how it predicts."
    )
  }
  as.double(values)
}

warn_if_extrapolated <- function(model, rows) {
  model <- unwrapped(model)
  if (inherits(model, "loess") && anyNA(attempt(stats::predict(model, stats::na.omit(rows))))) {
    warn("Some new rows lie beyond the range of the loess, so it is extrapolated to them.")
  }
}

# Returns what predicted() does, for rows that may have missing values in `variables`. Some models
# stop at such rows or leave them out. Then only the complete rows are predicted, and the rest get
# NA.
predicted_where_possible <- function(model, rows, variables, predict = NULL) {
  complete <- is_complete(as.list(rows)[intersect(variables, names(rows))], nrow(rows))
  values <- if (!all(complete)) attempt(predicted(model, rows, predict))
  if (is.null(values)) {
    values <- rep(NA_real_, nrow(rows))
    if (any(complete)) values[complete] <- predicted(model, rows[complete, , drop = FALSE], predict)
  }
  values
}

# Returns the names of the packages that provide the model's predict() methods or its S4 class, and
# those that its adapter names. A new R process must load them before a saved fit can predict.
packages_of <- function(model) {
  model <- unwrapped(model)
  methods <- lapply(class(model), utils::getS3method, f = "predict", optional = TRUE)
  homes <- Filter(isNamespace, lapply(without_null(methods), function(f) topenv(environment(f))))
  found <- unname(vapply(homes, getNamespaceName, ""))
  setdiff(c(found, attr(class(model), "package"), model_package(model)), ".GlobalEnv")
}
