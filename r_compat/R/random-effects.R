# This file deals with the clusters of a mixed model, such as its subjects. A row of a known cluster
# is predicted with that cluster's random effects, and a row of a new one without them, and so less
# well. Intervals suit a new cluster only if the rows that calibrate were predicted in that way too.

# Returns a grouping, which is a list of the `columns` whose combinations name the clusters, and the
# `known` labels of the clusters in `rows`.
new_grouping <- function(columns, rows) {
  list(columns = columns, known = unique(cluster_labels(columns, rows)))
}

cluster_labels <- function(columns, rows) {
  do.call(paste, c(unname(lapply(as.list(rows)[columns], as.character)), sep = "/"))
}

# Returns whether each row belongs to a new cluster of any of the `groupings`.
in_new_cluster <- function(groupings, rows) {
  is_new <- function(grouping) {
    columns <- columns_for(rows, grouping$columns)
    !cluster_labels(grouping$columns, rows) %in% grouping$known & stats::complete.cases(columns)
  }
  Reduce(`|`, lapply(groupings, is_new), logical(nrow(rows)))
}

grouping_columns <- function(groupings) {
  as.character(unique(unlist(lapply(groupings, `[[`, "columns"))))
}

# Returns the groupings of terms such as `(1 | id)` and `(time | id)`, for a model that has no
# adapter to say. The latter could also be a logical "or", unless `id` is categorical.
formula_groupings <- function(formula, data) {
  is_bar <- function(term) operator(term) == "(" && operator(term[[2]]) %in% c("|", "||")
  grouping <- function(term) {
    columns <- intersect(variables_in(term[[2]][[3]]), names(data))
    has_intercept_term <- any(vapply(summands(term[[2]][[2]]), is.numeric, NA))
    are_labels <- all(vapply(as.list(data)[columns], is_categorical, NA))
    if (length(columns) && (has_intercept_term || are_labels)) list(columns = columns)
  }
  unique(without_null(lapply(Filter(is_bar, summands(formula[[3]])), grouping)))
}

# Returns those of the `groupings` for which a new cluster is not like the rows that calibrate,
# coarsest first. `rows` are the training or calibration rows, and `groups` has their clusters, or
# is NULL. `is_trained` says whether the model was fitted to other rows than these.
unguarded_groupings <- function(groupings, rows, groups, is_trained, exchangeable) {
  groups <- groups %||% seq_len(nrow(rows))
  judge <- function(grouping) {
    if (!all(grouping$columns %in% names(rows))) {
      return(NULL)
    }
    labels <- cluster_labels(grouping$columns, rows)
    is_held_out_whole <- all(groups == groups[match(labels, labels)])
    seen <- if (is_trained) intersect(labels, grouping[["known"]])
    if (all(is_held_out_whole, length(seen) > 0, identical(exchangeable, "groups"))) {
      abort(
        "The model was trained on rows of ", cluster_name(grouping), " '", seen[1], "', so it ",
        "predicts that cluster better than a new one. Calibrate on clusters that it has not seen, ",
        "or have it refitted by cv_plus(model, ", groups_call(grouping), ")."
      )
    }
    # If the model has seen none of these clusters, every row that calibrates is of a new one.
    if (all(is_trained, !is.null(grouping[["known"]]), !length(seen))) {
      return(NULL)
    }
    if (!is_trained || is.null(grouping[["known"]])) grouping$known <- unique(labels)
    if (!is_held_out_whole || length(seen)) grouping
  }
  found <- without_null(lapply(groupings, judge))
  unname(found[order(lengths(lapply(found, `[[`, "known")))])
}

cluster_name <- function(grouping) {
  paste0("`", paste(grouping$columns, collapse = ":"), "`")
}

groups_call <- function(grouping) {
  columns <- deparse1(sum_of(grouping$columns), backtick = TRUE)
  paste0("groups = ~ ", columns, ", exchangeable = \"groups\"")
}

# Warns if a row that is to get an interval belongs to a new cluster of one of the `groupings`.
warn_of_new_clusters <- function(groupings, rows) {
  for (grouping in groupings) {
    labels <- cluster_labels(grouping$columns, rows)
    is_new <- !labels %in% grouping$known
    if (any(is_new)) {
      warn(
        sum(is_new), " row(s) belong to a new cluster of ", cluster_name(grouping), ", such as '",
        labels[is_new][1], "'. The intervals were not calibrated for new clusters, and can be far ",
        "too narrow for them. Use ", groups_call(grouping), " in jackknife_plus(), cv_plus(), ",
        "split_conformal() or conformalize()."
      )
    }
    rows <- rows[!is_new, , drop = FALSE]
  }
}

# gamm() of mgcv returns two models in a list, and the list itself cannot predict.
#' @export
check_model.gamm <- function(model) { # nolint: object_name_linter.
  abort(
    "gamm() returns a list of two models, which cannot predict. Give its `$gam` to ",
    "conformalize(), which then predicts without the effects in `random`. For refits, use ",
    "r_estimator() with a function that returns `gamm(...)$gam`."
  )
}
