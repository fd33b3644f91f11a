# This file says how each kind of forecasting model is refitted. Whatever a fit records about its
# own form is read from the fit. Only the options that it does not record are read from its call.
#
# A `path` is a list of the forecasts, `mean`, and of their standard errors, `se`, if there are any.
# A `forecaster` is a list with these fields:
# - `series` is from read_series(), and `name` may name it. `xreg` has any regressors.
# - `description` names the model in the summary.
# - `refit(history, xreg)` returns the model fitted afresh to these values alone.
# - `forecast(model, steps, xreg)` returns a refit's path, and `own(steps, xreg)` that of the user's
#   own model.
# - `check_refit(model)` stops if a refit to the whole series shows that the call has changed. A
#   function has none.

# Returns the forecaster of a model. `env` is where the model's call is evaluated.
forecaster_for <- function(model, y, xreg, env) {
  keeps_data <- inherits(model, c("forecast_ARIMA", "ets"))
  if (inherits(model, "Arima") && !keeps_data) {
    return(stats_arima_forecaster(model, y, xreg, env))
  }
  if (!keeps_data && !is.function(model)) {
    abort(
      "`model` must be a fit from arima(), Arima(), auto.arima() or ets(); got ", class(model)[1],
      ". For any other model, give a function (history, steps) that fits it and forecasts, and ",
      "give the series as `y`."
    )
  }
  if (!is.null(xreg)) abort("Only a fit from stats::arima() needs `xreg`, so leave it out.")
  if (is.function(model)) function_forecaster(model, y) else package_forecaster(model, y, env)
}

# Returns the forecaster of a fit from the forecast package.
package_forecaster <- function(model, y, env) {
  need_package("forecast")
  if (inherits(model, "ets") && !is.null(model$call[["na.action"]])) {
    check_not_interpolated(model, y, env)
  } else if (!is.null(y)) {
    abort("This model keeps its own series, so leave `y` out.")
  }
  if (inherits(model, "ets")) ets_forecaster(model, env) else forecast_arima_forecaster(model, env)
}

# Returns the path of a `forecast` object. Its narrowest interval is read as a normal one.
path_of_forecast <- function(found) {
  path <- list(mean = as.double(found[["mean"]]))
  if (length(found[["level"]]) && !all(is.na(found[["upper"]]))) {
    column <- which.min(found$level)
    width <- as.matrix(found$upper)[, column] - as.matrix(found$lower)[, column]
    path$se <- as.double(width) / (2 * stats::qnorm(0.5 + found$level[column] / 200))
  }
  path
}

# Returns the forecaster of a fitted model. `options` is from call_options().
fit_forecaster <- function(model, options, forecast, ...) {
  parts <- list(...)
  is_same <- function(refit) {
    isTRUE(all.equal(refit[["loglik"]], model[["loglik"]], tolerance = 1e-6))
  }
  # Refits go without `init`, so they may reach another optimum although nothing has changed.
  from_init <- function() {
    if (!is.null(options[["init"]])) {
      attempt(parts$refit(parts$series$history, parts[["xreg"]], init = options$init))
    }
  }
  check_refit <- function(whole) {
    if (length(options$variables) && !is_same(whole) && !is_same(from_init())) {
      abort(
        "The model cannot be repeated: ", either(options$variables), " in its call has changed ",
        "since it was fitted, or is out of reach. Write the value in the call, or give a function ",
        "(history, steps) that fits the model and forecasts."
      )
    }
  }
  # A series that was written out in the call, as by do.call(), has no name.
  name <- model[["series"]]
  list(
    ..., name = if (length(name) == 1 && nchar(name) <= 60) name, forecast = forecast,
    own = function(steps, xreg) forecast(model, steps, xreg), check_refit = check_refit
  )
}

# Returns the present `values` of the options `names` in the model's call, and the `variables` that
# they use. One that cannot be evaluated is left out, and check_refit() shows whether that matters.
# The call's `init` is returned too, for that check alone.
call_options <- function(model, names, env) {
  call <- as.list(model[["call"]])[-1]
  value <- function(option) attempt(eval(option, env))
  written <- stats::setNames(call, names[pmatch(names(call), names, duplicates.ok = TRUE)])
  written <- written[!is.na(names(written))]
  variables <- unlist(lapply(written, all.vars))
  # A fit that took its parameters from another one differs from its refit in any case.
  can_check <- length(variables) && !inherits(value(call[["model"]]), c("Arima", "ets"))
  list(
    values = without_null(lapply(written, value)), init = value(call[["init"]]),
    variables = if (can_check) unique(c(variables, all.vars(call[["init"]])))
  )
}

