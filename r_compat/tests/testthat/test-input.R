skip_without_python()

test_that("groups in a formula are crossed, and not added", {
  expected <- predict(jackknife_plus(mpg ~ wt, mtcars, by = ~ paste(am, vs)), mtcars, 0.7)
  formulas <- list(~ am + vs, ~ am / vs, ~ am:vs, ~ am * vs, ~ (1 | am / vs))
  for (by in c(formulas, list("am + vs", c("am", "vs")))) {
    expect_equal(predict(jackknife_plus(mpg ~ wt, mtcars, by = by), mtcars, 0.7), expected)
  }
  held_out <- function(...) residuals(jackknife_plus(mpg ~ wt, mtcars, ...), "held_out")
  expect_equal(held_out(groups = ~ gear / carb), held_out(groups = ~ paste(gear, carb)))
  expect_equal(held_out(groups = ~ 1 | carb), held_out(groups = mtcars$carb))
  expect_equal(held_out(groups = ~ wt | carb), held_out(groups = carb))
  step <- 2
  for (by in list(~ I(am + vs), ~ cyl / step)) {
    expect_length(jackknife_plus(mpg ~ wt, mtcars, by = by)$strata, 3)
  }
  expect_length(jackknife_plus(mpg ~ wt, mtcars, by = ~ am | vs)$strata, 2)
  expect_equal(anyDuplicated(predreg:::crossed(list(c("a / b", "a"), c("c", "b / c")))), 0)
})

test_that("a label is the same as an integer and as a double", {
  rows <- transform(cars, g = c(100000L, 200000L))
  fit <- jackknife_plus(dist ~ speed, rows, by = g)
  expect_equal(predict(fit, transform(rows, g = g + 0), 0.8), predict(fit, rows, 0.8))
  fit$strata <- c("1e+05", "2e+05")
  expect_equal(predict(fit, rows, 0.8), predict(fit, transform(rows, g = g + 0), 0.8))
})

test_that("terms that depend on other rows are refused, on any data", {
  terms <- c(
    "I(speed - mean(speed))", "I(speed > median(speed))", "rank(speed)", "cumsum(speed)",
    "pmin(speed, quantile(speed, 0.95))", "cut(speed, 3)", "I(scale(speed)^2)",
    "as.numeric(factor(speed))", "I(speed / max(speed))"
  )
  for (seed in 1:5) {
    set.seed(seed)
    rows <- cars[sample(50), ]
    for (term in terms) expect_refused(jackknife_plus(paste("dist ~", term), rows), "other rows")
  }
  expect_refused(jackknife_plus(dist ~ speed, cars, scale = ~ speed / mean(speed)), "other rows")
  expect_refused(jackknife_plus(dist ~ speed, cars, by = speed > mean(speed)), "other rows")
  expect_refused(online_stream(dist ~ rank(speed), cars), "other rows")
  expect_refused(jackknife_plus(loess(dist ~ I(speed - mean(speed)), cars)), "other rows")
  fine <- dist ~ scale(speed) + cut(speed, c(0, 15, 30)) + I((speed - mean(cars$speed))^2)
  expect_equal(coef(jackknife_plus(fine, cars)), coef(lm(fine, cars)))
})

test_that("a level of 0.9 is the original's 0.1", {
  fit <- jackknife_plus(dist ~ speed, cars[1:49, ], conventions = "r")
  found <- predict(fit, data.frame(speed = 15), 0.9)[1, -1]
  x <- cbind(1, cars$speed[1:49])
  expect_close(found, jackknifeplus_c_wrapper(x, cars$dist[1:49], cbind(1, 15), 0.1))
  expect_equal(round(found[["lwr"]], 2), 17.25)
})

test_that("the drop-ins take several values of a, and epsilons of 0 and 1", {
  found <- jackknifeplus_c_wrapper(cbind(1, cars$speed), cars$dist, cbind(1, 15), c(0.1, 0.2))
  expect_close(found, c(17.57854, 23.60534, 64.33588, 59.40996), 1e-6)
  ends <- function(f) unlist(f(as.matrix(cars), matrix(15), c(0, 1)))
  expect_close(ends(iidpred), c(-Inf, 40.93018, Inf, 41.86456, 0), 1e-6)
  expect_close(ends(gausspred), c(-Inf, 41.40704, Inf, 41.40704, 0), 1e-6)
  expect_close(ends(mvapred), c(-Inf, 41.40704, Inf, 41.40704, 0), 1e-6)
  expect_equal(iidpred(as.matrix(cars), matrix(15), 0)[[3]], 2)
})

test_that("integer64 columns are their values", {
  skip_if_not_installed("data.table")
  skip_if_not_installed("bit64")
  plain <- data.frame(x = cars$speed * 1e9, y = cars$dist * 1e9, id = c("1", "2"))
  ids <- paste0("100000000000000000", plain$id)
  read <- data.table::fread(text = c("x,y,id", sprintf("%.0f,%.0f,%s", plain$x, plain$y, ids)))
  expect_true(all(vapply(read, inherits, NA, "integer64")))
  bounds <- function(rows) {
    predict(jackknife_plus(y ~ poly(x, 2), rows, by = id, scale = x, weights = rows$x), rows, 0.8)
  }
  expect_equal(bounds(read), bounds(plain))
  expect_equal(gausspred(as.data.frame(read)[1:2], cbind(1e10)), gausspred(plain[1:2], cbind(1e10)))
  expect_equal(wilks_interval(read$y, 0.8), wilks_interval(plain$y, 0.8))
  expect_refused(jackknife_plus(lm(y ~ x, read)), "integer64")
})

