# This file has the adapters (see adapters.R) for nlme. They also serve glmmPQL() of MASS.

# nolint start: object_name_linter.

#' @export
model_package.gls <- function(model) "nlme"

#' @export
model_package.lme <- function(model) "nlme"

#' @export
model_package.glmmPQL <- function(model) c("MASS", "nlme")

#' @export
model_coding.gls <- function(model) {
  # With `by_position`, a refit gets text as factors, whose coding it then records.
  list(levels = without_null(lapply(model[["contrasts"]], rownames)), by_position = TRUE)
}

#' @export
model_coding.lme <- model_coding.gls

# nlme records the coding of a factor, but not that of text or of a term such as factor(dose). It
# codes those from the levels that new rows happen to have. This returns the rows, followed by
# enough training rows to show every such level.
with_every_level <- function(model, rows) {
  own <- attempt(as.data.frame(nlme::getData(model)))
  own <- own[intersect(rownames(as.matrix(model$fitted)), rownames(own)), , drop = FALSE]
  if (!NROW(own)) own <- rows_of_each_level(rows)
  frame <- attempt(stats::model.frame(stats::formula(model)[-2], own))
  factors <- Filter(is_categorical, as.list(frame))
  uncoded <- factors[setdiff(names(factors), intersect(names(model$contrasts), names(own)))]
  firsts <- unique(unlist(lapply(uncoded, function(values) which(!duplicated(values)))))
  if (!length(firsts)) {
    return(rows)
  }
  shared <- intersect(names(rows), names(own))
  rbind(as.data.frame(rows)[shared], own[firsts, shared, drop = FALSE], make.row.names = FALSE)
}

# Returns copies of the first row that go through the levels of each factor. They stand in for the
# training rows of a model that does not keep those.
rows_of_each_level <- function(rows) {
  count <- max(1, vapply(rows, nlevels, 0))
  copies <- as.data.frame(rows)[rep(1, count), , drop = FALSE]
  for (name in names(Filter(is.factor, rows))) {
    copies[[name]][] <- rep_len(levels(rows[[name]]), count)
  }
  copies
}

#' @export
model_predict.gls <- function(model, rows) {
  model_predict.default(model, with_every_level(model, rows))[seq_len(nrow(rows))]
}

# nlme computes a term of `random` such as poly(age, 2) anew from the rows that it is to predict.
# This gives those formulas what such terms learned in training.
with_training_terms <- function(model) {
  for (name in names(model$modelStruct$reStruct)) {
    formula <- attr(model$modelStruct$reStruct[[name]], "formula")
    if (inherits(formula, "formula") && length(computed_terms(list(stats::terms(formula))))) {
      rows <- attempt(as.data.frame(nlme::getData(model))[rownames(model$groups), , drop = FALSE])
      frame <- if (!is.null(rows)) attempt(stats::model.frame(formula, rows))
      attr(model$modelStruct$reStruct[[name]], "formula") <- attr(frame, "terms") %||% formula
    }
  }
  model
}

# Stops if such a term is left, as it is inside pdBlocked() or after `keep.data = FALSE`.
refuse_learning_terms <- function(model, rows) {
  for (formula in unlist(lapply(model$modelStruct$reStruct, stats::formula))) {
    frame <- if (is.null(attr(formula, "predvars"))) attempt(stats::model.frame(formula, rows))
    terms <- attr(frame, "terms")
    if (!identical(attr(terms, "predvars"), attr(terms, "variables"))) {
      abort(
        "nlme computes `", deparse1(right_side(formula)), "` in `random` anew from the rows that ",
        "it predicts, so it would mean something else on new data. Make its columns beforehand."
      )
    }
  }
}

# For a row of a new cluster, lme gives NA. Ever coarser groupings are then tried, down to the fixed
# effects alone.
#' @export
model_predict.lme <- function(model, rows) {
  model <- with_training_terms(model)
  refuse_learning_terms(model, rows)
  wanted <- seq_len(nrow(rows))
  rows <- with_every_level(model, rows)
  # Older versions of nlme look up the variable that held the formula, whatever it has become.
  if (!inherits(model, "nlme")) model$call$fixed <- stats::formula(model)
  values <- stats::predict(model, newdata = rows, type = "response")
  for (level in rev(seq_len(model$dims$Q)) - 1) {
    if (!anyNA(values)) break
    is_lacking <- is.na(values)
    values[is_lacking] <- stats::predict(model, rows, type = "response", level = level)[is_lacking]
  }
  values[wanted]
}

# The groupings are nested, and nlme joins their labels with slashes, as new_grouping() does.
#' @export
model_groupings.lme <- function(model) {
  columns <- lapply(nlme::getGroupsFormula(model, asList = TRUE), variables_in)
  nested <- lapply(seq_along(columns), function(depth) unique(unlist(columns[seq_len(depth)])))
  Map(function(names, labels) list(columns = names, known = levels(labels)), nested, model$groups)
}

#' @export
model_rows.lme <- function(model) as_rows(model[["data"]])

# The fitted values and residuals of glmmPQL() are those of its working response.
#' @export
model_record.glmmPQL <- function(model) record_of_rows(model, model_rows(model))

# A variance function, such as varIdent(), is held fixed as weights. A nonlinear model, or one that
# is fitted by penalised quasi-likelihood, has no shortcut.
#' @export
model_penalty.lme <- function(model) {
  if (inherits(model, c("nlme", "glmmPQL"))) {
    return(NULL)
  }
  if (!is.null(model$modelStruct[["corStruct"]])) {
    abort(
      "The model's errors are correlated, so `loo = \"approx\"` cannot leave its rows out. Leave ",
      "`loo` out, and the model is refitted."
    )
  }
  weights <- (model$sigma / attr(model$residuals, "std"))^2
  structure <- with_training_terms(model)$modelStruct$reStruct
  random <- lapply(unlist(lapply(structure, stats::formula)), stats::terms)
  terms <- c(list(model$terms), random)
  mixed_penalty(length(nlme::fixef(model)), lme_parts(model), weights, terms = terms)
}

lme_parts <- function(model) {
  covariances <- nlme::pdMatrix(model$modelStruct$reStruct)[names(model$groups)]
  Map(function(labels, each) new_random_part(levels(labels), each), model$groups, covariances)
}

#' @export
model_basis.lme <- function(model, rows) {
  structure <- with_training_terms(model)$modelStruct$reStruct
  padded <- with_every_level(model, rows)
  columns <- function(terms) {
    variables <- vapply(as.list(attr(terms, "variables")), deparse1, "")
    used <- intersect(names(model$contrasts), variables)
    frame <- stats::model.frame(
      terms, padded,
      xlev = lapply(model$contrasts[used], rownames), drop.unused.levels = TRUE
    )
    matrix <- stats::model.matrix(terms, frame, contrasts.arg = model$contrasts[used])
    matrix[seq_len(nrow(rows)), , drop = FALSE]
  }
  random_columns <- function(covariance) {
    formulas <- c(stats::formula(covariance))
    do.call(cbind, lapply(formulas, function(each) columns(stats::terms(each))))
  }
  groupings <- nlme::getGroupsFormula(model, asList = TRUE)
  labels <- lapply(groupings, function(each) as.character(eval(each[[2]], rows, baseenv())))
  # The label of an inner cluster includes those of the clusters around it.
  for (k in seq_along(labels)[-1]) labels[[k]] <- paste(labels[[k - 1]], labels[[k]], sep = "/")
  z <- lapply(names(model$groups), function(name) random_columns(structure[[name]]))
  mixed_basis(columns(stats::delete.response(model$terms)), 0, lme_parts(model), z, labels)
}

# nolint end
