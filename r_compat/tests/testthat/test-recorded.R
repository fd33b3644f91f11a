skip_without_python()

# The recorded outputs live with the Python tests, outside this package.
recorded <- Sys.getenv("PREDREG_RECORDED", "../../../tests/r/reference/r_outputs.json")

as_matrix <- function(rows) {
  number <- function(value) if (value == "NA") NA_real_ else as.double(value)
  do.call(rbind, lapply(rows, vapply, number, 0))
}

test_that("the drop-in functions give the recorded outputs of the originals", {
  skip_if_not(
    file.exists(recorded) || nzchar(Sys.getenv("PREDREG_RECORDED")), "no recorded outputs"
  )
  calls <- 0
  for (case in jsonlite::read_json(recorded)$cases) {
    for (call in case$calls) {
      ours <- getExportedValue("predreg", call[["function"]])
      if (case$package == "jackknifeplus") {
        data <- lapply(case[c("Xtrain", "Ytrain", "Xtest")], as_matrix)
        expected <- as_matrix(call$interval)
        if (anyNA(expected)) expected <- cbind(-Inf, Inf)
        expect_close(do.call(ours, c(data, call$a, call$K)), drop(expected), 1e-7)
      } else {
        data <- list(as_matrix(case$train), as_matrix(case$test), unlist(call$epsilons))
        promised <- if (case$name == "column counts differ") 1 else 2
        expected <- list(as_matrix(call$lower), as_matrix(call$upper), c(call$flag, promised)[1])
        expect_equal(do.call(ours, c(data, call$ridge)), expected, tolerance = 1e-7)
      }
      calls <- calls + 1
    }
  }
  expect_equal(calls, 90)
})

test_that("the drop-in functions take R's usual inputs", {
  x <- cbind(1L, as.integer(cars$speed))
  expected <- jackknifeplusCV_c_wrapper(x, matrix(cars$dist), x[1:2, ], 0.1, 10L)
  expect_identical(jackknifeplusCV_c_wrapper(x, cars$dist, x[1:2, ], 0.1, 10), expected)
  expect_equal(iidpred(cars, cbind(c(9, NA)), 0.1)[[1]][, 1] > -Inf, c(TRUE, NA))
  expect_refused(iidpred(cars, cbind(9), 95), "`epsilons` must lie")
  expect_refused(iidpred(rbind(c(1, 2), c(NA, 2), cars), cbind(9)), "Column 1 .* in row 2")
  expect_refused(iidpred(iris, cbind(9)), "`train` must hold only numbers")
})
