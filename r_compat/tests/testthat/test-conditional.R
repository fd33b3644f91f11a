skip_without_python()

both <- transform(
  quakes[1:406, ],
  region = ifelse(long > 175, "east", "west"), f = 4 + stations / 55
)
rows <- both[1:400, ]
new <- both[401:406, ]
calibrates <- seq_len(400) %% 3 > 0

test_that("the three methods give Python's bounds", {
  in_both <- function(fit, python) {
    code <- paste0(python, ".predict_interval(d[400:], 0.1)")
    expect_close(predict(fit, new, 0.9), from_python(code, both))
  }
  terms <- "region + I(depth > 300) + bs(prediction, df=4)"
  in_both(
    conformalize("f", rows, "mag", conditional = as.formula(paste("~", terms))),
    sprintf("conformalize('f', d[:400], 'mag', conditional='%s')", terms)
  )
  in_both(
    split_conformal(
      mag ~ stations, rows,
      holdout = calibrates, conditional = terms, scale = sqrt(prediction)
    ),
    sprintf(
      "SplitConformal('mag ~ stations', d[:400], holdout=numpy.arange(1, 401) %% 3 > 0, %s).fit()",
      sprintf("conditional='%s', scale='sqrt(prediction)'", terms)
    )
  )
  in_both(
    jackknife(mag ~ stations, rows, conditional = region * poly(depth, 2)),
    "Jackknife('mag ~ stations', d[:400], conditional='region * poly(depth, 2)').fit()"
  )
})

test_that("one factor is the same as strata, around a model of R's too", {
  model <- MASS::rlm(mag ~ stations, quakes[500:1000, ])
  expect_close(
    predict(conformalize(model, rows, conditional = ~region), new, tails = c(0.1, 0.05)),
    predict(conformalize(model, rows, by = region), new, tails = c(0.1, 0.05))
  )
  refit <- function(...) split_conformal(MASS::rlm(mag ~ stations, rows), holdout = calibrates, ...)
  expect_close(predict(refit(conditional = "region"), new), predict(refit(by = region), new))
  expect_close(predict(refit(conditional = ~1)), predict(refit()))
})

test_that("a matrix is given again for new rows", {
  features <- function(data) cbind(data$depth, data$region == "east")
  fit <- conformalize("f", rows, "mag", conditional = features(rows))
  expected <- conformalize("f", rows, "mag", conditional = ~ depth + region)
  expect_close(predict(fit, new, conditional = features(new)), predict(expected, new))
  expect_equal(coverage(fit, new, conditional = features(new)), coverage(expected, new))
  expect_close(predict(fit), predict(expected))
  expect_refused(predict(fit, new), "pass it here too")
  expect_refused(predict(fit, new, conditional = features(rows)), "a row for each of the 6 rows")
  expect_refused(predict(expected, new, conditional = features(new)), "must bring its columns")
})

test_that("no group has more than its share of misses, on tied scores", {
  tied <- transform(rows[1:24, ], f = 4.5, deep = depth > 300)
  missed <- vapply(1:24, function(i) {
    fit <- conformalize("f", tied[-i, ], "mag", conditional = ~ region + deep)
    bounds <- suppressWarnings(predict(fit, tied[i, ], 0.75))
    tied$mag[i] < bounds[, "lwr"] || tied$mag[i] > bounds[, "upr"]
  }, NA)
  expect_true(any(missed))
  expect_lte(max(tapply(missed, tied$region, mean), tapply(missed, tied$deep, mean)), 0.25)
})

test_that("the summary names the groups, and says when the knots bend the guarantee", {
  facts <- function(terms) conformalize("f", rows, "mag", conditional = terms)$facts
  found <- facts(~ region * I(depth > 300) + lat)
  expect_match(found[["Covered groups"]], "^each combination of region and I.* along lat")
  expect_match(found[["Guarantee"]], "^Coverage of at least level, on average within each covered")
  for (terms in c(~ bs(depth, knots = 300) + poly(lat, 2), ~ region * scale(depth))) {
    expect_match(facts(terms)[["Guarantee"]], "^Coverage")
  }
  for (terms in c(~ bs(depth, df = 4), ~ splines::ns(depth, 3), ~ region:scale(depth))) {
    expect_match(facts(terms)[["Guarantee"]], "^Approximate")
    split <- split_conformal(mag ~ f, rows, conditional = terms)
    expect_match(split$facts[["Guarantee"]], "^Coverage")
  }
})

