# Python decides which rows of rare levels calibrate, but it sees only columns of numbers. So each
# row's level of each factor is sent along.

# The levels of those factors for which a new level gets no interval.
closed_levels <- function(design) {
  if (!identical(design[["kind"]], "learner")) {
    return(design[["xlevels"]])
  }
  if (!isTRUE(design[["takes_any_level"]])) without_null(lapply(design$codings, `[[`, "levels"))
}

# A matrix with a column of level numbers for each such factor, or NULL if there is none.
level_codes <- function(design, columns) {
  known <- closed_levels(design)
  codes <- Map(function(name, levels) match(columns[[name]], levels), names(known), known)
  do.call(cbind, unname(codes))
}

# New rows need their levels only if some training rows were left unscored.
new_level_codes <- function(design, columns) {
  if (isTRUE(design[["has_rare_levels"]])) level_codes(design, columns)
}

with_levels <- function(x, codes) {
  if (is.null(codes)) x else list(matrix = x, level_codes = pack(codes))
}
