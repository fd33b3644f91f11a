# This file fits and predicts with R's own models when Python asks. The data and the models stay in
# R, in an environment called the host. Python refers to rows by their positions, and to learners
# and models by their numbers. Its side is in predreg/_estimators/hosted.py.

# Returns a host, which serves one call to Python. To fit, give it `training`. To predict, give it
# `kept`, which is what kept_by() saved of the host that fitted. A host has these fields:
# - `rows` is the data frame that positions refer to: the training rows, or the new rows.
# - `learners` has the learners that hosted() has registered.
# - `models` has the fitted models, and `predicts` has the prediction function of each, or NULL for
#   the default. `packages` names the packages that provide their predict() methods.
# - `known` has each model's predictions if they were computed beforehand. `seen` has the numbers of
#   the learners that have been fitted, and `firsts` has the number of the first model of each. All
#   three are set only while fitting.
# - `references` has a reference sample for each of those first models (see same-model.R).
# - `warnings`, `messages` and `failure` hold the conditions caught so far, and `doing` names the
#   current step for an error message.
# - `positions` and `part` are the cache of host_rows(), and `basis_positions` and `basis` are that
#   of host_basis(). `planned_refits` is for suggest_shortcut(). `on_basis` has the number of a
#   model whose basis is used, and whose terms sent_shortcut() has checked.
# - `callbacks` has the functions that Python calls: to fit, to predict, to predict a table, and to
#   give a model's basis.
new_host <- function(rows, kept = list(), training = NULL) {
  for (package in setdiff(kept[["packages"]], ".GlobalEnv")) need_package(package)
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
    },
    function(model, table) {
      guarded(host, writeBin(host_predict_table(host, model, table), raw()))
    },
    function(model, positions) {
      guarded(host, writeBin(host_basis(host, model, numbers(positions)), raw()))
    }
  )
  host
}

# Returns a host for asking a fit about some `rows`, or NULL if it has no models in R.
host_of <- function(object, rows = NULL) {
  if (!is.null(object[["learners"]])) new_host(rows, object$learners)
}

# Returns what a fit must keep of its host in order to predict, or NULL if R fitted no model.
kept_by <- function(host) {
  if (length(host$models)) mget(c("models", "predicts", "packages", "references"), host)
}

# Gives the host its `references`, once it has fitted its models.
take_references <- function(host) {
  host$references <- lapply(host$firsts, function(number) {
    sample <- reference_sample(host$models[[number]], host$rows, host$predicts[[number]])
    c(list(number = number), sample)
  })
}

# Stops if the models that a fit has `kept` (see kept_by()) no longer predict as they did.
check_kept_models <- function(kept) {
  for (package in setdiff(kept[["packages"]], ".GlobalEnv")) need_package(package)
  for (reference in kept[["references"]]) {
    check_same_model(kept$models[[reference$number]], reference, kept$predicts[[reference$number]])
  }
}

# Registers a learner with the host, and returns its number and label for Python. `role` is the
# option that it was given as: "estimator", "scale" or "quantiles".
hosted <- function(host, learner, role) {
  learner$role <- role
  host$learners <- c(host$learners, list(learner))
  number <- length(host$learners)
  shortcut <- if (identical(learner[["loo"]], "approx")) plainly(sent_shortcut(host, number))
  without_null(list(learner = number, label = learner$label, shortcut = shortcut))
}

# Returns the value of `expr`, or NULL after an error or an interrupt. R's conditions cannot pass
# through Python, so the host keeps them for signal_caught().
guarded <- function(host, expr) {
  fail <- function(condition) {
    host$failure <- condition
    NULL
  }
  note <- function(warning) {
    host$warnings <- union(host$warnings, conditionMessage(warning))
    invokeRestart("muffleWarning")
  }
  # Each refit may say the same thing, as lme4 does of a singular fit. Once is enough.
  tell_once <- function(message) {
    if (conditionMessage(message) %in% host$messages) tryInvokeRestart("muffleMessage")
    host$messages <- c(host$messages, conditionMessage(message))
  }
  tryCatch(
    withCallingHandlers(expr, warning = note, message = tell_once),
    error = fail, interrupt = fail
  )
}

