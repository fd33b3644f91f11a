# This file has the on-line predictors, which learn rows in order, and Wilks's interval. A stream is
# a predictor that can learn further rows. A protocol is the record of predicting each row from the
# rows before it.

#' On-line predictors
#'
#' The conformal predictors of Vovk, Nouretdinov and Gammerman (2009). `online_predict()` gives
#' intervals for `newdata`; without it, it predicts each row of `data` from the rows before it.
#' `online_stream()` makes a predictor that [update()] teaches further rows. It may start from no
#' rows, if factors have all their levels.
#'
#' There is always an intercept, and the ridge covers it too.
#'
#' @param formula,data As for [lm()].
#' @param newdata Rows to predict; for `update()`, rows to learn.
#' @param model What is assumed. `"iid"`: only that rows are independent and alike. `"gauss"`: a
#'   linear mean with Gaussian noise. `"mva"`: that, with Gaussian predictors. `"iid-gauss"`:
#'   both of the first two. `"adaptive"`: nothing; see [adaptive_conformal()].
#' @inheritParams predict.predreg_fit
#' @param object A stream.
#' @param ... Any of:
#'   * `ridge`: a number, at least 0.
#'   * `n_features`: how many leading columns to use; `c("1" = 10, "103" = 100)` is 10 from step
#'     1 and 100 from step 103. `"gauss"` ignores this and `ridge`.
#'   * `smoothed`: whether ties are broken at random, following [set.seed()].
#'   * `conventions`: `"paper"`, or `"r"` for those of the package PredictiveRegression.
#'   * `subset`, `na.action`, `contrasts`: as for [lm()].
#' @return With `newdata`, what [predict.predreg_stream()] gives. Without, a `predreg_protocol`:
#'   a list of `intervals` in that form, `p_values`, and the matrices `errors`,
#'   `cumulative_errors` and `median_width` with a column for each level. For `"iid"` it also has
#'   `log10_martingale`, where a value above 2 is evidence at 1% against exchangeability. Rows with
#'   missing values stay in place, as `NA`. `update()` returns a new stream, and leaves the old
#'   one alone.
#' @references
#' Vovk, V., Nouretdinov, I. and Gammerman, A. (2009). On-line predictive linear regression. *Annals
#' of Statistics* 37(3), 1566-1590.
#' @seealso [plot.predreg_protocol()] draws the errors and the widths. [adaptive_conformal()] is for
#'   time series, and [iidpred()] has the arguments of PredictiveRegression.
#' @examplesIf predreg_available()
#' online_predict(mpg ~ wt, mtcars, data.frame(wt = 3), model = "mva", level = 0.9)
#' online_predict(mpg ~ wt, mtcars, level = c(0.8, 0.9))
#'
#' stream <- online_stream(mpg ~ wt, mtcars[1:10, ], model = "gauss")
#' stream <- update(stream, mtcars[11:32, ])
#' predict(stream, data.frame(wt = 3))
#' @export
online_predict <- function(formula, data = NULL, newdata = NULL, model = "iid", level = 0.95,
                           type = c("matrix", "pred_int"), ...) {
  type <- as_type(type)
  start <- read_online(formula, data, model, !is.null(newdata), level, ...)
  if (!is.null(newdata)) {
    return(stats::predict(as_stream(start), newdata, level, type))
  }
  found <- ask_python(
    "protocol", data = start$data, alpha = as_alpha(level), options = start$options
  )
  dropped <- attr(start$frame, "na.action")
  # Dropped rows keep their places in the result, as they would under na.exclude().
  if (!is.null(dropped)) class(dropped) <- "exclude"
  used <- stats::naresid(dropped, stats::setNames(seq_along(found$fit), rownames(start$frame)))
  by_level <- function(values) {
    structure(values[used, , drop = FALSE], dimnames = list(names(used), level))
  }
  protocol <- list(
    intervals = shaped(found, used, level, type), response = deparse1(start$design$terms[[2]]),
    p_values = stats::setNames(found$p_values[used], names(used)),
    log10_martingale = found$log10_martingale[used], y = unpack(start$data$y)[used],
    errors = by_level(found$errors) == 1,
    cumulative_errors = by_level(found$cumulative_errors),
    median_width = by_level(found$median_width),
    level = level, title = found$title, table = data.frame(level, found$table),
    facts = in_own_words(found$facts, start$design, nrow(start$frame), length(dropped))
  )
  structure(protocol, class = "predreg_protocol")
}

#' @rdname online_predict
#' @export
online_stream <- function(formula, data = NULL, model = "iid", ...) {
  as_stream(read_online(formula, data, model, FALSE, 0.9, ...))
}

