skip_without_python()

rows <- transform(quakes[1:200, ], deep = depth > 300, region = ifelse(long > 175, "east", "west"))
rows$half <- rep(c(TRUE, FALSE), 100)

test_that("the keywords equal Python's", {
  check <- function(python, fit, more = "", ...) {
    code <- sprintf("%s.predict_interval(d, 0.2%s)", python, more)
    expect_close(predict(fit, rows, 0.8, ...), from_python(code, rows))
  }
  both <- function(class, python, make, ...) {
    check(
      sprintf("%s('mag ~ stations + depth', d, %s).fit()", class, python),
      make(mag ~ stations + depth, rows, ...)
    )
  }
  plus <- function(python, ...) both("JackknifePlus", python, jackknife_plus, ...)
  plus("weights='1/depth', limits=(4, None)", weights = 1 / depth, limits = c(4, Inf))
  plus("quantiles=(0.1, 0.9), by=['deep', 'half']", quantiles = c(0.1, 0.9), by = ~ deep + half)
  plus("shift='depth / 100'", shift = depth / 100)
  plus("shift=d[d.deep]", shift = rows[rows$deep, ])
  plus("groups='stations', exchangeable='groups'", groups = stations, exchangeable = "groups")
  both("CVPlus", "random_state=3", cv_plus, random_state = 3)
  both("BootstrapPlus", "resamples=30", bootstrap_plus, resamples = 30, random_state = 0)
  both(
    "BootstrapPlus", "resamples=[range(90), range(90, 200)]", bootstrap_plus,
    resamples = list(1:90, 91:200)
  )
  split <- split_conformal(mag ~ stations, rows, holdout = "half", shift = rows$depth)
  python <- "SplitConformal('mag ~ stations', d, holdout='half', shift=d.depth).fit()"
  check(python, split, ", shift=d.depth", shift = rows$depth)
  y <- "lat + mag - 4.6"
  start <- sprintf("conformalize('lat', d, '%s'", y)
  check(paste0(start, ")"), conformalize("lat", rows, y), ", delta=0.1", delta = 0.1)
  band <- conformalize("lat", rows, y, quantiles = c("lat", "mag"), shift = "depth")
  check(paste0(start, ", quantiles=('lat', 'mag'), shift='depth')"), band)
  expect_refused(predict(jackknife_plus(mag ~ 1, rows), rows, delta = 0.1), "delta needs")
  expect_refused(jackknife(mag ~ 1, rows, shift = depth), "no argument `shift`")
})

test_that("unseen levels and missing values can be let through", {
  new <- transform(rows[1:3, ], region = c("east", "north", "west"))
  for (estimator in list(least_squares(), r_estimator(lm))) {
    make <- function(...) cv_plus(mag ~ region, rows, estimator, ...)
    expect_refused(predict(make(), new), "north")
    expect_warned(found <- predict(make(unseen = "nan"), new), "'north' in row 2")
    expect_close(is.na(found[, "upr"]), c(FALSE, TRUE, FALSE))
  }
  skip_if_not(reticulate::py_module_available("sklearn"), "scikit-learn is not installed")
  tree <- reticulate::import("sklearn.tree")$DecisionTreeRegressor(max_depth = 2L)
  fit <- cv_plus(
    Temp ~ Ozone, airquality, tree,
    missing = "pass", random_state = 0, fit_params = list(sample_weight = airquality$Day)
  )
  code <- paste(
    "CVPlus('Temp ~ Ozone', d, missing='pass', fit_params={'sample_weight': d.Day},",
    "estimator=__import__('sklearn.tree').tree.DecisionTreeRegressor(max_depth=2))",
    ".fit().predict_interval(d, 0.2)"
  )
  expect_close(predict(fit, airquality, 0.8), from_python(code, airquality))
})

test_that("new groups are compared as groups, and a band follows an exposure", {
  fit <- jackknife_plus(mag ~ depth, rows, groups = stations, exchangeable = "groups")
  python <- "JackknifePlus('mag ~ depth', d, groups='stations', exchangeable='groups').fit()"
  expected <- in_python(paste0(python, ".diagnose(d[:80]).p_value"), rows)
  new <- rows[1:80, ]
  expect_close(diagnose(fit, new)$p_value, expected)
  expect_close(diagnose(fit, new["depth"], groups = new$stations)$p_value, expected)
  expect_warning(diagnose(fit, new["depth"]), "a cluster of its own")
  band <- function(model) predict(jackknife_plus(model, quantiles = c(0.1, 0.9)), new, 0.8)[, 3]
  counts <- glm(stations ~ mag + offset(log(depth)), poisson, rows)
  expect_equal(band(counts), band(lm(stations ~ mag * depth, rows)), tolerance = 1e-6)
})

