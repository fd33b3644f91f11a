# This file assesses a fit: its coverage and stability on new rows, and tests of its assumptions.

#' Judge a fit on new rows
#'
#' `coverage()` compares the intervals with the responses in `newdata`. `stability()` estimates
#' how far leaving out one training row moves a prediction, for the `inflate` of [predict()].
#'
#' @inheritParams predict.predreg_fit
#' @param subgroups Labels for the new rows: a formula such as `~region`, a column's name in quotes,
#'   or a vector. Each label gets its own lines.
#' @param y The responses, if `newdata` does not have them.
#' @param ... `tails`, `inflate`, `original_scale` and `delta`, as for [predict.predreg_fit()].
#' @param nu The probability with which a prediction may move further.
#' @return `coverage()` gives a tibble with a row for each level: the coverage with its 95%
#'   binomial interval, the mean and median width, and the interval score. `stability()` gives a
#'   number.
#' @references
#' Gneiting, T. and Raftery, A. E. (2007). Strictly proper scoring rules, prediction, and
#' estimation. *Journal of the American Statistical Association* 102(477), 359-378.
#'
#' Barber, R. F., Candès, E. J., Ramdas, A. and Tibshirani, R. J. (2021). Predictive inference with
#' the jackknife+. *Annals of Statistics* 49(1), 486-507.
#' @seealso [plot.predreg_fit()] draws the misses, [diagnose()] looks for their cause, and
#'   [compare_methods()] judges several methods.
#' @examplesIf predreg_available()
#' fit <- jackknife_plus(Sepal.Length ~ ., iris[c(TRUE, FALSE), ])
#' coverage(fit, iris[c(FALSE, TRUE), ], level = c(0.8, 0.9))
#' coverage(fit, iris[c(FALSE, TRUE), ], tails = c(0, 0.1), subgroups = ~Species)
#' stability(fit, iris[c(FALSE, TRUE), ])
#' @export
coverage <- function(object, newdata, level = 0.95, scale = NULL, by = NULL, ..., shift = NULL,
                     subgroups = NULL, y = NULL, weights = NULL, conditional = NULL) {
  if (missing(level)) level <- attempt(object[["level"]]) %||% level
  request <- plainly(interval_request(level, ...))
  if (inherits(object, "predreg_stream")) request$options$alpha <- stream_alpha(object, level)
  given <- list(scale = scale, by = by, shift = shift, weights = weights, conditional = conditional)
  new <- read_with_responses(object, newdata, given, y, request$options[["original_scale"]])
  labels <- if (!is.null(subgroups)) {
    formula <- as_column_formula(subgroups, "by", new$rows, parent.frame())
    per_row(formula %||% subgroups, "by", new$rows, nrow(new$rows))
  }
  known <- sort(unique(labels))
  found <- ask_about(
    "evaluate", object, new, request$options,
    y = pack(new$y), subgroups = if (!is.null(labels)) pack(match(labels, known))
  )
  tibble::as_tibble(c(
    if (!is.null(labels)) list(subgroup = known[found$by]),
    list(level = rep_len(request$level, length(found$n))),
    found[!names(found) %in% c("by", "alpha")]
  ))
}

#' @rdname coverage
#' @export
stability <- function(object, newdata, nu = 0.05) {
  check_method(object, "stability", "jackknife")
  ask_about("stability", object, read_new(object, newdata), singles(nu = nu))
}

#' Test what the intervals rest on
#'
#' `order`: do the held-out residuals change with the order of the rows? `spread`: does their size
#' change with the prediction, or with any column? `shift`: do the rows of `newdata` differ from the
#' training rows?
#'
#' @param object A fit from [jackknife_plus()] or its relatives.
#' @param newdata New rows, for the test of a shift.
#' @param groups Their clusters, for a fit with `exchangeable = "groups"`. By default as in the fit.
#' @return A data frame with a row for each test, its `p_value`, and `advice` that names the option
#'   that mends it.
#' @seealso The remedies are `scale`, `by`, `conditional` and `shift` in [jackknife_plus()], and
#'   [adaptive_conformal()] for drift. [coverage()] counts the misses on new rows.
#' @examplesIf predreg_available()
#' diagnose(jackknife_plus(Ozone ~ Temp, airquality))
#' @export
diagnose <- function(object, newdata = NULL, groups = NULL) {
  check_method(object, "diagnose", "batch")
  new <- if (!is.null(newdata)) read_new(object, newdata)
  if (is.null(groups) && all(variables_in(object[["groups"]]) %in% names(new$rows))) {
    groups <- object[["groups"]]
  }
  if (!is.null(new) && !is.null(groups)) {
    formula <- as_column_formula(groups, "groups", new$rows, parent.frame())
    labels <- per_row(formula %||% groups, "groups", new$rows, nrow(new$rows))
    new$options$groups <- pack(match(labels, labels))
  }
  found <- ask_about("diagnose", object, new, list(), columns = diagnosed_columns(object))
  data.frame(p_value = found$p_value, advice = unlist(found$advice), row.names = unlist(found$test))
}

# Returns the training rows' variables for the test `spread`, packed. Python has only the model
# matrix, whose columns its advice could not name. A model from Python has its own.
diagnosed_columns <- function(object) {
  design <- object$design
  if (identical(design[["kind"]], "python")) {
    return(NULL)
  }
  rows <- own_rows(object, with_y = FALSE)$rows
  names <- design[["variables"]] %||% variables_in(stats::delete.response(design$terms))
  # A trained function, or a column of predictions, names at most one of the columns that matter.
  if (isTRUE(design[["takes_any_level"]]) && length(names) < 2) names <- names(rows)
  rows <- rows[intersect(names(rows), setdiff(names, response_columns(object)))]
  pack_frame(Filter(function(column) !is.object(column) || is.factor(column), rows))
}
