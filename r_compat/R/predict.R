#' Prediction intervals for new rows
#'
#' Each row of `newdata` gives one row of the result, with `NA` where a value is missing.
#' An unbounded side is infinite, and an empty interval is `(Inf, -Inf)`.
#'
#' @param object A fit from [jackknife_plus()] and its relatives, or from [online_stream()].
#' @param newdata A data frame. For a fit, the training rows by default.
#' @param level The coverage asked for; one or more numbers between 0 and 1.
#' @param type The form of the result.
#' @param tails In place of `level`, `c(below, above)`: the probability of a miss on each side.
#'   A 0 leaves that side unbounded.
#' @param inflate Widens each side by this much, on the modelled scale.
#' @param original_scale Whether to undo a response of `log`, `log1p`, `log2`, `log10` or `sqrt`.
#' @param scale,by A value for each new row, if the fit was given that argument as a vector.
#' @param interval As for [predict.lm()]: `"none"` gives a vector of point predictions.
#' @param ... Must be empty.
#' @return For `"matrix"`, the columns `fit`, `lwr` and `upr`, as [predict.lm()] gives them; with
#'   several levels, an array with the level as its third dimension. For `"pred_int"`, a tibble
#'   with `.pred`, `.pred_lower` and `.pred_upper`; with several levels, each row comes once for
#'   each, with `.row` and `.level`.
#' @examples
#' fit <- jackknife_plus(log(mpg) ~ wt, mtcars)
#' predict(fit, head(mtcars, 3), level = 0.9, original_scale = TRUE)
#' predict(fit, head(mtcars, 3), tails = c(0.1, 0), type = "pred_int")
#' @export
predict.predreg_fit <- function(object, newdata = NULL, level = 0.95,
                                type = c("matrix", "pred_int"), ..., tails = NULL, inflate = 0,
                                original_scale = FALSE, scale = NULL, by = NULL,
                                interval = "prediction") {
  check_no_dots(...)
  type <- plainly(match.arg(type))
  if (!identical(interval, "prediction") && !identical(interval, "none")) {
    abort("These are intervals for an observation, so `interval` is \"prediction\" or \"none\".")
  }
  if (!is.null(tails)) level <- 1 - sum(check_tails(tails))
  options <- singles(inflate = inflate, original_scale = original_scale)
  options$tails <- pack(tails)
  new <- read_new(object, newdata, scale, by, companions = interval != "none")
  if (interval == "none") {
    if (original_scale) abort("`original_scale` needs interval = \"prediction\".")
    fit <- ask_python("mean", model = python_model(object), X = new$x)
    return(stats::setNames(fit[new$places], names(new$places)))
  }
  intervals(object, new, level, type, options)
}

#' @rdname predict.predreg_fit
#' @export
predict.predreg_stream <- function(object, newdata, level = 0.95, type = c("matrix", "pred_int"),
                                   ...) {
  check_no_dots(...)
  intervals(object, read_new(object, newdata), level, plainly(match.arg(type)))
}

check_tails <- function(tails) {
  pair <- is.numeric(tails) && length(tails) == 2
  if (!pair || !isTRUE(all(tails >= 0, sum(tails) > 0, sum(tails) < 1))) {
    abort("`tails` must be c(below, above), adding up to between 0 and 1; got ", shown(tails), ".")
  }
  tails
}

as_alpha <- function(level) {
  pack(1 - check_shares(level, "level"))
}

# New rows as Python wants them: `x`, `y` if asked for, and in `options` their spreads and groups.
read_new <- function(object, newdata, scale = NULL, by = NULL, companions = TRUE, with_y = FALSE) {
  design <- object$design
  if (is.null(newdata) && is.null(object[["model"]])) abort("`newdata` is needed.")
  frame <- if (is.null(newdata)) object[["model"]] else new_frame(design, newdata, with_y)
  n <- nrow(frame)
  given <- list(scale = scale, by = by)
  for (name in if (companions) names(given)) {
    given[name] <- list(companion(object, name, given[[name]], newdata, n))
  }
  places <- stats::setNames(seq_len(n), rownames(frame))
  list(
    x = pack(new_predictors(design, frame)),
    y = if (with_y) response(frame, seq_len(n), allow_na = TRUE),
    options = list(scale = pack(given$scale), by = pack(group_numbers(given$by, object$strata))),
    # Under na.exclude, results for the training rows are padded, as predict.lm() pads them.
    places = stats::napredict(attr(frame, "na.action"), places)
  )
}

# The `scale` or `by` of new rows: as given now, or else by the expression that the fit was given.
companion <- function(object, name, given, newdata, n) {
  if (is.null(given) && name %in% names(object$expressions)) {
    if (is.null(newdata)) {
      return(object$model[[paste0("(", name, ")")]])
    }
    given <- object$expressions[[name]]
    if (is.null(given)) abort("The fit was given `", name, "` as a vector, so pass it here too.")
  }
  if (!is.null(given)) {
    rows <- if (!is.null(newdata)) conform(newdata, object$design, all.vars(given))
    per_row(given, name, object$design$terms, rows, n)
  }
}

