skip_without_python()

fit <- jackknife_plus(mpg ~ wt + factor(cyl), mtcars)

test_that("a row with NA stays in place, and any number of rows works", {
  newdata <- mtcars[1:3, ]
  newdata$wt[2] <- NA
  found <- predict(fit, newdata, 0.9)
  expect_equal(dimnames(found), list(rownames(newdata), c("fit", "lwr", "upr")))
  expect_identical(unname(found[2, ]), rep(NA_real_, 3))
  expect_equal(found[-2, ], predict(fit, mtcars[c(1, 3), ], 0.9))
  expect_equal(predict(fit, mtcars[1, ], 0.9), found[1, , drop = FALSE])
  expect_true(all(is.na(predict(fit, data.frame(wt = NA, cyl = 4)))))
  expect_true(all(is.na(predict(fit, list(wt = 3L, cyl = NA_integer_)))))
  expect_equal(dim(predict(fit, mtcars[0, ])), c(0, 3))
  from_tibble <- jackknife_plus(mpg ~ wt + factor(cyl), tibble::as_tibble(mtcars))
  expect_close(predict(from_tibble, tibble::as_tibble(newdata), 0.9), found)
})

test_that("several levels and tidy forms agree with the matrix", {
  one <- predict(fit, mtcars[1:2, ], 0.9)
  expect_equal(predict(fit, mtcars[1:2, ], c(0.8, 0.9))[, , "0.9"], one)
  tidied <- predict(fit, mtcars[1:2, ], 0.9, type = "pred_int")
  expect_named(tidied, c(".pred", ".pred_lower", ".pred_upper"))
  expect_close(as.matrix(tidied), one)
  long <- predict(fit, mtcars[1:2, ], c(0.8, 0.9), type = "pred_int")
  expect_equal(long[long$.level == 0.9, -(1:2)], tidied)
  expect_close(augment(fit, mtcars[1:2, ], level = 0.9)$.lower, one[, "lwr"])
  expect_close(augment(fit)$.resid, residuals(fit))
  expect_equal(tidy(fit)$term, names(coef(fit)))
  expect_equal(glance(fit)$held_out_rmse, sqrt(mean(residuals(fit, "held_out")^2)))
  expect_output(print(summary(fit)), "at least 2 \\* level - 1")
  expect_output(print(fit), "mpg ~ wt \\+ factor\\(cyl\\)")
})

test_that("names and labels are only ever text", {
  odd <- data.frame(y = mtcars$mpg, `x'); raise SystemExit #` = mtcars$wt, check.names = FALSE)
  odd$g <- ifelse(mtcars$am == 1, "\"<$\u00e9", "NA")
  expect_equal(coef(jackknife_plus(y ~ ., odd, by = "g")), coef(lm(y ~ ., odd)))
})

test_that("errors and warnings speak of R's arguments and rows", {
  expect_refused(predict(fit, mtcars, level = 95), "Use level = 0.95")
  expect_refused(predict(fit, mtcars, alpha = 0.1), "Use `level`")
  expect_refused(predict(fit, mtcars, interval = "confidence"), "for an observation")
  expect_refused(predict(fit, mtcars, tails = 0.1), "`tails` must be")
  expect_refused(predict(fit, mtcars, original_scale = NA), "not NA")
  expect_refused(predict(fit, mtcars, original_scale = TRUE), "needs a response")
  wt <- 1
  expect_refused(
    predict(fit, data.frame(WT = wt, cyl = 4)), "`newdata` has no column `wt`. It has `WT`"
  )
  expect_refused(predict(fit, data.frame(wt = 1, cyl = 5)), "new level 5")
  expect_refused(predict(fit, data.frame(wt = "1", cyl = 4)), "fitted with type")
  expect_refused(predict(fit, data.frame(wt = c(1, Inf), cyl = 4)), "`wt` is Inf in row 2")
  expect_refused(jackknife_plus(mpg ~ log(am), mtcars), "`log\\(am\\)` is -Inf in row 4")
  expect_refused(jackknife_plus(Species ~ ., iris), "must be one column of numbers")
  expect_refused(jackknife_plus(mpg ~ wt, mtcars, folds = 3), "Unused argument `folds`")
  expect_refused(cv_plus(mpg ~ wt, mtcars, folds = 2.5), "whole number")
  expect_refused(p_value(fit, mtcars), "needs a fit from cross_conformal")
  negative <- data.frame(y = c(1, NA, 3, -1, 2), x = 1:5)
  expect_refused(
    jackknife_plus(y ~ x, negative, penalized_glm("poisson")), "^The response 'y' is -1 in row 4"
  )
  expect_warning(
    predict(fit, mtcars, 0.99), "level = 0.99: .* at least 99", class = "predreg_warning"
  )
  grouped <- jackknife_plus(mpg ~ wt, mtcars, by = ~ paste(cyl, "cylinders"))
  expect_warning(predict(grouped, mtcars, 0.9), "'6 cylinders' has 7", class = "predreg_warning")
  expect_refused(predict(grouped, data.frame(wt = 1, cyl = 5)), "'5 cylinders' in row 1")
  found <- predict(jackknife_plus(mpg ~ wt, mtcars, by = "am"), list(wt = 1:2, am = c(NA, 1)), 0.8)
  expect_close(is.na(found[, "lwr"]), c(TRUE, FALSE))
})

