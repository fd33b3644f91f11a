skip_without_python()

# Jackknife+ by a loop over lm(). Knots and the like are learned once, so the loop is over the
# columns of the model matrix.
by_refitting <- function(formula, data, newdata, level, ...) {
  whole <- lm(formula, data, ...)
  x <- model.matrix(whole)
  frame <- model.frame(
    delete.response(terms(whole)), newdata, na.action = na.pass, xlev = whole$xlevels
  )
  new <- model.matrix(delete.response(terms(whole)), frame, whole$contrasts)
  y <- model.response(whole$model) - if (is.null(whole$offset)) 0 else whole$offset
  b <- sapply(seq_along(y), function(i) coef(lm(y[-i] ~ 0 + x[-i, , drop = FALSE])))
  r <- abs(y - colSums(t(x) * b))
  mu <- new %*% b + if (is.null(whole$offset)) 0 else model.offset(frame)
  k <- floor((1 - level) * (length(y) + 1) + 1e-9)
  ends <- t(apply(mu, 1, function(m) c(sort(m - r)[k], sort(m + r)[length(y) + 1 - k])))
  cbind(predict(whole, newdata), ends)
}

cases <- list(
  list(mpg ~ wt + factor(cyl), mtcars),
  list(mpg ~ poly(wt, 2) + splines::ns(hp, 3), mtcars),
  list(mpg ~ 0 + factor(am) + wt + offset(log(hp)), mtcars),
  list(mpg ~ 1, mtcars),
  list(Sepal.Length ~ Species * log(Petal.Width), iris),
  list(Sepal.Length ~ . - Sepal.Width, iris),
  list(log(Ozone) ~ Solar.R + I(Wind^2) + ordered(Month), airquality)
)

for (case in cases) {
  formula <- case[[1]]
  data <- case[[2]]
  newdata <- data[c(1, 5, 6, 20, nrow(data)), ]

  test_that(paste("jackknife+ is a loop over lm:", deparse1(formula)), {
    fit <- jackknife_plus(formula, data)
    whole <- lm(formula, data)
    expect_close(predict(fit, newdata, level = 0.9), by_refitting(formula, data, newdata, 0.9))
    expect_equal(coef(fit), coef(whole))
    expect_equal(fitted(fit), fitted(whole))
    expect_equal(residuals(fit), residuals(whole))
    expect_equal(residuals(fit, "held_out"), rstandard(whole, type = "predictive"))
    expect_equal(nobs(fit), nobs(whole))
  })

  test_that(paste("the Gauss model is predict.lm:", deparse1(formula)), {
    expected <- predict(lm(formula, data), newdata, interval = "prediction", level = 0.9)
    expect_equal(online_predict(formula, data, newdata, model = "gauss", level = 0.9), expected)
  })
}

test_that("subset, na.action and contrasts behave as in lm", {
  least <- 6
  formula <- Ozone ~ Wind + factor(Month)
  sum_coded <- list(`factor(Month)` = "contr.sum")
  fit <- jackknife_plus(
    formula, airquality, subset = Month >= least, na.action = na.exclude, contrasts = sum_coded
  )
  whole <- lm(
    formula, airquality, subset = Month >= least, na.action = na.exclude, contrasts = sum_coded
  )
  expect_equal(coef(fit), coef(whole))
  expect_equal(residuals(fit), residuals(whole))
  expect_equal(fitted(fit), fitted(whole))
  expect_equal(predict(fit, interval = "none"), predict(whole))
  expect_equal(predict(fit)[, "fit"], predict(whole))
  expect_equal(
    predict(fit, airquality[150, ], interval = "none"), predict(whole, airquality[150, ])
  )
  expect_refused(jackknife_plus(formula, airquality, na.action = na.fail), "missing values")
  expect_refused(jackknife_plus(formula, airquality, na.action = na.pass), "`Ozone` is NA in row 5")
})

test_that("update refits, and variables may come from the workspace", {
  fit <- update(jackknife_plus(mpg ~ wt, mtcars), . ~ . + hp, subset = cyl > 4)
  expect_equal(coef(fit), coef(lm(mpg ~ wt + hp, mtcars, subset = cyl > 4)))
  x <- cars$speed
  y <- cars$dist
  expect_equal(coef(jackknife_plus(y ~ x)), coef(lm(y ~ x)))
  expect_equal(coef(jackknife_plus("y ~ x")), coef(lm(y ~ x)))
  expect_refused(predict(jackknife_plus(y ~ x), data.frame(z = 1)), "no column `x`")
})

test_that("families give the fits of glm", {
  for (family in list(poisson, Gamma("log"), Gamma(), gaussian("log"))) {
    fit <- cv_plus(breaks ~ wool + tension, warpbreaks, estimator = penalized_glm(family))
    whole <- glm(breaks ~ wool + tension, family, warpbreaks, epsilon = 1e-15)
    expect_equal(coef(fit), coef(whole), tolerance = 1e-7)
  }
})
