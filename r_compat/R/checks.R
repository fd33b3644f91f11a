# This file has the helpers that signal errors and warnings, and that check the user's arguments.

abort <- function(...) {
  stop(errorCondition(paste0(...), class = "predreg_error"))
}

warn <- function(...) {
  warning(warningCondition(paste0(...), class = "predreg_warning"))
}

# Returns the value of `expr`. An error of R's own, such as that for a new factor level, becomes a
# predreg error with the same message. Its call is dropped, since that may hold all the data.
plainly <- function(expr) {
  tryCatch(expr, error = function(error) abort(conditionMessage(error)))
}

# Returns a value as R code, cut short enough to quote in a message.
shown <- function(value) {
  strtrim(paste(deparse(value, nlines = 1), collapse = ""), 60)
}

`%||%` <- function(value, otherwise) {
  if (is.null(value)) otherwise else value
}

# Returns the value of `expr`, or NULL if it fails. Warnings are suppressed.
attempt <- function(expr) {
  tryCatch(suppressWarnings(expr), error = function(error) NULL)
}

without_null <- function(values) {
  Filter(Negate(is.null), values)
}

# Returns `value` as doubles, after checking that each lies between 0 and 1. The ends themselves are
# allowed only if `closed` is true. `name` is the argument's name, for the message.
check_shares <- function(value, name, closed = FALSE) {
  are_all <- function(test) is.numeric(value) && length(value) > 0 && isTRUE(all(test))
  if (!are_all((value > 0 & value < 1) | (closed & value %in% 0:1))) {
    abort(
      "`", name, "` must lie ", if (!closed) "strictly ", "between 0 and 1; got ", shown(value),
      ".", if (are_all(name == "level" & value > 1 & value < 100)) {
        paste0(" Use level = ", shown(value / 100), ".")
      }
    )
  }
  as.double(value)
}

# Returns `value` without attributes, after checking that it is one value and not NA. The check is
# made in R because reticulate would turn a logical NA into TRUE.
check_single <- function(value, name) {
  if (!is.atomic(value) || length(value) != 1 || is.na(value)) {
    abort("`", name, "` must be a single value that is not NA; got ", shown(value), ".")
  }
  as.vector(value)
}

check_one_job <- function(n_jobs) {
  if (!isTRUE((n_jobs %||% 1) == 1)) {
    abort("R's own models are refitted one at a time, so leave out `n_jobs`.")
  }
}

check_no_dots <- function(...) {
  if (...length()) refuse_argument(c(...names(), "")[1])
}

# Stops because of an unused argument, with a hint if the mistake is a common one.
refuse_argument <- function(name) {
  habits <- c(
    alpha = "Use `level`, which is 1 - alpha.", conf.level = "Use `level`.",
    se.fit = "There is no standard error: the bounds are order statistics.",
    folds = "It belongs to cv_plus() and cross_conformal().",
    holdout = "It belongs to split_conformal().", resamples = "It belongs to bootstrap_plus().",
    level = "Give it to predict().", exposure = "Write offset(log(exposure)) in the formula.",
    cumulative = "Running totals come from predict() of a forecast, and are not drawn.",
    h = "Give `steps` to conformalize_forecast().",
    n.ahead = "Give `steps` to conformalize_forecast().",
    xreg = "Give regressors as `newdata`.", newxreg = "Give regressors as `newdata`."
  )
  abort(
    "Unused argument", if (isTRUE(nzchar(name, keepNA = TRUE))) paste0(" `", name, "`"), ".",
    if (name %in% names(habits)) paste0(" ", habits[[name]])
  )
}

# Returns its named arguments as a list, without those that are NULL. Each of the others must pass
# check_single().
singles <- function(...) {
  values <- without_null(list(...))
  Map(check_single, values, names(values))
}

# Stops if the vector or matrix `values` has an infinite value, or a missing one unless `allow_na`
# is true. `names` labels its columns and `rows` its rows, for the message.
check_finite <- function(values, names, rows, allow_na) {
  # A finite sum shows cheaply that every value is finite.
  if (is.finite(sum(values))) {
    return(invisible())
  }
  bad <- which(as.matrix(if (allow_na) is.infinite(values) else !is.finite(values)), arr.ind = TRUE)
  if (nrow(bad)) {
    abort(
      "`", names[bad[1, 2]], "` is ", as.matrix(values)[bad[1, , drop = FALSE]], " in row ",
      rows[bad[1, 1]], ". Drop that row, or correct the value or the transform."
    )
  }
}
