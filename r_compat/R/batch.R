# This file has the constructors of the batch methods, which are fitted once to a whole data set. A
# call is read into a `problem` and then a `training` list (both are described in training.R).
# Python then fits the method, and as_fit() turns its reply into the object that the user gets.

#' Fit a regression with prediction intervals
#'
#' These functions fit a formula, or refit a model that you have fitted, and set the width of the
#' intervals by conformal prediction. Start with `jackknife_plus()`, or with `cv_plus()` for a model
#' that is slow to fit. Then call [predict()][predict.predreg_fit()].
#'
#' The methods have these guarantees, where `alpha` is `1 - level` and `n` is the number of rows.
#'
#' | Function | Coverage of at least |
#' |---|---|
#' | `jackknife_plus()`, `bootstrap_plus()` | `1 - 2 * alpha`, and in practice about `level` |
#' | `cv_plus()`, `cross_conformal()` | `1 - 2 * alpha - sqrt(2 / n)` |
#' | `jackknife_minmax()`, `split_conformal()`, `full_conformal()` | `level` |
#' | `jackknife()`, `naive_interval()` | no guarantee |
#'
#' An option that has a value for each row may be a column, a vector, or an expression in the
#' columns. An expression may be written bare, as a formula or as a string.
#'
#' [summary()] gives the guarantee for the options that were used. Random folds and splits follow
#' [set.seed()]. A fit survives [saveRDS()], unless it holds a scikit-learn estimator.
#'
#' @param formula A formula, as for [lm()]; or a fitted model. An `lm` or `glm` takes the fast
#'   paths, with its weights, offset, subset and contrasts. Any other model (see
#'   [predreg_models]) is refitted in R, once for each row or fold, by all but `full_conformal()`.
#' @param data A data frame. A model's own is found if it is unchanged; otherwise give it here, and
#'   the model is fitted to it anew.
#' @param estimator The regression algorithm: [least_squares()] (the default), [penalized_glm()],
#'   [r_estimator()], or a scikit-learn regressor.
#' @param scale What the residuals are divided by, so that widths follow heteroscedastic noise. Give
#'   a positive value for each row, or an estimator that learns it. For a GLM, `"family"` is the
#'   root of the variance function, and `"pearson"` first divides the variance by the row's weight
#'   or trials. In `split_conformal()`, an expression may use the model's `prediction`.
#' @param by The strata. A new row is calibrated by its own stratum alone, so the guarantee holds
#'   within each. `~ a + b` stands for the combinations of two columns.
#' @param conditional The kinds of rows within which coverage is to hold, as a formula such as
#'   `~ sex + region + bs(age, df = 4)`, or as a matrix. The groups may overlap, and numbers are
#'   allowed (Gibbs, Cherian and Candès 2023). In `split_conformal()` and [conformalize()], a term
#'   may use `prediction`; `jackknife()` has no guarantee. A new row that too few calibration rows
#'   resemble gets infinite bounds, with a warning. It does not go with `by`, `groups` or `shift`.
#' @param groups The clusters, such as subjects. The rows of a cluster are held out together.
#' @param exchangeable `"rows"` or `"groups"`. With `"groups"`, the guarantee is for a row of a new
#'   cluster.
#' @param quantiles Use conformalized quantile regression. Give two probabilities, such as
#'   `c(0.05, 0.95)`, for linear quantile regression; or a list of two estimators.
#' @param shift Allow for covariate shift. Give the likelihood ratio of the new population to the
#'   training one; or a data frame of new rows, from which it is learned.
#' @param weights The weights of the fit, as for [lm()]. They do not weight the calibration.
#' @param limits The range of the modelled response, such as `c(0, Inf)`. Bounds are cut to it.
#' @param loo How rows are left out of a fitted model. For a `gam`, `bam`, `lmer` or `lme`,
#'   `"approx"` holds the smoothing parameters or variance components at their estimates, and needs
#'   only two refits, as a check. The guarantee is then asymptotic. For a `glm`, `"approx"` takes
#'   one Newton step, and is the default. `"exact"` refits.
#' @param ... Further options:
#'   * `family`, `offset`, `subset`, `na.action` and `contrasts` are as for [glm()].
#'   * With `unseen = "nan"`, a new row of an unseen level gets `NA`, and no error.
#'   * With `missing = "pass"`, missing predictors go on to an estimator that takes them.
#'   * With `conventions = "r"`, ranks and folds are those of the package jackknifeplus.
#'   * `fit_params` is a list of keywords for the `fit` of a scikit-learn regressor.
#'   * `n_jobs` says how many Python refits run at once, and `progress` whether a bar shows.
#'   * `random_state` is a seed that gives the folds that Python would draw.
#' @param resamples How many bootstrap samples to draw on average, or a list of them.
#' @param folds A number of shuffled folds, or a label for each row; -1 is never held out. It may
#'   also be the result of `rsample::vfold_cv()`, or a list of the test rows of each fold.
#' @param holdout The share of rows that calibrate, or `TRUE` or `FALSE` for each row.
#' @param smoothed Whether ties in the p-value are broken at random.
#' @param grid The responses to try, or how many to spread around each prediction. Least squares
#'   needs no grid.
#' @return A `predreg_fit`; see [predict.predreg_fit()] and [predreg_methods].
#' @references
#' Barber, R. F., Candès, E. J., Ramdas, A. and Tibshirani, R. J. (2021). Predictive inference with
#' the jackknife+. *Annals of Statistics* 49(1), 486-507.
#'
#' Lei, J., G'Sell, M., Rinaldo, A., Tibshirani, R. J. and Wasserman, L. (2018). Distribution-free
#' predictive inference for regression. *Journal of the American Statistical Association* 113(523),
#' 1094-1111.
#'
#' Vovk, V. (2015). Cross-conformal predictors. *Annals of Mathematics and Artificial Intelligence*
#' 74, 9-28.
#'
#' Kim, B., Xu, C. and Barber, R. F. (2020). Predictive inference is free with the
#' jackknife+-after-bootstrap. *Advances in Neural Information Processing Systems* 33.
#'
#' Romano, Y., Patterson, E. and Candès, E. J. (2019). Conformalized quantile regression. *Advances
#' in Neural Information Processing Systems* 32.
#'
#' Tibshirani, R. J., Barber, R. F., Candès, E. J. and Ramdas, A. (2019). Conformal prediction under
#' covariate shift. *Advances in Neural Information Processing Systems* 32.
#'
#' Gibbs, I., Cherian, J. J. and Candès, E. J. (2023). Conformal prediction with conditional
#' guarantees. arXiv:2305.12616.
#' @seealso [coverage()] judges a fit on new rows, [diagnose()] tests its assumptions, and
#'   [compare_methods()] helps to choose a method. [conformalize()] refits nothing.
#'   `vignette("predreg")` is a tour.
#' @examplesIf predreg_available()
#' fit <- jackknife_plus(mpg ~ wt + factor(cyl), mtcars)
#' predict(fit, data.frame(wt = 3, cyl = 6), level = 0.9)
#'
#' # A fitted model can take the place of the formula.
#' jackknife_plus(glm(carb ~ wt, poisson, mtcars, weights = gear), scale = "pearson")
#' set.seed(1)
#' cv_plus(loess(dist ~ speed, cars))
#'
#' # Widths that grow with the speed.
#' cv_plus(dist ~ speed, cars, folds = 5, scale = ~ sqrt(speed))
#'
#' # A guarantee within each species.
#' split_conformal(Sepal.Length ~ Petal.Length, iris, by = ~Species)
#'
#' # The other methods.
#' bootstrap_plus(dist ~ speed, cars, resamples = 30)
#' cross_conformal(dist ~ speed, cars)
#' full_conformal(dist ~ speed, cars)
#' jackknife_minmax(dist ~ speed, cars)
#' jackknife(dist ~ speed, cars)
#' naive_interval(dist ~ speed, cars)
#' @export
jackknife_plus <- function(formula, data = NULL, estimator = NULL, ..., scale = NULL, by = NULL,
                           groups = NULL, exchangeable = "rows", quantiles = NULL, shift = NULL,
                           weights = NULL, limits = NULL, loo = NULL) {
  fit_batch("JackknifePlus", match.call(), environment(), list(), ...)
}

