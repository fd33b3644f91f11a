# This file finds the response of a model that has a recipe, for the adapters of workflows and
# caret. There is one rule: the response that predreg computes must equal, row by row, the outcome
# that the trained recipe gives to the engine.
#
# Throughout, `recipe` is trained, `declared` has the rows that it keeps from before its steps, if
# any, and `inner` is the formula that the engine applies after those steps, or NULL.

# Returns the formula of a recipe, in terms of the columns that go into it.
recipe_formula <- function(recipe, declared, env, inner = NULL) {
  left <- recipe_response(recipe, declared, env, inner)
  stats::as.formula(call("~", left, sum_of(with_role(recipe$var_info, "predictor"))), env)
}

with_role <- function(info, role) unique(info$variable[info$role %in% role])

# Returns the name of the one outcome in a recipe's table of variables.
outcome_name <- function(info) {
  name <- with_role(info, "outcome")
  if (length(name) != 1) refuse_task("several responses")
  name
}

# Returns the engine's response, in terms of the columns that come out of the recipe.
engine_response <- function(recipe, inner) {
  inner[[2]] %||% as.name(outcome_name(recipe$term_info))
}

# Returns the first of the usual transforms of the outcome that gives the engine's response. If the
# declared rows cannot show which, made-up outcomes go through those steps that need no other
# column. Either way, check_recipe_response() later tries the result on the user's rows.
recipe_response <- function(recipe, declared, env, inner) {
  name <- outcome_name(recipe$var_info)
  target <- engine_response(recipe, inner)
  given <- given_to_engine(recipe, spread_rows(declared, name), target, env)
  if (is.null(given)) {
    made_up <- stats::setNames(data.frame(c(0.25, 0.75, 2, 30)), name)
    given <- given_to_engine(recipe, made_up, target, env, skips_failures = TRUE)
  }
  candidates <- usual_transforms(recipe, as.name(name))
  if (!is.name(target)) {
    outcome <- c(intersect(variables_in(target), with_role(recipe$term_info, "outcome")), name)[1]
    candidates <- lapply(candidates, function(left) with_replaced(target, outcome, left))
  } else if (as.character(target) %in% recipe$var_info$variable) {
    candidates <- c(target, candidates)
  }
  if (is.null(given)) {
    return(candidates[[1]])
  }
  Find(function(left) gives_outcome(left, given, env), candidates) %||% refuse_outcome(name)
}

# Returns up to 500 of the rows, which span the whole range of the column `name`.
spread_rows <- function(rows, name) {
  if (NROW(rows) <= 500 || !is.numeric(rows[[name]])) {
    return(utils::head(rows, 500))
  }
  ranked <- order(rows[[name]], na.last = NA)
  rows[sort(unique(ranked[round(seq(1, length(ranked), length.out = 500))])), , drop = FALSE]
}

# Returns a list of `y` itself and of its transforms that can be undone.
usual_transforms <- function(recipe, y) {
  offsets <- lapply(Filter(function(step) inherits(step, "step_log"), recipe$steps), `[[`, "offset")
  shifted <- c(y, lapply(setdiff(unlist(offsets), 0), function(offset) call("+", y, offset)))
  transforms <- lapply(c("log", "log10", "log2", "log1p", "sqrt"), function(transform) {
    lapply(shifted, function(argument) call(transform, argument))
  })
  c(y, unlist(transforms))
}

# Returns the expression with `value` in the place of the variable `name`.
with_replaced <- function(expression, name, value) {
  do.call(substitute, list(expression, stats::setNames(list(value), name)))
}

# Does the work of check_response(). The declared rows decide if the steps cannot be run on `rows`,
# which need not have a column that only the training uses.
check_recipe_response <- function(recipe, formula, rows, declared, inner = NULL) {
  name <- outcome_name(recipe$var_info)
  if (!name %in% names(rows)) {
    return(invisible())
  }
  env <- environment(formula)
  run <- function(rows) given_to_engine(recipe, rows, engine_response(recipe, inner), env)
  given <- run(rows[names(rows) %in% recipe$var_info$variable]) %||% run(rows) %||%
    run(spread_rows(declared, name))
  if (is.null(given)) {
    abort(
      "The recipe's steps fail on these rows or leave none of them, so predreg cannot tell what ",
      "they do to the outcome `", name, "`. Give rows with all the columns of the training rows, ",
      "or declare the recipe on the training rows."
    )
  }
  if (!gives_outcome(formula[[2]], given, env)) refuse_outcome(name)
}

