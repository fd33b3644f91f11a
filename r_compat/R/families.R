# This file says what a model's family means for its intervals. A family here is a list as from
# model_family(), or NULL.

# Returns the name of a family in lower case, without the parameter in "Negative Binomial(1.5)".
family_name <- function(family) {
  tolower(sub("\\(.*", "", family[["family"]][1] %||% ""))
}

is_binomial_family <- function(family) {
  family_name(family) %in% c("binomial", "quasibinomial")
}

# Returns the range of the response in a family, or NULL if it is unbounded or not known.
family_range <- function(family) {
  positive <- c(
    "poisson", "quasipoisson", "negative binomial", "gamma", "inverse.gaussian", "tweedie",
    "zero inflated poisson"
  )
  if (family_name(family) %in% positive) {
    return(c(0, Inf))
  }
  if (is_binomial_family(family) || family_name(family) == "beta regression") c(0, 1)
}

# Returns the `limits` of a `training` list, narrowed to the family's range. That range is not used
# if it does not hold the responses, which are then something other than the model's.
with_family_range <- function(training, family) {
  limits <- training$given[["limits"]]
  range <- family_range(family)
  # Python would take limits beside a transform for a likely mistake, and warn.
  if (is.null(range) || !is.null(response_transform(training$formula[[2]]))) {
    return(limits)
  }
  y <- response(training$design, training$frame, training$frame[["(row)"]], allow_na = FALSE)
  if (any(y < range[1] | y > range[2])) {
    return(limits)
  }
  if (is.null(limits)) {
    return(range)
  }
  sent_limits(limits)
  c(max(limits[1], range[1], na.rm = TRUE), min(limits[2], range[2], na.rm = TRUE))
}

# Returns the function `f` with only the values in `...` and base R in its environment, so that a
# saved fit holds nothing else.
with_values <- function(f, ...) {
  environment(f) <- list2env(list(...), parent = baseenv())
  f
}
