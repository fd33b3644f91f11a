# This file tells Python each row's level of each factor. A row's level is rare if no fit that
# leaves out the row, or its cluster, has seen that level. Python decides which rows of rare levels
# calibrate, but it cannot tell the levels from the columns of numbers that it gets. A design's
# `has_rare_levels` records whether Python found any.

# Returns a named list of the levels of each factor for which a new level gets no interval.
closed_levels <- function(design) {
  if (!identical(design[["kind"]], "learner")) {
    levels <- design[["xlevels"]]
    return(levels[!names(levels) %in% design[["subtracted"]]])
  }
  if (!isTRUE(design[["takes_any_level"]])) known_levels(design)
}

# Returns a matrix with a column of level numbers for each such factor, or NULL if there is none.
level_codes <- function(design, columns) {
  known <- closed_levels(design)
  codes <- Map(function(name, levels) match(columns[[name]], levels), names(known), known)
  do.call(cbind, unname(codes))
}

# Returns level_codes() for new rows, which need them only if the fit has rare levels.
new_level_codes <- function(design, columns) {
  if (isTRUE(design[["has_rare_levels"]])) level_codes(design, columns)
}

# Returns the packed predictors `x` together with their level codes, if there are any.
with_levels <- function(x, codes) {
  if (is.null(codes)) x else list(matrix = x, level_codes = pack(codes))
}
