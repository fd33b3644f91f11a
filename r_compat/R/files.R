# This file saves and opens predreg's own file format, which R and Python share. To save a fit that
# was made in R, its formula and per-row options must be rewritten for Python.

#' Files that R and Python both open
#'
#' `load_predreg()` opens what Python's `save()` wrote, and `save_predreg()` writes what
#' `predreg.load()` opens. To keep a fit for R alone, use [saveRDS()], which takes any formula and
#' R's own models.
#'
#' The file has a Python formula. So `save_predreg()` takes columns, factors, arithmetic, `log()`
#' and its kin, `I()`, `poly()` and `offset()`, and checks that Python gets the same numbers from
#' them. Open only files that you trust, since a stored formula is code.
#'
#' A fit from [conformalize()] is saved without its model, which `load_predreg()` must be given
#' again. The file keeps a few calibration rows with their predictions, and a model that predicts
#' them otherwise is refused. With `remove_data = TRUE` those rows are made up.
#'
#' A result of [conformalize_forecast()] is saved without its model too, but needs it again only if
#' it has regressors. The file keeps dates, and the times of a yearly, quarterly or monthly `ts` on
#' the calendar. Any other `ts` comes back with its steps numbered.
#'
#' @section Files without the training data:
#' By default a file reveals the training rows, and so does [saveRDS()]. With `remove_data = TRUE`,
#' the file of [split_conformal()], [cv_plus()] or [conformalize()] has no row, response or row
#' name. It keeps coefficients, sorted scores, the levels of factors and strata, and what transforms
#' such as `poly()` learned. No file has R's model frame, call or formula environment.
#'
#' Some methods need more. The rows of [jackknife_plus()], [jackknife_minmax()] and
#' [full_conformal()] can still be worked out from the file. So may those of [bootstrap_plus()], and
#' of a small fold of [cv_plus()]. After `shift`, each score keeps its row's likelihood ratio. After
#' `conditional`, it keeps its row's values of those terms. If they determine the prediction, they
#' reveal the response too.
#'
#' The loaded fit gives the same intervals, distributions and p-values. [residuals()], [fitted()]
#' and [diagnose()] stop with an error that says why.
#'
#' @param object A fit around [least_squares()] or [penalized_glm()], a fit from [conformalize()]
#'   or [conformalize_forecast()], or anything that `load_predreg()` gave.
#' @param path A file name or a binary [connection]. A connection that is open is used from its
#'   current position and left open. One that is not is opened, and closed afterwards.
#' @param remove_data Whether to keep only what prediction needs. A stream does not allow it.
#' @param model,quantiles,scale The trained models or functions that [conformalize()] was given
#'   under these names.
#' @return `load_predreg()` gives a forecast, or a fit or a stream whose new rows are read by
#'   Python's rules.
#' @seealso [conformalize()] calibrates a trained model, and [predict.predreg_fit()] uses what is
#'   loaded.
#' @examplesIf predreg_available()
#' path <- tempfile()
#' save_predreg(jackknife_plus(mpg ~ log(wt) + factor(cyl), mtcars), path)
#' predict(load_predreg(path), data.frame(wt = 3, cyl = 6), level = 0.9)
#'
#' # A model without its data, as bytes for a database.
#' connection <- rawConnection(raw(), "wb")
#' save_predreg(cv_plus(mpg ~ wt, mtcars), connection, remove_data = TRUE)
#' bytes <- rawConnectionValue(connection)
#' close(connection)
#' connection <- rawConnection(bytes)
#' predict(load_predreg(connection), data.frame(wt = 3), level = 0.9)
#' close(connection)
#'
#' model <- loess(mag ~ stations, quakes[1:500, ], surface = "direct")
#' save_predreg(conformalize(model, quakes[501:1000, ]), path)
#' predict(load_predreg(path, model = model), data.frame(stations = 30), level = 0.9)
#' @export
save_predreg <- function(object, path, remove_data = FALSE) {
  is_connection <- inherits(path, "connection")
  if (is_connection) check_connection(path, "write")
  name <- if (!is_connection) path.expand(check_single(path, "path"))
  if (!inherits(object, c("predreg", "predreg_forecast"))) {
    abort("`object` must be a fit or a stream from predreg.")
  }
  stored <- store(object, name, check_single(remove_data, "remove_data"))
  if (is_connection) write_to_connection(stored, path)
  invisible()
}

