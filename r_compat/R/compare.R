# This file compares methods over repeated splits into training and test rows. Python draws the
# splits and averages the results, and R fits each method through its ordinary constructor.
# Throughout, `whole` is the `training` list (see training.R) for the data before it is split.

#' Compare methods on held-out rows
#'
#' Coverage, width and time over repeated random splits, with the classical least-squares interval
#' as the baseline. Around a model that R refits, that is linear in the model's variables.
#'
#' @inheritParams jackknife_plus
#' @param methods A named list of constructors, or of functions such as
#'   `function(...) cv_plus(..., folds = 5)`. By default split conformal, CV+, jackknife+ and, if it
#'   takes the options, minmax.
#' @param level The coverage asked for.
#' @param n_splits,test_size How many splits, and the share of rows, or of `groups`, that each
#'   holds out.
#' @param original_scale Whether to judge the intervals with the response's transform undone.
#' @param random_state A seed that gives the splits that Python would draw.
#' @param ... Options of [jackknife_plus()], for every method. Those with a value for each row must
#'   be columns. `folds` and the like go to the methods that have them.
#' @return A `predreg_comparison`: a list with the tibbles `table`, of means and standard errors,
#'   and `splits`. It has `print()`, `tidy()`, `plot()` and `autoplot()` methods.
#' @references
#' Gneiting, T. and Raftery, A. E. (2007). Strictly proper scoring rules, prediction, and
#' estimation. *Journal of the American Statistical Association* 102(477), 359-378.
#' @seealso [jackknife_plus()] describes the methods. [coverage()] judges one fit, and
#'   [plot.predreg_comparison()] draws a comparison.
#' @examplesIf predreg_available()
#' compare_methods(dist ~ speed, cars, level = 0.8, n_splits = 3)
#' @export
compare_methods <- function(formula, data = NULL, methods = NULL, ..., level = 0.9, n_splits = 20,
                            test_size = 0.25, original_scale = FALSE, random_state = draw_seed()) {
  caller <- parent.frame()
  problem <- read_problem(formula, data, caller)
  given <- read_options(problem, own_arguments, ...)
  whole <- read_training(problem, given[!names(given) %in% own_arguments])
  check_comparable(whole, problem[["outside"]])
  methods <- named_methods(methods, given)
  rows <- used_rows(whole)
  settings <- singles(n_splits = n_splits, test_size = test_size, random_state = random_state)
  tested <- ask_python(
    "splits", unit = pack(units_of(whole)), labels = labels_of(whole), options = settings
  )
  source <- if (is.character(formula)) problem$formula else formula
  given <- given[names(given) != "subset"]
  if (!is.null(given[["offset"]])) given$offset <- one_sided(given$offset, emptyenv())

  # For one split, this returns `lines`, with a row of results for each method, and the number of
  # test rows that were `unanswered` by some method.
  judge <- function(split) {
    is_tested <- tested[, split] == 1
    train <- rows[!is_tested, , drop = FALSE]
    fits <- lapply(methods, function(method) {
      timed(do.call(method, c(list(source, train), taken_by(method, given)), envir = caller))
    })
    # Every method is judged on the same rows: those for which all the methods give an interval.
    is_judged <- is_tested
    for (fit in fits) {
      is_answered <- is_known_to(fit$value, rows[is_tested, , drop = FALSE])
      is_judged[is_tested] <- is_judged[is_tested] & is_answered
    }
    test <- rows[is_judged, , drop = FALSE]
    baseline <- timed(classical_scores(whole, !is_tested, is_judged, rows, level, original_scale))
    scores <- lapply(fits, function(fit) {
      timed(coverage(fit$value, test, level, original_scale = original_scale), fit$seconds)
    })
    as_row <- function(name, found) {
      kept <- as.list(found$value)[c("coverage", "mean_width", "interval_score")]
      data.frame(method = name, split = split, kept, seconds = found$seconds)
    }
    lines <- Map(as_row, c("classical", names(methods)), c(list(baseline), scores))
    list(lines = do.call(rbind, unname(lines)), unanswered = sum(is_tested & !is_judged))
  }
  check_single(level, "level")
  judged <- warning_once(lapply(seq_len(ncol(tested)), judge))
  splits <- do.call(rbind, lapply(judged, `[[`, "lines"))
  unanswered <- sum(vapply(judged, `[[`, 0L, "unanswered"))
  if (unanswered) ask_python("warn_of_unanswered", count = unanswered)
  table <- tibble::as_tibble(ask_python("averaged", splits = pack_frame(splits)))
  comparison <- list(table = table, splits = tibble::as_tibble(splits), level = level)
  structure(comparison, class = "predreg_comparison")
}

# Returns the `value` of `expr`, and the `seconds` that it took added to `earlier`.
timed <- function(expr, earlier = 0) {
  start <- proc.time()[["elapsed"]]
  force(expr)
  list(value = expr, seconds = earlier + proc.time()[["elapsed"]] - start)
}

# Returns, for each row, whether the fit has seen its factor levels; or one TRUE if the fit has no
# rare levels. Split conformal fits only some of its rows, so it may have missed a level.
is_known_to <- function(fit, rows) {
  if (!isTRUE(fit$design[["has_rare_levels"]])) {
    return(TRUE)
  }
  ask_about("unknown_to_fit", fit, read_new(fit, rows), list()) == 0
}