# Runs all the steps on the rows, as in training. It returns the values `y` of `target`, and the
# `rows` that they came from, in the same order. It returns NULL if that fails or leaves no value.
given_to_engine <- function(recipe, rows, target, env, skips_failures = FALSE) {
  if (!NROW(rows)) {
    return(NULL)
  }
  state <- list(baked = as_recipe_table(rows), origin = seq_len(nrow(rows)))
  for (step in recipe$steps) {
    state <- after_step(step, state) %||% if (skips_failures) state
    if (is.null(state)) return(NULL)
  }
  y <- attempt(eval(target, state$baked, env))
  is_found <- any(variables_in(target) %in% names(state$baked)) && length(y) == length(state$origin)
  if (is_found && !all(is.na(y))) list(y = y, rows = rows[state$origin, , drop = FALSE])
}

# Returns the rows as a tibble, which is the kind of table that steps take.
as_recipe_table <- function(rows) {
  columns <- lapply(rows, identity)
  structure(columns, class = c("tbl_df", "tbl", "data.frame"), row.names = seq_len(nrow(rows)))
}

# Returns the `state` after one more step, or NULL if it fails. `baked` has the rows so far, and
# `origin` their first positions. A step may drop or reorder rows, so they go in with a tag. One
# that loses the tag is taken to keep their order, and the outcomes will differ if it does not.
after_step <- function(step, state) {
  tags <- paste0("row", seq_along(state$origin))
  tagged <- state$baked
  tagged$.predreg_tag <- tags
  baked <- baked_by(step, tagged) %||% baked_by(step, state$baked)
  if (is.null(baked)) {
    return(NULL)
  }
  places <- match(as.character(baked[[".predreg_tag"]]), tags)
  if (length(places) != nrow(baked) || all(is.na(places))) {
    places <- if (nrow(baked) == length(tags)) seq_along(tags) else rep(NA_integer_, nrow(baked))
  }
  baked$.predreg_tag <- NULL
  list(baked = baked[!is.na(places), ], origin = state$origin[places[!is.na(places)]])
}

# Returns the rows after one step, or NULL. A step that samples leaves the user's seed alone.
baked_by <- function(step, rows) {
  with_seed(1, attempt(suppressMessages(recipes::bake(step, rows))))
}

# Returns whether `left` gives the values in `given`, from given_to_engine(). A row whose outcome is
# missing before or after the steps is not compared.
gives_outcome <- function(left, given, env) {
  found <- attempt(eval(left, given$rows, env))
  y <- given$y
  if (!(is.numeric(found) || is.logical(found)) || !is.numeric(y) || length(found) != length(y)) {
    return(FALSE)
  }
  columns <- as.list(given$rows)[intersect(variables_in(left), names(given$rows))]
  compared <- !is.na(y) & is_complete(columns, length(y))
  is_equal <- found == y | (is.finite(y) & abs(found - y) <= 1e-12 * (1 + abs(y)))
  isTRUE(all(is_equal[compared]))
}

refuse_outcome <- function(name) {
  abort(
    "The recipe changes the outcome `", name, "` in a way that predreg cannot follow, so the ",
    "predictions are not of that column. Transform it in the data, before the recipe."
  )
}

# Returns the value of `expr`, which predicts the `rows`. If that fails, and a step of the `recipe`
# works on them only with the outcome, the error names that step. `recipe` may be NULL.
naming_outcome_step <- function(expr, recipe, rows) {
  explain <- function(error) {
    name <- with_role(recipe$var_info, "outcome")[1]
    baked <- as_recipe_table(rows[setdiff(names(rows), name)])
    for (step in Filter(function(step) !isTRUE(step[["skip"]]), recipe$steps)) {
      after <- baked_by(step, baked)
      if (is.null(after)) {
        baked[[name]] <- rep(1, nrow(baked))
        if (is.null(baked_by(step, baked))) break
        abort(
          "The recipe's ", class(step)[1], "() needs the outcome `", name, "`, which is not there ",
          "when the model predicts. Give the outcome a step of its own with `skip = TRUE`, or ",
          "transform it in the data, and fit the model again."
        )
      }
      baked <- after
    }
    stop(error)
  }
  if (is.null(recipe)) expr else tryCatch(expr, error = explain)
}