# Has Python write the object to the file `path`. If that is NULL, returns the bytes instead.
store <- function(object, path, remove_data) {
  if (inherits(object, "predreg_forecast") || identical(object$design[["kind"]], "python")) {
    return(ask_python(
      "save",
      model = python_model(object), path = path, remove_data = remove_data, host = host_of(object)
    ))
  }
  if (isTRUE(object$design[["takes_any_level"]]) && !is.null(object$design[["layout"]])) {
    return(save_calibration(object, path, remove_data))
  }
  if (!inherits(object, "predreg_fit") || !is.null(object[["learners"]])) {
    abort("Python cannot take up a stream from R, or models that R refits. Use saveRDS().")
  }
  new <- read_new(object, NULL)
  # This returns what Python needs to compute a per-row option itself: column names for `by`, and
  # otherwise the code, with R's values to check it against.
  as_python_reader <- function(expression, name) {
    if (is.null(expression)) refuse_values(name)
    if (name == "by") {
      return(group_columns(right_side(expression)))
    }
    values <- pack(object$model[[paste0("(", name, ")")]])
    code <- in_python(right_side(expression))
    list(code = code, values = values, is_product = attr(expression, "is_product"))
  }
  formula <- stats::formula(object)
  ask_python(
    "export",
    model = python_model(object), path = path, remove_data = remove_data,
    table = pack_frame(droplevels(new$rows)), X = with_levels(new$x, new[["codes"]]),
    conditional = conditional_in_python(object),
    formula = paste(in_python(formula[[2]]), "~", in_python(formula[[3]])),
    per_row_options = as_dict(Map(as_python_reader, object$expressions, names(object$expressions)))
  )
}

refuse_values <- function(name) {
  abort("For Python, `", name, "` must be in terms of the columns.")
}

# Returns the names of the columns that make up the strata, and refuses any other expression.
group_columns <- function(expression) {
  parts <- parts_of(expression)
  if (!all(vapply(parts, is.name, NA))) abort("For Python, `by` must be one or more columns.")
  vapply(parts, as.character, "")
}

# Returns an expression as text for a Python formula. Only names, numbers and the functions that
# both languages spell alike are let through, so that no other text is run as code. `also` names
# further functions to let through.
in_python <- function(expression, also = NULL) {
  shared <- c(
    "+", "-", "*", "/", "^", ":", "(", "I", "abs", "cbind", "exp", "factor", "log", "log10",
    "log1p", "log2", "offset", "pmax", "pmin", "poly", "sqrt", also
  )
  check <- function(part) {
    is_plain_name <- is.name(part) && !grepl("[`\\\\[:cntrl:]]", as.character(part))
    if (!is_plain_name && !is.double(part) && !operator(part) %in% shared) {
      abort("Python has no form of `", shown(part), "`. Make it a column, or use saveRDS().")
    }
    if (is.call(part)) lapply(as.list(part)[-1], check)
  }
  check(expression)
  deparse1(expression, backtick = TRUE, control = "digits17")
}

#' @rdname save_predreg
#' @export
load_predreg <- function(path, model = NULL, quantiles = NULL, scale = NULL) {
  is_connection <- inherits(path, "connection")
  path <- if (is_connection) read_from_connection(path) else path.expand(check_single(path, "path"))
  # Python never calls a forecasting model. R sends it the forecasts.
  trained <- if (!inherits(model, c("Arima", "ets"))) model
  kept <- hosted_models(list(model = trained, quantiles = quantiles, scale = scale))
  host <- new_host(NULL, kept)
  reply <- ask_python("open", path = path, models = as_dict(kept$sent), host = host)
  if ("steps" %in% names(reply)) {
    return(loaded_forecast(reply, model))
  }
  refuse_time_series(model)
  # Python keeps the real design. R needs only the name of the `response`, the `response_columns`
  # that it uses, and `from_formula`, which says whether the model was fitted from a formula.
  design <- c(list(kind = "python"), reply[c("response", "response_columns", "from_formula")])
  if (!"fitted" %in% names(reply)) {
    return(advanced(empty_stream(design, FALSE), reply, reply$nobs, 0))
  }
  labels <- c(if (reply$intercept) "(Intercept)", unlist(reply$columns))
  if (length(labels) == length(reply$coefficients)) names(reply$coefficients) <- labels
  fit <- list(
    coefficients = reply$coefficients, fitted.values = reply$fitted, residuals = reply$residuals,
    held_out = reply$held_out, held_out_error = unlist(reply$error), title = reply$title,
    facts = unlist(reply$facts), design = design, python = keep_model(reply)
  )
  # A fit that was saved without its data has no residuals to count its rows by.
  if (is.null(reply[["residuals"]])) fit$removed_rows <- reply$nobs
  if (length(kept$sent)) fit$learners <- kept
  structure(fit, class = c("predreg_fit", "predreg"))
}

# Does the work of encode() for a model from load_predreg(). The whole table is sent, since Python
# applies the formula. `with_y` is ignored: read_new() asks Python for the responses.
encode_for_python <- function(design, newdata, with_y) {
  rows <- conform(newdata, list(), NULL)
  list(x = pack_frame(rows), rows = rows)
}
