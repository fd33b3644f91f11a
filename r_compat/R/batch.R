#' Fit a regression with prediction intervals
#'
#' The eight methods of Barber, Candes, Ramdas and Tibshirani (2021). With `alpha = 1 - level`:
#'
#' | Function | Coverage of at least |
#' |---|---|
#' | `jackknife_plus()` | `1 - 2 * alpha`, and in practice about `level` |
#' | `cv_plus()`, `cross_conformal()` | `1 - 2 * alpha - sqrt(2 / n)` |
#' | `jackknife_minmax()`, `split_conformal()`, `full_conformal()` | `level` |
#' | `jackknife()`, `naive_interval()` | no guarantee |
#'
#' Random folds and splits follow [set.seed()]. A fit survives [saveRDS()], unless it holds a
#' scikit-learn estimator.
#'
#' @param formula,data As for [lm()].
#' @param ... Any of:
#'   * `estimator`: [least_squares()] (the default), [penalized_glm()], or a scikit-learn
#'     regressor.
#'   * `scale`: what residuals are divided by, so that widths follow it. A formula such as
#'     `~ sqrt(area)` or the same as a string, a positive value for each row, `"family"`, or an
#'     estimator that learns it.
#'   * `by`: calibrate within each group. A formula, a column name, or a label for each row.
#'   * `groups`: given in the same way; rows with one label are held out together.
#'   * `subset`, `na.action`, `contrasts`: as for [lm()].
#'   * `conventions`: `"paper"`, or `"r"` for the ranks and folds of the package jackknifeplus.
#'   * `n_jobs`, `progress`: how many refits run at once, and whether a bar shows.
#'
#'   `full_conformal()` takes none of `scale`, `by` and `groups`.
#' @param folds A number of shuffled folds, or a label for each row; -1 is never held out.
#' @param holdout The share of rows that calibrate, or `TRUE` or `FALSE` for each row.
#' @param smoothed Whether ties in the p-value are broken at random.
#' @param grid The responses to try, or how many to spread around each prediction. Least squares
#'   needs no grid.
#' @return A `predreg_fit`; see [predict.predreg_fit()] and [predreg_methods].
#' @examples
#' fit <- jackknife_plus(mpg ~ wt + factor(cyl), mtcars)
#' predict(fit, data.frame(wt = 3, cyl = 6), level = 0.9)
#'
#' set.seed(1)
#' cv_plus(dist ~ speed, cars, folds = 5, scale = ~ sqrt(speed))
#' split_conformal(Sepal.Length ~ Petal.Length, iris, by = ~Species)
#' cross_conformal(dist ~ speed, cars)
#' full_conformal(dist ~ speed, cars)
#' jackknife_minmax(dist ~ speed, cars)
#' jackknife(dist ~ speed, cars)
#' naive_interval(dist ~ speed, cars)
#' @export
jackknife_plus <- function(formula, data = NULL, ...) {
  fit_batch("JackknifePlus", match.call(), formula, data, list(), ...)
}

#' @rdname jackknife_plus
#' @export
jackknife_minmax <- function(formula, data = NULL, ...) {
  fit_batch("JackknifeMinmax", match.call(), formula, data, list(), ...)
}

#' @rdname jackknife_plus
#' @export
jackknife <- function(formula, data = NULL, ...) {
  fit_batch("Jackknife", match.call(), formula, data, list(), ...)
}

#' @rdname jackknife_plus
#' @export
naive_interval <- function(formula, data = NULL, ...) {
  fit_batch("Naive", match.call(), formula, data, list(), ...)
}

#' @rdname jackknife_plus
#' @export
cv_plus <- function(formula, data = NULL, ..., folds = 10) {
  own <- list(folds = folds, random_state = draw_seed())
  fit_batch("CVPlus", match.call(), formula, data, own, ...)
}

#' @rdname jackknife_plus
#' @export
cross_conformal <- function(formula, data = NULL, ..., folds = 10, smoothed = FALSE) {
  own <- list(folds = folds, smoothed = smoothed, random_state = draw_seed())
  fit_batch("CrossConformal", match.call(), formula, data, own, ...)
}

#' @rdname jackknife_plus
#' @export
split_conformal <- function(formula, data = NULL, ..., holdout = 0.5) {
  own <- list(holdout = holdout, random_state = draw_seed())
  fit_batch("SplitConformal", match.call(), formula, data, own, ...)
}