test_that("set.seed governs folds, splits and smoothing", {
  smoothed <- function(...) online_predict(..., smoothed = TRUE)$p_values
  for (make in list(cv_plus, split_conformal, smoothed)) {
    draw <- function(seed) {
      set.seed(seed)
      made <- make(dist ~ speed, cars)
      if (is.numeric(made)) made else predict(made, level = 0.8)
    }
    expect_identical(draw(1), draw(1))
    expect_false(identical(draw(1), draw(2)))
  }
})

test_that("p-values, regions and coverage agree with the intervals", {
  conformal <- full_conformal(dist ~ speed, cars)
  bounds <- predict(conformal, cars, 0.8)
  inside <- cars$dist >= bounds[, "lwr"] & cars$dist <= bounds[, "upr"]
  expect_equal(p_value(conformal, cars) > 0.2, inside)
  expect_equal(p_value(conformal, cars["speed"], cars$dist), p_value(conformal, cars))
  expect_equal(predict_region(conformal, cars[1, ], 0.8)[["1"]][1, ], bounds[1, -1])
  expect_equal(coverage(conformal, cars, 0.8)$coverage, mean(inside))
  expect_gt(stability(fit, mtcars, 0.01), stability(fit, mtcars, 0.5))
  expect_close(wilks_interval(1:99, 0.9)[1, ], c(5, 95))
})

test_that("a stream grows from nothing, and an update leaves the old one alone", {
  formula <- Sepal.Length ~ Petal.Length + Species
  empty <- online_stream(formula, iris[0, ], model = "gauss")
  half <- update(empty, iris[c(TRUE, FALSE), ])
  whole <- update(update(half, iris[2, ]), rbind(iris[seq(4, 150, 2), ], NA))
  expect_equal(predict(whole, iris), predict(lm(formula, iris), iris, interval = "prediction"))
  expect_equal(c(nobs(empty), nobs(half), nobs(whole)), c(0, 75, 150))
  expect_equal(predict(half, iris), online_predict(formula, iris[c(TRUE, FALSE), ], iris, "gauss"))
  expect_output(print(whole), "150 used, 1 dropped")
  expect_refused(online_stream(mpg ~ 0 + wt, mtcars), "always have an intercept")
})

test_that("the protocol keeps rows with NA in place", {
  protocol <- online_predict(Ozone ~ Wind, airquality, level = 0.8)
  expect_equal(unname(is.na(protocol$p_values)), is.na(airquality$Ozone))
  bounds <- protocol$intervals
  expect_equal(
    protocol$errors[, 1], airquality$Ozone < bounds[, "lwr"] | airquality$Ozone > bounds[, "upr"]
  )
  expect_output(print(protocol), "116 used, 37 dropped")
})

test_that("plots mark the misses and cope with infinite bounds", {
  pdf(NULL)
  on.exit(dev.off())
  bounds <- predict(fit, level = 0.7)
  expect_close(
    plot(fit, level = 0.7, along = "wt")$missed, mtcars$mpg < bounds[, 2] | mtcars$mpg > bounds[, 3]
  )
  expect_warning(plot(fit, mtcars[c("wt", "cyl")], level = 0.99, main = "all"), "Too few rows")
  protocol <- online_predict(mpg ~ wt, mtcars, level = c(0.8, 0.99))
  expect_silent(plot(protocol))
  expect_silent(plot(protocol, "accuracy"))
})

test_that("the guarantee is limited to rows like those that were kept", {
  expect_no_match(jackknife_plus(mpg ~ wt, mtcars)$facts[["Guarantee"]], "were kept")
  for (fit in list(
    jackknife_plus(mpg ~ wt, mtcars, weights = am), jackknife_plus(Ozone ~ Wind, airquality),
    cv_plus(loess(mpg ~ wt, mtcars, weights = as.numeric(gear > 3)), folds = 3)
  )) {
    expect_match(fit$facts[["Guarantee"]], "rows like those that were kept")
  }
})

test_that("a user's text in a message stays as it is", {
  label <- "Part of X: CVPlus, alpha=0.1, True in row 1"
  cars <- transform(mtcars, kind = ifelse(carb > 5, label, "other"))
  fit <- jackknife_plus(mpg ~ wt, cars, by = ~kind)
  warned <- tryCatch(predict(fit, cars, 0.9), predreg_warning = conditionMessage)
  expect_match(warned, paste0("level = 0.9: .* the stratum '", label, "' has 2"))
})

test_that("the summary speaks of R's formula, options and level", {
  fit <- jackknife_plus(log(mpg) ~ wt, mtcars, scale = ~ sqrt(hp), weights = gear, shift = ~disp)
  expect_equal(fit$facts[["Model"]], "log(mpg) ~ wt")
  expect_equal(fit$facts[["Estimator"]], "least_squares(ridge = 0)")
  expect_equal(fit$facts[["Scaled by"]], "sqrt(hp)")
  modelled <- "for log(mpg), the modelled scale; original_scale = TRUE"
  expect_match(fit$facts[["Scale"]], modelled, fixed = TRUE)
  expect_match(fit$facts[["Weights"]], "^gear; ")
  expect_match(fit$facts[["Shift"]], "^disp; ")
  expect_match(fit$facts[["Guarantee"]], "at least 2 * level - 1", fixed = TRUE)
  path <- tempfile()
  save_predreg(fit, path)
  expect_equal(load_predreg(path)$facts[["Guarantee"]], fit$facts[["Guarantee"]])
})
