#' Estimators
#'
#' `least_squares()` minimises the residual sum of squares plus `ridge` times the sum of squared
#' slopes, and has exact held-out fits in closed form. `penalized_glm()` minimises half the
#' deviance plus its penalties. Neither penalises the intercept or standardises the columns.
#' A scikit-learn regressor, made with [reticulate::import()], can take their place.
#'
#' @param ridge,lasso,pseudo_huber Weights of the penalties. In `penalized_glm()` they multiply
#'   `sum(b^2) / 2`, `sum(abs(b))` and `sum(4 * (sqrt(1 + b^2 / 4) - 1))`.
#' @param loss `"squared"`, `"huber"` (threshold 1.345, in the units of the response),
#'   `"logistic"`, `"poisson"`, `"gamma"` (log link), or a [family][stats::family].
#' @param loo `"approx"` leaves each row out by one Newton step, which makes the guarantee
#'   asymptotic. `"exact"` refits.
#' @return An estimator, for the `estimator` or `scale` argument of [jackknife_plus()].
#' @examples
#' jackknife_plus(mpg ~ wt + hp, mtcars, estimator = least_squares(ridge = 1))
#' jackknife_plus(breaks ~ wool + tension, warpbreaks, estimator = penalized_glm("poisson"))
#' @export
least_squares <- function(ridge = 0) {
  structure(singles(ridge = ridge), class = "predreg_estimator")
}

#' @rdname least_squares
#' @export
penalized_glm <- function(loss = "squared", ridge = 0, lasso = 0, pseudo_huber = 0,
                          loo = "approx") {
  settings <- singles(ridge = ridge, lasso = lasso, pseudo_huber = pseudo_huber, loo = loo)
  structure(c(list(loss = as_loss(loss)), settings), class = "predreg_estimator")
}

as_loss <- function(loss) {
  if (inherits(loss, "python.builtin.object")) {
    return(loss)
  }
  if (is.function(loss)) loss <- loss()
  if (!inherits(loss, "family")) {
    return(check_single(loss, "loss"))
  }
  families <- c(
    gaussian = "Gaussian", binomial = "Binomial", poisson = "Poisson", Gamma = "Gamma",
    inverse.gaussian = "InverseGaussian", quasibinomial = "Binomial", quasipoisson = "Poisson"
  )
  links <- c(
    identity = "Identity", log = "Log", logit = "Logit", probit = "Probit", cloglog = "CLogLog",
    cauchit = "Cauchy", sqrt = "Sqrt", inverse = "InversePower", `1/mu^2` = "InverseSquared"
  )
  if (!loss$family %in% names(families) || !loss$link %in% names(links)) {
    abort("The family ", loss$family, " with the link ", loss$link, " is not supported.")
  }
  list(family = families[[loss$family]], link = links[[loss$link]])
}

is_estimator <- function(value) {
  inherits(value, c("predreg_estimator", "python.builtin.object"))
}

as_sent <- function(estimator, name) {
  if (!is_estimator(estimator)) {
    abort(
      "`", name, "` must be least_squares(), penalized_glm() or a scikit-learn regressor; got ",
      shown(estimator), "."
    )
  }
  if (inherits(estimator, "predreg_estimator")) unclass(estimator) else estimator
}