#' @rdname jackknife_plus
#' @export
jackknife_minmax <- function(formula, data = NULL, estimator = NULL, ..., scale = NULL, by = NULL,
                             groups = NULL, weights = NULL, limits = NULL, loo = NULL) {
  fit_batch("JackknifeMinmax", match.call(), environment(), list(), ...)
}

#' @rdname jackknife_plus
#' @export
jackknife <- function(formula, data = NULL, estimator = NULL, ..., scale = NULL, by = NULL,
                      groups = NULL, weights = NULL, limits = NULL, conditional = NULL,
                      loo = NULL) {
  fit_batch("Jackknife", match.call(), environment(), list(), ...)
}

#' @rdname jackknife_plus
#' @export
naive_interval <- function(formula, data = NULL, estimator = NULL, ..., scale = NULL, by = NULL,
                           weights = NULL, limits = NULL) {
  fit_batch("Naive", match.call(), environment(), list(), ...)
}

#' @rdname jackknife_plus
#' @export
cv_plus <- function(formula, data = NULL, estimator = NULL, ..., folds = 10, scale = NULL,
                    by = NULL, groups = NULL, exchangeable = "rows", quantiles = NULL, shift = NULL,
                    weights = NULL, limits = NULL, loo = NULL) {
  own <- list(folds = folds, random_state = draw_seed())
  fit_batch("CVPlus", match.call(), environment(), own, ...)
}

