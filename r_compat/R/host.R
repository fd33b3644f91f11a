# Fitting and predicting with R's own models, when Python asks.

# `kept` has the `models` so far, the function that `predicts` for each, and their `packages`.
new_host <- function(rows, kept = list(), training = NULL) {
  for (package in setdiff(kept[["packages"]], ".GlobalEnv")) plainly(loadNamespace(package))
  host <- list2env(list(
    rows = rows, training = training, learners = list(), models = as.list(kept[["models"]]),
    predicts = as.list(kept[["predicts"]]), packages = kept[["packages"]], warnings = character()
  ))
  numbers <- function(bytes) readBin(bytes, "double", length(bytes) / 8)
  host$callbacks <- list(
    function(learner, positions, y) {
      guarded(host, host_fit(host, learner, numbers(positions), numbers(y)))
    },
    function(model, positions) {
      guarded(host, writeBin(host_predict(host, model, numbers(positions)), raw()))
    }
  )
  host
}

kept_by <- function(host) {
  if (length(host$models)) mget(c("models", "predicts", "packages"), host)
}

# What Python is told of a learner. `role` is the option that it was given as.
hosted <- function(host, learner, role) {
  learner$role <- role
  host$learners <- c(host$learners, list(learner))
  list(learner = length(host$learners), label = learner$label)
}

# Conditions cannot pass through Python, so they are kept until it has returned.
guarded <- function(host, expr) {
  fail <- function(condition) {
    host$failure <- condition
    NULL
  }
  note <- function(warning) {
    host$warnings <- union(host$warnings, conditionMessage(warning))
    invokeRestart("muffleWarning")
  }
  tryCatch(withCallingHandlers(expr, warning = note), error = fail, interrupt = fail)
}

signal_caught <- function(host) {
  for (message in utils::head(host$warnings, 10)) warn("From the model: ", message)
  if (inherits(host$failure, "interrupt")) abort("Interrupted.")
  if (inherits(host$failure, "predreg_error")) stop(host$failure)
  if (!is.null(host$failure)) {
    cause <- conditionMessage(host$failure)
    abort(
      "The model failed to ", host$doing, ": ", cause,
      if (grepl("new level|not allowed for", cause)) {
        "\nEvery refit must see each level. Merge the rare ones."
      }
    )
  }
}

host_rows <- function(host, positions) {
  if (!identical(positions, host$positions)) {
    host$part <- host$rows[positions, , drop = FALSE]
    host$positions <- positions
  }
  host$part
}

host_fit <- function(host, number, positions, y) {
  host$doing <- "fit some of the rows"
  learner <- host$learners[[number]]
  formula <- host$training$formula
  frame <- host$training$frame
  data <- host_rows(host, positions)
  weights <- frame[["(weights)"]][positions]
  if (learner$role == "scale") {
    formula <- scale_formula(host$training$design, environment(formula))
    data$.size <- y
    weights <- NULL
  }
  rows <- frame[["(row)"]][positions]
  is_whole <- identical(rows, which(!is.na(learner[["values"]])))
  model <- if (is_whole) learner$whole else learner$refit(formula, data, rows, weights)
  if (!number %in% host$seen) host$packages <- union(host$packages, packages_of(model))
  host$seen <- union(host$seen, number)
  place <- length(host$models) + 1L
  host$models[[place]] <- model
  host$predicts[place] <- list(learner[["predict"]])
  host$roles[place] <- learner$role
  host$known[place] <- list(if (is_whole) learner$values[rows])
  place
}

# The terms, with any offset as one more; or around a model of R's own, its variables.
scale_formula <- function(design, env) {
  variables <- vapply(lapply(design[["variables"]], as.name), deparse1, "", backtick = TRUE)
  offsets <- as.list(attr(design$terms, "variables"))[1 + attr(design$terms, "offset")]
  total <- Reduce(function(a, b) call("+", a, b), lapply(offsets, `[[`, 2))
  terms <- c(variables, labels(design$terms), if (!is.null(total)) deparse1(call("I", total)))
  stats::reformulate(if (length(terms)) terms else "1", ".size", env = env)
}

host_predict <- function(host, number, positions) {
  host$doing <- "predict"
  rows <- host_rows(host, positions)
  values <- host$known[[number]][positions] %||%
    predicted(host$models[[number]], rows, host$predicts[[number]])
  if (!all(is.finite(values))) {
    bad <- which(!is.finite(values))[1]
    abort(
      "The model, or one of its refits, predicts ", values[bad], " for the row '",
      rownames(rows)[bad],
      "'. Every fit must predict every row: drop that one, or mend the model with r_estimator()."
    )
  }
  values
}

# Held-out rows are predicted a few at a time, so a prediction must not depend on its neighbours.
check_row_by_row <- function(host, variables) {
  for (number in match(unique(host$roles), host$roles)) {
    compute <- function(columns) {
      rows <- host$rows[columns$.position, , drop = FALSE]
      predicted(host$models[[number]], rows, host$predicts[[number]])
    }
    columns <- c(list(.position = seq_len(nrow(host$rows))), as.list(host$rows)[variables])
    whole <- host$known[[number]] %||% attempt(compute(columns))
    probed <- utils::head(columns, 4)
    if (!is.null(whole) && !is_row_by_row(compute, probed, whole)) {
      refuse_other_rows("The model's prediction for a row")
    }
  }
}
