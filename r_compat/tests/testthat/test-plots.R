skip_without_python()

rows <- transform(mtcars, day = as.Date("2020-01-01") + 1:32, kind = factor(cyl))
fit <- jackknife_plus(log(mpg) ~ log(wt) + day + kind, rows)
protocol <- online_predict(mpg ~ wt, mtcars, level = c(0.7, 0.8))
comparison <- compare_methods(mpg ~ wt, mtcars, level = 0.8, n_splits = 2)
distribution <- predict_distribution(fit, rows)
series <- c("errors", "accuracy", "rolling_coverage", "martingale", "intervals")

test_that("plots go along any column, and follow the options of predict", {
  pdf(NULL)
  on.exit(dev.off())
  for (along in c("wt", "day", "kind")) {
    expect_equal(plot(fit, level = 0.8, along = along)$at, rows[[along]])
  }
  drawn <- plot(fit, rows, along = ~ hp / 2, tails = c(0, 0.2), original_scale = TRUE, main = "a")
  expected <- predict(fit, rows, tails = c(0, 0.2), original_scale = TRUE)
  expect_equal(as.matrix(drawn[1:3]), expected)
  expect_close(drawn$missed, rows$mpg > expected[, "upr"])
  expect_equal(plot(fit, level = 0.8, along = wt)$at, rows$wt)
  expect_close(plot(protocol, along = rows$day)$missed, protocol$errors[, 1])
  expect_refused(plot(fit, along = "hp"), "must name a column")
  levels <- c(0.6, 0.8)
  expect_equal(plot(fit, rows, levels, which = "coverage"), coverage(fit, rows, levels))
  for (which in series) expect_silent(plot(protocol, which))
  expect_silent(plot(comparison))
  expect_silent(plot(distribution, "calibration"))
})

test_that("autoplot draws a band only where the bounds are a function of x", {
  skip_if_not_installed("ggplot2")
  geom <- function(picture) class(picture$layers[[1]]$geom)[1]
  expect_equal(geom(ggplot2::autoplot(fit, level = 0.8, along = "wt")), "GeomLinerange")
  simple <- jackknife_plus(mpg ~ wt, mtcars)
  picture <- ggplot2::autoplot(simple, level = 0.8, along = "wt")
  expect_equal(geom(picture), "GeomRibbon")
  expect_close(sort(ggplot2::layer_data(picture)$ymax), sort(predict(simple, level = 0.8)[, 3]))
  pictures <- c(
    lapply(series, ggplot2::autoplot, object = protocol),
    lapply(list(comparison, distribution), ggplot2::autoplot),
    list(
      ggplot2::autoplot(fit, rows, 0.8, "kind"), ggplot2::autoplot(fit, rows, which = "coverage")
    )
  )
  for (picture in pictures) expect_gt(nrow(ggplot2::layer_data(picture)), 0)
})

test_that("geom_smooth draws the prediction interval", {
  skip_if_not_installed("ggplot2")
  smooth <- ggplot2::geom_smooth(method = jackknife_plus, formula = y ~ x, level = 0.8)
  drawn <- ggplot2::layer_data(ggplot2::ggplot(cars, ggplot2::aes(speed, dist)) + smooth)
  expected <- predict(jackknife_plus(dist ~ speed, cars), data.frame(speed = drawn$x), 0.8)
  expect_close(as.matrix(drawn[c("y", "ymin", "ymax")]), expected)
})
