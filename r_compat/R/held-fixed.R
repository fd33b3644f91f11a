# This file serves `loo = "approx"`. With its smoothing parameters or variance components held
# fixed, an additive or mixed model is a GLM with a quadratic penalty, from which Python leaves rows
# out in closed form. R supplies the basis and the penalty, through the two generics here.

# Returns the model's penalty, or NULL if the model has no such shortcut. It is a list of:
# - `parameters`, the model's own name for what is held fixed.
# - `weights`, the weight of each of its training rows, or NULL.
# - `terms`, a list of the terms objects that its basis is computed from.
# - `predict`, a faster equivalent of model_predict(), or NULL.
# - `root`, a matrix R such that the penalty is the sum of squares of R times the coefficients. Or,
#   for a mixed model with one grouping, its `grouping` (see new_random_part()).
model_penalty <- function(model) UseMethod("model_penalty")

#' @export
model_penalty.default <- function(model) NULL

# Returns the model's basis at some rows, as a list of the matrix `x` and the `offset`. If the
# penalty has a `grouping`, there are also the random effects' columns `z` and each row's `subject`.
model_basis <- function(model, rows) UseMethod("model_basis")

# Returns `loo` as "approx", "exact" or NULL, after checking it.
read_loo <- function(loo) {
  if (!is.null(loo) && !isTRUE(check_single(loo, "loo") %in% c("approx", "exact"))) {
    abort("`loo` must be \"approx\" or \"exact\"; got ", shown(loo), ".")
  }
  loo
}

# Returns the options with `loo` applied to their estimator.
with_loo <- function(given, loo) {
  estimator <- given$estimator
  if (is.null(loo)) {
    return(given)
  }
  if (is_learner(estimator)) {
    given$estimator$loo <- loo
  } else if (inherits(estimator, "predreg_estimator")) {
    if (!is.null(estimator[["loo"]])) given$estimator$loo <- loo
  } else if (loo == "approx") {
    refuse_shortcut()
  }
  given
}

refuse_shortcut <- function() {
  abort(
    "`loo = \"approx\"` is for a fitted glm, gam, bam, lmer or lme. For this model, leave it out, ",
    "and use cv_plus() if the refits take too long."
  )
}

# Returns what Python needs for the shortcut of the learner with this `number`. The learner is first
# fitted to all the rows, which takes no time if they are the model's own.
sent_shortcut <- function(host, number) {
  if (is.null(host$learners[[number]][["whole"]])) refuse_shortcut()
  every_row <- as.double(seq_len(nrow(host$rows)))
  place <- host_fit(host, number, every_row, NULL)
  model <- unwrapped(host$models[[place]])
  penalty <- model_penalty(model) %||% refuse_shortcut()
  refuse_terms_of_other_rows(penalty$terms, host$rows)
  host$on_basis <- place
  # A model whose terms are plain columns cannot change, so it needs no reference sample.
  if (!length(computed_terms(penalty$terms))) host$firsts <- setdiff(host$firsts, place)
  grouping <- penalty[["grouping"]]
  # With groups that hold each subject out whole, no fit has the effects of the row that it scores.
  adds_effects <- is.null(grouping) || !are_held_out_whole(model, host)
  fitted <- if (adds_effects) host_predict(host, place, every_row)
  fitted <- fitted %||% predict_fixed_part(model, host$rows)
  # The refits that check the shortcut must predict as it does.
  predict <- if (adds_effects) penalty[["predict"]] else predict_fixed_part
  if (!is.null(predict)) host$predicts[[place]] <- host$learners[[number]]$predict <- predict
  as_dict(list(
    model = place, title = model_name(model), parameters = penalty$parameters,
    width = if (is.null(grouping)) ncol(penalty$root) else length(nlme::fixef(model)),
    fitted = pack(fitted), family = sent_family(model_family(model)),
    weight = if (any(penalty$weights != 1)) pack(penalty$weights),
    root = if (is.null(grouping)) pack(penalty$root),
    factor = if (!is.null(grouping)) pack(t(grouping$root)),
    subjects = if (!is.null(grouping)) length(grouping$levels),
    adds_effects = adds_effects
  ))
}

