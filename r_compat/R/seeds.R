# This file has the helpers for R's random numbers.

# Returns a seed for Python, drawn from R's generator so that results follow set.seed().
draw_seed <- function() {
  sample.int(.Machine$integer.max, 1)
}

# Returns the state of R's generator, or NULL if it has not been used.
generator_state <- function() {
  get0(".Random.seed", globalenv(), inherits = FALSE)
}

# Returns the value of `expr`, computed from this seed. The user's random numbers are not disturbed.
with_seed <- function(seed, expr) {
  force(seed)
  before <- generator_state()
  on.exit({
    rm(".Random.seed", envir = globalenv())
    if (!is.null(before)) {
      assign(".Random.seed", before, envir = globalenv()) # nolint: object_name_linter.
    }
  })
  set.seed(seed, "Mersenne-Twister", "Inversion", "Rejection")
  expr
}