# Stops if there is a `shift`, or if something would not follow the rows when they are split.
# `outside` names the arguments of a model's call that are vectors from outside the data.
check_comparable <- function(whole, outside) {
  if (!is.null(whole$given[["shift"]])) {
    abort("compare_methods() tests on rows of the old population, so it cannot judge a `shift`.")
  }
  vectors <- names(Filter(is.null, whole$expressions))
  for (name in c(outside, vectors)) {
    abort("compare_methods() splits the rows, so `", name, "` must be in terms of the columns.")
  }
  if (whole$from_model && !is.null(whole$given[["subset"]])) {
    abort(
      "compare_methods() splits the rows, so fit the model to the subset, and not with `subset`."
    )
  }
}

# Returns `methods` as a named list of functions. A constructor that was given no name takes its
# own. If `methods` is NULL, Python chooses the default methods that suit the options in `given`.
named_methods <- function(methods, given) {
  if (is.null(methods)) {
    defaults <- c(
      SplitConformal = "split_conformal", CVPlus = "cv_plus", JackknifePlus = "jackknife_plus",
      JackknifeMinmax = "jackknife_minmax"
    )
    methods <- defaults[ask_python("default_methods", options = as.list(names(given)))]
  }
  if (is.character(methods)) methods <- plainly(mget(unname(methods), topenv()))
  if (is.function(methods)) methods <- list(methods)
  known <- mget(getNamespaceExports(topenv()), topenv(), inherits = TRUE)
  name_of <- function(method) names(Filter(function(f) identical(f, method), known))[1]
  labels <- names(methods) %||% character(length(methods))
  labels[labels == ""] <- vapply(methods[labels == ""], name_of, "")
  are_named <- !anyNA(labels) && !anyDuplicated(c("classical", labels))
  if (!are_named || !all(vapply(methods, is.function, NA))) {
    abort("`methods` must be a list of constructors with different names, such as jackknife_plus.")
  }
  stats::setNames(methods, labels)
}

# Returns the options to pass to one method, without those that belong only to other methods. As in
# Python, a random method gets a fixed seed, since the splits are random already.
taken_by <- function(method, given) {
  arguments <- names(formals(method))
  is_random <- any(c("folds", "holdout", "resamples") %in% arguments)
  c(
    given[!names(given) %in% setdiff(own_arguments, arguments)],
    if (is_random) list(random_state = 0)
  )
}

# Returns a number for each row, such that rows with the same number stay together in a split. That
# is the number of the row's cluster, or of the row itself if there are no clusters.
units_of <- function(whole) {
  groups <- whole$frame[["(groups)"]]
  if (is.null(groups)) seq_len(nrow(whole$frame)) else match(groups, unique(groups))
}

# Returns packed codes for each categorical predictor and for the strata. Python needs them because
# a row is tested only if the training part of its split has its categories.
labels_of <- function(whole) {
  design <- whole$design
  clusters <- intersect(grouping_columns(design[["groupings"]]), design[["variables"]])
  names <- intersect(design[["variables"]], c(names(design[["levels"]]), clusters))
  variables <- used_rows(whole, as.character(names))
  frame <- whole$frame[-1]
  columns <- c(frame[!startsWith(names(frame), "(")], variables)
  columns <- Filter(function(values) is.factor(values) || is.character(values), columns)
  unname(
    lapply(without_null(c(columns, list(whole$frame[["(by)"]]))), function(x) pack(match(x, x)))
  )
}

# Returns the coverage, width and interval score of the classical least-squares interval. `trained`
# and `tested` are logical vectors over `rows`, which are the rows of the data that `whole` uses.
classical_scores <- function(whole, trained, tested, rows, level, original_scale) {
  data <- sent_data(whole)
  y <- unpack(data$y)
  # Around a learner, the first column is only a marker (see coded_columns()).
  x <- if (is_learner(whole$given$estimator)) whole$x[, -1, drop = FALSE] else whole$x
  data[c("X", "y")] <- list(pack(x[trained, , drop = FALSE]), pack(y[trained]))
  if (original_scale) y <- original_response(whole, y, rows)
  estimator <- whole$given$estimator
  ask_python(
    "classical",
    data = data, X = pack(x[tested, , drop = FALSE]), y = pack(y[tested]),
    alpha = as_alpha(level), original_scale = original_scale,
    options = as_dict(list(
      estimator = if (inherits(estimator, "predreg_estimator")) unclass(estimator),
      limits = if (!is.null(whole$given[["limits"]])) sent_limits(whole$given$limits)
    ))
  )
}

# Returns the value of `expr`, and lets each distinct warning through only once.
warning_once <- function(expr) {
  seen <- character()
  withCallingHandlers(expr, warning = function(warning) {
    if (conditionMessage(warning) %in% seen) invokeRestart("muffleWarning")
    seen <<- c(seen, conditionMessage(warning))
  })
}

#' @export
print.predreg_comparison <- function(x, ...) {
  cat("Held-out results over ", max(x$splits$split), " splits, level = ", x$level, "\n", sep = "")
  print(as.data.frame(x$table), row.names = FALSE, digits = 4)
  invisible(x)
}