# Returns the variables that are not plain columns, each as a formula, from a list of terms objects.
computed_terms <- function(all_terms) {
  computed <- function(terms) {
    terms <- stats::delete.response(terms)
    variables <- as.list(attr(terms, "predvars") %||% attr(terms, "variables"))[-1]
    lapply(Filter(is.call, variables), one_sided, environment(terms) %||% globalenv())
  }
  unlist(lapply(all_terms, computed))
}

# Stops if the basis at a row would depend on the other rows, as with `I(x - mean(x))`.
refuse_terms_of_other_rows <- function(all_terms, rows) {
  for (term in computed_terms(all_terms)) {
    columns <- as.list(rows)[intersect(variables_in(term), names(rows))]
    if (!stands_alone(right_side(term), columns, environment(term))) {
      refuse_other_rows(paste0("`", deparse1(right_side(term)), "`"))
    }
  }
}

predict_fixed_part <- function(model, rows) {
  fixed_part(model, model_basis(model, rows))
}

fixed_part <- function(model, basis) {
  c(basis$x %*% nlme::fixef(model)) + basis$offset
}

# Returns whether `groups` holds out each subject whole, so that no fit has its random effects.
are_held_out_whole <- function(model, host) {
  groups <- host$training$frame[["(groups)"]]
  subject <- if (!is.null(groups)) model_basis(model, host$rows)$subject
  !is.null(groups) && all(groups == groups[match(subject, subject)])
}

# Returns a family in the form of as_loss(), or NULL for least squares.
sent_family <- function(family) {
  name <- family_name(family)
  if (is.null(family) || (name == "gaussian" && family$link == "identity")) {
    return(NULL)
  }
  if (!name %in% c("negative binomial", "tweedie")) {
    return(attempt(as_loss(family)) %||% abort(
      "`loo = \"approx\"` does not know the family ", family$family[1], ". Leave it out, and the ",
      "model is refitted."
    ))
  }
  link <- as_loss(stats::gaussian(family$link))$link
  # The parameter of the variance function is held fixed too.
  theta <- if (inherits(family, "extended.family")) family$getTheta(TRUE)
  if (name == "tweedie") {
    list(family = "Tweedie", link = link, var_power = theta %||% log2(family$variance(2)))
  } else {
    list(family = "NegativeBinomial", link = link, alpha = 1 / (theta %||% family$getTheta()))
  }
}

# Returns the basis of the model with this `number` at these positions, as one matrix. Its columns
# are `x` and the offset, and for one grouping also `z` and the subject.
host_basis <- function(host, number, positions) {
  host$doing <- "give its basis"
  if (!identical(positions, host$basis_positions)) {
    rows <- host_rows(host, positions)
    basis <- model_basis(unwrapped(host$models[[number]]), rows)
    host$basis <- cbind(basis$x, basis$offset + numeric(nrow(rows)), basis$z, basis$subject)
    host$basis_positions <- positions
  }
  as.double(host$basis)
}

# Returns a matrix R for which crossprod(R) is this positive semi-definite matrix.
square_root <- function(matrix) {
  parts <- eigen(matrix, symmetric = TRUE)
  is_positive <- parts$values > nrow(matrix) * .Machine$double.eps * max(parts$values)
  t(parts$vectors) * sqrt(pmax(parts$values, 0) * is_positive)
}

# Says once that a model's refits will be slow, if it has a shortcut. `seconds` is the time of one.
suggest_shortcut <- function(host, learner, seconds) {
  count <- host$planned_refits %||% 0
  is_slow <- count > 6 && count * seconds > 10
  if (is_slow && is.null(learner[["loo"]]) && has_shortcut(learner[["whole"]])) {
    message(
      "This needs ", count, " refits, or about ", round(count * seconds), " seconds. With ",
      "`loo = \"approx\"`, two are enough, but the guarantee is then only asymptotic."
    )
  }
  host$planned_refits <- NULL
}

has_shortcut <- function(model) {
  !is.null(attempt(model_penalty(unwrapped(model))))
}

# Returns how many refits a method that can take `loo` will make, and NULL for any other method.
planned_refits <- function(training, method) {
  frame <- training$frame
  if (startsWith(method, "Jackknife")) {
    return(length(unique(frame[["(groups)"]] %||% seq_len(nrow(frame)))))
  }
  if (method %in% c("CVPlus", "CrossConformal")) {
    if (is.null(frame[["(folds)"]])) training$given$folds else length(unique(frame[["(folds)"]]))
  }
}
