# This file has the adapter (see adapters.R) for lme4.

# nolint start: object_name_linter.

#' @export
model_package.merMod <- function(model) "lme4"

#' @export
model_predict.merMod <- function(model, rows) {
  stats::predict(model, newdata = rows, type = "response", allow.new.levels = TRUE)
}

#' @export
model_frame.merMod <- function(model) stats::model.frame(model)

#' @export
model_coding.merMod <- function(model) {
  frame <- model_frame(model)
  list(levels = without_null(lapply(frame[-1], levels)), response = levels(frame[[1]]))
}

#' @export
model_groupings.merMod <- function(model) {
  frame <- model_frame(model)
  factors <- lme4::getME(model, "flist")
  grouping <- function(name, labels) {
    columns <- if (name %in% names(frame) && !grepl("(", name, fixed = TRUE)) name
    columns <- columns %||% variables_in(str2lang(name))
    if (all(columns %in% names(frame))) {
      return(new_grouping(columns, frame))
    }
    list(columns = columns, known = levels(labels))
  }
  unname(Map(grouping, names(factors), factors))
}

# glmer.nb() records a call to glmer() in which theta is fixed at its estimate. What sets its result
# apart from a model whose theta the user has fixed is the count of steps in the search for theta.
#' @export
model_call.merMod <- function(model, formula) {
  call <- stats::getCall(model)
  if (!startsWith(model_family(model)$family %||% "", "Negative Binomial")) {
    return(new_repeat(call))
  }
  if (is.null(attr(model, "nevals"))) {
    return(new_repeat(call, remark = "with theta held fixed"))
  }
  call[[1]] <- str2lang("lme4::glmer.nb")
  call$family <- NULL
  new_repeat(call, remark = "with theta estimated anew")
}

#' @export
model_rows.merMod <- function(model) rows_of_frame(model)

#' @export
model_penalty.lmerMod <- function(model) {
  parts <- lmer_parts(model)
  mixed_penalty(
    length(lme4::fixef(model)), parts, c(stats::na.omit(stats::weights(model))),
    terms = list(stats::terms(model_frame(model))), predict = if (length(parts) == 1) predict_lmer
  )
}

# lme4's own predict() makes a square matrix of contrasts for the subjects, which may be thousands.
predict_lmer <- function(model, rows) {
  basis <- model_basis(model, rows)
  effects <- rbind(as.matrix(lme4::ranef(model, condVar = FALSE)[[1]]), 0)
  fixed_part(model, basis) + rowSums(basis$z * effects[basis$subject, , drop = FALSE])
}

# Several terms may share one grouping, as in `(time || id)`.
lmer_parts <- function(model) {
  factors <- lme4::getME(model, "flist")
  covariances <- lapply(lme4::VarCorr(model), function(each) each[, , drop = FALSE])
  by_grouping <- split(covariances, attr(factors, "assign"))
  part <- function(labels, blocks) {
    new_random_part(levels(labels), block_diagonal(blocks) / stats::sigma(model)^2)
  }
  Map(part, factors, by_grouping)
}

#' @export
model_basis.lmerMod <- function(model, rows) {
  own <- model_frame(model)
  factors <- lme4::getME(model, "flist")
  fixed <- lme4::getME(model, "X")
  terms <- stats::delete.response(stats::terms(own))
  frame <- stats::model.frame(terms, rows, na.action = stats::na.pass)
  labels <- lapply(names(factors), function(name) grouping_labels(str2lang(name), frame))
  for (name in intersect(names(Filter(is_categorical, own)), names(frame))) {
    known <- as.factor(own[[name]])
    frame[[name]] <- factor(label_text(frame[[name]]), levels(known), ordered = is.ordered(known))
    attr(frame[[name]], "contrasts") <- attr(known, "contrasts")
  }
  fixed_terms <- stats::delete.response(stats::terms(model, fixed.only = TRUE))
  x <- stats::model.matrix(fixed_terms, frame, contrasts.arg = attr(fixed, "contrasts"))
  columns <- function(bar) stats::model.matrix(one_sided(bar[[2]], baseenv()), frame)
  offered <- do.call(cbind, lapply(lmer_bars(model), columns))
  wanted <- split(lme4::getME(model, "cnms"), attr(factors, "assign"))
  z <- lapply(wanted, function(names) offered[, unlist(names), drop = FALSE])
  offset <- stats::model.offset(frame) %||% 0
  mixed_basis(x[, colnames(fixed), drop = FALSE], offset, lmer_parts(model), z, labels)
}

# Returns the terms such as `time | id`, with `||` and nesting written out.
lmer_bars <- function(model) {
  lapply(names(lme4::getME(model, "mmList")), str2lang)
}

# Returns the labels that lme4 gives to the clusters of a grouping such as `id` or `class:school`.
grouping_labels <- function(grouping, frame) {
  if (operator(grouping) == "(") {
    return(grouping_labels(grouping[[2]], frame))
  }
  if (operator(grouping) == ":") {
    sides <- lapply(as.list(grouping)[-1], grouping_labels, frame)
    return(paste(sides[[1]], sides[[2]], sep = ":"))
  }
  as.character(frame[[deparse1(grouping)]])
}

# nolint end
