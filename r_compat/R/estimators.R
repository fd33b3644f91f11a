# This file describes the built-in estimators. In R each is only a list of settings, from which
# Python makes the estimator itself.

#' Estimators
#'
#' `least_squares()` minimises the residual sum of squares plus `ridge` times the sum of squared
#' slopes, and has exact held-out fits in closed form. `penalized_glm()` minimises half the
#' deviance plus its penalties. Neither penalises the intercept or standardises the columns.
#' [r_estimator()], or a scikit-learn regressor from [reticulate::import()], can take their place.
#'
#' @param ridge,lasso,pseudo_huber Weights of the penalties. In `penalized_glm()` they multiply
#'   `sum(b^2) / 2`, `sum(abs(b))` and `sum(4 * (sqrt(1 + b^2 / 4) - 1))`.
#' @param loss `"squared"`, `"huber"` (threshold 1.345, in the units of the response),
#'   `"logistic"`, `"poisson"`, `"gamma"` (log link), or a [family][stats::family].
#' @param loo `"approx"` leaves each row out by one Newton step, which makes the guarantee
#'   asymptotic. `"exact"` refits.
#' @return An estimator, for the `estimator` or `scale` argument of [jackknife_plus()].
#' @references
#' Cong and Liu (2025). Accelerating conformal prediction via approximate leave-one-out.
#' @seealso [jackknife_plus()] takes an estimator. [r_estimator()] makes one from any R model.
#' @examplesIf predreg_available()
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

# Returns a loss in a form that Python can read. One of R's families becomes the names of a
# statsmodels `family` and `link`. A string or a Python object is passed on as it is.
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

# Returns the estimator for a `family`, given in any form that glm() takes or as the name of a loss.
# The string "gamma" is not looked up as a function, since it names predreg's own loss.
family_estimator <- function(family) {
  if (is.character(family) && !identical(family, "gamma")) {
    family <- get0(check_single(family, "family"), asNamespace("stats"), ifnotfound = family)
  }
  loss <- as_loss(family)
  is_linear <- identical(loss, list(family = "Gaussian", link = "Identity"))
  if (is_linear) least_squares() else penalized_glm(family)
}

is_estimator <- function(value) {
  inherits(value, c("predreg_estimator", "predreg_learner", "python.builtin.object"))
}

is_binomial_estimator <- function(estimator) {
  if (!inherits(estimator, "predreg_estimator")) {
    return(FALSE)
  }
  loss <- estimator[["loss"]]
  identical(loss, "logistic") || (is.list(loss) && identical(loss$family, "Binomial"))
}

# Returns whether this is a built-in estimator whose penalties are all 0.
is_unpenalised <- function(estimator) {
  penalties <- c("ridge", "lasso", "pseudo_huber")
  inherits(estimator, "predreg_estimator") && all(unlist(estimator[penalties]) == 0)
}

# Returns an estimator in the form that Python receives. `name` is the option that it was given as.
# A learner is also registered with the `host`.
as_sent <- function(estimator, name, host) {
  if (!is_estimator(estimator)) {
    abort(
      "`", name, "` must be least_squares(), penalized_glm(), r_estimator() or a scikit-learn ",
      "regressor; got ", shown(estimator), ". A fitted model goes in place of the formula."
    )
  }
  if (is_learner(estimator)) {
    return(hosted(host, estimator, name))
  }
  if (inherits(estimator, "predreg_estimator")) unclass(estimator) else estimator
}
