# This file gives a model its columns as they were in training. Many models read a factor by the
# numbers of its levels, so a row's prediction would otherwise change with droplevels() or
# relevel().

is_categorical <- function(values) {
  (is.factor(values) || is.character(values)) && is.null(dim(values))
}

# Returns `values` as a factor whose levels begin with `levels`. Any other labels come after them.
on_levels <- function(values, levels, ordered = is.ordered(values)) {
  labels <- label_text(values)
  if (is.numeric(values)) {
    # factor() spells the number 100000 as "1e+05", so that spelling is tried too.
    spelt <- as.character(as.double(values))
    labels <- ifelse(labels %in% levels | !spelt %in% levels, labels, spelt)
  }
  factor(labels, union(levels, sort(unique(labels))), exclude = NULL, ordered = ordered)
}

# Returns the rows with their categorical columns coded as the model's were. `coding` is as from
# model_coding().
with_coding <- function(rows, coding) {
  for (name in intersect(names(coding[["levels"]]), names(Filter(is_categorical, rows)))) {
    ordered <- is.ordered(rows[[name]])
    if (!is.null(coding[["ordered"]])) ordered <- name %in% coding$ordered
    rows[[name]] <- on_levels(rows[[name]], coding$levels[[name]], ordered)
  }
  rows
}

# Returns the `coding` with levels for those of the columns `names` that it lacks, which are taken
# from `rows`. Text gets levels only for a model that reads positions, since others read it as it
# is.
with_levels_of <- function(coding, rows, names) {
  has_levels <- if (isTRUE(coding[["by_position"]])) is_categorical else is.factor
  columns <- as.list(rows)[intersect(setdiff(names, names(coding[["levels"]])), names(rows))]
  found <- lapply(Filter(has_levels, columns), function(values) levels(as.factor(values)))
  coding$levels <- c(coding[["levels"]], found)
  coding
}

# Returns what like_table() needs to know of the table that a model was fitted or calibrated on: the
# `names` of its columns, and an empty copy of the categorical ones.
table_layout <- function(columns) {
  list(names = names(columns), categorical = lapply(Filter(is_categorical, columns), take_rows, 0))
}

# Returns new rows with the order of columns, and the types and levels of the categorical ones, that
# a table had. Columns that it did not have come last. `layout` is from table_layout(), or NULL.
like_table <- function(rows, layout) {
  if (is.null(layout)) {
    return(rows)
  }
  for (name in intersect(names(layout$categorical), names(rows))) {
    old <- layout$categorical[[name]]
    if (is.factor(old) && is.atomic(rows[[name]]) && is.null(dim(rows[[name]]))) {
      rows[[name]] <- on_levels(rows[[name]], levels(old), is.ordered(old))
    } else if (is.factor(rows[[name]])) {
      rows[[name]] <- as.character(rows[[name]])
    }
  }
  rows[order(match(names(rows), layout$names))]
}
