#' Prediction intervals for regression, with guarantees
#'
#' Start with [jackknife_plus()] for a data set and [online_predict()] for a sequence.
#' [install_predreg()] sets up the Python package that does the arithmetic.
#'
#' Coverage is marginal: it holds on average over training and new rows, and not at each value of
#' the predictors. It needs exchangeable rows, so time series and drift are outside it.
#'
#' Errors have the class `predreg_error` and warnings the class `predreg_warning`.
#'
#' @keywords internal
"_PACKAGE"