#' Intervals for time series and drift
#'
#' Adaptive conformal inference (Gibbs and Candès 2021), around least squares that forgets. The
#' level is steered by the misses so far, so that on any sequence their long-run share is near
#' `1 - level`; [summary()] says how near. For each row's interval from the rows before it, call
#' [online_predict()] with `model = "adaptive"` and the same options.
#'
#' @param formula,data As for [lm()], with the rows in order of time and nothing missing.
#'   `y ~ 0 + offset(forecast)` wraps forecasts made elsewhere.
#' @param level The coverage to aim at; one or more numbers, fixed from the start.
#' @param ... Any of:
#'   * `rate = 0.01 / horizon`: how far one step moves the level.
#'   * `window = 500`: how many of the latest errors set the width.
#'   * `forget = 1`: a row's weight in the fit is this to the power of its age.
#'   * `ridge = 0`: as for [least_squares()].
#'   * `horizon = 1`: row `t` is predicted from the rows up to `t - horizon`.
#' @return A stream, for [predict()] and [update()].
#' @references
#' Gibbs, I. and Candès, E. J. (2021). Adaptive conformal inference under distribution shift.
#' *Advances in Neural Information Processing Systems* 34.
#' @seealso [online_predict()] runs it over past rows, and [plot.predreg_protocol()] draws how it
#'   did. [diagnose()] tests a fit for drift. [conformalize_forecast()] is for several steps ahead.
#' @examplesIf predreg_available()
#' lagged <- data.frame(embed(log(lynx), 3))
#' stream <- adaptive_conformal(X1 ~ X2 + X3, lagged[1:100, ], level = 0.8)
#' predict(update(stream, lagged[101:111, ]), lagged[112, ])
#' online_predict(X1 ~ X2 + X3, lagged, model = "adaptive", level = 0.8, forget = 0.99)
#' @export
adaptive_conformal <- function(formula, data = NULL, level = 0.9, ...) {
  as_stream(read_online(formula, data, "adaptive", FALSE, level, ...))
}

#' @rdname online_predict
#' @export
update.predreg_stream <- function(object, newdata, ...) {
  check_no_dots(...)
  if (identical(object$design[["kind"]], "python")) {
    return(update_in_python(object, newdata))
  }
  new <- encode(object$design, newdata, with_y = TRUE)
  whole <- stats::complete.cases(new$matrix, new$y)
  if (object$strict && !all(whole)) {
    abort("`newdata` has a missing value in row ", which(!whole)[1], ".")
  }
  x <- new$matrix[whole, , drop = FALSE]
  reply <- ask_python("update", model = python_model(object), X = pack(x), y = pack(new$y[whole]))
  advanced(object, reply, sum(whole), sum(!whole))
}

# Returns the updated stream, for one from load_predreg(), whose rows are read by Python.
update_in_python <- function(stream, newdata) {
  if (!stream$design$from_formula) abort("A stream from arrays can be updated only in Python.")
  reply <- ask_python("update", model = python_model(stream), X = encode(stream$design, newdata)$x)
  advanced(stream, reply, reply$nobs - stream$used, 0)
}

# These are the options of each kind of stream, besides `subset`, `na.action`, `contrasts` and
# `missing`.
stream_options <- list(
  adaptive = c("level", "rate", "window", "forget", "ridge", "horizon"),
  other = c("ridge", "n_features", "smoothed", "conventions", "random_state", "progress")
)

# Reads the arguments of an on-line predictor. It returns the model `frame`, the `design`, the
# `data` and `options` for Python, and `strict` (see empty_stream()). `.drop_levels` is false if
# more rows may follow, since they may have levels that these rows lack. The names begin with a dot
# so that no option in `...` can match them.
read_online <- function(.formula, .data, .model, .drop_levels, .level, ...) {
  refuse_time_series(.formula)
  if (is_fitted_model(.formula)) abort("The on-line predictors take a formula, and not a model.")
  problem <- read_problem(.formula, .data, parent.frame(2))
  is_adaptive <- identical(.model, "adaptive")
  own <- stream_options[[if (is_adaptive) "adaptive" else "other"]]
  unknown <- setdiff(...names(), c(own, "subset", "na.action", "contrasts", "missing"))
  if (length(unknown)) refuse_argument(unknown[1])
  given <- read_options(problem, own, ...)
  action <- with_habits(given)[["na.action"]]
  strict <- is_adaptive || (!is.null(action) && identical(match.fun(action), stats::na.fail))
  training <- read_training(problem, given[!names(given) %in% own], .drop_levels)
  training$design$aliases <- NULL
  check_online(training, is_adaptive && is.null(action), is_adaptive)
  options <- sent_stream_options(given[names(given) %in% own], .model, .level)
  c(
    training[c("frame", "design")],
    list(data = sent_data(training), options = options, strict = strict)
  )
}