test_that("distributions, diagnoses and coverage equal Python's", {
  fit <- jackknife_plus(log(mag) ~ stations, rows, scale = sqrt(stations), by = deep)
  python <- "JackknifePlus('log(mag) ~ stations', d, scale='sqrt(stations)', by='deep').fit()"
  check <- function(found, code) expect_close(found, in_python(paste0(python, code), rows))
  for (original in c(FALSE, TRUE)) {
    found <- predict_distribution(fit, rows, original)
    start <- sprintf(".predict_distribution(d, original_scale=%d == 1)", original)
    check(cdf(found), paste0(start, ".cdf('mag')"))
    check(crps(found, "mag"), paste0(start, ".crps('mag')"))
    check(sf(found, 4.5), paste0(start, ".sf(4.5)"))
    check(ppf(found, c(0.1, 0.5)), paste0(start, ".ppf([0.1, 0.5])"))
  }
  check(diagnose(fit, rows[1:50, ])$p_value, ".diagnose(d[:50]).p_value")
  advice <- diagnose(jackknife_plus(Ozone ~ Temp, airquality))["spread", "advice"]
  expect_match(advice, "scale=least_squares")
  found <- coverage(fit, rows, tails = c(0.1, 0.05), subgroups = "region")
  expect_equal(found$subgroup, c("east", "west"))
  check(
    as.matrix(found[-(1:2)]), ".predict_interval(d, tails=(0.1, 0.05)).evaluate('mag', 'region')"
  )
  full <- full_conformal(mag ~ stations, rows)
  expect_equal(
    predict_region(full, rows[1, ], c(0.8, 0.9))[[1]]$`0.9`,
    predict_region(full, rows[1, ], 0.9)[[1]]
  )
})

test_that("the adaptive stream and the martingale equal Python's", {
  python <- "AdaptiveConformal(0.2, rate=0.05, window=50, forget=0.98, ridge=1, horizon=2)"
  settings <- list(level = 0.8, rate = 0.05, window = 50, forget = 0.98, ridge = 1, horizon = 2)
  protocol <- do.call(online_predict, c(list(mag ~ stations, rows, model = "adaptive"), settings))
  expect_close(
    protocol$intervals, from_python(paste0(python, ".fit_predict('mag ~ stations', d)"), rows)
  )
  stream <- do.call(adaptive_conformal, c(list(mag ~ stations, rows[1:100, ]), settings))
  stream <- update(unserialize(serialize(stream, NULL)), rows[101:198, ])
  expect_equal(predict(stream, rows[200, ])[1, ], protocol$intervals[200, ])
  expect_equal(tidy(stream)$error_rate, mean(protocol$errors[1:198]))
  expect_refused(predict(stream, rows, 0.9), "fixed at the start")
  expect_refused(adaptive_conformal(Ozone ~ Wind, airquality), "missing value in row 5")
  expect_equal(nobs(adaptive_conformal(mag ~ 0 + offset(lat), rows)), 200)
  code <- "OnlinePredictiveRegression().fit_predict('mag ~ stations', d).log10_martingale"
  expect_close(online_predict(mag ~ stations, rows)$log10_martingale, in_python(code, rows))
})

test_that("compare_methods equals Python's compare", {
  check <- function(python, ...) {
    found <- compare_methods(..., level = 0.8, n_splits = 3, random_state = 1)
    code <- sprintf("compare(%s, alpha=0.2, n_splits=3, random_state=1).table.iloc[:, :5]", python)
    expect_close(as.matrix(found$table[2:6]), in_python(code, rows))
  }
  check(
    "'log(mag) ~ region', d, folds=4, groups='stations', original_scale=True",
    log(mag) ~ region, rows, folds = 4, groups = stations, original_scale = TRUE
  )
  check("'mag ~ depth', d, quantiles=(0.1, 0.9)", lm(mag ~ depth, rows), quantiles = c(0.1, 0.9))
  check(
    "'mag ~ depth', d, [CVPlus], limits=(4, None)", mag ~ depth, rows, cv_plus,
    estimator = r_estimator(lm), limits = c(4, Inf)
  )
})

