skip_without_python()

set.seed(11)
people <- function(n) {
  rows <- data.frame(
    x = runif(n, 1, 3), w = runif(n, 1, 2), town = sample(c("north", "south"), n, TRUE),
    family = paste("secret family", seq_len(n) %/% 8), row.names = paste("secret label", seq_len(n))
  )
  rows$y <- (2 * rows$x + (rows$town == "north")) * exp(rnorm(n, 0, 0.2))
  rows
}
d <- people(80)
others <- people(60)
new <- people(5)
path <- tempfile()

as_bytes <- function(fit, ...) {
  connection <- rawConnection(raw(), "wb")
  on.exit(close(connection))
  save_predreg(fit, connection, ...)
  rawConnectionValue(connection)
}

from_bytes <- function(bytes, ...) {
  connection <- rawConnection(bytes)
  on.exit(close(connection))
  load_predreg(connection, ...)
}

# Returns whether the bytes have a label of `d`, or one of its numbers in either byte order.
has_data <- function(bytes) {
  numbers <- c(d$x, d$w, d$y, log(d$y))
  needles <- c(
    list(charToRaw("secret")), lapply(numbers, writeBin, raw()),
    lapply(numbers, writeBin, raw(), endian = "big"), lapply(substr(numbers, 1, 11), charToRaw)
  )
  any(lengths(lapply(needles, grepRaw, bytes, fixed = TRUE)) > 0)
}

test_that("a file without its data has no row, and gives the same intervals", {
  model <- lm(y ~ x + town, others)
  guess <- function(rows) 2 * rows$x + (rows$town == "north")
  cases <- list(
    list(cv_plus(log(y) ~ poly(x, 2) + town, d, groups = family, weights = w)),
    list(split_conformal(y ~ x, d, by = town, scale = sqrt(x))),
    list(split_conformal(y ~ x, d, conditional = ~town)),
    list(conformalize(model, d, groups = family, exchangeable = "groups"), model = model),
    list(conformalize(guess, d, "y"), model = guess)
  )
  for (case in cases) {
    whole <- as_bytes(case[[1]])
    expect_no_warning(bytes <- as_bytes(case[[1]], remove_data = TRUE))
    expect_true(has_data(whole))
    expect_false(has_data(bytes))
    loaded <- lapply(list(whole, bytes), from_bytes, model = case[["model"]])
    expect_identical(predict(loaded[[2]], new, 0.7), predict(loaded[[1]], new, 0.7))
    expect_close(predict(loaded[[2]], new, 0.7), predict(case[[1]], new, 0.7))
    expect_identical(as_bytes(loaded[[2]]), bytes)
  }
  expect_refused(from_bytes(bytes, model = function(rows) rows$x), "not the one that was")
})

test_that("a fit without its data describes itself, and says what it cannot do", {
  fit <- cv_plus(y ~ x + town, d)
  loaded <- from_bytes(as_bytes(fit, remove_data = TRUE))
  expect_output(print(summary(loaded)), "Training data: +removed")
  expect_equal(glance(loaded), glance(fit))
  expect_equal(nrow(augment(loaded, new)), 5)
  for (call in c(residuals, fitted, diagnose, predict, plot, augment)) {
    expect_refused(call(loaded), "remove_data = TRUE")
  }
  expect_equal(fitted(fit) + residuals(fit), setNames(d$y, rownames(d)))
  kept <- serialize(loaded, NULL)
  expect_false(has_data(kept))
  expect_close(predict(unserialize(kept), new, 0.7), predict(fit, new, 0.7))
  expect_refused(as_bytes(fit, remove_data = "yes"), "remove_data")
})

test_that("a connection is opened if need be, and is otherwise left open", {
  fit <- jackknife_plus(y ~ x, d)
  save_predreg(fit, gzfile(path))
  expect_close(predict(load_predreg(gzfile(path)), new, 0.7), predict(fit, new, 0.7))
  connection <- file(path, "wb")
  save_predreg(fit, connection)
  expect_equal(nobs(load_predreg(path)), 80)
  expect_true(isOpen(connection))
  expect_refused(load_predreg(connection), '"rb"')
  close(connection)
  expect_refused(from_bytes(raw()), "nothing left")
  expect_refused(from_bytes(head(as_bytes(fit), -1)), "damaged or cut short")
})

test_that("a text connection is refused, and a failed save loses nothing", {
  writeLines("precious", path)
  connection <- file(path, "a")
  expect_refused(save_predreg(jackknife_plus(y ~ x, d), connection), 'binary.*"wb"')
  close(connection)
  connection <- file(path, "r")
  expect_refused(load_predreg(connection), 'binary.*"rb"')
  close(connection)
  connection <- file(path)
  expect_refused(save_predreg(jackknife_plus(y ~ sin(x), d), connection), "no form of")
  close(connection)
  expect_equal(readLines(path), "precious")
})

test_that("a factor that the formula subtracts is not read", {
  named <- cbind(d[c("y", "x", "town")], name = paste("secret name", seq_len(nrow(d))))
  strangers <- cbind(new, name = "someone else")
  expected <- predict(with_seed(1, cv_plus(y ~ x + town, named)), new, level = 0.8)
  for (formula in c(y ~ . - name, y ~ x + town - name)) {
    fit <- with_seed(1, cv_plus(formula, named))
    expect_equal(predict(fit, strangers, level = 0.8), expected)
    bytes <- as_bytes(fit, remove_data = TRUE)
    expect_false(has_data(bytes))
    expect_equal(predict(from_bytes(bytes), new, level = 0.8), expected)
  }
})

test_that("clusters that a trained model subtracts do not reach the file", {
  model <- lm(y ~ . - family, others)
  rows <- d[d$family %in% others$family, ]
  fit <- conformalize(model, rows, groups = family)
  bytes <- as_bytes(fit, remove_data = TRUE)
  expect_false(has_data(bytes))
  expect_equal(predict(from_bytes(bytes, model = model), new), predict(fit, new))
})

test_that("a variable that is named like a factor causes no warning", {
  town <- d$town
  expect_no_warning(as_bytes(conformalize(lm(y ~ x + town, others), d), remove_data = TRUE))
})
