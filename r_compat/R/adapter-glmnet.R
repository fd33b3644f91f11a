# This file has the adapters (see adapters.R) for glmnet() and cv.glmnet(). The latter holds a fit
# of the former, and predicts at its `lambda.1se`.

# nolint start: object_name_linter.

#' @export
model_package.glmnet <- function(model) "glmnet"

#' @export
model_package.cv.glmnet <- model_package.glmnet

glmnet_path <- function(model) {
  if (inherits(model, "cv.glmnet")) model$glmnet.fit else model
}

#' @export
check_model.cv.glmnet <- function(model) {
  path <- glmnet_path(model)
  if (inherits(path, "coxnet")) refuse_task("censored times")
  if (inherits(path, "multnet")) refuse_task("classification")
  if (inherits(path, "mrelnet")) refuse_task("several responses")
  if (isTRUE(path[["offset"]])) {
    abort(
      "The model has an `offset`, which new rows would not bring. Give conformalize() a function ",
      "of the rows that predicts with it, or use r_estimator()."
    )
  }
}

#' @export
check_model.glmnet <- function(model) {
  check_model.cv.glmnet(model)
  if (length(model$lambda) > 1) {
    abort(
      "This glmnet has ", length(model$lambda), " values of `lambda`, and so as many predictions ",
      "for each row. Fit it with one `lambda`, or use cv.glmnet()."
    )
  }
}

#' @export
model_predict.glmnet <- function(model, rows) {
  x <- matrix_for(rows, rownames(glmnet_path(model)$beta))
  values <- c(stats::predict(model, newx = x, type = "response"))
  replace(values, !stats::complete.cases(x), NA)
}

#' @export
model_predict.cv.glmnet <- model_predict.glmnet

#' @export
model_formula.glmnet <- function(model, env) {
  xy_formula(model$call[["y"]], rownames(glmnet_path(model)$beta), env)
}

#' @export
model_formula.cv.glmnet <- model_formula.glmnet

#' @export
model_coding.glmnet <- function(model) {
  list(response = glmnet_path(model)[["classnames"]])
}

#' @export
model_coding.cv.glmnet <- model_coding.glmnet

#' @export
model_family.glmnet <- function(model) {
  path <- glmnet_path(model)
  if (inherits(path, "fishnet")) {
    return(stats::poisson())
  }
  if (inherits(path, "lognet")) stats::binomial() else path[["family"]]
}

#' @export
model_family.cv.glmnet <- model_family.glmnet

#' @export
model_call.glmnet <- function(model, formula) {
  call <- model$call
  call[[1]] <- str2lang("glmnet::glmnet")
  # glmnet rescales `lambda` and back, which leaves only rounding error.
  xy_repeat(with_settings(call, model["lambda"]), formula, as_matrix = TRUE)
}

#' @export
model_call.cv.glmnet <- function(model, formula) {
  call <- model$call
  call[[1]] <- str2lang("glmnet::cv.glmnet")
  xy_repeat(call, formula, as_matrix = TRUE)
}

#' @export
model_record.glmnet <- function(model) NULL

#' @export
model_record.cv.glmnet <- model_record.glmnet

# glmnet keeps the deviance of its rows. For unweighted least squares, that is their sum of squared
# residuals.
#' @export
match_rows.glmnet <- function(model, y, values) {
  path <- glmnet_path(model)
  if (length(y) != path$nobs) {
    return("other")
  }
  step <- match(model[["lambda.1se"]] %||% path$lambda, path$lambda)
  # With no slopes, the deviance would be the same for any standardised response.
  is_telling <- inherits(path, "elnet") && isTRUE(path$df[step] > 0)
  deviance <- (1 - path$dev.ratio[step]) * path$nulldev
  if (is_telling && same_value(sum((y - values)^2) / deviance, 1, 1e-8)) "rows" else "unknown"
}

#' @export
match_rows.cv.glmnet <- match_rows.glmnet

# nolint end