test_that("each language opens the other's files", {
  path <- tempfile()
  formula <- log(mag) ~ poly(stations, 2) + region * deep + offset(depth / 1e4)
  fit <- cv_plus(formula, rows, scale = sqrt(stations), by = ~ deep + half, weights = depth)
  save_predreg(fit, path)
  expected <- predict(fit, rows, 0.8, original_scale = TRUE)
  code <- sprintf("load(%s).predict_interval(d, 0.2, original_scale=True)", deparse(path))
  expect_close(from_python(code, rows), expected)
  expect_equal(predict(load_predreg(path), rows, 0.8, original_scale = TRUE), expected)
  expect_equal(coverage(load_predreg(path), rows, 0.8), coverage(fit, rows, 0.8))
  expect_refused(save_predreg(jackknife_plus(mag ~ splines::ns(depth, 2), rows), path), "saveRDS")

  in_python(
    sprintf("AdaptiveConformal().fit('mag ~ region', d[:150]).save(%s) or 0", deparse(path)), rows
  )
  stream <- update(load_predreg(path), rows[151:200, ])
  expect_equal(
    predict(stream, rows[1:2, ]), predict(adaptive_conformal(mag ~ region, rows), rows[1:2, ])
  )
  expect_refused(load_predreg(tempfile()), "No such file")
})

test_that("every public Python option has an R form, or is listed as left out", {
  python <- reticulate::import("predreg")
  signature <- reticulate::import("inspect")$signature
  builtins <- reticulate::import_builtins()
  arguments <- function(f) setdiff(unlist(builtins$list(signature(f)$parameters)), "self")
  formal <- function(...) unlist(lapply(list(...), function(f) names(formals(f))))
  batch <- c(names(predreg:::option_kinds), "formula", "data")
  online <- c(unlist(predreg:::stream_options), formal(online_predict), "missing")
  results <- python$ConformalResults
  pairs <- c(
    lapply(c(names(constructors), "BootstrapPlus"), function(name) list(python[[name]], batch)),
    list(
      list(python$conformalize, c(batch, formal(conformalize))),
      list(python$conformalize_forecast, formal(conformalize_forecast)),
      list(python$ForecastResults$predict_interval, formal(predreg:::predict.predreg_forecast)),
      list(python$compare, formal(compare_methods)),
      list(python$OnlinePredictiveRegression, online), list(python$AdaptiveConformal, online),
      list(python$LeastSquares, formal(least_squares)),
      list(python$PenalizedGLM, formal(penalized_glm)),
      list(python$wilks_interval, formal(wilks_interval)),
      list(results$predict_interval, formal(predreg:::predict.predreg_fit)),
      list(results$predict_distribution, formal(predict_distribution)),
      list(results$predict_region, formal(predict_region)), list(results$p_value, formal(p_value)),
      list(results$diagnose, formal(diagnose)),
      list(python$JackknifeResults$stability, formal(stability))
    )
  )
  renamed <- c(alpha = "level", new = "newdata", future_exog = "newdata", options = "...")
  lacking <- unlist(lapply(pairs, function(pair) {
    names <- arguments(pair[[1]])
    setdiff(ifelse(names %in% names(renamed), renamed[names], names), pair[[2]])
  }))
  # R's mixed models always predict with their random effects, and compare_methods() shows no bar.
  expect_equal(lacking, c("random_effects", "progress"))

  functions <- c(
    AdaptiveConformal = "adaptive_conformal", BootstrapPlus = "bootstrap_plus",
    OnlinePredictiveRegression = "online_stream", compare = "compare_methods",
    conformalize = "conformalize", load = "load_predreg", wilks_interval = "wilks_interval",
    LeastSquares = "least_squares", PenalizedGLM = "penalized_glm",
    conformalize_forecast = "conformalize_forecast"
  )
  types <- c(
    "Comparison", "ConformalResults", "Intervals", "JackknifeResults", "Prediction",
    "PredictiveDistribution", "PredregError", "PredregWarning", "ProtocolResults", "Results",
    "Summary", "ForecastResults", "__version__", "compat"
  )
  expect_setequal(python$`__all__`, c(names(functions), names(constructors), types))
  expect_true(all(functions %in% getNamespaceExports("predreg")))
})
