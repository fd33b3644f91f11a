# This file rewords Python's messages so that they use R's names for functions and options.
#
# A message arrives in parts. Each part has a code, some fields, and Python's own text for it. Only
# the coded parts are reworded, so the sentences around them can change without any change here. The
# codes are listed in predreg/_core/messages.py.
#
# `context` is a list of what only R knows. Each of its elements may be absent:
# - `rows` has R's number for each row that was sent.
# - `strata` has the labels that the numbers of the strata stand for.
# - `written` says, by name, how the user wrote the model, its response and its options.

# Returns the text of a message, given its parts.
spell <- function(parts, context) {
  spell_part <- function(part) {
    spelling <- spellings[[part$code]]
    (if (!is.null(spelling)) spelling(part, context)) %||% part$text
  }
  paste(vapply(parts, spell_part, ""), collapse = "")
}

# For each code, this has a function that returns R's wording of a part. If there is no function, or
# it returns NULL, Python's text is used.
spellings <- list(
  alpha = function(part, context) "1 - level",
  argument = function(part, context) paste0("argument `", part$name, "`"),
  as_written = function(part, context) context[["written"]][[part$what]],
  class = function(part, context) r_names[[part$name]],
  column = function(part, context) format(part$position + 1, scientific = FALSE),
  coverage = function(part, context) {
    if (part$multiple == 1) "level" else paste(part$multiple, "* level -", part$multiple - 1)
  },
  `function` = function(part, context) spell_function(part$name),
  glm_keyword = function(part, context) {
    paste0("estimator = penalized_glm(family, ", spell_keyword(part$name, part[["value"]]), ")")
  },
  keyword = function(part, context) spell_keyword(part$name, part[["value"]]),
  literal = function(part, context) spell_value(part$value),
  only_in_python = function(part, context) "",
  row = function(part, context) {
    if (!is.numeric(part$label)) {
      return(NULL)
    }
    number <- part$label + 1
    if (number <= length(context[["rows"]])) number <- context$rows[number]
    format(number, scientific = FALSE)
  },
  strata = function(part, context) {
    if (!is.null(context[["strata"]])) {
      toString(sQuote(context$strata[unlist(part$labels)], FALSE), width = 200)
    }
  },
  table = function(part, context) switch(part$argument, X = "the training rows", new = "newdata")
)

# These are the R functions that correspond to Python's classes.
r_names <- list(
  BootstrapPlus = "bootstrap_plus", CrossConformal = "cross_conformal", CVPlus = "cv_plus",
  FullConformal = "full_conformal", Jackknife = "jackknife", JackknifeMinmax = "jackknife_minmax",
  JackknifePlus = "jackknife_plus", LeastSquares = "least_squares", Naive = "naive_interval",
  PenalizedGLM = "penalized_glm", SplitConformal = "split_conformal",
  conformalize = "conformalize", conformalize_forecast = "conformalize_forecast"
)

spell_function <- function(name) {
  if (name == "AdaptiveConformal") {
    return('online_predict(model = "adaptive")')
  }
  paste0(r_names[[name]] %||% name, "()")
}

# Returns an argument as it would be written in R. A value of alpha is restated as a `level`.
spell_keyword <- function(name, value) {
  if (is.null(value)) {
    return(paste0("`", name, "`"))
  }
  if (name == "conditional") {
    return(paste("conditional = ~", value))
  }
  if (name == "alpha") {
    return(paste("level =", spell_value(1 - value)))
  }
  paste(name, "=", spell_value(value))
}

# Returns a value as R code. Numbers are cut to 10 digits, which hides rounding error.
spell_value <- function(value) {
  value <- unlist(value)
  if (is.numeric(value)) value[] <- signif(as.double(value), 10)
  deparse1(value)
}

# Returns the text of the formula and of its response, for the `written` element of a context. The
# list is empty for a design from Python.
written_model <- function(design) {
  if (is.null(design[["terms"]])) {
    return(list())
  }
  list(
    model = deparse1(design[["formula"]] %||% stats::formula(design$terms)),
    response = deparse1(design$terms[[2]])
  )
}
