# This file holds only the package's own help page.

#' Prediction intervals for regression, with guarantees
#'
#' Start with [jackknife_plus()] for a formula or a fitted model, [conformalize()] for a model that
#' must not be refitted, and [adaptive_conformal()] for a time series.
#' [install_predreg()] sets up the Python package that does the arithmetic.
#'
#' Coverage is marginal: it holds on average over training and new rows, and not at each value of
#' the predictors. It needs exchangeable rows, which [diagnose()] tests.
#'
#' Errors have the class `predreg_error` and warnings the class `predreg_warning`.
#'
#' @keywords internal
"_PACKAGE"
