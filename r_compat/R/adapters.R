# This file declares all that predreg asks of another package's model, as internal S3 generics. Each
# package has its methods in a file adapter-<package>.R. The defaults here serve any other model,
# and rely only on R's standard generics, such as predict(), formula() and getCall().

#' The models that predreg knows
#'
#' A fitted model can take the place of the formula in [cv_plus()] and its relatives, which refit
#' it, or be given to [conformalize()], which does not.
#'
#' | Package | Models |
#' |---|---|
#' | stats, MASS, quantreg | `lm`, `glm`, `loess`, `rlm`, `glm.nb`, `glmmPQL`, `rq` |
#' | mgcv, nlme, lme4 | `gam`, `bam`, `gls`, `lme`, `lmer`, `glmer`, `glmer.nb` |
#' | ranger, randomForest, caret | regression models, from a formula or from `x` and `y` |
#' | xgboost | `xgboost`; and `xgb.train`, in [conformalize()] only |
#' | glmnet | `cv.glmnet`, and `glmnet` with one `lambda` |
#' | parsnip, workflows | fitted regression models; a recipe is trained again in each refit |
#'
#' Any other model needs a [predict()] method, and for refits a formula and a call that has `data`.
#' For the rest, use [r_estimator()].
#'
#' @section Refits:
#' The model's call is first repeated on all its rows. If that gives another model, because a
#' variable in the call or the data has changed since, an error says so. A random model must be as
#' near to a refit as two refits are to each other.
#'
#' @section Mixed models:
#' A new subject is predicted without random effects, so its errors are larger than those of a known
#' one. For its intervals, give `groups` and `exchangeable = "groups"`. Without `groups`, a new
#' subject gets a warning, unless [conformalize()] was given only new subjects.
#'
#' The next visit of a known subject is harder to predict than the visits in the middle of its
#' series. `vignette("predreg")` shows how to calibrate on each subject's last visit.
#'
#' @seealso [jackknife_plus()], [conformalize()], [r_estimator()]
#' @examplesIf predreg_available() && requireNamespace("nlme", quietly = TRUE)
#' model <- nlme::lme(distance ~ age, nlme::Orthodont, ~ 1 | Subject)
#' fit <- cv_plus(model, folds = 9, groups = Subject, exchangeable = "groups")
#' predict(fit, data.frame(age = 10, Subject = "new"), level = 0.8)
#' @name predreg_models
NULL

# Returns the names of the packages whose methods the model needs, or NULL if they are not known.
model_package <- function(model) UseMethod("model_package")

#' @export
model_package.default <- function(model) NULL

# Stops if the model does not predict a numeric response that intervals can be given for.
check_model <- function(model) UseMethod("check_model")

#' @export
check_model.default <- function(model) {
  if (!is.null(attempt(stats::getCall(model)[["offset"]]))) {
    abort("The model's predict() ignores its `offset` argument. Write offset() in its formula.")
  }
}

# Returns the model's prediction for each row of a data frame, on the scale of the response.
model_predict <- function(model, rows) UseMethod("model_predict")

#' @export
model_predict.default <- function(model, rows) {
  tryCatch(
    stats::predict(model, newdata = rows, type = "response"),
    error = function(error) stats::predict(model, newdata = rows)
  )
}

# Returns a two-sided formula that names the model's response and the columns that it takes, or NULL
# if they are not known. `env` is the user's environment, for a model that does not keep its own.
model_formula <- function(model, env) UseMethod("model_formula")

#' @export
model_formula.default <- function(model, env) {
  formula <- attempt(stats::formula(model))
  if (inherits(formula, "formula") && length(formula) == 3) formula
}

# Stops unless the left side of `formula`, from model_formula(), gives these rows the response that
# the model would be fitted to. A model that prepares its own response needs a method.
check_response <- function(model, formula, rows) UseMethod("check_response")

#' @export
check_response.default <- function(model, formula, rows) NULL

# Returns how the model reads its categorical columns, as a list with any of these fields:
# - `levels` has the training levels of each column for which the model records them.
# - `by_position` is true if the model reads a factor's codes, and not its labels.
# - `ordered` names the columns that must be ordered factors. If it is given, no other may be one.
# - `response` has the levels of a factor response, with failure first.
model_coding <- function(model) UseMethod("model_coding")

#' @export
model_coding.default <- function(model) {
  list(response = levels(model_frame(model)[[1]]))
}

# Returns the model frame that the model keeps, with the response first, or NULL.
model_frame <- function(model) UseMethod("model_frame")

