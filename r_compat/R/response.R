# This file reads the response, which is the left side of a formula, and recognises the transforms
# of it that can be undone.

# Returns the design with `is_binomial`, and with `ylevels` if a binomial response is a factor.
with_response <- function(design, frame, is_binomial) {
  design$is_binomial <- is_binomial
  if (is_binomial && is.factor(frame[[1]])) design$ylevels <- levels(frame[[1]])
  design
}

# Returns a binomial response as the share of successes. As in glm(), it may be a factor whose first
# level is failure, or two columns that count successes and failures.
as_share <- function(y, design, name) {
  if (!is.null(design[["ylevels"]]) && !is.numeric(y)) {
    flag_unseen(y, !y %in% design$ylevels, design$ylevels, name, "raise")
    return(as.character(y) != design$ylevels[1])
  }
  if (!is.numeric(y) || NCOL(y) != 2) {
    return(y)
  }
  if (any(y < 0, na.rm = TRUE)) abort("`", name, "` has a negative count.")
  y[, 1] / rowSums(y)
}

# Returns the response in a model frame as a checked vector of doubles. `rows` and `allow_na` are as
# for check_finite().
response <- function(design, frame, rows, allow_na) {
  y <- frame[[1]]
  if (isTRUE(design[["is_binomial"]])) y <- as_share(y, design, names(frame)[1])
  if (!(is.numeric(y) || is.logical(y)) || NCOL(y) != 1) {
    abort(
      "The response `", names(frame)[1], "` must be one column of numbers, such as 0 and 1. ",
      "A factor, or cbind(successes, failures), needs `family = binomial`."
    )
  }
  check_finite(y <- as.double(y), names(frame)[1], rows, allow_na)
  y
}

# Returns the transform in the left side `left` as Python writes it, such as "log" or "log(1 * y +
# 0.5)". It returns NULL if there is none that can be undone. The transform's argument must be a
# column, or an increasing linear function of one.
response_transform <- function(left) {
  name <- operator(left)
  if (!name %in% c("log", "log1p", "log2", "log10", "sqrt") || length(left) != 2) {
    return(NULL)
  }
  column <- all.vars(inner <- left[[2]])
  if (is.name(inner)) {
    return(name)
  }
  slope <- if (length(column) == 1) attempt(stats::D(inner, column))
  if (!is.null(slope) && !length(all.vars(slope)) && eval(slope, baseenv()) > 0) {
    shift <- eval(inner, stats::setNames(list(0), column), baseenv())
    sprintf("%s(%.17g * y + %.17g)", name, eval(slope, baseenv()), shift)
  }
}

response_name <- function(object) {
  object$design[["response"]] %||% deparse1(object$design$terms[[2]])
}

# Returns the names of the columns from which the response is computed.
response_columns <- function(object) {
  design <- object$design
  used <- design[["response_columns"]] %||% variables_in(design$terms[[2]])
  if (is.null(design[["prototype"]])) used else intersect(used, names(design$prototype))
}

# Returns the responses `y` as they were before their transform. They are taken from the column in
# `rows` if possible, since undoing the transform would add rounding error.
original_response <- function(object, y, rows) {
  column <- response_columns(object)
  if (length(column) == 1 && is.numeric(rows[[column]])) {
    return(as.double(rows[[column]]))
  }
  ask_python("undo", transform = response_transform(object$design$terms[[2]]), y = pack(y))
}