test_that("an unusual row is unbounded, and a row with a missing value has no interval", {
  holed <- transform(rows, depth = replace(depth, 2, NA))
  fit <- split_conformal(mag ~ stations, holed, conditional = ~ region + bs(depth, df = 4))
  expect_equal(nobs(fit), 399)
  odd <- data.frame(
    stations = 20, region = c("east", "north", "east", NA), depth = c(99, 99, 5000, 99)
  )
  expect_warned(bounds <- predict(fit, odd, 0.9), "the term 'region', for 1")
  expect_warned(predict(fit, odd[3, ], 0.9), "level = 0.9 .* the term 'bs\\(depth, df = 4\\)'")
  expect_equal(unname(bounds[, "upr"] == Inf), c(FALSE, TRUE, TRUE, NA))
  expect_true(all(is.na(predict(fit, odd[4, ]))))
  expect_equal(nrow(predict(fit, new[0, ])), 0)
  expect_equal(nobs(jackknife(mag ~ stations, holed, conditional = ~ is.na(depth))), 400)
})

test_that("bad input is refused", {
  fit <- function(...) split_conformal(mag ~ stations, rows, ...)
  expect_refused(cv_plus(mag ~ stations, rows, conditional = ~region), "These methods take it")
  expect_refused(fit(conditional = ~region, by = region), "do not go together")
  expect_refused(fit(conditional = mag ~ region), "one-sided formula")
  expect_refused(fit(conditional = ~regoin), "no column `regoin`")
  expect_refused(fit(conditional = ~ cut(depth, 3)), "depends on other rows")
  expect_refused(fit(conditional = ~ offset(depth)), "no offset")
  expect_refused(fit(conditional = ~ I(1 / (stations - 10))), "is Inf in row")
  expect_refused(fit(conditional = rows$region), "or a matrix of numbers")
  expect_refused(fit(conditional = ~ factor(lat)), "too many terms for 200 .* 'factor\\(lat\\)'")
  expect_refused(jackknife(mag ~ stations, rows, conditional = ~prediction), "is one fit")
  expect_refused(predict(fit(conditional = ~region), new["stations"]), "no column `region`")
  expect_warned(fit(conditional = ~mag), "uses the response")
})

test_that("a fit survives saveRDS() and save_predreg()", {
  terms <- ~ region + I(depth > 300) + bs(prediction, df = 4)
  model <- lm(mag ~ stations, quakes[500:1000, ])
  split <- split_conformal(mag ~ stations, rows, conditional = terms)
  trained <- conformalize(model, rows, conditional = terms)
  path <- tempfile()
  for (fit in list(split, trained)) {
    expect_equal(predict(unserialize(serialize(fit, NULL)), new), predict(fit, new))
  }
  save_predreg(split, path)
  expect_close(predict(load_predreg(path), new), predict(split, new))
  save_predreg(trained, path)
  expect_close(predict(load_predreg(path, model = model), new), predict(trained, new))
  natural <- split_conformal(mag ~ stations, rows, conditional = ~ ns(depth, 3))
  expect_refused(save_predreg(natural, path), "Python has no form")
})

test_that("the advice of diagnose() names variables, and can be pasted", {
  set.seed(1)
  data <- data.frame(x = runif(1500), z = runif(1500), g = sample(c("a", "b", "c"), 1500, TRUE))
  data$y <- 9 * data$x + exp(2 * data$z) * (1 + 2 * (data$g == "b")) * rnorm(1500) / 9
  advised <- function(fit) sub(".*conditional = (.*)\\.$", "\\1", diagnose(fit)["spread", "advice"])
  terms <- advised(split_conformal(y ~ x + log(z) + g, data))
  expect_setequal(labels(terms(as.formula(terms))), c("g", "bs(z, df = 4)"))
  pasted <- split_conformal(y ~ ., data, conditional = as.formula(terms))
  expect_equal(advised(pasted), "No sign of trouble.")
  partly <- conformalize(function(d) 9 * d$x, data, "y", conditional = ~g)
  expect_equal(advised(partly), "~ g + bs(z, df=4)")
})

test_that("compare_methods() and plot() take it", {
  found <- compare_methods(mag ~ stations, rows, n_splits = 2, conditional = ~region)
  expect_equal(found$table$method, c("classical", "split_conformal"))
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  fit <- jackknife(mag ~ stations, rows, conditional = ~region)
  expect_close(sort(plot(fit, new)$upr), sort(predict(fit, new)[, "upr"]))
})