# Stops if the formula or the rows do not suit an on-line predictor. If `needs_every_row` is true, a
# row that was dropped for a missing value is an error.
check_online <- function(training, needs_every_row, is_adaptive) {
  design <- training$design
  if (needs_every_row && length(dropped <- attr(training$frame, "na.action"))) {
    abort(
      "The series has a missing value in row ", dropped[1], ". Steps are counted by rows, so fill ",
      "it in, or drop such rows yourself."
    )
  }
  has_factor <- any(names(design$contrasts) %in% labels(design$terms))
  if (!is_adaptive && !design$intercept && !has_factor) {
    abort("The on-line predictors always have an intercept, but the formula removes it.")
  }
  about <- attributes(design$terms)
  if (nrow(training$frame) < 2 && !identical(about$predvars, about$variables)) {
    abort("The formula has a transform that learns from the training rows. Start from more rows.")
  }
}

# Returns a stream's options for Python. `n_features` goes as a matrix, each row of which has a step
# and the number of columns to use from that step on.
sent_stream_options <- function(given, model, level) {
  options <- do.call(
    singles, c(list(model = model), given[!names(given) %in% c("level", "n_features")])
  )
  if (model == "adaptive") options$alpha <- as_alpha(given[["level"]] %||% level)
  if (isTRUE(given[["smoothed"]])) options$random_state <- given[["random_state"]] %||% draw_seed()
  if (!is.null(schedule <- given[["n_features"]])) {
    steps <- names(schedule) %||% seq_along(schedule)
    options$n_features <- pack(cbind(as.double(steps), unlist(schedule)))
  }
  options
}

# Returns the packed values of alpha for `level`. An adaptive stream's coverage is fixed from the
# start, so for such a stream this only checks `level` and returns NULL.
stream_alpha <- function(stream, level) {
  if (is.null(stream[["level"]])) {
    return(as_alpha(level))
  }
  if (!isTRUE(all.equal(level, stream$level))) {
    abort(
      "`level` is fixed at the start, since it steers the intervals: here ", shown(stream$level),
      "."
    )
  }
}

# Returns a stream that has learned no rows. `strict` says whether update() refuses a row with a
# missing value, rather than dropping it. `used` and `dropped` count the rows so far.
empty_stream <- function(design, strict) {
  empty <- list(design = design, strict = strict, used = 0, dropped = 0)
  structure(empty, class = c("predreg_stream", "predreg"))
}

# Returns a stream that has learned the rows in `start`, which is from read_online().
as_stream <- function(start) {
  reply <- ask_python("stream", data = start$data, options = start$options)
  dropped <- length(attr(start$frame, "na.action"))
  advanced(empty_stream(start$design, start$strict), reply, nrow(start$frame), dropped)
}

# Returns the stream brought up to date with Python's `reply`, after `used` more rows were learned
# and `dropped` more were left out. It sets `title`, `facts` and `python`, as in a fit. An adaptive
# stream also gets its `level`, and a `table` of its error rates so far.
advanced <- function(stream, reply, used, dropped) {
  stream$used <- stream$used + used
  stream$dropped <- stream$dropped + dropped
  stream$title <- reply$title
  stream$facts <- in_own_words(reply$facts, stream$design, stream$used, stream$dropped)
  stream$python <- keep_model(reply)
  if (!is.null(reply$alpha)) stream$level <- complement(reply$alpha)
  if (!is.null(reply$table)) {
    stream$table <- data.frame(
      level = stream$level, error_rate = reply$table$error_rate,
      current_level = 1 - reply$table$current_alpha
    )
  }
  stream
}

#' Wilks's interval
#'
#' Two order statistics of `y` that hold the next value of an exchangeable sequence.
#'
#' @param y Numbers, none of them missing.
#' @param level The coverage asked for; one or more numbers between 0 and 1.
#' @return A matrix with the columns `lwr` and `upr`, and a row for each level.
#' @references
#' Wilks, S. S. (1941). Determination of sample sizes for setting tolerance limits. *Annals of
#' Mathematical Statistics* 12(1), 91-96.
#' @seealso [jackknife_plus()] and [online_predict()] also use predictors.
#' @examplesIf predreg_available()
#' wilks_interval(precip, level = c(0.8, 0.9))
#' @export
wilks_interval <- function(y, level = 0.95) {
  if (!is.numeric(y)) abort("`y` must hold numbers.")
  found <- ask_python("wilks", y = pack(c(y)), alpha = as_alpha(level))
  matrix(unlist(found), ncol = 2, dimnames = list(level, c("lwr", "upr")))
}

# Returns the lines of a summary, with R's own account of the model and the rows. Python sees
# neither an R formula nor the rows that `na.action` dropped.
in_own_words <- function(facts, design, used, dropped) {
  facts <- unlist(facts)
  if (!identical(design[["kind"]], "python")) {
    facts[["Model"]] <- written_model(design)$model
    facts[["Rows"]] <- paste0(used, " used, ", dropped, " dropped for missing values")
  }
  facts
}