#' @rdname jackknife_plus
#' @export
cross_conformal <- function(formula, data = NULL, estimator = NULL, ..., folds = 10,
                            smoothed = FALSE, scale = NULL, by = NULL, groups = NULL,
                            weights = NULL, limits = NULL, loo = NULL) {
  own <- list(folds = folds, smoothed = smoothed, random_state = draw_seed())
  fit_batch("CrossConformal", match.call(), environment(), own, ...)
}

#' @rdname jackknife_plus
#' @export
split_conformal <- function(formula, data = NULL, estimator = NULL, ..., holdout = 0.5,
                            scale = NULL, by = NULL, groups = NULL, exchangeable = "rows",
                            quantiles = NULL, shift = NULL, weights = NULL, limits = NULL,
                            conditional = NULL) {
  own <- list(holdout = holdout, random_state = draw_seed())
  fit_batch("SplitConformal", match.call(), environment(), own, ...)
}

#' @rdname jackknife_plus
#' @export
full_conformal <- function(formula, data = NULL, estimator = NULL, ..., grid = 100, limits = NULL) {
  own <- list(grid = grid)
  fit_batch("FullConformal", match.call(), environment(), own, ...)
}

#' @rdname jackknife_plus
#' @export
bootstrap_plus <- function(formula, data = NULL, estimator = NULL, ..., resamples = 100,
                           scale = NULL, by = NULL, weights = NULL, limits = NULL) {
  own <- list(resamples = resamples, random_state = draw_seed())
  fit_batch("BootstrapPlus", match.call(), environment(), own, ...)
}

# Does the work of every constructor, and returns the fit. `.method` names the Python class, `.call`
# is the constructor's matched call, and `.frame` is the environment that holds its arguments.
# `.own` has the options that belong to this method alone. The names begin with a dot so that no
# option in `...` can match them.
fit_batch <- function(.method, .call, .frame, .own, ...) {
  loo <- read_loo(get0("loo", .frame, inherits = FALSE))
  problem <- read_problem(
    get("formula", .frame), get("data", .frame), parent.frame(2), identical(loo, "approx")
  )
  constructor <- sys.parent()
  given <- c(
    list(estimator = get("estimator", .frame)), read_constructor_options(problem, constructor, ...)
  )
  given <- c(given, .own[setdiff(names(.own), names(given))])
  rule <- if (.method == "SplitConformal") {
    prediction_rule(given[["scale"]], problem$data, environment(problem$formula))
  }
  fit <- if (is.null(rule)) {
    fit_problem(.method, problem, given, loo)
  } else {
    fit_split_by_rule(problem, given, rule)
  }
  fit$call <- .call
  fit$from_model <- !is.null(problem[["options"]])
  fit
}

