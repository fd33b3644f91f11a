skip_without_python()

cars <- transform(mtcars, n = carb + gear)

test_that("the Pearson scale is Python's, and new rows bring only their trials", {
  expected <- from_python(paste(
    "JackknifePlus('cbind(carb, gear) ~ wt', d, estimator=PenalizedGLM('logistic'),",
    "scale='pearson').fit().predict_interval(d, 0.2)"
  ))
  fit <- jackknife_plus(glm(cbind(carb, n - carb) ~ wt, binomial, cars), scale = "pearson")
  expect_close(predict(fit, cars[c("wt", "n")], 0.8), expected)
  expect_close(predict(fit, level = 0.8), expected)
  expect_close(predict(fit, cars["wt"], 0.8, weights = cars$n), expected)
  expect_refused(predict(fit, cars["wt"]), "no column `n`")
  shares <- jackknife_plus(carb / n ~ wt, cars, family = binomial, weights = n, scale = "pearson")
  expect_close(predict(shares, cars[c("wt", "n")], 0.8), expected)
  path <- tempfile()
  save_predreg(fit, path)
  expect_close(predict(load_predreg(path), cars[c("wt", "n")], 0.8), expected)
})

test_that("the family's scale names it when there are trials or weights", {
  model <- glm(cbind(carb, gear) ~ wt, binomial, mtcars)
  expect_warned(jackknife_plus(model, scale = "family"), 'scale = "pearson"')
})

test_that("the same number of trials in every row changes nothing", {
  model <- glm(cbind(carb, 10 - carb) ~ wt, binomial, mtcars)
  found <- predict(jackknife_plus(model, scale = "pearson"), mtcars["wt"], 0.8)
  expect_close(found, predict(jackknife_plus(model, scale = "family"), mtcars, 0.8))
})

test_that("a column of that name wins", {
  found <- jackknife_plus(mpg ~ wt, transform(mtcars, pearson = hp), scale = "pearson")
  expected <- jackknife_plus(mpg ~ wt, mtcars, scale = ~hp)
  expect_close(predict(found, level = 0.8), predict(expected, level = 0.8))
})

test_that("a new row's weight is its own, and no other row's", {
  expect_refused(
    jackknife_plus(lm(mpg ~ wt, mtcars, weights = hp / sum(hp)), scale = "pearson"),
    "depends on other rows"
  )
  power <- mtcars$hp
  models <- list(lm(mpg ~ wt, mtcars, weights = mtcars$hp), lm(mpg ~ wt, mtcars, weights = power))
  for (model in models) {
    fit <- jackknife_plus(model, scale = "pearson")
    reversed <- mtcars[32:1, ]
    expect_refused(predict(fit, reversed), "has no column")
    expected <- jackknife_plus(mpg ~ wt, mtcars, weights = hp, scale = ~ 1 / sqrt(hp))
    found <- predict(fit, reversed, 0.8, weights = reversed$hp)
    expect_close(found, predict(expected, reversed, 0.8))
  }
  model <- glm(cbind(carb, gear) ~ wt, binomial, mtcars, weights = cyl)
  both <- jackknife_plus(model, scale = "pearson")
  expect_refused(predict(both, mtcars, weights = mtcars$cyl), "both weights and trials")
})
