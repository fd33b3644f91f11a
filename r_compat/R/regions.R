# This file gives conformal p-values, and the prediction regions that they define.

#' P-values and regions
#'
#' For [cross_conformal()], [full_conformal()] and [online_stream()]. The region holds the
#' responses whose p-value exceeds `1 - level`, and the interval of [predict()] is its hull.
#'
#' @inheritParams predict.predreg_fit
#' @param y The responses to judge, on the modelled scale. By default those in `newdata`.
#' @param scale,by,weights A value for each new row, if the fit was given that argument as a vector.
#' @return `p_value()` gives a number for each row. `predict_region()` gives a list with a matrix
#'   for each row, whose rows are disjoint intervals; for several levels, a list of such matrices.
#' @references
#' Vovk, V., Gammerman, A. and Shafer, G. (2005). *Algorithmic Learning in a Random World*.
#' Springer.
#'
#' Vovk, V. (2015). Cross-conformal predictors. *Annals of Mathematics and Artificial Intelligence*
#' 74, 9-28.
#' @seealso [predict.predreg_fit()] gives intervals, and [predict_distribution()] gives
#'   distributions.
#' @examplesIf predreg_available()
#' fit <- full_conformal(mpg ~ wt, mtcars)
#' p_value(fit, data.frame(wt = c(3, 3)), y = c(21, 35))
#' predict_region(fit, data.frame(wt = 3), level = 0.9)
#' @export
p_value <- function(object, newdata, y = NULL, scale = NULL, by = NULL, weights = NULL) {
  check_method(object, "p_value", "conformal")
  new <- read_with_responses(object, newdata, list(scale = scale, by = by, weights = weights), y)
  found <- ask_about("p_value", object, new, list(), y = pack(new$y))
  stats::setNames(found[new$places], names(new$places))
}

#' @rdname p_value
#' @export
predict_region <- function(object, newdata, level = 0.95, scale = NULL, by = NULL, weights = NULL) {
  check_method(object, "predict_region", "conformal")
  new <- read_new(object, newdata, list(scale = scale, by = by, weights = weights))
  labelled <- function(regions) {
    regions <- stats::setNames(lapply(regions, `colnames<-`, c("lwr", "upr")), level)
    if (length(level) > 1) regions else regions[[1]]
  }
  found <- ask_about("region", object, new, list(alpha = as_alpha(level)))
  stats::setNames(lapply(found, labelled)[new$places], names(new$places))
}

# Stops unless the object's Python model has the method `name`. `kind` chooses which constructors
# the message suggests.
check_method <- function(object, name, kind) {
  if (!inherits(object, "predreg") || !reticulate::py_has_attr(python_model(object), name)) {
    makers <- c(
      conformal = "cross_conformal(), full_conformal() or online_stream()",
      jackknife = "jackknife_plus(), jackknife_minmax() or jackknife()",
      batch = "jackknife_plus() or its relatives"
    )
    abort(name, "() needs a fit from ", makers[[kind]], ".")
  }
}
