# This file reads folds that are given as sets of rows, in the forms that rsample and caret make.

# Returns `folds` as a label for each of the `n` rows of `data`, if it is a set of resamples or a
# list of row numbers. Anything else is returned as it is.
as_fold_labels <- function(folds, data, n) {
  if (inherits(folds, "rset")) {
    return(labels_of_resamples(folds, data, n))
  }
  if (is.logical(folds) && length(folds) > 1) {
    warn(
      "`folds` is TRUE or FALSE for each row, which makes two folds that are held out in turn. To ",
      "hold out only the TRUE rows, one at a time, give each a label of its own and the others ",
      "-1, as in ifelse(mask, seq_along(mask), -1). If two folds are meant, label them 1 and 2."
    )
  }
  is_sets <- is.list(folds) && !is.data.frame(folds) && all(vapply(folds, is.numeric, NA))
  # A list of vectors with a value for each row stands for their combinations, as in `by`.
  if (is_sets && any(lengths(folds) != n)) labels_of_sets(folds, n) else folds
}

# Returns the number of the set that each row is in, or -1 for a row in none.
set_numbers <- function(sets, n) {
  replace(rep(-1, n), unlist(sets), rep(seq_along(sets), lengths(sets)))
}

# The sets may be the test rows, or the training rows. If every row is tested just once, only one
# reading fits, or with two folds both give the same folds.
labels_of_sets <- function(sets, n) {
  if (!all(unlist(sets) %in% seq_len(n))) {
    abort("A list of `folds` must hold row numbers from 1 to ", n, ".")
  }
  for (tested in list(sets, lapply(sets, setdiff, x = seq_len(n)))) {
    if (sum(lengths(tested)) == n && !anyDuplicated(unlist(tested))) return(set_numbers(tested, n))
  }
  abort(
    "The list of `folds` could hold training rows or test rows, and in neither case is each of ",
    "the ", n, " rows tested just once. Give a fold label for each row, with -1 for one that is ",
    "never tested."
  )
}

labels_of_resamples <- function(resamples, data, n) {
  need_package("rsample")
  splits <- resamples$splits
  own <- as_rows(splits[[1]]$data)
  is_same <- function(name) same_value(own[[name]], data[[name]], 0)
  if (nrow(own) != n || !all(vapply(intersect(names(own), names(data)), is_same, NA))) {
    abort(
      "The `folds` were made from other rows than those of the model, or from the same rows in ",
      "another order. Give the table that they were made from as `data`."
    )
  }
  tested <- lapply(splits, as.integer, data = "assessment")
  trains_on_rest <- function(split, test) {
    identical(sort(c(as.integer(split, data = "analysis"), test)), seq_len(n))
  }
  if (anyDuplicated(unlist(tested)) || !all(mapply(trains_on_rest, splits, tested))) {
    abort(
      "The guarantee needs `folds` that test each row at most once, and train on all the other ",
      "rows. Use vfold_cv() or group_vfold_cv(), without `repeats`."
    )
  }
  set_numbers(tested, n)
}
