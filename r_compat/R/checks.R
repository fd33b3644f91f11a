abort <- function(...) {
  stop(errorCondition(paste0(...), class = "predreg_error"))
}

# R's own errors, such as that for a new factor level, without a call that holds all the data.
plainly <- function(expr) {
  tryCatch(expr, error = function(error) abort(conditionMessage(error)))
}

shown <- function(value) {
  strtrim(paste(deparse(value, nlines = 1), collapse = ""), 60)
}

check_shares <- function(value, name) {
  if (!is.numeric(value) || !length(value) || anyNA(value) || any(value <= 0 | value >= 1)) {
    percent <- name == "level" && is.numeric(value) && isTRUE(all(value > 1 & value < 100))
    abort(
      "`", name, "` must lie strictly between 0 and 1; got ", shown(value), ".",
      if (percent) paste0(" Use level = ", shown(value / 100), ".")
    )
  }
  as.double(value)
}

# reticulate would turn a logical NA into TRUE.
check_single <- function(value, name) {
  if (!is.atomic(value) || length(value) != 1 || is.na(value)) {
    abort("`", name, "` must be a single value that is not NA; got ", shown(value), ".")
  }
  as.vector(value)
}

check_no_dots <- function(...) {
  if (...length()) {
    given <- c(...names(), "")[1]
    abort(
      "Unused argument", if (isTRUE(nzchar(given, keepNA = TRUE))) paste0(" `", given, "`"), ".",
      if (identical(given, "alpha")) " Use `level`, which is 1 - alpha."
    )
  }
}

# Names each of some single values, leaving out those that are NULL.
singles <- function(...) {
  values <- Filter(Negate(is.null), list(...))
  Map(check_single, values, names(values))
}

check_finite <- function(values, names, rows, allow_na) {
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
