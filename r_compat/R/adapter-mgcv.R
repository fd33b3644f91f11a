# This file has the adapter (see adapters.R) for gam() and bam() of mgcv.

# nolint start: object_name_linter.

#' @export
model_package.gam <- function(model) "mgcv"

#' @export
check_model.gam <- function(model) {
  name <- model$family$family
  if (identical(name, "Cox PH")) refuse_task("censored times")
  if (startsWith(name, "Ordered Categorical") || name == "multinom") refuse_task("classification")
  check_model.default(model)
}

# For a row of a new cluster, the random effects of that cluster are left out.
#' @export
model_predict.gam <- function(model, rows) {
  known <- with_known_clusters(model, rows)
  rows <- known$rows
  is_new <- known$is_new
  columns <- colnames(is_new)
  values <- rep(NA_real_, nrow(rows))
  for (alike in split(seq_len(nrow(rows)), is_new %*% 2^seq_along(columns))) {
    new <- columns[is_new[alike[1], ]]
    absent <- Filter(function(smooth) any(smooth$term %in% new), model$smooth)
    found <- stats::predict(
      model, rows[alike, , drop = FALSE],
      type = "response", exclude = unlist(lapply(absent, `[[`, "label"))
    )
    if (NCOL(found) > 1) refuse_task("several parameters of a distribution")
    values[alike] <- found
  }
  values
}

# predict() needs some known level, even for a term that it excludes. This returns the `rows` with
# such a level in place of each new cluster, and a matrix `is_new` that marks those places.
with_known_clusters <- function(model, rows) {
  columns <- grouping_columns(model_groupings(model))
  is_new <- matrix(FALSE, nrow(rows), length(columns), dimnames = list(NULL, columns))
  for (name in columns) {
    known <- levels(model$model[[name]])
    labels <- label_text(columns_for(rows, name)[[1]])
    is_new[, name] <- !labels %in% c(known, NA)
    rows[[name]] <- factor(replace(labels, is_new[, name], known[1]), known)
  }
  list(rows = rows, is_new = is_new)
}

# A factor has random effects if it is in a term with bs = "re" or "fs", and in no other kind.
#' @export
model_groupings.gam <- function(model) {
  is_random <- vapply(model$smooth, inherits, NA, c("random.effect", "fs.interaction"))
  fixed <- c(
    unlist(lapply(c(model$pterms), all.vars)), unlist(lapply(model$smooth, `[[`, "by")),
    unlist(lapply(model$smooth[!is_random], `[[`, "term"))
  )
  columns <- lapply(model$smooth[is_random], function(smooth) {
    Filter(function(name) is.factor(model$model[[name]]), setdiff(smooth$term, fixed))
  })
  lapply(unique(Filter(length, columns)), new_grouping, model$model)
}

# The formula gets the size of each basis from the fit, if it was given by a variable.
#' @export
model_formula.gam <- function(model, env) {
  formula <- NextMethod()
  with_size <- function(term) {
    if (operator(term) == "+") {
      return(as.call(c(term[[1]], lapply(as.list(term)[-1], with_size))))
    }
    if (operator(term) %in% c("s", "te", "ti", "t2") && length(variables_in(term[["k"]]))) {
      term$k <- basis_size(model, term) %||% term$k
    }
    term
  }
  if (!is.null(formula)) formula[[3]] <- with_size(formula[[3]])
  formula
}

# Returns the `k` that a smooth `term` of the formula was built with, or NULL if that is unclear.
basis_size <- function(model, term) {
  arguments <- as.list(term)[-1]
  variables <- vapply(arguments[names(arguments) == ""], deparse1, "", USE.NAMES = FALSE)
  by <- deparse1(term[["by"]] %||% NA)
  is_it <- function(smooth) {
    identical(smooth$term, variables) && smooth$by == by &&
      startsWith(smooth$label, paste0(operator(term), "("))
  }
  sizes <- lapply(Filter(is_it, model$smooth), function(smooth) {
    vapply(smooth[["margin"]] %||% list(smooth), function(part) as.double(part$bs.dim), 0)
  })
  if (length(unique(sizes)) == 1) sizes[[1]]
}

#' @export
model_call.gam <- function(model, formula) {
  call <- model[["call"]]
  if (is.null(call)) {
    return(NULL)
  }
  call$formula <- call("~", formula[[2]], formula[[3]])
  new_repeat(call)
}

#' @export
model_rows.gam <- function(model) rows_of_frame(model)

#' @export
model_penalty.gam <- function(model) {
  width <- length(model$coefficients)
  sizes <- model[["full.sp"]] %||% model$sp
  root <- matrix(0, 1, width)
  # The smoothing parameters of any penalties on parametric terms come first.
  used <- length(sizes) - sum(vapply(model$smooth, penalty_count, 0))
  for (smooth in model$smooth) {
    for (penalty in smooth$S[seq_len(penalty_count(smooth))]) {
      used <- used + 1
      block <- matrix(0, nrow(penalty), width)
      block[, smooth$first.para:smooth$last.para] <- sqrt(sizes[[used]]) * square_root(penalty)
      root <- rbind(root, block)
    }
  }
  list(
    parameters = "smoothing parameters", weights = model$prior.weights, terms = list(model$terms),
    root = root
  )
}

penalty_count <- function(smooth) {
  if (all(smooth[["fixed"]] %||% FALSE)) 0 else length(smooth$S)
}

# As in model_predict(), a row of a new cluster gets none of that cluster's random effects.
#' @export
model_basis.gam <- function(model, rows) {
  known <- with_known_clusters(model, rows)
  x <- stats::predict(model, known$rows, type = "lpmatrix", discrete = FALSE)
  for (smooth in model$smooth) {
    is_new <- known$is_new[, colnames(known$is_new) %in% smooth$term, drop = FALSE]
    x[rowSums(is_new) > 0, smooth$first.para:smooth$last.para] <- 0
  }
  list(x = x, offset = attr(x, "model.offset") %||% 0)
}

# nolint end
