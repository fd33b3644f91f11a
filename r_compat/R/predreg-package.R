# This file holds only the package's own help page.

#' Prediction intervals for regression, with guarantees
#'
#' The intervals come from conformal prediction, which holds for any model and any distribution of
#' the noise.
#'
#' Start with [jackknife_plus()] for a formula or a fitted model, or [conformalize()] for one that
#' must not be refitted. For a time series, use [adaptive_conformal()] one step at a time, or
#' [conformalize_forecast()] for several steps ahead.
#' [install_predreg()] sets up the Python package that does the arithmetic.
#'
#' Coverage is marginal: it holds on average over training and new rows, and not at each value of
#' the predictors. It needs exchangeable rows, which [diagnose()] tests.
#'
#' Errors have the class `predreg_error` and warnings the class `predreg_warning`.
#'
#' @references
#' Vovk, V., Gammerman, A. and Shafer, G. (2005). *Algorithmic Learning in a Random World*.
#' Springer.
#'
#' Barber, R. F., Candès, E. J., Ramdas, A. and Tibshirani, R. J. (2021). Predictive inference with
#' the jackknife+. *Annals of Statistics* 49(1), 486-507.
#' @seealso `vignette("predreg")` is a tour. [predreg_models] lists the models that predreg knows.
#' @examplesIf predreg_available()
#' fit <- jackknife_plus(mpg ~ wt + hp, mtcars)
#' predict(fit, data.frame(wt = 3, hp = 120), level = 0.9)
#' @keywords internal
"_PACKAGE"