arima_options <- c(
  "method", "transform.pars", "n.cond", "SSinit", "optim.method", "optim.control", "kappa"
)

# Returns the names of the coefficients of an ARIMA fit's mean, drift and regressors.
regression_names <- function(model) {
  names(model$coef)[seq_along(model$coef) > sum(model$arma[1:4])]
}

# Returns whether an ARIMA fit has a mean besides its `width` regressors, which count any drift.
has_mean <- function(model, width) {
  names <- regression_names(model)
  length(names) > width && names[1] %in% "intercept" && all(model$arma[6:7] == 0)
}

# Returns the arguments that give the form of an ARIMA fit with `width` regressors.
arima_form <- function(model, width) {
  arma <- model$arma
  form <- list(
    order = arma[c(1, 6, 2)], seasonal = list(order = arma[c(3, 7, 4)], period = arma[5]),
    include.mean = has_mean(model, width)
  )
  # Arima(model = ) fixes the coefficients at the estimates of another fit, which may have seen the
  # future. Those are estimated again.
  is_borrowed <- !any(model$mask) && !is.null(model$call[["model"]])
  if (!all(model$mask) && !is_borrowed) {
    form$fixed <- unname(replace(model$coef, model$mask, NA))
  }
  form
}

describe_arima <- function(form, xreg, transform = NULL) {
  seasonal <- form$seasonal
  has <- c(
    if (form$include.mean) "a mean", if (isTRUE(form[["include.drift"]])) "drift",
    if (!is.null(xreg)) paste(ncol(xreg), "regressor(s)"), transform
  )
  paste0(
    "ARIMA(", paste(form$order, collapse = ","), ")",
    if (any(seasonal$order > 0)) {
      paste0("(", paste(seasonal$order, collapse = ","), ")[", seasonal$period, "]")
    },
    if (length(has)) paste(" with", paste(has, collapse = " and "))
  )
}

# Returns the path of an ARIMA fit from either package.
arima_path <- function(model, steps, xreg) {
  if (!is.null(xreg)) {
    # Both packages take a regressor named `intercept` or `drift` for their own, so all are renamed.
    colnames(xreg) <- paste0("xreg", seq_len(ncol(xreg)))
    renamed <- function(names) c(utils::head(names, -ncol(xreg)), colnames(xreg))
    names(model$coef) <- renamed(names(model$coef))
    if (!is.null(model[["xreg"]])) colnames(model$xreg) <- renamed(colnames(model$xreg))
  }
  if (inherits(model, "forecast_ARIMA")) {
    need_package("forecast")
    return(path_of_forecast(forecast::forecast(model, h = steps, level = 80, xreg = xreg)))
  }
  # predict() evaluates the regressors in the call, only to count them. They may be gone.
  model$call <- list(xreg = xreg)
  found <- stats::predict(model, n.ahead = steps, newxreg = xreg)
  list(mean = as.double(found$pred), se = as.double(found$se))
}

stats_arima_forecaster <- function(model, y, xreg, env) {
  options <- call_options(model, arima_options, env)
  has_regressors <- length(regression_names(model)) > has_mean(model, 0)
  if (!has_regressors && !is.null(xreg)) abort("The model has no regressors, so leave `xreg` out.")
  series <- read_series(y %||% data_in_call(model, "x", "y", env))
  if (has_regressors) {
    xreg <- as_regressors(xreg %||% data_in_call(model, "xreg", "xreg", env), "xreg")
  }
  form <- arima_form(model, if (has_regressors) ncol(xreg) else 0)
  # The residuals have the times that the model was given, or else 1, 2, 3 and so on.
  times <- stats::tsp(model$residuals)
  check_arima_data(model, series$values, xreg, form, options)
  if (!inherits(series$history, "zoo") && any(times[-2] != 1)) {
    series <- read_series(stats::ts(series$values, times[1], frequency = times[3]))
  }
  refit <- function(history, xreg, ...) {
    history <- as.double(history)
    do.call(stats::arima, c(alist(history, xreg = xreg), form, options$values, list(...)))
  }
  fit_forecaster(
    model, options, arima_path,
    series = series, xreg = xreg, description = describe_arima(form, xreg), refit = refit
  )
}