group_numbers <- function(labels, strata) {
  if (is.null(labels) || is.null(strata)) {
    return(if (!is.null(labels)) abort("`by` was given, but the fit is not calibrated by group."))
  }
  numbers <- match(as.character(labels), strata)
  if (any(unseen <- is.na(numbers) & !is.na(labels))) {
    abort(
      "`by` has the group '", labels[unseen][1], "' in row ", which(unseen)[1],
      ", which was not seen in training. The known ones are ", toString(strata, width = 200), "."
    )
  }
  numbers
}

ask_about <- function(action, object, new, options, ...) {
  model <- python_model(object)
  options <- as_dict(c(options, new$options))
  ask_python(action, model = model, X = new$x, options = options, ..., groups = object$strata)
}

intervals <- function(object, new, level, type, options = list()) {
  found <- ask_about("interval", object, new, c(options, list(alpha = as_alpha(level))))
  shaped(found, new$places, level, type)
}

# `places` says which row of `found` each row of the result takes, and names it.
shaped <- function(found, places, level, type) {
  n <- length(places)
  found <- lapply(found[c("fit", "lwr", "upr")], function(x) as.matrix(x)[places, , drop = FALSE])
  if (type == "pred_int") {
    row <- rep(seq_len(n), each = length(level))
    result <- tibble::tibble(
      .row = row, .level = rep(level, n), .pred = found$fit[row],
      .pred_lower = c(t(found$lwr)), .pred_upper = c(t(found$upr))
    )
    return(if (length(level) > 1) result else result[-(1:2)])
  }
  labels <- list(names(places), c("fit", "lwr", "upr"), level)
  values <- rbind(matrix(found$fit, n, length(level)), found$lwr, found$upr)
  kept <- seq_len(2 + (length(level) > 1))
  array(values, c(n, 3, length(level))[kept], labels[kept])
}

#' P-values and regions
#'
#' For [cross_conformal()], [full_conformal()] and [online_stream()]. The region holds the
#' responses whose p-value exceeds `1 - level`, and the interval of [predict()] is its hull.
#'
#' @inheritParams predict.predreg_fit
#' @param y The responses to judge, on the modelled scale. By default those in `newdata`.
#' @param level The coverage asked for.
#' @return `p_value()` gives a number for each row. `predict_region()` gives a list with a matrix
#'   for each row, whose rows are disjoint intervals.
#' @examples
#' fit <- full_conformal(mpg ~ wt, mtcars)
#' p_value(fit, data.frame(wt = c(3, 3)), y = c(21, 35))
#' predict_region(fit, data.frame(wt = 3), level = 0.9)
#' @export
p_value <- function(object, newdata, y = NULL, scale = NULL, by = NULL) {
  check_method(object, "p_value", "conformal")
  new <- read_new(object, newdata, scale, by, with_y = is.null(y))
  if (!is.null(y) && !is.numeric(y) && !is.logical(y)) abort("`y` must hold numbers.")
  found <- ask_about("p_value", object, new, list(), y = pack(if (is.null(y)) new$y else y))
  stats::setNames(found[new$places], names(new$places))
}

#' @rdname p_value
#' @export
predict_region <- function(object, newdata, level = 0.95, scale = NULL, by = NULL) {
  check_method(object, "predict_region", "conformal")
  new <- read_new(object, newdata, scale, by)
  alpha <- 1 - check_shares(check_single(level, "level"), "level")
  found <- ask_about("region", object, new, list(alpha = alpha))
  stats::setNames(lapply(found, `colnames<-`, c("lwr", "upr"))[new$places], names(new$places))
}

check_method <- function(object, name, kind) {
  if (!inherits(object, "predreg") || !reticulate::py_has_attr(python_model(object), name)) {
    makers <- c(
      conformal = "cross_conformal(), full_conformal() or online_stream()",
      jackknife = "jackknife_plus(), jackknife_minmax() or jackknife()"
    )
    abort(name, "() needs a fit from ", makers[[kind]], ".")
  }
}

#' Judge a fit on new rows
#'
#' `coverage()` compares the intervals with the responses in `newdata`. `stability()` estimates
#' how far leaving out one training row moves a prediction, for the `inflate` of [predict()].
#'
#' @inheritParams predict.predreg_fit
#' @param nu The probability with which a prediction may move further.
#' @return `coverage()` gives a tibble with a row for each level: the coverage with its 95%
#'   binomial interval, the mean and median width, and the interval score. `stability()` gives a
#'   number.
#' @examples
#' fit <- jackknife_plus(Sepal.Length ~ ., iris[c(TRUE, FALSE), ])
#' coverage(fit, iris[c(FALSE, TRUE), ], level = c(0.8, 0.9))
#' stability(fit, iris[c(FALSE, TRUE), ])
#' @export
coverage <- function(object, newdata, level = 0.95, scale = NULL, by = NULL) {
  if (!inherits(object, "predreg")) abort("`object` must be a fit or a stream from predreg.")
  new <- read_new(object, newdata, scale, by, with_y = TRUE)
  found <- ask_about("evaluate", object, new, list(alpha = as_alpha(level)), y = pack(new$y))
  tibble::as_tibble(c(list(level = level), found))
}

#' @rdname coverage
#' @export
stability <- function(object, newdata, nu = 0.05) {
  check_method(object, "stability", "jackknife")
  new <- read_new(object, newdata, companions = FALSE)
  ask_python("stability", model = python_model(object), X = new$x, nu = check_single(nu, "nu"))
}