test_that("time series and tables are data, as for lm", {
  for (case in list(list(drivers ~ kms + law, Seatbelts), list(Freq ~ Hair + Eye, HairEyeColor))) {
    fit <- jackknife_plus(case[[1]], case[[2]])
    expected <- fitted(lm(case[[1]], case[[2]]))
    expect_close(predict(fit, case[[2]], 0.8)[, "fit"], c(expected))
  }
})

test_that("new rows that would give an arbitrary number say so", {
  rows <- transform(cars, double = 2 * speed, day = as.Date("2020-01-01") + 1:50)
  fit <- jackknife_plus(dist ~ speed + double, rows)
  expect_silent(predict(fit, data.frame(speed = 30, double = 60)))
  expect_warned(predict(fit, data.frame(speed = 3, double = 6:7)), "not estimable: |first row 2")
  fit <- jackknife_plus(breaks ~ wool * tension, warpbreaks[-(1:9), ])
  expect_warned(predict(fit, warpbreaks[1, ]), "not estimable")
  fit <- jackknife_plus(dist ~ day, rows)
  expect_refused(predict(fit, data.frame(day = as.POSIXct("2020-01-05"))), "was Date in training")
  x <- cars$speed
  fit <- jackknife_plus(dist ~ x, cars)
  expect_refused(predict(fit, cars), "no column `x`")
  expect_refused(predict(jackknife_plus(cars$dist ~ cars$speed), cars), "in place of `cars\\$x`")
})

test_that("the habits of lm and glm work", {
  model <- glm(carb ~ wt, poisson, mtcars, gear, offset = log(hp), epsilon = 1e-14)
  for (family in list(poisson, poisson(), "poisson")) {
    fit <- jackknife_plus(carb ~ wt, mtcars, family = family, weights = gear, offset = log(hp))
    expect_equal(coef(fit), coef(model), tolerance = 1e-7)
  }
  expected <- predict(fit, mtcars, 0.8)
  expect_equal(
    predict(fit, new_data = mtcars, level = 0.8, type = "response", interval = "pred"), expected
  )
  expect_refused(predict(fit, type = "link"), "for the response")
  expect_refused(jackknife_plus(cbind(am, vs) ~ wt, mtcars), "family = binomial")
  expect_refused(jackknife_plus(mpg ~ wt, mtcars, weights = -hp), "at least 0")
  am <- mtcars$vs
  expect_warned(jackknife_plus(mpg ~ wt, mtcars, by = am), "takes the variable in the workspace")
  wrapper <- function(formula, values) jackknife_plus(formula, mtcars, weights = values)
  expect_equal(coef(wrapper(mpg ~ wt, mtcars$hp)), coef(lm(mpg ~ wt, mtcars, weights = hp)))
})

test_that("tidy and augment honour their arguments, or refuse them", {
  fit <- jackknife_plus(log(Ozone + 1) ~ Wind, airquality)
  expect_close(tidy(fit, exponentiate = TRUE)$estimate, exp(coef(fit)))
  expect_refused(tidy(fit, conf.int = TRUE), "no `conf.int`")
  expect_named(augment(fit, interval = "none"), c("log(Ozone + 1)", "Wind", ".fitted", ".resid"))
  found <- augment(fit, data = airquality, original_scale = TRUE)
  expect_close(found$.fitted, exp(fitted(fit)) - 1)
  expect_close(found$.resid, found$Ozone - found$.fitted)
  expect_equal(found$Month, airquality$Month[!is.na(airquality$Ozone)])
  expect_refused(augment(fit, data = airquality[153:1, ]), "not what was fitted")
  protocol <- online_predict(mpg ~ wt, mtcars, level = c(0.7, 0.8))
  steps <- tidy(protocol)
  expect_equal(steps$error, steps$y < steps$.pred_lower | steps$y > steps$.pred_upper)
  expect_close(steps$.pred_upper[steps$level == 0.8], protocol$intervals[, "upr", "0.8"])
  expect_equal(
    tidy(online_predict(mpg ~ wt, mtcars, level = c(0.7, 0.8), type = "pred_int")), steps
  )
  expect_equal(tidy(online_stream(mpg ~ wt, mtcars))$nobs, 32)
})

test_that("with far more columns than rows, estimability takes little memory", {
  set.seed(1)
  rows <- as.data.frame(matrix(rnorm(20 * 13), 20, dimnames = list(NULL, c(letters[1:12], "y"))))
  fit <- jackknife_plus(y ~ .^4, rows)
  expect_lt(as.numeric(object.size(fit$design$aliases)), 8 * 800 * 25)
  expect_silent(predict(fit, rows, 0.8))
  new <- rbind(rows[1:2, ], transform(rows[3, ], a = a + 1))
  expect_warned(predict(fit, new, 0.8), "1 row.*not estimable, first row 3")
})

test_that("in a wide matrix, a column's origin and units do not hide a row that is not estimable", {
  set.seed(1)
  rows <- data.frame(matrix(rnorm(15 * 40), 15), y = rnorm(15), zero = 0, tenth = 0.1)
  rows$X1 <- 1.7e9 + 3600 * rows$X1
  fit <- jackknife_plus(y ~ ., rows)
  expect_silent(predict(fit, rbind(rows, colMeans(rows)), 0.8))
  for (new in list(transform(rows[1, ], X1 = X1 + 60), transform(rows[1, ], zero = 1e-9))) {
    expect_warned(predict(fit, new, 0.8), "not estimable")
  }
})