# Returns the numbers that the call of stats::arima() has as `name`. `argument` can replace them.
data_in_call <- function(model, name, argument, env) {
  found <- attempt(eval(model$call[[name]], env))
  if (!is.numeric(found) && !is.logical(found) && !is.data.frame(found)) {
    abort(
      "arima() does not keep its data, and `", shown(model$call[[name]]), "` cannot be found. ",
      "Give it as `", argument, "`."
    )
  }
  found
}

# Stops unless these data, with the model's own coefficients, give its residuals again.
check_arima_data <- function(model, values, xreg, form, options) {
  arguments <- utils::modifyList(
    c(form, options$values),
    list(fixed = model$coef, method = if (is.na(model$aic)) "CSS" else "ML")
  )
  found <- c(attempt(do.call(stats::arima, c(alist(values, xreg = xreg), arguments)))$residuals)
  expected <- c(model$residuals)
  tolerance <- 1e-6 * sqrt(model$sigma2) + 1e-12 * max(abs(values), 0, na.rm = TRUE)
  is_same <- length(found) == length(expected) && all(is.na(found) == is.na(expected)) &&
    all(abs(found - expected) <= tolerance, na.rm = TRUE)
  if (!is_same) {
    abort(
      "The series", if (!is.null(xreg)) " and the regressors do" else " does", " not give the ",
      "model's residuals again. arima() does not keep its data, and a variable in its call may ",
      "have changed since. Give what it was fitted to as `y`", if (!is.null(xreg)) " and `xreg`",
      ". If that had unevenly spaced dates, make it a ts, and fit the model again."
    )
  }
}

forecast_arima_forecaster <- function(model, env) {
  series <- kept_series(model)
  columns <- model[["xreg"]] %||% matrix(0, 0, 0)
  # The package puts its drift first. A user's regressor may have the same name.
  has_drift <- identical(colnames(columns)[1], "drift") &&
    isTRUE(all(abs(diff(as.double(columns[, 1])) - 1) < 1e-6))
  form <- c(arima_form(model, ncol(columns)), include.drift = has_drift)
  options <- call_options(model, arima_options, env)
  transform <- box_cox(model, series$history)
  xreg <- kept_regressors(columns[, seq_len(ncol(columns)) > has_drift, drop = FALSE], has_drift)
  refit <- function(history, xreg, ...) {
    arguments <- c(form, options$values, transform$arguments(history), list(...))
    do.call(forecast::Arima, c(alist(history, xreg = xreg), arguments))
  }
  fit_forecaster(
    model, options, arima_path,
    series = series, xreg = xreg, description = describe_arima(form, xreg, transform$description),
    refit = refit
  )
}

# Returns the user's regressors in a fit of the forecast package, or NULL. They are without names
# if the package may have made any up.
kept_regressors <- function(columns, has_drift) {
  if (!ncol(columns)) {
    return(NULL)
  }
  xreg <- as_regressors(columns, "xreg")
  names <- as.character(colnames(xreg))
  are_numbered <- identical(names, "xreg") || identical(names, paste0("xreg", seq_along(names)))
  # With drift, a name that is repeated gets a number, as in `price.1`.
  stems <- sub("[.][0-9]+$", "", names)
  were_repeated <- has_drift && anyDuplicated(c("drift", stems)) &&
    identical(make.unique(c("drift", stems))[-1], names)
  if (are_numbered || were_repeated) colnames(xreg) <- NULL
  xreg
}

# Returns the series that a fit of the forecast package keeps, as read_series() does.
kept_series <- function(model) {
  y <- model[["x"]]
  skipped <- NROW(y) - length(model$residuals)
  # auto.arima() leaves out the missing values at the start.
  if (skipped > 0 && stats::is.ts(y)) y <- stats::window(y, stats::time(y)[skipped + 1])
  series <- read_series(y)
  if (length(series$values) != length(model$residuals)) {
    abort(
      "The model has ", length(model$residuals), " time steps for ", length(series$values),
      " values, as happens if their dates are not evenly spaced in days. Make the series a ts, ",
      "and fit the model again."
    )
  }
  series
}

