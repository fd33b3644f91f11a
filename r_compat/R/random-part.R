# This file gives the basis and the penalty (see held-fixed.R) of a linear mixed model, from the
# parts that the adapters of lme4 and nlme find.

# Returns the random part of one grouping. `levels` names its subjects, and `covariance` is that of
# a subject's effects, divided by the residual variance.
new_random_part <- function(levels, covariance) {
  list(levels = levels, root = square_root(covariance))
}

# Returns the penalty for a list of random `parts`, beside `fixed` fixed effects. With one part,
# Python eliminates the effects subject by subject. With several, each effect has a column, scaled
# so that its penalty is its square. `...` has further fields.
mixed_penalty <- function(fixed, parts, weights, ...) {
  penalty <- list(parameters = "variance components", weights = weights, ...)
  if (length(parts) == 1) {
    return(c(penalty, list(grouping = parts[[1]])))
  }
  count <- sum(vapply(parts, function(part) length(part$levels) * nrow(part$root), 0))
  if (count * (count + length(weights)) > 5e7) {
    abort(
      "The model has ", count, " random effects in several groupings, which is too many for ",
      "`loo = \"approx\"`. Leave it out, and use cv_plus(), which refits the model."
    )
  }
  c(penalty, list(root = cbind(matrix(0, count, fixed), diag(count))))
}

# Returns the basis. `z` and `labels` have the columns and the subjects of each of the `parts`. A
# new subject comes after the known ones, and has no effects.
mixed_basis <- function(x, offset, parts, z, labels) {
  numbers <- function(part, labels) match(labels, part$levels, length(part$levels) + 1)
  subjects <- Map(numbers, parts, labels)
  if (length(parts) == 1) {
    return(list(x = x, offset = offset, z = z[[1]], subject = subjects[[1]]))
  }
  spread <- function(part, z, subject) {
    indicators <- outer(subject, seq_along(part$levels), "==")
    scaled <- z %*% t(part$root)
    do.call(cbind, lapply(seq_len(ncol(scaled)), function(j) indicators * scaled[, j]))
  }
  list(x = do.call(cbind, c(list(x), unname(Map(spread, parts, z, subjects)))), offset = offset)
}

block_diagonal <- function(blocks) {
  owner <- rep(seq_along(blocks), vapply(blocks, nrow, 0))
  result <- matrix(0, length(owner), length(owner))
  for (k in seq_along(blocks)) result[owner == k, owner == k] <- blocks[[k]]
  result
}