#' @export
model_frame.default <- function(model) {
  frame <- if (is.list(model)) attempt(model[["model"]])
  if (is.data.frame(frame)) frame
}

# Returns the model's family, as a list with at least its name in `family`, or NULL if it has none.
model_family <- function(model) UseMethod("model_family")

#' @export
model_family.default <- function(model) {
  family <- attempt(stats::family(model)) %||% attempt(model[["family"]])
  if (is.list(family) && is.character(family[["family"]])) family
}

# Returns a list of the groupings that have random effects, each made by new_grouping().
model_groupings <- function(model) UseMethod("model_groupings")

#' @export
model_groupings.default <- function(model) NULL

# Returns the names of the categorical columns in which the model can predict a level that it has
# not seen, besides those of its groupings. `rows` are rows that it can predict.
open_columns <- function(model, rows) UseMethod("open_columns")

#' @export
open_columns.default <- function(model, rows) NULL

# Returns how the model is fitted again, as made by new_repeat(), or NULL if it records no call.
# `formula` is from model_formula().
model_call <- function(model, formula) UseMethod("model_call")

#' @export
model_call.default <- function(model, formula) {
  call <- attempt(stats::getCall(model))
  if (is.call(call)) new_repeat(call)
}

# Returns a data frame of the training rows if the model keeps them, and otherwise NULL.
model_rows <- function(model) UseMethod("model_rows")

#' @export
model_rows.default <- function(model) NULL

# Returns what the model records of its training rows, or NULL. That is their responses `y`, and
# their `fitted` values if those are what the model would predict for them.
model_record <- function(model) UseMethod("model_record")

#' @export
model_record.default <- function(model) {
  fitted <- attempt(stats::fitted(model)) %||% attempt(stats::predict(model))
  resid <- attempt(stats::residuals(model, type = "response")) %||% attempt(stats::residuals(model))
  if (is.numeric(fitted) && is.numeric(resid) && length(fitted) == length(resid)) {
    kept <- !is.na(fitted)
    list(y = c(fitted)[kept] + c(resid)[kept], fitted = c(fitted)[kept])
  }
}

# Returns model_record() for a model that keeps its `rows`. By default, its formula gives `y`.
record_of_rows <- function(model, rows, y = NULL) {
  y <- y %||% attempt(eval(model_formula(model, baseenv())[[2]], rows, baseenv()))
  fitted <- if (NROW(rows)) attempt(predicted(model, rows))
  if (is.numeric(y) && length(fitted) == length(y)) list(y = y, fitted = fitted)
}

# Returns how far some rows are known to be the model's training rows, in the same order. `y` has
# their responses, and `values` has the model's predictions for them. The answer is one of these:
# - "rows": they are.
# - "responses": the responses are the same, and the model records nothing about the predictors.
# - "other": they are not.
# - "unknown": the model records too little to tell.
match_rows <- function(model, y, values) UseMethod("match_rows")

#' @export
match_rows.default <- function(model, y, values) {
  record <- model_record(model)
  if (is.null(record)) {
    return("unknown")
  }
  if (is.null(record[["fitted"]])) {
    return(if (same_value(y, record$y)) "responses" else "other")
  }
  is_same <- same_value(values, record$fitted) && same_value(y - values, record$y - record$fitted)
  if (is_same) "rows" else "other"
}

# Loads the package that the model needs, which a model from readRDS() may lack, and checks the
# model.
admit_model <- function(model) {
  refuse_time_series(model)
  for (package in attr(class(model), "package")) if (package != ".GlobalEnv") need_package(package)
  for (package in model_package(model)) need_package(package)
  check_model(model)
}

need_package <- function(package) {
  if (!requireNamespace(package, quietly = TRUE)) {
    abort("This needs the R package ", package, ". Run install.packages(\"", package, "\").")
  }
}

refuse_task <- function(task) {
  abort(
    "This is a model for ", task, ", and predreg gives intervals only for one numeric response."
  )
}

# Returns the columns `names` of the rows, in that order, for a model that takes them by name.
columns_for <- function(rows, names) {
  for (name in setdiff(names, names(rows))) {
    abort("The rows have no column `", name, "`, which the model takes.")
  }
  rows[names]
}

# Returns columns_for() as a matrix, for a model that takes only numbers.
matrix_for <- function(rows, names) {
  columns <- columns_for(rows, names)
  for (name in names(Filter(is_categorical, columns))) {
    abort("The model takes numbers in `", name, "`. Code that column as it was in training.")
  }
  data.matrix(columns)
}
