# This file has the adapter (see adapters.R) for xgboost. xgb.train() returns an "xgb.Booster", and
# xgboost() returns its subclass "xgboost".

# nolint start: object_name_linter.

#' @export
model_package.xgb.Booster <- function(model) "xgboost"

#' @export
check_model.xgb.Booster <- function(model) {
  objective <- booster_objective(model)
  if (startsWith(objective, "survival:")) refuse_task("censored times")
  if (startsWith(objective, "multi:")) refuse_task("classification")
  if (startsWith(objective, "rank:")) refuse_task("ranking")
  if (!is.null(attr(model, "call")[["base_margin"]])) {
    abort(
      "The model has a `base_margin`, which new rows would not bring. Give conformalize() a ",
      "function of the rows that predicts with it, or use r_estimator()."
    )
  }
}

booster_objective <- function(model) {
  xgboost::xgb.config(model)$learner$objective$name
}

# A booster that was trained without names takes the columns V1, V2 and so on, which are what R
# calls those of a matrix.
booster_columns <- function(model) {
  count <- function() as.integer(xgboost::xgb.config(model)$learner$learner_model_param$num_feature)
  xgboost::getinfo(model, "feature_name") %||% paste0("V", seq_len(count()))
}

#' @export
model_predict.xgb.Booster <- function(model, rows) {
  names <- booster_columns(model)
  factors <- names[xgboost::getinfo(model, "feature_type") %in% "c"]
  columns <- as.data.frame(matrix_for(rows, setdiff(names, factors)))
  for (name in factors) {
    columns[[name]] <- columns_for(rows, name)[[1]]
    if (!is.factor(columns[[name]])) {
      abort("The model takes a factor in `", name, "`. Make it one, with the training levels.")
    }
  }
  stats::predict(model, if (length(factors)) columns[names] else as.matrix(columns))
}

#' @export
model_formula.xgb.Booster <- function(model, env) {
  y <- if (inherits(model, "xgboost")) attr(model, "call")[["y"]]
  xy_formula(y, booster_columns(model), env)
}

#' @export
model_coding.xgb.Booster <- function(model) {
  list(by_position = TRUE, response = attr(model, "metadata")[["y_levels"]])
}

#' @export
model_frame.xgb.Booster <- function(model) NULL

#' @export
model_family.xgb.Booster <- function(model) {
  switch(booster_objective(model),
    "count:poisson" = stats::poisson(),
    "reg:gamma" = stats::Gamma(),
    "reg:logistic" = ,
    "binary:logistic" = stats::binomial(),
    "reg:tweedie" = {
      settings <- xgboost::xgb.config(model)$learner$objective$tweedie_regression_param
      power <- as.double(settings$tweedie_variance_power)
      list(family = "Tweedie", variance = with_values(function(mu) mu^power, power = power))
    }
  )
}

#' @export
model_call.xgb.Booster <- function(model, formula) {
  if (!inherits(model, "xgboost")) {
    return(NULL)
  }
  call <- with_settings(attr(model, "call"), attr(model, "params"))
  call[[1]] <- str2lang("xgboost::xgboost")
  if (is.null(call[["early_stopping_rounds"]])) {
    call <- with_settings(call, list(nrounds = xgboost::xgb.get.num.boosted.rounds(model)))
  }
  xy_repeat(call, formula)
}

#' @export
model_record.xgb.Booster <- function(model) NULL

# All that a booster keeps of its rows is its starting value, which by default is their mean
# response in single precision. A match counts only if other rows would hardly ever come so close.
#' @export
match_rows.xgb.Booster <- function(model, y, values) {
  text <- xgboost::xgb.config(model)$learner$learner_model_param$base_score
  start <- suppressWarnings(as.double(gsub("[][]", "", text)))
  precision <- 2e-7 * abs(start)
  is_telling <- !anyDuplicated(y) && abs(start) > 1e-3 * stats::sd(y) &&
    precision < 1e-4 * stats::sd(y) / sqrt(length(y))
  if (isTRUE(is_telling && abs(mean(y) - start) <= precision)) "responses" else "unknown"
}

# nolint end
