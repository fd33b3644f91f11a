# This file reads the options that label the rows: the strata of `by`, the clusters of `groups`, and
# `folds`.

# Returns a list of the expressions whose combinations make up the labels. As in a model formula,
# `a + b`, `a / b` and `a:b` stand for the combinations of two columns, and `1 | id` stands for
# `id`. Arithmetic with a constant, and a logical "or" of two indicators, keep their ordinary
# meaning.
label_parts <- function(expression, data, env) {
  kind <- operator(expression)
  sides <- if (is.call(expression)) as.list(expression)[-1]
  if (kind == "(") {
    return(label_parts(sides[[1]], data, env))
  }
  uses_columns <- lengths(lapply(sides, variables_in)) > 0
  if (kind %in% c("+", "*", "/", ":", "%in%") && identical(uses_columns, c(TRUE, TRUE))) {
    lengths <- vapply(sides, function(side) NROW(attempt(eval(side, data, env))), 0)
    is_crossed <- lengths[1] == lengths[2] || min(lengths) == 0
    if (is_crossed) return(unlist(lapply(sides, label_parts, data, env)))
  }
  if (kind == "|") {
    is_flag <- function(side) all(attempt(eval(side, data, env)) %in% c(0, 1, NA))
    is_or <- all(uses_columns) && all(vapply(sides, is_flag, NA))
    if (!is_or) return(label_parts(sides[[2]], data, env))
  }
  list(expression)
}

# Returns a one-sided formula that evaluates to the labels, or to a list of their parts.
as_label_formula <- function(formula, data) {
  parts <- label_parts(right_side(formula), data, environment(formula))
  crossed <- if (length(parts) > 1) as.call(c(quote(list), parts)) else parts[[1]]
  one_sided(crossed, environment(formula))
}

# Returns the parts that as_label_formula() joined, or a list of the one expression.
parts_of <- function(expression) {
  if (operator(expression) == "list") as.list(expression)[-1] else list(expression)
}

# Returns labels as text. A whole number gets the same text whether it is an integer or a double,
# whereas as.character() writes the double 100000 as "1e+05".
label_text <- function(values) {
  if (inherits(values, "integer64")) plainly(loadNamespace("bit64"))
  if (!is.double(values) || is.object(values)) {
    return(as.character(values))
  }
  known <- unique(values)
  # Adding 0 turns a negative zero into an ordinary one.
  text <- sprintf(ifelse(known %% 1 %in% 0, "%.0f", "%.15g"), known + 0)
  replace(text, is.na(known), NA)[match(values, known)]
}

# Returns a label for each row that combines its `parts`, or NA where any part is missing. A slash
# within a part is doubled, so that it cannot be mistaken for the separator.
crossed <- function(parts) {
  text <- lapply(parts, function(part) gsub("/", "//", label_text(part), fixed = TRUE))
  if (length(unique(lengths(text))) > 1) abort("The parts of a label differ in length.")
  replace(do.call(paste, c(unname(text), sep = " / ")), Reduce(`|`, lapply(text, is.na)), NA)
}

distinct_labels <- function(labels) {
  unique(label_text(sort(unique(labels))))
}

# Returns the position of each label among the `strata` of the fit. A label that is not among them
# is dealt with by flag_unseen().
stratum_numbers <- function(labels, strata, unseen = "raise") {
  numbers <- match(label_text(labels), strata)
  if (is.numeric(labels) && anyNA(numbers)) {
    # A fit saved by release 0.1 has the label 100000 as "1e+05", so that spelling is tried too.
    numbers <- ifelse(is.na(numbers), match(as.character(as.double(labels)), strata), numbers)
  }
  flag_unseen(labels, is.na(numbers), strata, "by", unseen)
  numbers
}

# Returns the numbers of the rows whose label is unknown and not missing. Any such row is an error,
# or only a warning if `unseen` is "nan". The message quotes `name` and the `known` labels.
flag_unseen <- function(labels, is_unknown, known, name, unseen) {
  rows <- which(is_unknown & !is.na(labels))
  if (length(rows)) {
    problem <- paste0(
      "`", name, "` has the ", if (name == "by") "stratum" else "new level", " '",
      label_text(labels[rows[1]]), "' in row ", rows[1], ", which was not seen in training."
    )
    if (!identical(unseen, "nan")) {
      abort(problem, " The known ones are ", toString(known, width = 200), ".")
    }
    warn(problem, " The ", length(rows), " such row(s) get NA.")
  }
  rows
}
