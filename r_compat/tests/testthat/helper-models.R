# caret loads lubridate, which warns on a system that cannot tell its time zone.
if (!nzchar(Sys.getenv("TZ"))) Sys.setenv(TZ = "UTC")

# Rows with a curve, a factor whose levels are not in alphabetical order, and ten subjects.
simulated <- function(n, subjects = paste0("s", 1:10)) {
  rows <- data.frame(
    x = runif(n, 0.2, 3), z = rnorm(n), w = runif(n, 1, 2),
    g = factor(rep_len(c("a", "b", "c"), n), c("c", "a", "b")), id = factor(rep_len(subjects, n))
  )
  effect <- 2 * sin(3 * as.integer(rows$id))
  rows$y <- 8 + 2 * sin(2 * rows$x) + rows$z + 3 * as.integer(rows$g) + effect + rnorm(n, sd = 0.5)
  rows$k <- rnbinom(n, size = 3, mu = exp(rows$x / 2 + effect / 3))
  rows
}

# CV+ by its definition, for `rows` in the folds `fold`. `make` fits some rows, and `guess`
# predicts.
cv_by_loop <- function(make, guess, rows, y, fold, new, level = 0.8) {
  fits <- lapply(seq_len(max(fold)), function(k) make(rows[fold != k, ]))
  held_out <- numeric(nrow(rows))
  for (k in seq_along(fits)) held_out[fold == k] <- guess(fits[[k]], rows[fold == k, ])
  r <- abs(y - held_out)
  mu <- matrix(sapply(fits, guess, new), nrow(new))[, fold, drop = FALSE]
  rank <- floor((1 - level) * (length(y) + 1) + 1e-9)
  ends <- t(apply(mu, 1, function(m) c(sort(m - r)[rank], sort(m + r)[length(y) + 1 - rank])))
  cbind(as.vector(guess(make(rows), new)), ends)
}

# Split conformal by its definition, from the predictions for the calibration rows and the new rows.
split_by_sorting <- function(y, predicted, at_new, scale = 1, new_scale = 1, level = 0.8) {
  reach <- sort(abs(y - predicted) / scale)[ceiling(level * (length(y) + 1) - 1e-9)] * new_scale
  at_new <- as.vector(at_new)
  cbind(at_new, at_new - reach, at_new + reach)
}

cut_to <- function(bounds, low, high = Inf) {
  cbind(bounds[, 1], pmin(pmax(bounds[, 2:3, drop = FALSE], low), high))
}

# As an argument of a random model, this makes each of its fits repeatable.
seeded <- function(value) {
  set.seed(1)
  value
}

# PREDREG_REQUIRE_MODELS makes a missing package a failure.
skip_without <- function(...) {
  for (package in c(...)) {
    if (nzchar(Sys.getenv("PREDREG_REQUIRE_MODELS"))) loadNamespace(package)
    testthat::skip_if_not_installed(package)
  }
}
