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
#'   both of the first two.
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
#'   `cumulative_errors` and `median_width` with a column for each level. Rows with missing
#'   values stay in place, as `NA`. `update()` returns a new stream and leaves the old one alone.
#' @examples
#' online_predict(mpg ~ wt, mtcars, data.frame(wt = 3), model = "mva", level = 0.9)
#' online_predict(mpg ~ wt, mtcars, level = c(0.8, 0.9))
#'
#' stream <- online_stream(mpg ~ wt, mtcars[1:10, ], model = "gauss")
#' stream <- update(stream, mtcars[11:32, ])
#' predict(stream, data.frame(wt = 3))
#' @export
online_predict <- function(formula, data = NULL, newdata = NULL, model = "iid", level = 0.95,
                           type = c("matrix", "pred_int"), ...) {
  type <- plainly(match.arg(type))
  start <- read_online(formula, data, model, !is.null(newdata), ...)
  if (!is.null(newdata)) {
    return(stats::predict(as_stream(start), newdata, level, type))
  }
  found <- ask_python(
    "protocol", data = start$data, alpha = as_alpha(level), options = start$options
  )
  dropped <- attr(start$frame, "na.action")
  if (!is.null(dropped)) class(dropped) <- "exclude"
  used <- stats::naresid(dropped, stats::setNames(seq_along(found$fit), rownames(start$frame)))
  by_level <- function(values) {
    structure(values[used, , drop = FALSE], dimnames = list(names(used), level))
  }
  protocol <- list(
    intervals = shaped(found, used, level, type),
    p_values = stats::setNames(found$p_values[used], names(used)),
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
  as_stream(read_online(formula, data, model, FALSE, ...))
}

#' @rdname online_predict
#' @export
update.predreg_stream <- function(object, newdata, ...) {
  check_no_dots(...)
  frame <- new_frame(object$design, newdata, with_response = TRUE)
  x <- new_predictors(object$design, frame)
  y <- response(frame, seq_len(nrow(frame)), allow_na = TRUE)
  whole <- stats::complete.cases(x, y)
  if (object$strict && !all(whole)) {
    abort("`newdata` has a missing value in row ", which(!whole)[1], ".")
  }
  reply <- ask_python(
    "update",
    model = python_model(object), X = pack(x[whole, , drop = FALSE]), y = pack(y[whole])
  )
  advanced(object, reply, sum(whole), sum(!whole))
}

read_online <- function(.formula, .data, .model, .drop_levels, ..., ridge = 0, n_features = NULL,
                        smoothed = FALSE, conventions = "paper", subset = NULL,
                        na.action = NULL, # nolint: object_name_linter.
                        contrasts = NULL) {
  check_no_dots(...)
  formula <- if (is.character(.formula)) stats::as.formula(.formula, parent.frame(2)) else .formula
  frame <- training_frame(formula, .data, substitute(subset), na.action, drop_levels = .drop_levels)
  learned <- learn_design(frame, .data, contrasts)
  has_factor <- any(names(learned$design$contrasts) %in% labels(learned$design$terms))
  if (!learned$design$intercept && !has_factor) {
    abort("The on-line predictors always have an intercept, but the formula removes it.")
  }
  about <- attributes(learned$design$terms)
  if (nrow(frame) < 2 && !identical(about$predvars, about$variables)) {
    abort("The formula has a transform that learns from the training rows. Start from more rows.")
  }
  options <- singles(model = .model, ridge = ridge, smoothed = smoothed, conventions = conventions)
  if (isTRUE(smoothed)) options$random_state <- draw_seed()
  if (!is.null(n_features)) {
    steps <- if (is.null(names(n_features))) seq_along(n_features) else names(n_features)
    options$n_features <- pack(cbind(as.double(steps), unlist(n_features)))
  }
  strict <- !is.null(na.action) && identical(match.fun(na.action), stats::na.fail)
  c(learned, list(frame = frame, options = options, strict = strict))
}

as_stream <- function(start) {
  reply <- ask_python("stream", data = start$data, options = start$options)
  empty <- list(design = start$design, strict = start$strict, used = 0, dropped = 0)
  stream <- structure(empty, class = c("predreg_stream", "predreg"))
  advanced(stream, reply, nrow(start$frame), length(attr(start$frame, "na.action")))
}

advanced <- function(stream, reply, used, dropped) {
  stream$used <- stream$used + used
  stream$dropped <- stream$dropped + dropped
  stream$title <- reply$title
  stream$facts <- in_own_words(reply$facts, stream$design, stream$used, stream$dropped)
  stream$python <- keep_model(reply)
  stream
}

#' Wilks's interval
#'
#' Two order statistics of `y` that hold the next value of an exchangeable sequence.
#'
#' @param y Numbers, none of them missing.
#' @param level The coverage asked for; one or more numbers between 0 and 1.
#' @return A matrix with the columns `lwr` and `upr`, and a row for each level.
#' @examples
#' wilks_interval(precip, level = c(0.8, 0.9))
#' @export
wilks_interval <- function(y, level = 0.95) {
  if (!is.numeric(y)) abort("`y` must hold numbers.")
  found <- ask_python("wilks", y = pack(c(y)), alpha = as_alpha(level))
  matrix(unlist(found), ncol = 2, dimnames = list(level, c("lwr", "upr")))
}
