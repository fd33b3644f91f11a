skip_without_python()

set.seed(7)
d <- simulated(60)
held <- simulated(60)
new <- simulated(5)
path <- tempfile()
model <- glm(k ~ x + g, poisson, d)

expect_round_trip <- function(fit, ...) {
  save_predreg(fit, path)
  loaded <- load_predreg(path, ...)
  expect_close(predict(loaded, new, 0.7), predict(fit, new, 0.7)) # nolint: object_usage_linter.
  invisible(loaded)
}

test_that("a calibration is saved without its model, with each of its options", {
  fits <- list(
    conformalize(model, held), conformalize(model, held, scale = "family", by = g),
    conformalize(model, held, scale = pmax(prediction, 2)^0.7 * w, limits = c(0, 99)),
    conformalize(model, held, groups = id, exchangeable = "groups"),
    conformalize(model, held, shift = w)
  )
  for (fit in fits) expect_round_trip(fit, model = model)
  shares <- glm(cbind(k, 30 - k) ~ x, binomial, d)
  expect_round_trip(conformalize(shares, held, scale = "pearson"), model = shares)
  expect_round_trip(conformalize("x", held, "w"))
  expect_refused(save_predreg(conformalize(model, held, shift = new), path), "Use saveRDS")
  expect_refused(save_predreg(conformalize(model, held, scale = held$w), path), "of the columns")
})

test_that("models of quantiles and of the scale go back under their names", {
  guess <- function(rows) predict(model, rows, type = "response")
  pair <- list(function(rows) guess(rows) / 2, function(rows) guess(rows) * 2)
  expect_round_trip(conformalize(model, held, quantiles = pair), model = model, quantiles = pair)
  expect_refused(load_predreg(path, model, quantiles = rev(pair)), "not the one that was")
  expect_round_trip(conformalize(model, held, scale = guess), model = model, scale = guess)
  expect_refused(load_predreg(path, model), "scale")
})

test_that("another model, or none, is refused", {
  save_predreg(conformalize(model, held), path)
  expect_refused(load_predreg(path), "not the model itself")
  expect_refused(load_predreg(path, update(model, . ~ x)), "not the one that was calibrated")
  expect_refused(load_predreg(path, update(model, . ~ . + z)), "'z' not found")
})

test_that("a loaded fit undoes a transform, judges new rows, and can be saved again", {
  logged <- lm(log(y) ~ x + g, d)
  fit <- conformalize(logged, held)
  loaded <- expect_round_trip(fit, model = logged)
  judged <- function(fit) coverage(fit, d, 0.8, original_scale = TRUE)
  expect_equal(judged(loaded), judged(fit))
  expect_equal(judged(unserialize(serialize(loaded, NULL))), judged(fit))
  expect_round_trip(loaded, model = logged)
})

test_that("a forest reads its factors as before", {
  skip_without("randomForest")
  rows <- transform(d, g = ordered(g, levels(g)))
  forest <- randomForest::randomForest(y ~ x + g, rows, ntree = 9)
  loaded <- expect_round_trip(conformalize(forest, held), model = forest)
  row <- data.frame(x = new$x[2], g = "b")
  expect_close(predict(loaded, row, 0.7), predict(loaded, new, 0.7)[2, , drop = FALSE])
})

test_that("R and Python open each other's calibrations", {
  line <- lm(mpg ~ wt, mtcars[1:16, ])
  in_python_too <- sprintf("(lambda rows: %.17g + %.17g * rows.wt)", coef(line)[1], coef(line)[2])
  fit <- conformalize(line, mtcars[17:32, ])
  save_predreg(fit, path)
  code <- sprintf("load('%s', model=%s).predict_interval(d, 0.2)", path, in_python_too)
  skip_on_os("windows")
  expect_close(from_python(code), predict(fit, mtcars, 0.8))
  in_python(sprintf("conformalize(%s, d[16:], 'mpg').save('%s') or 0", in_python_too, path))
  expect_close(predict(load_predreg(path, line), mtcars, 0.8), predict(fit, mtcars, 0.8))
})

test_that("an ordered factor is still one when a saved calibration gives it to the model", {
  in_order <- function(rows) transform(rows, g = ordered(g, levels(g)))
  expect_kept <- function(model, guess) {
    save_predreg(conformalize(model, in_order(held), "y"), path)
    loaded <- load_predreg(path, model)
    expected <- split_by_sorting(held$y, guess(in_order(held)), guess(in_order(new)))
    expect_close(predict(loaded, in_order(new), 0.8), expected)
    as_text <- transform(new, g = as.character(g))[2, ]
    expect_close(predict(loaded, as_text, 0.8), expected[2, , drop = FALSE])
  }
  by_order <- function(rows) 11 + rows$x + 4 * (rows$g > "c")
  expect_kept(by_order, by_order)
  skip_without("parsnip", "workflows", "recipes")
  recipe <- recipes::step_dummy(recipes::recipe(y ~ x + g, in_order(d)), g)
  flow <- parsnip::fit(workflows::workflow(recipe, parsnip::linear_reg()), in_order(d))
  expect_kept(flow, function(rows) predict(flow, rows)$.pred)
})