# Fits the method in Python and returns the fit. `given` is the named list of options.
fit_problem <- function(method, problem, given, loo = NULL) {
  training <- read_training(problem, given)
  training$given <- with_loo(training$given, loo)
  if (!nrow(training$frame)) abort("No rows are left to fit to.")
  given <- training$given
  learners <- Filter(is_learner, c(given, if (is.list(given[["quantiles"]])) given$quantiles))
  host <- if (length(learners)) host_for(training, method)
  learned <- new.env(parent = emptyenv())
  options <- sent_options(training, host, learned)
  # The trials of a binomial response are weights of the fit, and conformalize() fits nothing.
  if (method == "conformalize") options$weights <- NULL
  data <- c(
    sent_data(training),
    numbers_rows = !is.null(host), incomplete = length(attr(training$frame, "na.action")),
    weightless = training$weightless
  )
  data$X <- with_levels(data$X, training[["codes"]])
  if (!is.null(host)) options$progress <- given[["progress"]] %||% if (interactive()) TRUE
  reply <- ask_python(
    "fit",
    method = method, data = data, options = options, context = training_context(training),
    host = host
  )
  if (!is.null(host)) {
    take_references(host)
    check_row_by_row(host, training$design[["variables"]])
  }
  fit <- as_fit(reply, training, host)
  fit$conditional <- learned$basis
  fit
}

# Returns a host (see host.R) for the training rows, unless the method or `n_jobs` rules out
# refitting in R.
host_for <- function(training, method) {
  if (method == "FullConformal") {
    abort(
      "full_conformal() would refit the model in R for every new row and trial response. ",
      "Use jackknife_plus() or cv_plus()."
    )
  }
  check_one_job(training$given[["n_jobs"]])
  host <- new_host(used_rows(training), training = training)
  host$planned_refits <- planned_refits(training, method)
  host
}

# Returns a fit, made from Python's `reply`. A fit is a list with these fields:
# - `call`, `terms`, `model`, `na.action`, `coefficients`, `fitted.values` and `residuals` play the
#   same parts as in an lm object. The caller fills in `call`.
# - `held_out` has each row's residual from the fit that left it out. `held_out_error` has their
#   root mean square, their mean absolute value and their number.
# - `title` and `facts` are the heading and the named lines of the summary.
# - `design` says how to read new rows (see design.R).
# - `expressions` has the formulas of the per-row options that new rows need.
# - `groups` is the formula for the clusters, if it is the clusters that are exchangeable.
# - `strata` has the labels of the strata of `by`.
# - `python` holds the Python model (see keep_model()).
# - `learners` holds the models that were fitted in R, if there are any (see kept_by()).
# - `scale_rule` says how the scale of new rows is computed, if R does that (see computed-scale.R).
# - `conditional` says how new rows become features, after a formula there (see conditional.R).
# - `data` has the training rows: all their columns if there is a host, and otherwise those that new
#   rows need and `model` lacks.
# - `from_model`, which fit_batch() adds, says whether a fitted model took the formula's place.
as_fit <- function(reply, training, host) {
  frame <- training$frame
  design <- training$design
  design$has_rare_levels <- reply$has_rare_levels
  by_row <- function(values) stats::setNames(values, rownames(frame))
  if (!is.null(reply$coefficients)) {
    names(reply$coefficients) <- c(if (reply$intercept) "(Intercept)", design$columns)
  }
  expressions <- training$expressions
  fit <- list(
    call = NULL, terms = design$terms, model = frame, na.action = attr(frame, "na.action"),
    coefficients = reply$coefficients, fitted.values = by_row(reply$fitted),
    residuals = by_row(reply$residuals), held_out = by_row(reply$held_out),
    held_out_error = unlist(reply$error), title = reply$title, facts = unlist(reply$facts),
    design = design,
    expressions = expressions_for_new_rows(training),
    groups = if (identical(training$given[["exchangeable"]], "groups")) expressions[["groups"]],
    strata = training[["strata"]], python = keep_model(reply), learners = kept_by(host),
    data = host$rows %||% used_rows(training, setdiff(names(design$prototype), names(frame)))
  )
  if (length(design[["groupings"]])) {
    fit$facts[["Known subjects"]] <- paste(
      "the guarantee is for a row like those that were held out; no theorem covers a visit later",
      "than a subject's last, for which holding out last visits does best"
    )
  }
  structure(fit, class = c("predreg_fit", "predreg"))
}

# Returns the `context` (see messages.R) for messages about the training rows. Python gets only
# numbers, so it cannot know the user's row numbers or how the model was written.
training_context <- function(training) {
  expressions <- without_null(training$expressions)
  written <- lapply(expressions, function(formula) deparse1(right_side(formula)))
  written$by <- if (!is.null(training[["strata"]])) toString(training$strata, width = 200)
  list(rows = training$frame[["(row)"]], written = c(written_model(training$design), written))
}