# Returns a model's Box-Cox transform as its `description`, and as a function that gives the
# `arguments` for a refit to some history. If the model's lambda is just what one of the package's
# estimators gives for the whole series `y`, then that estimator is applied to each history.
box_cox <- function(model, y) {
  lambda <- model[["lambda"]]
  if (is.null(lambda)) {
    return(list(arguments = function(history) NULL))
  }
  estimators <- list(
    function(y) attr(forecast::BoxCox(y, "auto"), "lambda"), forecast::BoxCox.lambda
  )
  gives_it <- function(estimate) isTRUE(abs(attempt(estimate(y)) - lambda) < 1e-12)
  estimate <- Find(gives_it, estimators)
  arguments <- function(history) {
    value <- if (is.null(estimate)) lambda else estimate(history)
    list(lambda = as.double(value), biasadj = isTRUE(attr(lambda, "biasadj")))
  }
  which <- if (is.null(estimate)) paste("of", signif(lambda, 3)) else "estimated at each origin"
  list(arguments = arguments, description = paste("a Box-Cox lambda", which))
}

ets_forecaster <- function(model, env) {
  series <- kept_series(model)
  parts <- as.character(model$components)
  options <- call_options(model, c("lower", "upper", "opt.crit", "nmse", "bounds", "maxit"), env)
  transform <- box_cox(model, series$history)
  form <- c(
    list(model = paste(parts[1:3], collapse = ""), damped = parts[4] == "TRUE", restrict = FALSE),
    fixed_smoothing(model)
  )
  refit <- function(history, xreg) {
    arguments <- c(form, options$values, transform$arguments(history))
    refitted <- do.call(forecast::ets, c(alist(history), arguments))
    # With few values, ets() turns to a simpler model.
    if (!identical(as.character(refitted$components), parts)) {
      abort("there are too few values for ", model$method)
    }
    refitted
  }
  forecast <- function(model, steps, xreg) {
    path_of_forecast(forecast::forecast(model, h = steps, level = 80))
  }
  description <- paste(c(model$method, transform$description), collapse = " with ")
  fit_forecaster(
    model, options, forecast,
    series = series, description = description, refit = refit
  )
}

# Returns the smoothing parameters that the user fixed in ets(). In the fit, they follow those that
# the optimizer found. Any that the call does not name came from another fit, which may have seen
# the future, so they are left to be estimated.
fixed_smoothing <- function(model) {
  held <- model$par[seq_along(model$par) > length(model[["fit"]][["par"]])]
  named <- intersect(names(model$call), c("alpha", "beta", "gamma", "phi"))
  as.list(held[names(held) %in% named])
}

# Stops if the `na.action` of ets() has filled gaps. The fit keeps only the filled series, so this
# needs the original, which is `y` or else is looked for by the call.
check_not_interpolated <- function(model, y, env) {
  original <- attempt(read_series(y %||% eval(model$call[["y"]], env))$values)
  kept <- as.double(model[["x"]])
  is_found <- length(original) == length(kept) && all(original == kept, na.rm = TRUE)
  if (is_found && any(is.na(original) & !is.na(kept))) {
    abort(
      "The model's `na.action` has filled gaps from later values, which a backtest must not see. ",
      "Give a function (history, steps) that fits the model and forecasts, and the series with ",
      "its gaps as `y`."
    )
  }
  if (!is_found) {
    if (!is.null(y)) abort("`y` is not the series that the model keeps.")
    doubt_na_action(attempt(eval(model$call[["na.action"]], env)))
  }
}

# Judges the `na.action` of ets() when the original series is out of reach.
doubt_na_action <- function(action) {
  if (is.character(action)) action <- action[1]
  is_among <- function(...) any(vapply(list(...), identical, NA, action))
  doubt <- paste(
    "The model's `na.action` may have filled gaps from later values, which a backtest must not",
    "see. To have that checked, give the original series as `y`."
  )
  if (is_among("na.interp", forecast::na.interp)) abort(doubt)
  if (!is_among("na.contiguous", "na.fail", stats::na.contiguous, stats::na.fail)) warn(doubt)
}

# Stops if a model of a time series is given to a method for exchangeable rows.
refuse_time_series <- function(model) {
  need_function <- c(
    "ar", "HoltWinters", "StructTS", "forecast", "nnetar", "bats", "tbats", "stlm", "ARFIMA",
    "fracdiff", "baggedModel", "modelAR"
  )
  if (inherits(model, c("Arima", "ets", need_function))) {
    abort(
      "This is a model of a time series, whose rows are not exchangeable. For intervals of its ",
      "forecasts, use conformalize_forecast()",
      if (inherits(model, need_function)) {
        " with a function (history, steps) that fits the model and forecasts"
      },
      "."
    )
  }
}