# Signals the first ten warnings that guarded() kept, and then the failure if there was one.
# `has_failed` says whether Python gave up. It may instead have been trying out some rows.
signal_caught <- function(host, has_failed) {
  for (message in utils::head(host$warnings, 10)) warn("From the model: ", message)
  if (inherits(host$failure, "interrupt")) abort("Interrupted.")
  if (!has_failed) {
    return(invisible())
  }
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

# Returns the rows at these positions. The last result is cached, since several models are often
# asked about the same rows.
host_rows <- function(host, positions) {
  if (!identical(positions, host$positions)) {
    host$part <- host$rows[positions, , drop = FALSE]
    host$positions <- positions
  }
  host$part
}

# Fits the learner with this `number` to the rows at `positions`, and returns the new model's
# number. Only a learner of the scale uses `y`, as its response; others find theirs in the data.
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
  # If these are exactly the rows for which the learner has predictions, its model is used as it is.
  is_whole <- identical(rows, which(!is.na(learner[["values"]])))
  start <- proc.time()[["elapsed"]]
  model <- if (is_whole) learner$whole else learner$refit(formula, data, rows, weights)
  if (!is_whole) suggest_shortcut(host, learner, proc.time()[["elapsed"]] - start)
  place <- length(host$models) + 1L
  if (!number %in% host$seen) {
    host$packages <- union(host$packages, packages_of(model))
    host$seen <- c(host$seen, number)
    host$firsts <- c(host$firsts, place)
  }
  host$models[[place]] <- model
  host$predicts[place] <- list(learner[["predict"]])
  host$known[place] <- list(if (is_whole) learner$values[rows])
  place
}

# Returns the formula for learning the scale, whose response is the column `.size`. Its right side
# has the model's terms, with any offset as an ordinary term. Around one of R's own models, it has
# that model's variables, without the columns of clusters that are held out whole.
scale_formula <- function(design, env) {
  held_out <- setdiff(design[["cluster_columns"]], grouping_columns(design[["groupings"]]))
  variables <- lapply(setdiff(design[["variables"]], held_out), as.name)
  variables <- vapply(variables, deparse1, "", backtick = TRUE)
  offsets <- as.list(attr(design$terms, "variables"))[1 + attr(design$terms, "offset")]
  total <- Reduce(function(a, b) call("+", a, b), lapply(offsets, `[[`, 2))
  terms <- c(variables, labels(design$terms), if (!is.null(total)) deparse1(call("I", total)))
  stats::reformulate(if (length(terms)) terms else "1", ".size", env = env)
}

# Returns the predictions of the model with this `number` for the rows at `positions`. All must be
# finite.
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

# Returns the predictions of the model with this `number` for a table that Python has sent. Python
# also tries tables that the model may refuse, so only the last outcome is kept.
host_predict_table <- function(host, number, table) {
  host$doing <- "predict"
  host$failure <- NULL
  rows <- unpack_frame(table)
  model <- host$models[[number]]
  model$coding <- with_levels_of(model$coding, Filter(is.factor, rows), names(rows))
  predicted(model, at_first_levels(rows, ignored_columns(model$model), model$coding$levels))
}

# Returns the columns that a fitted model's formula subtracts, and that it reads in no other way.
ignored_columns <- function(model) {
  if (!inherits(model, c("lm", "rpart")) || !inherits(model[["terms"]], "terms")) {
    return(NULL)
  }
  setdiff(subtracted_variables(model$terms), all.vars(model$call[["offset"]]))
}

# Stops if a model's prediction for a row depends on which other rows are predicted with it. That
# matters because held-out rows are predicted a few at a time. The first model of each learner is
# tried, unless it predicts at random. `variables` names the predictors that help to choose the
# rows.
check_row_by_row <- function(host, variables) {
  for (reference in Filter(function(each) !isTRUE(each[["is_random"]]), host$references)) {
    number <- reference$number
    if (number %in% host$on_basis) next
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
