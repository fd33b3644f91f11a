# This file has conformalize(), and reads its response. trained.R prepares its models.

#' Intervals around a model that is trained already
#'
#' Nothing is refitted: all of `data` calibrates, as in split conformal. Coverage is at least
#' `level`, **if the model has seen none of these rows**, and with `groups`, no other row of their
#' clusters. Where it can be seen that it was trained on these rows, that is an error.
#'
#' Bounds are cut to the range of the model's family. New rows are given to the model in the order
#' of columns of `data`, with factors on the training levels. A few calibration rows are predicted
#' again whenever the fit is used, and it is an error if the model no longer gives the same answers.
#'
#' @param model A model of one of the packages listed in [predreg_models], any other with a
#'   [predict()] method, a function of the rows, or the name of a column of predictions.
#' @param data Rows that the model has not seen.
#' @param y The response: a column's name, an expression such as `log(price)`, or the values. By
#'   default, the left side of the model's formula. A column of that side goes through it.
#' @param scale What the residuals are divided by. Give a positive value for each row, an expression
#'   in the columns and `prediction`, a function of the rows, or a model that was trained on other
#'   rows. `"family"` is the root of the model's variance function, and `"pearson"` first divides
#'   the variance by the row's weight or trials.
#' @param groups The clusters, such as subjects. The model must have seen no row of them.
#' @param quantiles A list of two more such models, which predict a lower and an upper quantile.
#' @param ... `unseen`, `subset` and `na.action`, as for [jackknife_plus()].
#' @inheritParams jackknife_plus
#' @return A `predreg_fit`; see [predict.predreg_fit()].
#' @references
#' Lei, J., G'Sell, M., Rinaldo, A., Tibshirani, R. J. and Wasserman, L. (2018). Distribution-free
#' predictive inference for regression. *Journal of the American Statistical Association* 113(523),
#' 1094-1111.
#'
#' Romano, Y., Patterson, E. and Candès, E. J. (2019). Conformalized quantile regression. *Advances
#' in Neural Information Processing Systems* 32.
#'
#' Gibbs, I., Cherian, J. J. and Candès, E. J. (2023). Conformal prediction with conditional
#' guarantees. arXiv:2305.12616.
#' @seealso [cv_plus()] refits the model, and needs no rows to be set aside. [coverage()] judges the
#'   intervals, and [save_predreg()] saves them without the model. `vignette("predreg")` has a
#'   tidymodels workflow.
#' @examplesIf predreg_available()
#' model <- lm(Sepal.Length ~ ., iris[c(TRUE, FALSE), ])
#' predict(conformalize(model, iris[c(FALSE, TRUE), ]), iris[1, ], level = 0.9)
#'
#' counts <- glm(stations ~ mag, poisson, quakes[1:500, ])
#' fit <- conformalize(counts, quakes[501:1000, ], scale = sqrt(prediction))
#' predict(fit, data.frame(mag = c(4, 6)), level = 0.9)
#' @export
conformalize <- function(model, data, y = NULL, ..., scale = NULL, by = NULL, groups = NULL,
                         exchangeable = "rows", quantiles = NULL, shift = NULL, limits = NULL,
                         conditional = NULL) {
  if (missing(data) || !is.data.frame(data <- as_rows(data))) {
    refuse_time_series(model)
    abort("`data` must be a data frame of rows that the model has not seen.")
  }
  caller <- parent.frame()
  learner <- as_trained(model, data, caller)
  own <- if (is_fitted_model(model)) model_formula(model, caller)
  left <- read_response(substitute(y), y, own, data, caller)
  problem <- problem_of_trained(learner$whole, own, left, data, caller)
  data <- problem$data
  constructor <- sys.nframe()
  given <- read_constructor_options(problem, constructor, ...)
  unused <- intersect(names(given), c("estimator", "family", "offset", "contrasts", "weights"))
  if (length(unused)) abort("conformalize() fits nothing, so it has no argument `", unused[1], "`.")
  if (is.null(own)) {
    problem$formula[[3]] <- shared_columns(model, data, given[["shift"]], problem$formula[[2]])
  }
  given$estimator <- learner
  if (!is.null(given[["quantiles"]])) {
    given$quantiles <- lapply(given$quantiles, as_trained, data, caller)
  }
  if (!is.null(rule <- trained_scale_rule(given[["scale"]], model, problem, caller))) {
    rule <- with_scale_columns(rule, data, learner$values)
    given$scale <- scale_by_rule(rule, data, learner$values)
  }
  fit <- fit_problem("conformalize", problem, given)
  for (each in c(list(learner), given[["quantiles"]])) refuse_seen_rows(each, fit)
  fit$call <- match.call()
  if (is.null(rule)) fit else with_scale_rule(fit, rule)
}

# Returns the `problem` (see read_problem()) for a model from new_trained(). `own` is its formula or
# NULL, and `left` is from read_response().
problem_of_trained <- function(trained, own, left, data, caller) {
  if (!is.language(left)) {
    data$.y <- if (NROW(left) == nrow(data)) left else abort("`y` needs one value for each row.")
    left <- quote(.y)
  }
  env <- (if (!is.null(own)) environment(own)) %||% caller
  family <- if (is_fitted_model(trained$model)) model_family(trained$model)
  list(
    formula = stats::as.formula(call("~", left, own[[3]] %||% 1), env), data = data,
    family = family, is_binomial = is_binomial_family(family),
    ylevels = trained$coding[["response"]]
  )
}

# Stops if the model of a `learner` was trained on the rows that the fit has calibrated on.
refuse_seen_rows <- function(learner, fit) {
  if (is_fitted_model(model <- unwrapped(learner$whole))) {
    y <- fit$fitted.values + fit$residuals
    refuse_training_rows(model, y, learner$values[fit$model[["(row)"]]], names(y), learner$training)
  }
}

# Returns the response, either as the left side of a formula or as values. `written` is the argument
# `y` before evaluation in `env`, and `own` is the model's formula, or NULL if it has none.
read_response <- function(written, y, own, data, env) {
  if (is_in_columns(written, data, env)) {
    y <- if (is.name(written)) as.character(written) else one_sided(written, env)
  }
  if (is.null(y)) {
    if (!any(variables_in(own[[2]]) %in% names(data))) {
      abort("`y` is missing. Give the response's column name, or its values.")
    }
    return(own[[2]])
  }
  if (is.character(y) && length(y) == 1) {
    return(response_of_text(y, own[[2]], data))
  }
  if (inherits(y, "formula")) right_side(y) else through_left_side(y, own[[2]], data)
}

# Returns the left side for a column's name or a string of code. `left` is the model's own.
response_of_text <- function(text, left, data) {
  if (text %in% names(data)) {
    return(if (text %in% all.vars(left)) left else as.name(text))
  }
  code <- attempt(str2lang(text))
  if (!any(variables_in(code) %in% names(data))) abort("`data` has no column `", text, "`.")
  code
}

# Returns whether the argument `y` was written bare in terms of the columns, as in `log(price)`. If
# the same words give other values for these rows in the workspace, they keep that meaning.
is_in_columns <- function(written, data, env) {
  names <- variables_in(written)
  if (!all(length(names) > 0, names %in% names(data), operator(written) != "~")) {
    return(FALSE)
  }
  outside <- attempt(eval(written, env))
  if (is.name(written)) {
    # The variable may hold the name of another column, as in a loop over responses.
    return(!(is.character(outside) && isTRUE(outside %in% names(data))))
  }
  NROW(outside) != nrow(data) || same_value(outside, attempt(eval(written, data, env)), 0)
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
  sum_of(names)
}