#' @rdname jackknife_plus
#' @export
full_conformal <- function(formula, data = NULL, ..., grid = 100) {
  own <- list(grid = if (length(grid) > 1) pack(grid) else check_single(grid, "grid"))
  fit_batch("FullConformal", match.call(), formula, data, own, ...)
}

draw_seed <- function() {
  sample.int(.Machine$integer.max, 1)
}

fit_batch <- function(.method, .call, .formula, .data, .own, estimator = least_squares(), ...,
                      scale = NULL, by = NULL, groups = NULL, subset = NULL,
                      na.action = NULL, # nolint: object_name_linter.
                      contrasts = NULL, conventions = "paper", n_jobs = NULL, progress = NULL) {
  check_no_dots(...)
  formula <- if (is.character(.formula)) stats::as.formula(.formula, parent.frame(2)) else .formula
  given <- Filter(Negate(is.null), c(list(scale = scale, by = by, groups = groups), .own))
  by_row <- vapply(names(given), function(name) is_per_row(given[[name]], name), logical(1))
  frame <- training_frame(formula, .data, substitute(subset), na.action, given[by_row])
  expressions <- lapply(given[by_row], as_column_formula, formula, .data)
  learned <- learn_design(frame, .data, contrasts, expressions)
  strata <- if (!is.null(by)) levels(factor(frame[["(by)"]]))

  options <- c(
    Map(as_option, given[!by_row], names(given)[!by_row]),
    lapply(stats::setNames(nm = names(given)[by_row]), coded_extra, frame, strata),
    singles(conventions = conventions, n_jobs = n_jobs, progress = progress),
    list(estimator = as_sent(estimator, "estimator"))
  )
  reply <- ask_python(
    "fit",
    method = .method, data = learned$data, options = options, rows = frame[["(row)"]]
  )
  as_fit(reply, .call, frame, learned$design, expressions, strata)
}

is_per_row <- function(value, name) {
  if (name %in% c("folds", "holdout")) {
    return(!is_estimator(value) && (length(value) > 1 || is.character(value)))
  }
  name %in% c("scale", "by", "groups") && !is_estimator(value) && !identical(value, "family")
}

as_option <- function(value, name) {
  if (is_estimator(value)) {
    return(as_sent(value, name))
  }
  if (name == "grid") value else check_single(value, name)
}

coded_extra <- function(name, frame, strata) {
  values <- frame[[paste0("(", name, ")")]]
  if (name %in% c("scale", "holdout") && !is.numeric(values) && !is.logical(values)) {
    abort("`", name, "` must hold numbers; got ", class(values)[1], ".")
  }
  pack(switch(name,
    by = match(as.character(values), strata),
    groups = match(values, unique(values[!is.na(values)])),
    folds = ifelse(values == -1, -1, match(values, unique(values))),
    values
  ))
}

as_fit <- function(reply, call, frame, design, expressions, strata) {
  by_row <- function(values) stats::setNames(values, rownames(frame))
  if (!is.null(reply$coefficients)) {
    names(reply$coefficients) <- c(if (reply$intercept) "(Intercept)", design$columns)
  }
  facts <- in_own_words(reply$facts, design, nrow(frame), length(attr(frame, "na.action")))
  facts[["Scale"]] <- paste0(
    "intervals are for ", deparse1(design$terms[[2]]), sub("^[^,]*", "", facts[["Scale"]])
  )
  if (!is.null(expressions$scale)) facts[["Spread"]] <- deparse1(expressions$scale[[2]])
  if (!is.null(strata)) facts[["Calibrated by"]] <- toString(strata, width = 200)
  fit <- list(
    call = call, terms = design$terms, model = frame, na.action = attr(frame, "na.action"),
    coefficients = reply$coefficients, fitted.values = by_row(reply$fitted),
    residuals = by_row(reply$residuals), held_out = by_row(reply$held_out),
    held_out_error = unlist(reply$error), title = reply$title, facts = facts,
    design = design, expressions = expressions, strata = strata, python = keep_model(reply)
  )
  structure(fit, class = c("predreg_fit", "predreg"))
}

# Python never sees the formula, or the rows that na.action dropped.
in_own_words <- function(facts, design, used, dropped) {
  facts <- unlist(facts)
  facts[["Model"]] <- deparse1(stats::formula(design$terms))
  facts[["Rows"]] <- paste0(used, " used, ", dropped, " dropped for missing values")
  facts
}
